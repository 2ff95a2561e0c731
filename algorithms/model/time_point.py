"""One stack's place in its series, and the verdict on each track there."""

from dataclasses import dataclass
from typing import Literal

from algorithms.model.alignment import Alignment
from algorithms.model.memory import Memory
from algorithms.model.observation import Observation
from algorithms.volume import Point

Status = Literal["found", "formed", "observed", "reappeared", "lost", "out_of_view"]
Flag = Literal["blank", "defocused", "bleached", "other_field", "excluded"]  # the last by a person
GAINS = ("formed", "reappeared")
CHANGES = (*GAINS, "lost")


@dataclass(frozen=True)
class Verdict:
    """The state of one track at one time point.

    "lost" is said once; "out_of_view" at every time point for which it holds.
    """

    track_id: int  # from 1 within a position
    status: Status
    spine: int | None  # index among the observation's spines; None when lost or out of view
    place_um: Point  # the head in this stack's own frame; where it was expected, if absent
    confidence: float  # in the status, 0 to 1
    reviewed: bool = False  # a person made or confirmed it


@dataclass(frozen=True)
class RigReport:
    """What the person at the rig could correct, against the position's first good stack."""

    drift_um: Point  # how far the tissue has moved in the image, at the centre of the field
    rotation_deg: float
    relative_signal: float
    dendrite_out_of_view: float  # share of the first stack's dendrite now outside the volume


@dataclass(frozen=True, eq=False)
class TimePoint:
    """A flagged time point has no alignment, report or verdicts: links pass across it."""

    observation: Observation
    flag: Flag | None
    alignment: Alignment | None
    report: RigReport | None
    verdicts: tuple[Verdict, ...]
    # For each of the observation's dendrites, stable over time. The pieces of a dendrite whose
    # tracing broke share its id. Empty in a flagged time point.
    dendrite_ids: tuple[int, ...]
    next_track_id: int
    next_dendrite_id: int
    hidden_lost_tracks: tuple[int, ...] = ()  # lost earlier, and now their place is out of view
    memory: Memory | None = None  # for the linker alone


def same_field(first: TimePoint, second: TimePoint) -> bool:
    return bool(first.memory and second.memory and first.memory.field == second.memory.field)
