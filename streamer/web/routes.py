"""What the page asks for. Each request reads one moment of the catalogue on its own connection."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Response
from fastapi.responses import JSONResponse

from streamer.events.messages import TracksEdited
from streamer.pipeline.tracks.edit_requests import EditRequest
from streamer.store.catalogue import Catalogue
from streamer.web import drawings, listings, pictures, study

Index = Annotated[int, Query(ge=0, lt=2**63)]
Micrometres = Annotated[float, Query(ge=-1e6, le=1e6)]
KEEP = {"Cache-Control": "private, max-age=86400"}  # the page puts the experiment's id in the URL


@dataclass(frozen=True)
class Backend:
    folder: Path
    edit: Callable[[EditRequest], TracksEdited]
    backlog: Callable[[], int | None]  # None where no folder is watched
    watching: Callable[[], dict[str, Any] | None] = lambda: None  # the fields of a FolderState


def data_routes(backend: Backend) -> APIRouter:
    router = APIRouter()
    answer = partial(answer_of, backend.folder)

    @router.get("/changes")
    def changes(after_seq: Index | None = None, blind: bool = False) -> Response:
        if watching := backend.watching():  # a blind page may read it, so it names no file
            watching |= {"zeros": len(watching["zeros"]), "notices": len(watching["notices"])}
        service = {"backlog": backend.backlog(), "watching": watching}
        return answer(listings.changes, after_seq, service, blind)

    @router.get("/overview")
    def overview() -> Response:
        return answer(listings.overview, backend.watching())

    @router.get("/rig")
    def rig() -> Response:
        return answer(listings.rig, backend.watching())

    @router.get("/name")
    def name(position: str) -> Response:
        return answer(listings.present_name, position)

    @router.get("/position")
    def position(position: str) -> Response:
        return answer(listings.position, position)

    @router.get("/survival")
    def survival(position: str) -> Response:
        return answer(listings.survival, position)

    @router.get("/frame")
    def frame(position: str, t: Index) -> Response:
        return answer(drawings.time_point, position, t)

    @router.get("/spine")
    def spine(position: str, track_id: Index, around: Index | None = None) -> Response:
        return answer(drawings.spine, position, track_id, around)

    @router.post("/edits")
    def edit(request: Annotated[EditRequest, Body()]) -> Response:
        event = backend.edit(request).model_dump(
            exclude={"schema_version", "time", "experiment", "seq"}
        )
        return JSONResponse(listings.with_text(event))

    router.include_router(_review_routes(backend.folder))
    return router


def _review_routes(folder: Path) -> APIRouter:
    router, answer = APIRouter(), partial(answer_of, folder)

    @router.get("/review")
    def review(
        position: str | None = None,
        below: Annotated[float, Query(ge=0, le=2)] = listings.DOUBTFUL,
        blind: bool = False,
    ) -> Response:
        return answer(listings.review, position, below, blind)

    @router.get("/disagreements")
    def disagreements(position: str | None = None, blind: bool = False) -> Response:
        return answer(listings.disagreements, position, blind)

    @router.get("/place")
    def place(
        position: str,
        t: Index,
        x_um: Micrometres,
        y_um: Micrometres,
        z_um: Micrometres,
        track_id: Index | None = None,
    ) -> Response:
        return answer(drawings.place, position, t, (z_um, y_um, x_um), track_id)

    return router


def study_routes(folder: Path) -> APIRouter:
    router, answer = APIRouter(), partial(answer_of, folder)

    @router.get("/sizes")
    def sizes(position: str) -> Response:
        return answer(study.sizes, position)

    @router.get("/study")
    def study_table() -> Response:
        return answer(study.table)

    @router.get("/groups")
    def groups(proofread_only: bool = False) -> Response:
        return answer(study.groups, proofread_only)

    @router.post("/study")
    def change_study(change: study.Change) -> Response:
        study.apply(folder, change)
        return answer(study.table)

    return router


def answer_of(folder: Path, view: Callable[..., dict[str, Any]], *arguments: object) -> Response:
    with Catalogue(folder) as catalogue, catalogue.transaction():
        moment = {"experiment": catalogue.experiment_id, "seq": catalogue.events.newest_seq()}
        return JSONResponse(view(catalogue, *arguments) | moment)


def picture_routes(folder: Path) -> APIRouter:
    router = APIRouter()

    def png(data: bytes) -> Response:
        return Response(data, headers=KEEP, media_type="image/png")

    @router.get("/projection")
    def projection(analysis: Index, small: bool = False) -> Response:
        return png(pictures.projection(folder, analysis, small))

    @router.get("/overlay")
    def overlay(seq: Index) -> Response:
        return png(pictures.overlay(folder, seq))

    @router.get("/plane")
    def plane(analysis: Index, z: Index) -> Response:
        return png(pictures.plane(folder, analysis, z))

    @router.get("/crop")
    def crop(
        analysis: Index, z_um: Micrometres, y: Index, x: Index, rows: Index, columns: Index
    ) -> Response:
        return png(pictures.crop(folder, analysis, z_um, slice(y, y + rows), slice(x, x + columns)))

    @router.get("/planes")
    def planes(
        analysis: Index, z: Index, y: Index, x: Index, planes: Index, rows: Index, columns: Index
    ) -> Response:
        window = slice(z, z + planes), slice(y, y + rows), slice(x, x + columns)
        return png(pictures.planes(folder, analysis, window))

    return router
