"""From a lab's earlier scoring to the sign-off that makes it the tracks of its stretches."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from algorithms.curation.constraints import distances
from algorithms.curation.sign_off import Lines
from algorithms.curves import distances_along, respaced
from algorithms.detection.candidates import FARTHEST_UM, shaft_distances
from algorithms.model.observation import POINT_SPACING_UM, Dendrite, extent_um, heads_of
from algorithms.model.time_point import TimePoint, same_field
from algorithms.registration.skeleton import inside
from algorithms.statistics.agreement import SAME_DEPTH_UM, Scoring
from algorithms.volume import DEPTH_WEIGHT, Floats
from streamer.acquisition.notices import listed
from streamer.lab_scoring import ScoredPosition

_MARGIN_UM = 1.0  # without a tracing, a stretch ends so far beyond its last label,
_LONGEST_GAP_UM = 10.0  # and wherever there is no label for so long
_BEYOND_END_UM = 2.0  # a tracing that stops this far short of a place says nothing of it
_NEVER_ALL_GONE = 5  # so many spines of a stretch are not all absent at once, but unscored

_NAMED = 5  # labels in one note
Heads = dict[int, Floats]  # of one labelled spine, by time point


@dataclass(frozen=True)
class Imported:
    stretches: list[dict[str, Any]]  # as a sign-off's request takes them
    length_um: float
    notes: list[str]  # what is left out


def imported(scored: ScoredPosition) -> Imported:
    series, notes = scored.series, []
    sites, unplaced = defaultdict[str, Heads](dict), defaultdict[str, set[int]](set)
    for t, scoring in scored.spines.items():
        for name, head in zip(scoring.tracks, _heads(scoring, series[t]), strict=True):
            if _can_be_measured(head, series[t]):
                sites[name][t] = head
            else:
                unplaced[name].add(t)
    stretches, length_um, left = [], 0.0, dict(sites)
    for times in _fields(series, list(scored.spines)):
        own = {name: heads for name, heads in left.items() if min(heads) in times}
        every = list(_traced(scored, times) if scored.lines else _labelled(series, times, own))
        on = {name: _nearest(every, heads) for name, heads in own.items()}
        for number, lines in enumerate(every):
            if mine := {name: left.pop(name) for name in own if on[name] == number}:
                seen = {t for heads in mine.values() for t in heads}
                lines = {t: lines[t] for t in lines if t in seen or len(mine) < _NEVER_ALL_GONE}
                answers = [_site(series, lines, mine[name], unplaced[name]) for name in mine]
                points = [{"t": t, "points": list(map(_click, line))} for t, line in lines.items()]
                stretches.append({"lines": points, "sites": answers})
                length_um += float(np.mean([distances_along(m)[-1] for m in lines.values()]))
    if far := sorted((t, name) for name, times in unplaced.items() for t in times):
        labels = [f"{name} at t={t}" for t, name in far]
        notes.append(
            f"{len(far)} labels are left undecided, since they lie outside the stack or beside no "
            f"dendrite that counts: {listed(labels, _NAMED)}. If a "
            "dendrite was missed, draw it on the dashboard and import again."
        )
    if left:
        notes.append(
            f"These lie on none of your dendrites, and are left out: {listed([*left], _NAMED)}."
        )
    notes += [f"t={t} is left out, since spinestream did not use it." for t in scored.flagged]
    return Imported(stretches, length_um, notes)


def _heads(scoring: Scoring, time_point: TimePoint) -> Floats:
    """That of the detector's spine which `compare` takes for the same, or else the label's own."""
    heads = scoring.heads_um
    candidates, free = heads_of(time_point.observation), np.arange(len(heads))
    reported = [each.spine for each in time_point.verdicts if each.spine is not None]
    shown = np.isin(np.arange(len(candidates)), reported)
    for ours in (candidates[shown], candidates[~shown]):
        rest = replace(scoring, tips_um=scoring.tips_um[free], middles_um=scoring.middles_um[free])
        pairs = rest.paired(ours)
        heads[free[list(pairs.values())]] = ours[list(pairs)]
        free = np.delete(free, list(pairs.values()))
    return heads


def _can_be_measured(head_um: Floats, time_point: TimePoint) -> bool:
    observation = time_point.observation
    if not observation.dendrites:
        return False
    slack_um = np.array([SAME_DEPTH_UM, *observation.voxel.zyx_um[1:]])
    near = shaft_distances(head_um[None], observation.dendrites).min() <= FARTHEST_UM + _MARGIN_UM
    return bool(near and inside(head_um[None], extent_um(observation), -slack_um)[0])


def _fields(series: Sequence[TimePoint], times: list[int]) -> Iterator[list[int]]:
    while times:
        own = [t for t in times if t == times[0] or same_field(series[t], series[times[0]])]
        times = [t for t in times if t not in own]
        yield own


def _traced(scored: ScoredPosition, times: list[int]) -> Iterator[Lines]:
    """The person's own centre lines. One that is given at one visit only stands for all."""
    given = defaultdict[str, dict[int, Floats]](dict)
    for t in times:
        for name, line in scored.lines.get(t, {}).items():
            if distances_along(line)[-1] >= _MARGIN_UM:
                given[name][t] = respaced(line, POINT_SPACING_UM)
    for lines in given.values():
        t, *others = lines
        yield lines if others else _at_all(scored.series, times, t, lines[t])


