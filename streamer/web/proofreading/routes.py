"""A stretch is asked for by its key, so that no request or answer tells where it is from."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field

from streamer.store.catalogue import Catalogue
from streamer.store.plan_file import load_plan
from streamer.web.listings import Json
from streamer.web.proofreading import plan
from streamer.web.proofreading.stretch import Answers, Named, Stretch
from streamer.web.routes import KEEP, Backend, Index, answer_of

T = TypeVar("T")


class Draw(BaseModel):
    model_config = ConfigDict(extra="forbid")

    um_per_animal: Annotated[float, Field(ge=1, le=1e6)]
    seed: Annotated[int, Field(ge=0, lt=2**53)] | None = None


def proofreading_routes(backend: Backend) -> APIRouter:
    router, folder = APIRouter(prefix="/proofread"), backend.folder

    def of_stretch(key: str, second: bool, work: Callable[[Stretch], T]) -> T:
        with Catalogue(folder) as catalogue, catalogue.transaction():
            return work(Stretch.of(catalogue, key, second))

    def draw(um_per_animal: float, seed: int | None = None) -> Json:
        with Catalogue(folder) as catalogue, catalogue.transaction():
            plan.draw(catalogue, um_per_animal, seed)
        return {}

    @router.get("/plan")
    def progress(scorer: str = "", second: bool = False) -> Response:
        return answer_of(folder, plan.progress, scorer.strip(), second)

    @router.post("/plan")
    def draw_plan(request: Draw) -> Json:
        return draw(request.um_per_animal, request.seed)

    @router.get("/stretch")
    def stretch(key: str, second: bool = False) -> Response:
        return answer_of(folder, lambda catalogue: Stretch.of(catalogue, key, second).shown())

    @router.get("/picture")
    def picture(key: str, stack: Index) -> Response:
        png = of_stretch(key, True, lambda own: own.picture(stack))
        return Response(png, headers=KEEP, media_type="image/png")

    @router.post("/sign-off")
    def sign_off(answers: Answers) -> Json:
        backend.edit(of_stretch(answers.key, answers.second, lambda own: own.sign_off(answers)))
        return {}

    @router.post("/take-back")
    def take_back(named: Named) -> Json:
        backend.edit(of_stretch(named.key, named.second, Stretch.taking_back))
        return {}

    @router.post("/exclude")
    def exclude(named: Named) -> Json:
        """What is no dendrite leaves the results, and another stretch is drawn in its place."""
        backend.edit(of_stretch(named.key, named.second, Stretch.exclusion))
        return draw(drawn.um_per_animal) if (drawn := load_plan(folder)) else {}

    return router
