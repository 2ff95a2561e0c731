"""A person's corrections, in terms that outlive any detection and any link."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from algorithms.model.observation import SAME_HEAD_UM, Dendrite, Guidance, Observation, Spine
from algorithms.model.time_point import AnyTimePoint, Verdict
from algorithms.volume import Floats, Point

Action = Literal[
    "confirm",
    "reject",
    "add",
    "join",
    "split",
    "cannot_tell",
    "tag",
    "choose",
    "exclude_dendrite",
    "draw_dendrite",
    "align",
    "exclude_stack",
    "use_stack",
    "use_attempt",
    "count_as_visit",
    "sign_off",
]
_FORCING = ("use_stack", "align")
_GUIDING = (*_FORCING, "exclude_stack", "draw_dendrite", "use_attempt", "count_as_visit")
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
    whole_segment: bool = True  # the line stands for its segment, as far as that ever shows
    # It is evidence, but the person was not asked about the interval that ends at its visit.
    in_passing: bool = False
    undecided: bool = False  # the person could not tell what is there
    # The rest is for a sign-off, whose marks `curation.sign_off` explains.
    stretch: int = 0
    track_id: int | None = None


@dataclass(frozen=True)
class Rule:
    """Two of an edit's marks are one spine, or are not.

    If the second is empty, the first one's spine is nowhere in that stack.
    """

    first: int
    second: int
    same: bool


@dataclass(frozen=True)
class Review:
    """What became of the calls that an edit answered."""

    upheld: int = 0
    overturned: int = 0
    undecided: int = 0
    blind: bool = False


@dataclass(frozen=True)
class Signature:
    """Who signed some stretches off, and how."""

    scorer: str
    time: str  # ISO 8601, with its offset from UTC
    blind: bool = False
    second: bool = False  # a second opinion, which leaves the tracks as they are
    imported: bool = False  # it was scored in another program
    seconds: float | None = None  # that the person spent on it
    drawn: str | None = None  # the stretch's key in the plan, if it was drawn at random


@dataclass(frozen=True, eq=False)
class Edit:
    """Only the marks of a confirmation, rejection, addition, join, split, alignment or sign-off say
    where a spine is or is not. The others point at a track, a dendrite or a stack.
    """

    id: int
    action: Action
    marks: tuple[Mark, ...]
    rules: tuple[Rule, ...]
    newest_stack: int  # stacks count up as they are stored; the person saw none after this
    whole_track: bool = False  # a rejection that also holds in the stacks to come
    tag: str | None = None
    review: Review | None = None  # if it answered a call of the review queue
    signature: Signature | None = None  # of a sign-off


@dataclass(frozen=True, eq=False)
class Amendment:
    excluded: bool = False  # the whole stack, in format 1; now the linker flags it
    withdrawn: tuple[int, ...] = ()  # the tracks whose verdicts go
    verdicts: tuple[Verdict, ...] = ()  # and those that come
    hidden_lost_tracks: tuple[int, ...] = ()
    added: tuple[Spine, ...] = ()  # after the observation's own
    excluded_dendrites: tuple[int, ...] = ()  # indices among the observation's
    # Of the dendrites of which only stretches count: the index, and the stretch's range of points.
    stretches: tuple[tuple[int, int, int], ...] = ()
    warnings: tuple[str, ...] = ()  # after the observation's own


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
        time_point.observation,
        spines=time_point.observation.spines + amendment.added,
        warnings=time_point.observation.warnings + amendment.warnings,
    )
    pieces = [
        (i, points)
        for i in range(len(observation.dendrites))
        if i not in amendment.excluded_dendrites
        for points in [slice(a, b) for j, a, b in amendment.stretches if j == i] or [slice(None)]
    ]
    is_cut = amendment.excluded_dendrites or amendment.stretches
    return replace(
        time_point,
        observation=_with_only(observation, pieces) if is_cut else observation,
        verdicts=tuple(sorted(verdicts, key=lambda verdict: verdict.track_id)),
        dendrite_ids=tuple(time_point.dendrite_ids[i] for i, _ in pieces),
        hidden_lost_tracks=amendment.hidden_lost_tracks,
    )


def _with_only(observation: Observation, pieces: list[tuple[int, slice]]) -> Observation:
    """Spines keep their indices, which are their labels; one without its dendrite is on -1."""
    index: dict[int | None, int] = {old: new for new, (old, _) in reversed(list(enumerate(pieces)))}
    dendrites, spans = [], defaultdict[int, list[tuple[int, float, float]]](list)
    for new, (old, points) in enumerate(pieces):
        whole = observation.dendrites[old]
        grey = None if whole.brightness is None else whole.brightness[points]
        parent = None if points.start else index.get(whole.parent)
        dendrites.append(Dendrite(whole.points_um[points], whole.radius_um[points], parent, grey))
        along_um = whole.along_um[points]
        spans[old].append((new, float(along_um[0]), float(along_um[-1])))

    def placed(spine: Spine) -> Spine:
        at = spine.along_um
        new, first, last = min(
            spans[spine.dendrite] or [(-1, 0, at)], key=lambda span: max(span[1] - at, at - span[2])
        )
        along_um = min(max(at, first), last) - first
        same = (new, along_um) == (spine.dendrite, at)
        return spine if same else replace(spine, dendrite=new, along_um=along_um)

    spines = tuple(map(placed, observation.spines))
    return replace(observation, dendrites=tuple(dendrites), spines=spines)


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


def guidance_for(edits: Sequence[Edit], stack: int) -> Guidance:
    """What the edits tell the linker of one stack. The other edits amend what it has made."""
    marks = [
        (e, mark) for e in edits if e.action in _GUIDING for mark in e.marks if mark.stack == stack
    ]
    actions = {edit.action for edit, _ in marks}
    return Guidance(
        edits=tuple(dict.fromkeys(edit.id for edit, _ in marks)),
        excluded="exclude_stack" in actions,
        forced=not actions.isdisjoint(_FORCING),
        drawn_um=tuple(mark.line_um for _, mark in marks if mark.line_um is not None),
        pins=tuple((edit.id, mark.place_um) for edit, mark in marks if edit.action == "align"),
    )


def stacks_marked(edits: Iterable[Edit], action: Action) -> frozenset[int]:
    return frozenset(mark.stack for edit in edits if edit.action == action for mark in edit.marks)


def chosen_attempt(edits: Sequence[Edit], stacks: Sequence[int]) -> int | None:
    """Among the stacks of one visit, the index of the last that a person has put to use."""
    choices = (edit for edit in reversed(edits) if edit.action in (*_FORCING, "use_attempt"))
    marked = (mark.stack for edit in choices for mark in edit.marks)
    return next((stacks.index(stack) for stack in marked if stack in stacks), None)
