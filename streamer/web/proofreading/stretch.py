"""One planned stretch: what the page shows of it, and the edits that a person's answers make."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from algorithms.curation.sheet import Cell, Sheet
from algorithms.curation.sign_off import points_on
from algorithms.curation.straightened import straightened
from algorithms.dendrites.slab import DEPTHS_UM, OVERRUN, PIXEL_UM, ROWS
from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.pipeline.tracks.edit_requests import (
    Click,
    ExcludeDendrite,
    Index,
    Line,
    ScoredStretch,
    Scorer,
    Seen,
    SignOff,
    Site,
    Undo,
)
from streamer.store import previews
from streamer.store.catalogue import Catalogue
from streamer.store.images import read_window, short_digest
from streamer.store.plan_file import load_plan
from streamer.web.listings import Json, version_of
from streamer.web.proofreading.plan import Series, SignOffs, lines_of, position_of

_COURSE_STEP = 4  # columns between the points of a course that the page is given
_DARKEST = 1e-4  # is still above 0 in the picture


class Named(BaseModel):
    model_config = ConfigDict(extra="forbid")

    key: Annotated[str, Field(max_length=64)]
    second: bool = False


class Answers(Named):
    """A site has one entry for each of `stacks`: its head, "absent" or "undecidable"."""

    scorer: Scorer
    stacks: list[Index]
    sites: list[list[Click | Annotated[str, Field(pattern="^(absent|undecidable)$")]]]
    seconds: Annotated[float, Field(ge=0, le=1e6)] | None = None
    # Answers that are sent again under the same name, as after a reload, are stored only once.
    once: Annotated[str, Field(pattern=r"^[ -~]{1,100}$")] | None = None


@dataclass(frozen=True)
class Stretch:
    catalogue: Catalogue
    key: str
    second: bool
    position: str
    series: Series  # a second scorer's is the linker's own, so it holds nobody's answers
    lines: dict[int, Floats]

    @classmethod
    def of(cls, catalogue: Catalogue, key: str, second: bool) -> "Stretch":
        plan = load_plan(catalogue.folder)
        drawn = [each for each in (plan.stretches if plan else []) if each.key == key]
        if position := position_of(catalogue, drawn).get(key):
            series = catalogue.tracks.series(version_of(catalogue, position), edited=not second)
            if lines := lines_of(drawn[0], series):
                return cls(catalogue, key, second, position, series, lines)
        cause = "This stretch is not in the plan, or its stacks are no longer in use."
        raise SpinestreamError("Stretch", cause, "Open the plan and update it.")

    def shown(self) -> Json:
        sheet = Sheet(self.series, self.lines)
        columns = len(sheet.in_view(min(self.lines)))
        return {
            "pixel_um": PIXEL_UM,
            "step_um": _COURSE_STEP * PIXEL_UM,
            "columns": columns,
            "rows": ROWS,
            "depths_um": DEPTHS_UM.tolist(),
            "ends_um": [OVERRUN * PIXEL_UM, (columns - 1 - OVERRUN) * PIXEL_UM],
            "visits": [self._visit(sheet, t) for t in self.lines],
            "sites": [[_cell(site[t]) for t in self.lines] for site in sheet.sites()],
        }

    def _visit(self, sheet: Sheet, t: int) -> Json:
        shown = self.series[t]
        centres, across = (each[::_COURSE_STEP] for each in sheet.course(t))
        return {
            "stack": shown.stack.id,
            "analysis": shown.stack.analysis_id,
            "look": short_digest(centres.round(2).tolist()),  # a re-link may move the picture
            "shape": shown.observation.shape,
            "voxel_um": shown.observation.voxel.zyx_um.tolist(),
            "reversed": bool(shown.alignment and shown.alignment.reversed_in_z),
            "mirrored": bool(shown.alignment and shown.alignment.mirrored),
            "course": _rounded(np.hstack([centres, across[:, 1:]])),
            "in_view": sheet.in_view(t)[::_COURSE_STEP].tolist(),
            "beside": _rounded(sheet.beside(t)),
        }

    def picture(self, stack: int) -> bytes:
        """Its planes and their projection, one below the other. 0 is outside the stack."""
        if (t := self._times().get(stack)) is None:
            raise SpinestreamError("Picture", "This visit is no longer in use.", "Reload the page.")
        shown = self.series[t]

        def read(*window: slice) -> Floats:
            raw = read_window(
                self.catalogue.folder, shown.stack.image, shown.stack.channel, *window
            )
            return previews.as_light(raw, shown.observation)

        planes = straightened(Sheet(self.series, self.lines).shaft, shown, read)
        return previews.as_png(np.nan_to_num(np.concatenate(planes).clip(_DARKEST)), 1.0)

    def sign_off(self, answers: Answers) -> SignOff:
        """It covers the visits that were on show and are still in use."""
        if any(len(site) != len(answers.stacks) for site in answers.sites):
            raise SpinestreamError("Stretch", "A site lacks a visit.", "Answer for each stack.")
        if self.second and not self._signed().is_open_to_second(answers.scorer):
            cause = "A second score needs a stretch that another person has signed off."
            raise SpinestreamError("Stretch", cause, "Check your name.")
        t_of = self._times()
        if not (times := {i: t_of[s] for i, s in enumerate(answers.stacks) if s in t_of}):
            raise SpinestreamError("Stretch", "Its visits are no longer in use.", "Score it anew.")
        sites = []
        for site in answers.sites:
            heads = ((t, site[i]) for i, t in times.items())
            present = [Seen(t=t, **at.model_dump()) for t, at in heads if isinstance(at, Click)]
            undecidable = [t for i, t in times.items() if site[i] == "undecidable"]
            sites += [Site(present=present, undecidable=undecidable)] if present else []
        lines = [
            Line(t=t, points=[Click(z_um=z, y_um=y, x_um=x) for z, y, x in self.lines[t].tolist()])
            for t in times.values()
        ]
        return SignOff(
            action="sign_off",
            stretches=[ScoredStretch(lines=lines, sites=sites)],
            drawn=self.key,
            key=answers.once,
            **answers.model_dump(include={"scorer", "second", "seconds"}),
            **self._about(),
        )

    def taking_back(self) -> Undo:
        """Its newest sign-off by a scorer of this kind."""
        if not (newest := self._signed().newest(self.second)):
            raise SpinestreamError("Stretch", "It is not signed off.", "Reload the page.")
        return Undo(action="undo", edit=newest.id, **self._about())

    def exclusion(self) -> ExcludeDendrite:
        """Of the segment that it is a part of."""
        points, t, number = max(
            (
                (int(on.sum()), t, self.series[t].dendrite_ids[i])
                for t, line_um in self.lines.items()
                for i, on in enumerate(points_on(self.series[t].observation, line_um))
            ),
            default=(0, 0, 0),
        )
        if not points or self.second:
            raise SpinestreamError("Stretch", "It cannot be excluded here.", "Update the plan.")
        return ExcludeDendrite(action="exclude_dendrite", t=t, dendrite_id=number, **self._about())

    def _about(self) -> dict[str, Any]:
        seq = self.catalogue.events.newest_seq()
        return {"position": self.position, "seen_seq": seq, "blind": True}

    def _signed(self) -> SignOffs:
        return SignOffs.among(self.catalogue.edits.in_force(self.position), self.key)

    def _times(self) -> dict[int, int]:
        return {self.series[t].stack.id: t for t in self.lines}


def _cell(cell: Cell) -> Json:
    return {
        "spot": _rounded(cell.spot_um),
        "answer": cell.answer,
        "head": cell.head_um and _rounded(cell.head_um),
        "confidence": round(cell.confidence, 2),
    }


def _rounded(values: Any) -> Any:
    return np.round(np.asarray(values, float), 3).tolist()
