"""A sign-off: a person's whole answer for a stretch of dendrite, at each visit that they saw.

It holds all that was on show, not only what was corrected, so it stands whatever a later detection
or link makes of the stacks. Its marks are of three kinds:

    with a line       the stretch in one stack, which the sign-off then covers
    with a track id   one site at one visit: present if it has a spine, else absent or undecided
    with neither      a spine close by that is not on the stretch, and is left as it is
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
from scipy.spatial.distance import cdist

from algorithms.curation.selection import abreast
from algorithms.curves import middle_of, respaced
from algorithms.detection.candidates import FARTHEST_UM, shaft_distances
from algorithms.model.alignment import Alignment
from algorithms.model.edit import Edit, Mark, SpineKey
from algorithms.model.observation import (
    POINT_SPACING_UM,
    SAME_HEAD_UM,
    Observation,
    Spine,
    heads_of,
)
from algorithms.model.time_point import TimePoint, Verdict
from algorithms.volume import DEPTH_WEIGHT, Floats, Mask, Point

_NEW_IDS, _IDS_AN_EDIT = 3_000_000, 1000  # between those that `curation.tracks` gives
_OWN_SHAFT_UM = 2.0  # a dendrite that is nearest to less of a line only meets or crosses it

Lines = Mapping[int, Floats]  # a stretch's centre line by time point, in each stack's own frame


@dataclass(frozen=True, eq=False)
class Site:
    """A person's answer for one spine. It is absent at the visits that are not named."""

    present: Mapping[int, Point]  # its head, by time point
    undecidable: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Stretch:
    """What a sign-off says of one stretch, at the time points that are now in use."""

    edit: Edit
    lines: dict[int, Floats] = field(default_factory=dict)
    sites: dict[int, dict[int, Mark]] = field(default_factory=dict)  # by track id and time point
    beside: list[tuple[int, Mark]] = field(default_factory=list)


def stretches_of(
    edit: Edit, time_points: Sequence[TimePoint], stack_ids: Sequence[int]
) -> list[Stretch]:
    t_of = {stack: t for t, stack in enumerate(stack_ids) if not time_points[t].flag}
    stretches = defaultdict[int, Stretch](lambda: Stretch(edit))
    for t, mark in sorted(
        ((t_of[mark.stack], mark) for mark in edit.marks if mark.stack in t_of), key=lambda m: m[0]
    ):
        stretch = stretches[mark.stretch]
        if mark.line_um is not None:
            stretch.lines[t] = mark.line_um
        elif mark.track_id is None:
            stretch.beside.append((t, mark))
        else:
            stretch.sites.setdefault(mark.track_id, {})[t] = mark
    return list(stretches.values())


def points_on(observation: Observation, line_um: Floats) -> list[Mask]:
    """For each dendrite, which of its points are the stretch."""
    dendrites = observation.dendrites
    on = [np.zeros(len(each.points_um), bool) for each in dendrites]
    low, high = line_um[:, 1:].min(axis=0) - FARTHEST_UM, line_um[:, 1:].max(axis=0) + FARTHEST_UM
    planar = (each.points_um[:, 1:] for each in dendrites)
    near = [i for i, own in enumerate(planar) if ((own > low) & (own < high)).all(axis=1).any()]
    if near:
        nearest = shaft_distances(line_um, [dendrites[i] for i in near]).argmin(axis=0)
        lengths_um = np.bincount(nearest) * POINT_SPACING_UM
        for i in np.flatnonzero(lengths_um >= min(_OWN_SHAFT_UM, lengths_um.max())):
            on[near[i]] = abreast(dendrites[near[i]].points_um, line_um)
    return on


def spines_on(observation: Observation, line_um: Floats) -> set[int]:
    """The indices of the candidates whose bases are on the stretch."""
    on = enumerate(points_on(observation, line_um))
    own = {i: (observation.dendrites[i].along_um, mask) for i, mask in on if mask.any()}
    return {
        index
        for index, spine in enumerate(observation.spines)
        if (pair := own.get(spine.dendrite)) and pair[1][np.abs(pair[0] - spine.along_um).argmin()]
    }


def tracks_on(time_points: Sequence[TimePoint], lines: Lines) -> set[int]:
    """The ids of the tracks that are on the stretch at most of their sightings."""
    votes = defaultdict[int, int](int)
    for t, line_um in lines.items():
        on = spines_on(time_points[t].observation, line_um)
        for verdict in _sightings(time_points[t]):
            votes[verdict.track_id] += 1 if verdict.spine in on else -1
    return {track_id for track_id, vote in votes.items() if vote > 0}


def sightings_near(time_point: TimePoint, line_um: Floats) -> list[Verdict]:
    """Those that could be taken for spines of the stretch."""
    sightings = _sightings(time_point)
    apart = _apart([verdict.place_um for verdict in sightings], line_um).min(axis=1)
    return [each for each, um in zip(sightings, apart, strict=True) if um <= FARTHEST_UM + 1]


