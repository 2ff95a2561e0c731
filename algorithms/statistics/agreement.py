"""How far a series agrees with a person's own scoring: spines, links, changes and turnover."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from algorithms.curves import head_from_tip
from algorithms.model.time_point import TimePoint, counted_changes
from algorithms.statistics.presence import share
from algorithms.statistics.turnover import turnover
from algorithms.volume import Floats, Mask

SAME_SPINE_UM = 0.6  # in the plane, between our head and the outer half of a labelled spine
SAME_DEPTH_UM = 3.0
SCORED_WITHIN_UM = 4.0  # of what the person worked on, in the plane and in depth
UNSCORED_END_POINTS = 15  # of a tracing, since other dendrites join there
SURE = 0.8


@dataclass(frozen=True, eq=False)
class Scoring:
    """A person's labels of one stack. Places are (z, y, x) in um."""

    tracks: Sequence[str]
    tips_um: Floats
    middles_um: Floats  # halfway from tip to base; the same as the tip, if only the head was marked
    # Their centre lines, and along which points of them every spine was labelled.
    tracing: tuple[Floats, Mask] | None = None

    @property
    def heads_um(self) -> Floats:
        return head_from_tip(self.tips_um, 2 * self.middles_um - self.tips_um)

    def covers(self, points_um: Floats) -> Mask:
        """Where a missing label means no spine: by the tracing, or else near the labels."""
        marks, counts = self.tracing or (self.tips_um, np.ones(len(self.tips_um), bool))
        if not len(marks):
            return np.zeros(len(points_um), bool)
        aside, nearest = KDTree(marks[:, 1:]).query(points_um[:, 1:])
        apart = np.maximum(aside, np.abs(points_um[:, 0] - marks[nearest, 0]))
        return np.asarray(counts[nearest] & (apart <= SCORED_WITHIN_UM))

    def paired(self, heads_um: Floats) -> dict[int, int]:
        """The label of each head that has one, one to one and by the least total distance."""
        along = (self.middles_um - self.tips_um)[:, 1:]
        offset = heads_um[:, None] - self.tips_um
        reach = (offset[..., 1:] * along).sum(axis=2) / ((along**2).sum(axis=1) + 1e-9)
        apart = np.linalg.norm(offset[..., 1:] - reach.clip(0, 1)[..., None] * along, axis=2)
        possible = (apart <= SAME_SPINE_UM) & (np.abs(offset[..., 0]) <= SAME_DEPTH_UM)
        pairs = zip(*linear_sum_assignment(np.where(possible, apart, 1e6)), strict=True)
        return {int(head): int(label) for head, label in pairs if possible[head, label]}


def traced(lines: Sequence[Floats], scored: Sequence[bool] | None = None) -> tuple[Floats, Mask]:
    """A `Scoring.tracing`. Lines that are not `scored` still keep their own spines out."""
    inner = [np.zeros(len(line), bool) for line in lines]
    for points, counts in zip(inner, scored or [True] * len(lines), strict=True):
        points[UNSCORED_END_POINTS:-UNSCORED_END_POINTS] = counts
    return np.vstack([np.empty((0, 3)), *lines]), np.concatenate([np.empty(0, bool), *inner])


@dataclass(frozen=True)
class Reported:
    """What a linker says of one stack."""

    heads_um: Mapping[int, Sequence[float]]  # by track id
    # The confidence of each gain and loss since the stack before, by (track id, is a gain).
    changes: Mapping[tuple[int, bool], float]


def reported(time_points: Sequence[TimePoint], times: Sequence[int]) -> list[Reported]:
    """At these time points. Where they skip some, the changes between them are taken together."""
    result = []
    for before, t in zip([times[0], *times], times, strict=False):
        heads = {v.track_id: v.place_um for v in time_points[t].verdicts if v.spine is not None}
        changes: dict[tuple[int, bool], float] = {}
        for v in (v for each in time_points[before + 1 : t + 1] for v in counted_changes(each)):
            gain = v.status != "lost"
            if changes.pop((v.track_id, not gain), None) is None:
                changes[v.track_id, gain] = v.confidence
        result.append(Reported(heads, changes))
    return result


