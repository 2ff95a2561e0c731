"""The stretches that a plan draws from. Nothing here looks at a spine, so no change sways it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from algorithms.curves import distances_along
from algorithms.evidence.visibility import Places, in_view
from algorithms.linking.settings import LinkingSettings
from algorithms.model.alignment import Alignment
from algorithms.model.observation import Dendrite
from algorithms.model.time_point import TimePoint, same_field
from algorithms.volume import Floats, Mask

STRETCH_UM = 30.0  # fits a screen, with its visits below each other
_SHORTEST_UM = 2.0  # has no room for a spine
_IN_VIEW = 1 / 3  # of a stretch
_WHOLE = 0.9  # of a segment's greatest length; the first visit that traced so much gives its line


def all_stretches(time_points: Sequence[TimePoint]) -> Iterator[tuple[int, Floats]]:
    """Every segment that counts, cut into even stretches: a time point, and the line there.

    A stretch that is hardly in view at two visits is left out, since it shows no interval.
    """
    traced = defaultdict[int, dict[int, list[Dendrite]]](lambda: defaultdict(list))
    for t, each in enumerate(time_points):
        for number, piece in zip(each.dendrite_ids, each.observation.dendrites, strict=False):
            traced[number][t].append(piece)
    for _, pieces in sorted(traced.items()):
        lengths_um = {t: sum(piece.length_um for piece in own) for t, own in pieces.items()}
        t = next(t for t, um in lengths_um.items() if um >= _WHOLE * max(lengths_um.values()))
        for line_um in (line for piece in pieces[t] for line in _cut(piece.points_um)):
            common_um = (time_points[t].alignment or Alignment()).to_reference(line_um[::4])
            visits = visits_of_field(time_points, t)
            shown = (shaft_in_view(time_points[i], common_um).mean() >= _IN_VIEW for i in visits)
            if len(visits) == 1 or len(list(islice(filter(None, shown), 2))) == 2:
                yield t, line_um


def shaft_in_view(time_point: TimePoint, common_um: Floats) -> Mask:
    """For each point of a centre line, whether an absence beside it would be noticed."""
    none = np.zeros(len(common_um), int)
    places = Places(common_um, common_um, 1.0 * none, none)
    return in_view(time_point, places, LinkingSettings().edge_margin_um)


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