def marks_of_sign_off(
    time_points: Sequence[TimePoint],
    stack_ids: Sequence[int],
    scored: Sequence[tuple[Lines, Sequence[Site]]],
    edit_id: int,
    measure: Callable[[int, Point], Spine],
) -> list[Mark]:
    """The marks that make these sites the only spines of their stretches.

    Args:
        time_points: As the person saw them. A site keeps the id of the track that it was there.
        stack_ids: The stack of each.
        scored: Each stretch, and its sites. These name only time points at which it has a line.
        edit_id: The ids of new spines follow from it.
        measure: Gives the spine at a place where the detector has no candidate.
    """
    sites = [site for _, own in scored for site in own]
    keys = _candidates_of(sites, time_points)
    spines: list[dict[int, Spine]] = [{} for _ in sites]
    # Visit by visit, so that one image at a time is in memory.
    for t, row in sorted((t, row) for row, site in enumerate(sites) for t in site.present):
        index, known = keys[row].get(t), time_points[t].observation.spines
        spines[row][t] = known[index] if index is not None else measure(t, sites[row].present[t])
    answers = zip(sites, spines, _ids(keys, time_points, edit_id), strict=True)
    taken = {key for own in keys for key in own.items()}
    marks = []
    for number, (lines, own) in enumerate(scored):
        marker = _Marker(time_points, stack_ids, lines)
        for _ in own:
            marker.site(*next(answers))
        marker.others(taken)
        marks += [replace(mark, stretch=number) for mark in marker.marks()]
    return marks


class _Marker:
    """Collects the marks of one stretch."""

    def __init__(self, time_points: Sequence[TimePoint], stack_ids: Sequence[int], lines: Lines):
        self._time_points, self._stack_ids = time_points, stack_ids
        self._lines = {
            t: respaced(line, POINT_SPACING_UM).astype("f4") for t, line in lines.items()
        }
        self._heads = defaultdict[int, list[Mark]](list)
        self._empty: list[Mark] = []

    def site(self, site: Site, spines: dict[int, Spine], track_id: int) -> None:
        for t in self._lines:
            nearest = min(spines, key=lambda other: abs(other - t))
            mark = Mark(self._stack_ids[t], spines[nearest].head_um, 0.0, track_id=track_id)
            if nearest == t:
                self._heads[t].append(replace(mark, spine=spines[t]))
                continue
            own, other = (self._time_points[i].alignment or Alignment() for i in (nearest, t))
            z, y, x = other.to_stack(own.to_reference(mark.place_um)).tolist()
            self._empty.append(replace(mark, place_um=(z, y, x), undecided=t in site.undecidable))

    def others(self, taken: set[SpineKey]) -> None:
        """The spines on show that are no site's: rejected as a whole, or not on the stretch."""
        own = tracks_on(self._time_points, self._lines)
        near = [
            (t, verdict)
            for t, line_um in self._lines.items()
            for verdict in sightings_near(self._time_points[t], line_um)
        ]
        shown = ((t, each) for t in self._lines for each in self._time_points[t].verdicts)
        kept = {verdict.track_id for t, verdict in shown if (t, verdict.spine) in taken}
        for t, verdict in near:
            mark = Mark(self._stack_ids[t], verdict.place_um, 0.0)
            if verdict.track_id not in own and (t, verdict.spine) not in taken:
                self._heads[t].append(mark)
            elif verdict.track_id not in kept:
                self._heads[t].append(replace(mark, track_id=verdict.track_id))

    def marks(self) -> Iterator[Mark]:
        for t, line_um in self._lines.items():
            yield Mark(self._stack_ids[t], middle_of(line_um), 0.0, line_um=line_um)
            heads = [mark.place_um for mark in self._heads[t]]
            apart = _apart(heads, heads) + np.diag(np.full(len(heads), np.inf))
            for mark, um in zip(self._heads[t], apart.min(axis=1, initial=np.inf), strict=True):
                yield replace(mark, reach_um=min(SAME_HEAD_UM, 0.49 * float(um)))
        yield from self._empty


def _candidates_of(sites: Sequence[Site], time_points: Sequence[TimePoint]) -> list[dict[int, int]]:
    """For each site and time point, the index of the candidate there. The nearest site gets it."""
    found: list[dict[int, int]] = [{} for _ in sites]
    for t in {t for site in sites for t in site.present}:
        rows = [row for row, site in enumerate(sites) if t in site.present]
        places = [sites[row].present[t] for row in rows]
        apart = _apart(places, heads_of(time_points[t].observation))
        while apart.min(initial=np.inf) <= SAME_HEAD_UM:
            i, index = np.unravel_index(apart.argmin(), apart.shape)
            found[rows[i]][t] = int(index)
            apart[i], apart[:, index] = np.inf, np.inf
    return found


def _ids(
    keys: Sequence[dict[int, int]], time_points: Sequence[TimePoint], edit_id: int
) -> list[int]:
    """An id on show goes to the site that has the first of its spines."""
    shown = {
        (t, v.spine): v.track_id for t, each in enumerate(time_points) for v in _sightings(each)
    }
    ids: dict[int, int] = {}
    for key, row in sorted((key, row) for row, own in enumerate(keys) for key in own.items()):
        if row not in ids and key in shown and shown[key] not in ids.values():
            ids[row] = shown[key]
    used = set(shown.values())
    free = (each for each in count(_NEW_IDS + _IDS_AN_EDIT * edit_id + 1) if each not in used)
    return [ids.get(row) or next(free) for row in range(len(keys))]


def _sightings(time_point: TimePoint) -> list[Verdict]:
    return [verdict for verdict in time_point.verdicts if verdict.spine is not None]


def _apart(first: Sequence[Point] | Floats, second: Sequence[Point] | Floats) -> Floats:
    one, other = (np.reshape(each, (-1, 3)) * DEPTH_WEIGHT for each in (first, second))
    return np.asarray(cdist(one, other))
