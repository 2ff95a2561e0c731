"""One stack's place in its series, and the verdict on each track there."""

from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from algorithms.model.alignment import Alignment
from algorithms.model.coverage import Coverage, Fault
from algorithms.model.memory import Memory
from algorithms.model.observation import Dendrite, ImageQuality, Observation, Spine
from algorithms.model.readings import Readings
from algorithms.volume import Floats, Integers, Mask, Point

Status = Literal["found", "formed", "observed", "reappeared", "lost", "out_of_view"]
# A person gives "excluded". A "superseded" stack is an attempt at a visit that has a better one.
Flag = Literal[Fault, "excluded", "superseded"]
SET_ASIDE = ("excluded", "superseded")  # as if they had not been taken
GAINS = ("formed", "reappeared")
CHANGES = (*GAINS, "lost")
_DOUBTFUL_LINK = 0.9  # surer links are far too many to review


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
    # An absence would have been noticed here. A spine can show where that is not so, as at a face.
    in_view: bool = True
    # Its place was in view at both ends of the interval, so it enters the gains, the losses and the
    # turnover. None only until `with_counts` has said.
    counted: bool | None = None
    tag: str | None = None  # a person's word for its track, such as "stimulated"
    proofread: bool = False  # it lies on a stretch that was signed off at this visit

    @property
    def doubtful_link(self) -> bool:
        return bool(self.counted) and self.status == "observed" and self.confidence < _DOUBTFUL_LINK


@dataclass(frozen=True)
class RigReport:
    """What the person at the rig could correct, against the position's first good stack."""

    drift_um: Point  # how far the tissue has moved in the image, at the centre of the field
    rotation_deg: float
    relative_signal: float
    dendrite_out_of_view: float  # share of the first stack's dendrite now outside the volume


@dataclass(frozen=True, eq=False)
class Retracing:
    """A stack's tracing as its position's segments, and the spines that the series revealed."""

    dendrites: tuple[Dendrite, ...]  # one for each unbroken stretch of a segment
    spines: tuple[Spine, ...]  # after the detector's own, which keep their indices
    owner: Integers  # for each of all the spines, its index among the dendrites
    along_um: Floats
    quality: ImageQuality | None = None  # if only a person's drawing let it be measured

    def of(self, observation: Observation) -> Observation:
        detected = observation.detected or observation
        rows = zip(
            detected.spines + self.spines, self.owner.tolist(), self.along_um.tolist(), strict=True
        )
        spines = (replace(spine, dendrite=owner, along_um=um) for spine, owner, um in rows)
        return replace(
            detected,
            dendrites=self.dendrites,
            spines=tuple(spines),
            quality=self.quality or detected.quality,
            detected=detected,
        )


@dataclass(frozen=True, eq=False)
class TimePoint:
    """A flagged time point has no alignment, report or verdicts: links pass across it."""

    observation: Observation
    flag: Flag | None
    alignment: Alignment | None
    report: RigReport | None
    verdicts: tuple[Verdict, ...]
    # The segment of each of the observation's dendrites. The stretches of a segment that is partly
    # out of view share its id. Empty in a flagged time point.
    dendrite_ids: tuple[int, ...]
    next_track_id: int
    next_dendrite_id: int
    hidden_lost_tracks: tuple[int, ...] = ()  # lost earlier, and now their place is out of view
    memory: Memory | None = None  # for the linker alone
    # The detector or the imaging changed for good, so nothing is compared with the stack before.
    fresh_start: bool = False
    retracing: Retracing | None = None  # what made `observation` of the detector's
    guided_by: tuple[int, ...] = ()  # the edits in the `Guidance` under which it was linked
    readings: Readings | None = None  # its column of the table; None in formats 1 to 3
    coverage: Coverage | None = None  # of a good or a superseded stack; None in formats 1 to 3


AnyTimePoint = TypeVar("AnyTimePoint", bound=TimePoint)


def same_field(first: TimePoint, second: TimePoint) -> bool:
    return bool(first.memory and second.memory and first.memory.field == second.memory.field)


def places_out_of_view(time_point: TimePoint) -> set[int]:
    """The tracks so far, present or not, whose absence this stack could not have shown."""
    unjudged = (v for v in time_point.verdicts if v.status == "out_of_view" or not v.in_view)
    return {*(verdict.track_id for verdict in unjudged), *time_point.hidden_lost_tracks}


def tracks_found(time_point: TimePoint) -> set[int]:
    """The tracks that came into view here, so that no earlier stack showed their place."""
    return {verdict.track_id for verdict in time_point.verdicts if verdict.status == "found"}


def counted_places(was_in_view: Mask, in_view: Mask, fresh_start: bool) -> Mask:
    """The places that enter an interval's gains, losses and turnover.

    Only a place that is in view at both ends counts, even if its spine can be seen. Counting
    such a spine, but never its loss, would make spines look more stable than they are.
    """
    return was_in_view & in_view & (not fresh_start)


def tells_changes(counted: Mask, fresh_start: bool) -> bool:
    """Whether an interval's gains and losses are known. If not, they are never given as 0.

    `counted` has an entry for each place that is out of view, holds a spine or last held one.
    """
    return not fresh_start and bool(counted.any() or not counted.size)


def with_counts(time_point: AnyTimePoint, before: TimePoint | None) -> AnyTimePoint:
    """With each verdict's `counted` set, given the good time point before."""
    ids = [verdict.track_id for verdict in time_point.verdicts]
    unseen = places_out_of_view(before) | tracks_found(time_point) if before else set(ids)
    was_in_view, in_view = (
        np.array([track_id not in hidden for track_id in ids], bool)
        for hidden in (unseen, places_out_of_view(time_point))
    )
    counts = counted_places(was_in_view, in_view, time_point.fresh_start).tolist()
    verdicts = (
        verdict if verdict.counted == counted else replace(verdict, counted=counted)
        for verdict, counted in zip(time_point.verdicts, counts, strict=True)
    )
    return replace(time_point, verdicts=tuple(verdicts))


def counted_changes(time_point: TimePoint) -> list[Verdict]:
    """The gains and losses in the interval that ends here. Every total is a count of these."""
    return [v for v in time_point.verdicts if v.counted and v.status in CHANGES]


def calls_of(time_point: TimePoint) -> list[Verdict]:
    """The gains, losses and doubtful links that no person has reviewed."""
    links = (verdict for verdict in time_point.verdicts if verdict.doubtful_link)
    return [verdict for verdict in (*counted_changes(time_point), *links) if not verdict.reviewed]
