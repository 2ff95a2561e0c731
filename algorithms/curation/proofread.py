"""A series cut down to its signed-off stretches: as proofread, as the linker had it, and as a
second person scored it. Each is a list of time points, so every statistic applies to it.

A visit that no sign-off covers has no dendrite in these, and every spine is out of view there.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from algorithms.curation.amendments import amendments_for
from algorithms.curation.selection import abreast
from algorithms.curation.sign_off import Lines, Stretch, points_on, stretches_of, tracks_on
from algorithms.curves import runs
from algorithms.detection.candidates import shaft_distances
from algorithms.linking.settings import LinkingSettings
from algorithms.model.edit import Amendment, Edit, amended
from algorithms.model.memory import SiteState
from algorithms.model.time_point import (
    AnyTimePoint,
    TimePoint,
    Verdict,
    places_out_of_view,
    tracks_found,
    with_counts,
)
from algorithms.verdicts.status import status_of

_SAME_SHARE = 0.8  # of each line lies beside the other, if they are one stretch


def signed_stretches(
    time_points: Sequence[TimePoint],
    stack_ids: Sequence[int],
    edits: Sequence[Edit],
    second: bool = False,
) -> list[Stretch]:
    """Oldest first, of the first scorer or the second. One that was signed again is there twice."""
    own = (edit for edit in edits if edit.signature and edit.signature.second == second)
    return [each for edit in own for each in stretches_of(edit, time_points, stack_ids)]


def is_same_stretch(first: Lines, second: Lines) -> bool:
    if (t := min(first.keys() & second.keys(), default=None)) is None:
        return False
    pairs = (first[t], second[t]), (second[t], first[t])
    return all(abreast(*pair).mean() >= _SAME_SHARE for pair in pairs)


def proofread_only(
    published: Sequence[AnyTimePoint], stretches: Sequence[Stretch]
) -> list[AnyTimePoint]:
    """The published series, on these stretches and at the visits that they cover."""
    signed = {v.track_id for each in published for v in each.verdicts if v.proofread}
    covered = _covered(published, stretches)
    return _cut(published, stretches, {i: times for i, times in covered.items() if i in signed})


def automatic_on(
    linked: Sequence[AnyTimePoint], stretches: Sequence[Stretch]
) -> list[AnyTimePoint]:
    """The same of the series as the linker made it, before any edit."""
    return _cut(linked, stretches, _covered(linked, stretches))


def scored_twice(
    linked: Sequence[AnyTimePoint], stack_ids: Sequence[int], edits: Sequence[Edit]
) -> tuple[list[AnyTimePoint], list[AnyTimePoint]] | None:
    """The first and the second scorer's sign-offs, where both cover a stretch and a visit."""
    first, second = (signed_stretches(linked, stack_ids, edits, each) for each in (False, True))
    pairs = [(a, b) for a in first for b in second if is_same_stretch(a.lines, b.lines)]
    shared = [
        Stretch(a.edit, {t: a.lines[t] for t in a.lines if t in b.lines}, a.sites | b.sites)
        for a, b in pairs
    ]

    def scored_by(stretches: Sequence[Stretch]) -> list[AnyTimePoint]:
        own = sorted({each.edit for each in stretches}, key=lambda edit: edit.id)
        as_first = [
            replace(edit, signature=replace(edit.signature, second=False))
            for edit in own
            if edit.signature
        ]
        amendments = amendments_for(linked, stack_ids, as_first, LinkingSettings())
        return proofread_only(list(map(amended, linked, amendments)), shared)

    return (scored_by(first), scored_by(second)) if pairs else None


def _covered(time_points: Sequence[TimePoint], stretches: Sequence[Stretch]) -> dict[int, set[int]]:
    """For each track on the stretches, the time points at which it is on one."""
    covered = defaultdict[int, set[int]](set)
    for stretch in stretches:
        named = {
            verdict.track_id
            for t in stretch.lines
            for verdict in time_points[t].verdicts
            if (mark := stretch.sites.get(verdict.track_id, {}).get(t))
            and np.allclose(mark.place_um, verdict.place_um, atol=1)
        }
        for track_id in named | tracks_on(time_points, stretch.lines):
            covered[track_id].update(stretch.lines)
    return covered


def _cut(
    time_points: Sequence[AnyTimePoint], stretches: Sequence[Stretch], covered: dict[int, set[int]]
) -> list[AnyTimePoint]:
    """The statuses are worked out again, as if nothing else had been imaged."""
    found_at = {i: t for t, each in enumerate(time_points) for i in tracks_found(each)}
    state = dict.fromkeys(sorted(covered), SiteState.UNKNOWN)
    last: dict[int, Verdict] = {}
    series, before, were_in_view = list(time_points), None, set[int]()
    for t, time_point in enumerate(time_points):
        if time_point.flag:
            continue
        own = {v.track_id: v for v in time_point.verdicts if t in covered.get(v.track_id, ())}
        in_view = {i for i in covered if t in covered[i] and t >= found_at.get(i, 0)}
        in_view -= places_out_of_view(time_point)
        last |= own
        verdicts = []
        for i, was in state.items():
            spine, shown = own[i].spine if i in own else None, i in in_view
            compared = i in were_in_view and not time_point.fresh_start
            if status := status_of(was, spine is not None, shown, compared):
                verdicts.append(replace(last[i], status=status, spine=spine, in_view=shown))
            if spine is not None or status == "lost":
                state[i] = SiteState.LOST if spine is None else SiteState.PRESENT
        hidden = tuple(i for i, now in state.items() if now == SiteState.LOST and i not in in_view)
        judged = replace(time_point, verdicts=tuple(verdicts), hidden_lost_tracks=hidden)
        before = series[t] = with_counts(_on_lines(judged, t, stretches), before)
        were_in_view = in_view
    return series


def _on_lines(time_point: AnyTimePoint, t: int, stretches: Sequence[Stretch]) -> AnyTimePoint:
    """With only the dendrite of the stretches. A spine on another shaft goes to the nearest."""
    observation = time_point.observation
    masks = [points_on(observation, each.lines[t]) for each in stretches if t in each.lines]
    pieces = [
        (i, run.start, run.stop)
        for i, own in enumerate(zip(*masks, strict=True))
        for run in runs(np.any(own, axis=0))
        if run.stop - run.start > 1
    ]
    kept, spines = sorted({i for i, *_ in pieces}), list(observation.spines)
    for index in (v.spine for v in time_point.verdicts if v.spine is not None):
        if spines[index].dendrite not in kept:
            if not kept:  # the stretch is not traced here, and a row must name a dendrite
                kept, pieces = [spines[index].dendrite], [(spines[index].dendrite, 0, 1)]
            shafts = [observation.dendrites[i] for i in kept]
            nearest = shaft_distances(np.array([spines[index].base_um]), shafts).argmin()
            spines[index] = replace(spines[index], dendrite=kept[nearest])
    cut = Amendment(
        hidden_lost_tracks=time_point.hidden_lost_tracks,
        excluded_dendrites=tuple(i for i in range(len(observation.dendrites)) if i not in kept),
        stretches=tuple(pieces),
    )
    return amended(replace(time_point, observation=replace(observation, spines=tuple(spines))), cut)
