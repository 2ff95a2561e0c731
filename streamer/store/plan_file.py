"""An experiment's plan for proofreading. Like the study, it is a file of its own."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from algorithms.volume import Point
from streamer.errors import SpinestreamError
from streamer.store.study_file import write_json

FILE_NAME = "proofreading.json"


@dataclass(frozen=True)
class DrawnStretch:
    key: str  # tells nothing of its animal; the stretches are shown in the order of their keys
    length_um: float
    # Its line in a few stacks, by their ids. In voxels, so that it outlasts a corrected scale.
    lines: dict[int, list[Point]]


@dataclass(frozen=True)
class ProofreadingPlan:
    um_per_animal: float
    seed: int
    stretches: list[DrawnStretch]  # each animal's are in the order in which they were drawn


_PLAN = TypeAdapter(ProofreadingPlan)


def load_plan(folder: Path) -> ProofreadingPlan | None:
    try:
        return _PLAN.validate_json((folder / FILE_NAME).read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        cause = f"The plan for proofreading, {FILE_NAME}, cannot be read."
        fix = "Restore it from a copy, or delete it and draw again. The sign-offs are not in it."
        raise SpinestreamError(folder / FILE_NAME, cause, fix) from error


def save_plan(folder: Path, plan: ProofreadingPlan) -> None:
    write_json(folder / FILE_NAME, _PLAN.dump_python(plan, mode="json"), "plan")
