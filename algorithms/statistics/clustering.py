"""Whether new spines lie near each other, or where a spine was lost, more often than by chance.

For chance, each new spine is put at a random place of its own dendritic tree, where that was in
view. So a cell that gains more spines than another is not taken for a cluster.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from algorithms.model.visit import Interval, Visit
from algorithms.statistics.groups import Comparison, Field
from algorithms.statistics.layout import STEP_UM, Layout
from algorithms.statistics.presence import share
from algorithms.volume import Integers, Mask

NEAR_UM = 5.0  # Fu et al. 2012
SAME_PLACE_UM = 1.0
SHUFFLES, SEED = 1000, 0
_SLACK_UM = STEP_UM / 2  # nodes are only about a step apart


@dataclass(frozen=True)
class ClusterRow:
    """Each `_chance` is a mean over the shuffles, and `_p` the share of them with as many."""

    animal: str
    group: str
    visit: Visit
    interval: Interval
    new_spines: int
    clustered: int  # within NEAR_UM of another new spine of this interval
    clustered_fraction: float | None
    clustered_chance: float | None
    clustered_p: float | None
    reformed: int  # within SAME_PLACE_UM of where a spine was lost, in this interval or earlier
    reformed_fraction: float | None
    reformed_chance: float | None
    reformed_p: float | None


def cluster_rows(comparison: Comparison) -> Iterator[ClusterRow]:
    for row in comparison.animals:
        if not (interval := row.interval):
            continue
        fields = comparison.fields_of[row.animal]
        clustered, reformed = np.sum([_counts(field, interval) for field in fields], axis=0)
        yield ClusterRow(
            row.animal,
            row.group,
            row.visit,
            interval,
            row.gained or 0,
            *_against_chance(clustered, row.gained or 0),
            *_against_chance(reformed, row.gained or 0),
        )


def _against_chance(
    counts: Integers, new: int
) -> tuple[int, float | None, float | None, float | None]:
    """The tissue itself counts as one of the arrangements, so `p` is never 0."""
    p = float(np.mean(counts >= counts[0])) if new else None
    return int(counts[0]), share(counts[0], new), share(counts[1:].mean(), new), p


@dataclass
class _Known:
    """Of one position. The dashboard asks again after each stack of any other."""

    near: csr_array
    counts: dict[tuple[int, int], Integers]


_known = WeakKeyDictionary[Layout, _Known]()


def _counts(field: Field, interval: Interval) -> Integers:
    """The clustered and the reformed new spines: in the tissue, and then in each shuffle."""
    presence, layout = field.over(interval), field.layout
    if not (presence and layout and (new := presence.changes(1)[1]).any()):
        return np.zeros((2, 1 + SHUFFLES), int)
    if layout not in _known:
        _known[layout] = _Known(layout.arbor.within(NEAR_UM + _SLACK_UM), {})
    known, start, end = _known[layout], field.columns[interval.start], field.columns[interval.end]
    if (key := (start, end)) not in known.counts:
        # Positions are added up shuffle by shuffle, so each needs its own random numbers.
        nodes = np.sort(layout.node[new])
        rng = np.random.default_rng([SEED, *nodes.tolist()])
        in_view = layout.in_view(start, end, presence.in_view[:, 0] & presence.in_view[:, 1])
        places = _shuffled(nodes, layout.arbor.trees, in_view, rng)
        losses = [field.presence.changes(column)[2] for column in range(1, end + 1)]
        lost = layout.node[np.any([presence.changes(1)[2], *losses], axis=0)]
        beside = known.near[lost]
        bereft = beside.indices[beside.data - 1 <= SAME_PLACE_UM + _SLACK_UM]
        known.counts[key] = np.array(
            [_with_a_neighbour(places, known.near), np.isin(places, bereft).sum(axis=1)]
        )
    return known.counts[key]


def _shuffled(
    nodes: Integers, trees: Integers, in_view: Mask, rng: np.random.Generator
) -> Integers:
    """By arrangement and spine, with the true one first."""
    places = np.tile(nodes, (1 + SHUFFLES, 1))
    possible = in_view | np.isin(np.arange(len(trees)), nodes)
    for number in dict.fromkeys(trees[nodes].tolist()):
        own = trees[nodes] == number
        choice = np.flatnonzero(possible & (trees == number))
        places[1:, own] = rng.choice(choice, (SHUFFLES, own.sum()))
    return places


def _with_a_neighbour(places: Integers, near: csr_array) -> Integers:
    count, spines = places.shape
    rows = np.repeat(np.arange(count), spines)
    taken = csr_array((np.ones(places.size), (rows, places.ravel())), (count, near.shape[0]))
    around = (taken @ near.sign()).toarray()  # a spine counts itself
    return np.asarray((np.take_along_axis(around, places, axis=1) > 1).sum(axis=1))