def _labelled(
    series: Sequence[TimePoint], times: list[int], sites: Mapping[str, Heads]
) -> Iterator[Lines]:
    """Without a tracing: our own segments, as far as labels follow each other along them."""
    on = defaultdict[int, list[tuple[int, Floats]]](list)
    for heads in sites.values():
        own = [(t, head) for t, head in heads.items() if t in times]
        votes = Counter(_segment_beside(series[t], head) for t, head in own)
        on[votes.most_common(1)[0][0]] += own
    for number, labels in on.items():
        pieces = {t: _pieces(series[t], number) for t in times}
        best = max(times, key=lambda t: sum(each.length_um for each in pieces[t]))
        heads_um = np.array([_carried(series, t, best, head) for t, head in labels])
        nearest = shaft_distances(heads_um, pieces[best]).argmin(axis=0)
        for index in np.unique(nearest):
            piece = pieces[best][index]
            tree = KDTree(piece.points_um * DEPTH_WEIGHT)
            at_um = np.sort(
                piece.along_um[tree.query(heads_um[nearest == index] * DEPTH_WEIGHT)[1]]
            )
            for run in np.split(at_um, np.flatnonzero(np.diff(at_um) > _LONGEST_GAP_UM) + 1):
                kept = np.abs(piece.along_um - piece.along_um.clip(run[0], run[-1])) <= _MARGIN_UM
                yield _at_all(series, times, best, piece.points_um[kept])


def _segment_beside(time_point: TimePoint, head_um: Floats) -> int:
    apart = shaft_distances(head_um[None], time_point.observation.dendrites)
    return time_point.dendrite_ids[apart.argmin()]


def _pieces(time_point: TimePoint, segment: int) -> list[Dendrite]:
    own = zip(time_point.dendrite_ids, time_point.observation.dendrites, strict=True)
    return [dendrite for number, dendrite in own if number == segment]


def _at_all(series: Sequence[TimePoint], times: list[int], t: int, line_um: Floats) -> Lines:
    return {each: _carried(series, t, each, line_um) for each in times}


def _carried(series: Sequence[TimePoint], t: int, to: int, points_um: Floats) -> Floats:
    own, other = series[t].alignment, series[to].alignment
    return other.to_stack(own.to_reference(points_um)) if own and other and t != to else points_um


def _nearest(stretches: Sequence[Lines], heads: Heads) -> int | None:
    def apart_um(lines: Lines) -> float:
        own = [distances(lines[t], head).min() for t, head in heads.items() if t in lines]
        return float(np.median(own)) if own else np.inf

    apart = list(map(apart_um, stretches))
    return int(np.argmin(apart)) if min(apart, default=np.inf) <= FARTHEST_UM + _MARGIN_UM else None


def _site(
    series: Sequence[TimePoint], lines: Lines, heads: Heads, unplaced: set[int]
) -> dict[str, Any]:
    """A missing label is an absence only where the stack and the person's line reach the place."""
    present = {t: head for t, head in heads.items() if t in lines}

    def is_unscored(t: int) -> bool:
        nearest = min(present, key=lambda other: abs(other - t))
        place_um = _carried(series, nearest, t, present[nearest])
        apart = distances(lines[t], place_um)
        farther_um = apart.min() - distances(lines[nearest], present[nearest]).min()
        is_cut_off = apart.argmin() in (0, len(apart) - 1) and farther_um > _BEYOND_END_UM
        return bool(is_cut_off or not _can_be_measured(place_um, series[t]))

    return {
        "present": [{"t": t, **_click(head)} for t, head in present.items()],
        "undecidable": [t for t in lines if t not in present and (t in unplaced or is_unscored(t))],
    }


def _click(point_um: Floats) -> dict[str, float]:
    return dict(zip(("z_um", "y_um", "x_um"), point_um.tolist(), strict=True))