@dataclass(frozen=True)
class Agreement:
    """Counts, so that positions can be added up. "Ours" is the linker's, "theirs" the person's."""

    our_spines: int = 0
    their_spines: int = 0
    shared_spines: int = 0
    our_links: int = 0
    their_links: int = 0
    shared_links: int = 0
    our_links_of_shared: int = 0  # between two spines that both have
    their_links_of_shared: int = 0
    our_new: int = 0  # spines without a link to the stack before
    our_gone: int = 0  # and to the stack after
    their_new: int = 0
    their_gone: int = 0
    their_changes: int = 0
    right_calls: tuple[float, ...] = ()  # the confidence of each
    wrong_calls: tuple[float, ...] = ()
    lasting: int = 0  # ends of the person's links at which we have the spine
    broken: int = 0  # those of them that we call gained or lost

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def figures(self) -> dict[str, float | None]:
        """A share of nothing is None."""
        right, wrong = len(self.right_calls), len(self.wrong_calls)
        sure = [
            len([c for c in calls if c >= SURE]) for calls in (self.right_calls, self.wrong_calls)
        ]
        ranked = sorted(self.wrong_calls)
        beaten = sum(bisect_left(ranked, c) + bisect_right(ranked, c) for c in self.right_calls) / 2
        of_shared = self.our_links_of_shared, self.their_links_of_shared
        return {
            "labelled": self.their_spines,
            "found": self.our_spines,
            **_found("", self.shared_spines, self.our_spines, self.their_spines),
            **_found("link_", self.shared_links, *of_shared),
            "end_to_end_link_f1": _share(2 * self.shared_links, self.our_links + self.their_links),
            "turnover": _rounded(turnover(self.our_links, self.our_new, self.our_gone)),
            "labelled_turnover": _rounded(
                turnover(self.their_links, self.their_new, self.their_gone)
            ),
            "calls": right + wrong,
            "labelled_changes": self.their_changes,
            **_found("change_", right, right + wrong, self.their_changes),
            "broken": _share(self.broken, self.lasting),
            "change_auc": _share(beaten, right * wrong),
            "sure_calls": sum(sure),
            "sure_precision": _share(sure[0], sum(sure)),
        }


def _found(prefix: str, shared: int, ours: int, theirs: int) -> dict[str, float | None]:
    return {
        f"{prefix}precision": _share(shared, ours),
        f"{prefix}recall": _share(shared, theirs),
        f"{prefix}f1": _share(2 * shared, ours + theirs),
    }


def _share(part: float, whole: float) -> float | None:
    return _rounded(share(part, whole))


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


@dataclass(frozen=True, eq=False)
class _Stack:
    """Both sides of one stack, where the person's scoring counts."""

    label_of: dict[int, str | None]  # of each of our tracks
    theirs: set[str]
    theirs_anywhere: set[str]


def agreement(ours: Sequence[Reported], theirs: Sequence[Scoring]) -> Agreement:
    """Of one position, given both sides of the same stacks in time order."""
    stacks = [_side_by_side(*both) for both in zip(ours, theirs, strict=True)]
    total = Agreement()
    for stack in stacks:
        shared = sum(label is not None for label in stack.label_of.values())
        total += Agreement(len(stack.label_of), len(stack.theirs), shared)
    for (before, after), later in zip(pairwise(stacks), ours[1:], strict=True):
        total += _links(before, after)
        total += _changes(before, after, later, gains=False)
        total += _changes(after, before, later, gains=True)
    return total


@dataclass(frozen=True)
class Disagreement:
    """The person has a spine that we `missed`, or lacks our `extra` one. Or both have it, and only
    one has its `link` to the stack before, or counts its gain or loss as a `change`.
    """

    kind: Literal["missed", "extra", "link", "change"]
    stack: int  # an index among those that were compared; of an interval, its later end
    place_um: Sequence[float]
    track_id: int | None
    label: str | None


