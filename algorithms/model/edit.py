"""A person's corrections, in terms that outlive any detection and any link."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from algorithms.model.observation import SAME_HEAD_UM, Observation, Spine
from algorithms.model.time_point import AnyTimePoint, Verdict
from algorithms.volume import Floats, Point

Action = Literal["confirm", "reject", "add", "join", "split", "exclude_dendrite", "exclude_stack"]
SpineKey = tuple[int, int]  # a time point, and an index among its spines


@dataclass(frozen=True, eq=False)
class Mark:
    """A place in a stored stack, and the spine that is there; None if there is none.

    The spine stands in if a later detection has no candidate within reach.
    """

    stack: int
    place_um: Point
    reach_um: float
    spine: Spine | None = None
    line_um: Floats | None = None  # the stretch of dendrite that is meant, if one is


@dataclass(frozen=True)
class Rule:
    """Two of an edit's marks are one spine, or are not.

    If the second is empty, the first one's spine is nowhere in that stack.
    """

    first: int
    second: int
    same: bool


@dataclass(frozen=True, eq=False)
class Edit:
    """The marks of an exclusion only point at the stack or the dendrite."""

    id: int
    action: Action
    marks: tuple[Mark, ...]
    rules: tuple[Rule, ...]
    newest_stack: int  # stacks count up as they are stored; the person saw none after this
    whole_track: bool = False  # a rejection that also holds in the stacks to come


@dataclass(frozen=True, eq=False)
class Amendment:
    excluded: bool = False  # the whole stack, in format 1; now the linker flags it
    withdrawn: tuple[int, ...] = ()  # the tracks whose verdicts go
    verdicts: tuple[Verdict, ...] = ()  # and those that come
    hidden_lost_tracks: tuple[int, ...] = ()
    added: tuple[Spine, ...] = ()  # after the observation's own
    excluded_dendrites: tuple[int, ...] = ()  # indices among the observation's


def amended(time_point: AnyTimePoint, amendment: Amendment | None) -> AnyTimePoint:
    """The time point as it is published. It is never given back to a linker."""
    if amendment is None:
        return time_point
    if amendment.excluded:
        return replace(
            time_point,
            flag="excluded",
            alignment=None,
            report=None,
            verdicts=(),
            dendrite_ids=(),
            hidden_lost_tracks=(),
            memory=None,
        )
    withdrawn = set(amendment.withdrawn)
    verdicts = [
        *(v for v in time_point.verdicts if v.track_id not in withdrawn),
        *amendment.verdicts,
    ]
    observation = replace(
        time_point.observation, spines=time_point.observation.spines + amendment.added
    )
    kept = [i for i in range(len(observation.dendrites)) if i not in amendment.excluded_dendrites]
    return replace(
        time_point,
        observation=_with_only(observation, kept) if amendment.excluded_dendrites else observation,
        verdicts=tuple(sorted(verdicts, key=lambda verdict: verdict.track_id)),
        dendrite_ids=tuple(time_point.dendrite_ids[i] for i in kept),
        hidden_lost_tracks=amendment.hidden_lost_tracks,
    )


def _with_only(observation: Observation, kept: list[int]) -> Observation:
    """Spines keep their indices, which are their labels; one without its dendrite is on -1."""
    index: dict[int | None, int] = {old: new for new, old in enumerate(kept)}
    dendrites = (observation.dendrites[i] for i in kept)
    return replace(
        observation,
        dendrites=tuple(replace(each, parent=index.get(each.parent)) for each in dendrites),
        spines=tuple(
            spine
            if (new := index.get(spine.dendrite, -1)) == spine.dendrite
            else replace(spine, dendrite=new)
            for spine in observation.spines
        ),
    )


def rescaled(edit: Edit, stack: int, factors: Point) -> Edit:
    """For when a stack's voxels turn out to be so many times as large, in (z, y, x)."""
    z, y, x = factors

    def moved(point: Point) -> Point:
        return point[0] * z, point[1] * y, point[2] * x

    def spine_of(spine: Spine) -> Spine:
        lengths = (
            "along_um",
            "length_um",
            "head_width_um",
            "neck_width_um",
            "neck_length_um",
            "perimeter_um",
        )
        return replace(
            spine,
            head_um=moved(spine.head_um),
            tip_um=moved(spine.tip_um),
            base_um=moved(spine.base_um),
            outline_um=spine.outline_um * [y, x],
            z_range_um=(spine.z_range_um[0] * z, spine.z_range_um[1] * z),
            area_um2=spine.area_um2 * y * x,
            volume_um3=spine.volume_um3 * z * y * x,
            **{name: getattr(spine, name) and getattr(spine, name) * x for name in lengths},
        )

    def mark_of(mark: Mark) -> Mark:
        return replace(
            mark,
            place_um=moved(mark.place_um),
            reach_um=min(mark.reach_um * x, SAME_HEAD_UM),
            spine=mark.spine and spine_of(mark.spine),
            line_um=None if mark.line_um is None else mark.line_um * factors,
        )

    return replace(edit, marks=tuple(mark_of(m) if m.stack == stack else m for m in edit.marks))


def excluded_stacks(edits: Iterable[Edit]) -> frozenset[int]:
    exclusions = (edit for edit in edits if edit.action == "exclude_stack")
    return frozenset(mark.stack for edit in exclusions for mark in edit.marks)
