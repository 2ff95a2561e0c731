"""Matching the heads of a whole series forward and backward, so that its order does not matter.

A link is kept if both directions make it, or if one does and its two heads are at one place.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from algorithms.evidence.visibility import in_view
from algorithms.linking.assignment import best_matching
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.sites import AlignedSpines, Match, only, opened, places_of, sighted
from algorithms.linking.tracks import empty_memory
from algorithms.model.memory import SiteState
from algorithms.model.observation import SAME_HEAD_UM
from algorithms.model.time_point import TimePoint
from algorithms.registration.skeleton import FAINT
from algorithms.volume import DEPTH_WEIGHT, Integers

_AGREED = 10.0  # the worth of a link that both make; more than any that it could displace
_SPECK_VISITS = 3  # for which a site without a likely head waits for one


def sites_of(
    visits: Sequence[TimePoint],
    candidates: Sequence[AlignedSpines],
    match: Match,
    settings: LinkingSettings,
) -> list[Integers]:
    """The serial of each candidate's site, counted from 0 in the order of their first heads."""
    starts = np.cumsum([0, *(len(each.spine) for each in candidates)])
    series = list(zip(visits, candidates, starts.tolist(), strict=False))
    both = (each for step in (1, -1) for each in _links(series[::step], match, settings))
    links, votes = np.unique(np.sort(np.concatenate(list(both))), axis=0, return_counts=True)
    heads_um = np.concatenate([each.features.head_um for each in candidates]) * DEPTH_WEIGHT
    first, second = links.T
    apart_um = np.linalg.norm(heads_um[second] - heads_um[first], axis=1)
    kept = best_matching(first, second, np.where(votes == 2, _AGREED, SAME_HEAD_UM - apart_um))
    site = np.arange(starts[-1])
    for earlier, later in links[kept].tolist():
        site[later] = site[earlier]
    return np.split(np.unique(site, return_inverse=True)[1], starts[1:-1])


def _links(
    series: Sequence[tuple[TimePoint, AlignedSpines, int]], match: Match, settings: LinkingSettings
) -> Iterator[Integers]:
    """For each visit in turn, (n, 2): the numbers of the candidates that it links.

    Nothing is decided yet, so a site counts as present where it has a likely head.
    """
    memory, latest = empty_memory(series[0][0].observation, 0), np.empty(0, int)
    for visit, seen, start in series:
        rows, numbers = match(memory, seen), start + np.arange(len(seen.spine))
        yield np.column_stack([latest[rows[rows >= 0]], numbers[rows >= 0]])
        memory, rows = opened(memory, rows, seen)
        memory = sighted(memory, rows, seen)
        sites, latest = memory.sites, np.resize(latest, len(memory.sites.serial))
        latest[rows] = numbers
        has_head = np.isin(latest, numbers)
        likely = has_head & (memory.features.confidence >= FAINT)
        speck = (sites.state == SiteState.UNKNOWN) & ~likely
        lost = in_view(visit, places_of(memory), settings.edge_margin_um) & ~speck
        state = np.select([likely, lost], [SiteState.PRESENT, SiteState.LOST], sites.state)
        absences = np.where(has_head, 0, sites.absences + (lost | speck))
        kept = absences <= np.where(speck, _SPECK_VISITS, settings.max_gap)
        memory = only(replace(memory, sites=replace(sites, state=state, absences=absences)), kept)
        latest = latest[kept]