def disagreements(ours: Sequence[Reported], theirs: Sequence[Scoring]) -> list[Disagreement]:
    """Of the same stacks as for `agreement`. A change that follows from another one is left out."""
    stacks = [_side_by_side(*both) for both in zip(ours, theirs, strict=True)]
    paired = [{label: i for i, label in each.label_of.items() if label} for each in stacks]
    found: list[Disagreement] = []
    for at, (stack, scoring) in enumerate(zip(stacks, theirs, strict=True)):
        for label in sorted(stack.theirs - paired[at].keys()):
            near = sorted(range(len(stacks)), key=lambda other: abs(other - at))
            ids = (paired[each][label] for each in near if label in paired[each])
            track_id = next((i for i in ids if i not in ours[at].heads_um), None)
            head = scoring.heads_um[scoring.tracks.index(label)].tolist()
            found.append(Disagreement("missed", at, head, track_id, label))
        extra = (i for i, label in stack.label_of.items() if label is None)
        found += [Disagreement("extra", at, ours[at].heads_um[i], i, None) for i in extra]
        if at:
            found += _of_interval(
                at, stacks[at - 1 : at + 1], ours[at - 1 : at + 1], paired[at - 1]
            )
    return found


def _of_interval(
    at: int, stacks: Sequence[_Stack], ours: Sequence[Reported], track_before: Mapping[str, int]
) -> Iterator[Disagreement]:
    for end, other in ((1, 0), (0, 1)):
        for i, label in stacks[end].label_of.items():
            if label is None:
                continue
            kind: Literal["link", "change"] | None = None
            is_linked = stacks[other].label_of.get(i) not in (None, label)
            if end and (is_linked or track_before.get(label, i) != i):
                kind = "link"
            elif label not in stacks[other].theirs_anywhere and i not in ours[other].heads_um:
                kind = None if (i, bool(end)) in ours[1].changes else "change"
            if kind:
                yield Disagreement(kind, at, ours[end].heads_um[i], i, label)


def _side_by_side(ours: Reported, scoring: Scoring) -> _Stack:
    heads = np.reshape(list(ours.heads_um.values()), (-1, 3))
    labels, counts, covered = scoring.paired(heads), *map(scoring.covers, (scoring.tips_um, heads))
    label_of: dict[int, str | None] = {}
    for head, track_id in enumerate(ours.heads_um):
        if head not in labels and covered[head]:
            label_of[track_id] = None
        elif head in labels and counts[labels[head]]:
            label_of[track_id] = scoring.tracks[labels[head]]
    theirs = {scoring.tracks[label] for label in np.flatnonzero(counts).tolist()}
    return _Stack(label_of, theirs, set(scoring.tracks))


def _links(before: _Stack, after: _Stack) -> Agreement:
    ends = [(before.label_of[i], after.label_of[i]) for i in before.label_of if i in after.label_of]
    between_shared = [(first, second) for first, second in ends if None not in (first, second)]
    found_twice = set(before.label_of.values()) & set(after.label_of.values())
    return Agreement(
        our_links=len(ends),
        their_links=len(before.theirs & after.theirs),
        shared_links=sum(first == second for first, second in between_shared),
        our_links_of_shared=len(between_shared),
        their_links_of_shared=len(found_twice - {None}),
        our_new=len(after.label_of) - len(ends),
        our_gone=len(before.label_of) - len(ends),
        their_new=len(after.theirs - before.theirs),
        their_gone=len(before.theirs - after.theirs),
    )


def _changes(shown: _Stack, other: _Stack, later: Reported, gains: bool) -> Agreement:
    """The spines of `shown` that `other` lacks."""
    changed = shown.theirs - other.theirs_anywhere
    calls = [(label, later.changes.get((i, gains))) for i, label in shown.label_of.items()]
    lasting = [call for label, call in calls if label is not None and label not in changed]
    made = [(label in changed, call) for label, call in calls if call is not None]
    return Agreement(
        their_changes=len(changed),
        right_calls=tuple(call for right, call in made if right),
        wrong_calls=tuple(call for right, call in made if not right),
        lasting=len(lasting),
        broken=sum(call is not None for call in lasting),
    )
