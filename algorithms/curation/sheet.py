"""One stretch laid out for proofreading: a row for each visit, and a column for each site.

A *spot* is a place on the straightened stretch: along it, across it and in depth, in um.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from algorithms.curation.drawn_stretches import shaft_in_view
from algorithms.curation.sign_off import Lines, sightings_near, spines_on, tracks_on
from algorithms.dendrites.slab import PIXEL_UM, ROWS, course_of, slab_pixels
from algorithms.model.alignment import Alignment
from algorithms.model.observation import SAME_HEAD_UM, Dendrite
from algorithms.model.time_point import TimePoint, places_out_of_view, tracks_found
from algorithms.volume import DEPTH_WEIGHT, Floats, Mask, Point

Answer = Literal["present", "absent", "undecidable"]
_SAME_SITE_UM = 1.25 * SAME_HEAD_UM  # the visits are not aligned exactly


@dataclass(frozen=True)
class Cell:
    """One site at one visit."""

    spot_um: Point
    answer: Answer | None = None  # None for a weak site, about which nothing is claimed
    head_um: Point | None = None  # in the stack, if the detector has a candidate here
    confidence: float = 1.0  # in the answer; of a weak site, in the candidate


class Sheet:
    """Of the series as it is on show. `lines` are the stretch at each visit."""

    def __init__(self, time_points: Sequence[TimePoint], lines: Lines) -> None:
        self._time_points, self._lines = time_points, lines
        first = min(lines)
        line_um = self._alignment(first).to_reference(lines[first])
        self.shaft = Dendrite(line_um, np.zeros(len(line_um)))  # in the common frame
        self._centres, self._across = course_of(self.shaft)
        self._own = tracks_on(time_points, lines)

    def course(self, t: int) -> tuple[Floats, Floats]:
        """In a stack: the centre of each column of pixels, and the way to 1 um across from it."""
        centres, beside = (
            self._alignment(t).to_stack(self._centres + side * self._across) for side in (0, 1)
        )
        return centres, (beside - centres) * [0, 1, 1]

    def in_view(self, t: int) -> Mask:
        """For each column, whether an absence beside it would be noticed."""
        return shaft_in_view(self._time_points[t], self._centres)

    def beside(self, t: int) -> list[Point]:
        """The spots of the spines that belong to other dendrite, or lie beyond the ends."""
        near = sightings_near(self._time_points[t], self._lines[t])
        return self._spots(t, [each.place_um for each in near if each.track_id not in self._own])

    def sites(self) -> list[dict[int, Cell]]:
        """The spines, and then the weak sites, each by time point."""
        sites = [self._with_absences(*each) for each in self._sightings().items()]
        spots = {t: [site[t].spot_um for site in sites] for t in self._lines}
        weak: list[dict[int, Cell]] = []
        for t, cell in sorted(self._weak_heads(), key=lambda pair: -pair[1].confidence):
            if (row := _nearest(spots[t], cell.spot_um)) is not None:
                if not (old := sites[row][t]).head_um:  # a click there takes this candidate
                    sites[row][t] = Cell(cell.spot_um, old.answer, cell.head_um, old.confidence)
                continue
            firsts = [next(iter(site.values())).spot_um for site in weak]
            if (row := _nearest(firsts, cell.spot_um)) is None:
                weak.append({t: cell})
            else:
                weak[row].setdefault(t, cell)
        return sites + [
            {t: site.get(t) or Cell(_spot_near(site, t), confidence=0.0) for t in self._lines}
            for site in weak
        ]

    def _sightings(self) -> dict[int, dict[int, Cell]]:
        cells = defaultdict[int, dict[int, Cell]](dict)
        for t in sorted(self._lines):
            shown = (v for v in self._time_points[t].verdicts if v.spine is not None)
            own = [verdict for verdict in shown if verdict.track_id in self._own]
            for v, spot in zip(own, self._spots(t, [v.place_um for v in own]), strict=True):
                cells[v.track_id][t] = Cell(spot, "present", v.place_um, v.confidence)
        return cells

    def _with_absences(self, track_id: int, present: dict[int, Cell]) -> dict[int, Cell]:
        first, cells = min(present), {}
        is_found = track_id in tracks_found(self._time_points[first])
        for t in self._lines.keys() - present:
            time_point = self._time_points[t]
            hidden = track_id in places_out_of_view(time_point) or (is_found and t < first)
            own = (v.confidence for v in time_point.verdicts if v.track_id == track_id)
            answer: Answer = "undecidable" if hidden else "absent"
            cells[t] = Cell(_spot_near(present, t), answer, None, next(own, 1.0))
        return present | cells

    def _weak_heads(self) -> list[tuple[int, Cell]]:
        """The candidates on the stretch that are not reported."""
        cells = []
        for t, line_um in self._lines.items():
            time_point = self._time_points[t]
            on = spines_on(time_point.observation, line_um) - {v.spine for v in time_point.verdicts}
            weak = [time_point.observation.spines[i] for i in sorted(on)]
            spots = self._spots(t, [spine.head_um for spine in weak])
            cells += [
                (t, Cell(spot, None, spine.head_um, spine.confidence))
                for spine, spot in zip(weak, spots, strict=True)
            ]
        return cells

    def _spots(self, t: int, places_um: Sequence[Point]) -> list[Point]:
        common = self._alignment(t).to_reference(np.reshape(places_um, (-1, 3)))
        pixels = slab_pixels(self._centres, self._across, common).tolist()
        return [(c * PIXEL_UM, (r - (ROWS - 1) / 2) * PIXEL_UM, depth) for r, c, depth in pixels]

    def _alignment(self, t: int) -> Alignment:
        return self._time_points[t].alignment or Alignment()


def _spot_near(cells: dict[int, Cell], t: int) -> Point:
    return cells[min(cells, key=lambda other: abs(other - t))].spot_um


def _nearest(spots: Sequence[Point], spot_um: Point) -> int | None:
    apart = np.linalg.norm((np.reshape(spots, (-1, 3)) - spot_um) * DEPTH_WEIGHT[::-1], axis=1)
    return int(apart.argmin()) if apart.min(initial=np.inf) <= _SAME_SITE_UM else None
