"""The stretches that a plan draws from. Nothing here looks at a spine, so no change sways it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from algorithms.curves import distances_along
from algorithms.model.alignment import Alignment
from algorithms.model.observation import Dendrite
from algorithms.model.time_point import TimePoint, same_field
from algorithms.volume import Floats

STRETCH_UM = 30.0  # fits a screen, with its visits below each other
_SHORTEST_UM = 2.0  # has no room for a spine
_WHOLE = 0.9  # of a segment's greatest length; the first visit that traced so much gives its line


def all_stretches(time_points: Sequence[TimePoint]) -> Iterator[tuple[int, Floats]]:
    """Every segment that counts, cut into even stretches: a time point, and the line there.

    A segment that only one of several visits traced is left out, since it shows no interval.
    """
    traced = defaultdict[int, dict[int, list[Dendrite]]](lambda: defaultdict(list))
    for t, each in enumerate(time_points):
        for number, piece in zip(each.dendrite_ids, each.observation.dendrites, strict=False):
            traced[number][t].append(piece)
    for _, pieces in sorted(traced.items()):
        lengths_um = {t: sum(piece.length_um for piece in own) for t, own in pieces.items()}
        t = next(t for t, um in lengths_um.items() if um >= _WHOLE * max(lengths_um.values()))
        if len(pieces) > 1 or len(visits_of_field(time_points, t)) == 1:
            yield from ((t, line) for piece in pieces[t] for line in _cut(piece.points_um))


def _cut(line_um: Floats) -> list[Floats]:
    length_um = distances_along(line_um)[-1]
    count = max(1, round(length_um / STRETCH_UM)) if length_um >= _SHORTEST_UM else 0
    ends = np.linspace(0, len(line_um) - 1, count + 1).round().astype(int)
    return [line_um[first : last + 1] for first, last in pairwise(ends)]


def visits_of_field(time_points: Sequence[TimePoint], t: int) -> list[int]:
    return [i for i, other in enumerate(time_points) if same_field(time_points[t], other)]


def lines_through(time_points: Sequence[TimePoint], t: int, line_um: Floats) -> dict[int, Floats]:
    """A line of one stack, in every visit of its field."""
    common_um = (time_points[t].alignment or Alignment()).to_reference(line_um)
    return {
        i: line_um if i == t else (time_points[i].alignment or Alignment()).to_stack(common_um)
        for i in visits_of_field(time_points, t)
    }
