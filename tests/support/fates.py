"""Time points from a table of spines by visits, without any images or linking."""

from dataclasses import replace

import numpy as np

from algorithms.curves import respaced
from algorithms.model.alignment import Alignment
from algorithms.model.memory import SiteState
from algorithms.model.observation import Dendrite, Observation
from algorithms.model.time_point import TimePoint, Verdict, with_counts
from algorithms.model.visit import Schedule, Timing, Visit
from algorithms.statistics.fates import light_of
from algorithms.statistics.groups import Field
from algorithms.statistics.layout import Arbor, Layout
from algorithms.statistics.presence import presence_of
from algorithms.statistics.turnover import interval_rows
from algorithms.verdicts.status import status_of
from algorithms.volume import VoxelSize
from tests.support.phantom import GOOD_QUALITY, make_spine

DAY = 86400.0
ALONG_X = (0, 0, 0), (0, 0, 100)
_LINE = Dendrite(np.array([[0, 0, 0], [0, 0, 10.0]]), np.ones(2))
_SPINE = make_spine((0, 1, 0), (0, 0, 0))
_OBSERVATION = Observation((1, 9, 9), VoxelSize(1, 1, 1), (_LINE,), (_SPINE,), GOOD_QUALITY)


def told(stories):
    """`there` and `in_view` from one word a spine: 1 present, 0 absent and . out of view."""
    marks = np.array([list(story) for story in stories.split()])
    return marks == "1", marks != "."


def series_of(there, in_view=True):
    """A spine is seen where it is there and in view. Its track id is its row, from 1."""
    in_view = np.broadcast_to(in_view, there.shape)
    state, series = [SiteState.UNKNOWN] * len(there), []
    for t in range(there.shape[1]):
        verdicts, hidden = [], []
        for row, (here, shown) in enumerate(np.c_[there[:, t], in_view[:, t]].tolist()):
            seen = here and shown
            if status := status_of(state[row], seen, shown, t > 0 and in_view[row, t - 1]):
                spine = 0 if seen else None
                verdicts.append(Verdict(row + 1, status, spine, (0, 0, 0), 1, in_view=shown))
                state[row] = SiteState.LOST if status == "lost" else SiteState.PRESENT
            elif state[row] == SiteState.LOST and not shown:
                hidden.append(row + 1)
        time_point = TimePoint(_OBSERVATION, None, None, None, (*verdicts,), (1,), 0, 0, (*hidden,))
        series.append(with_counts(time_point, series[-1] if series else None))
    return series


def tissue_of(there, along_um, in_view=True, segment=1, lines=None, **each):
    """As `series_of`, with each spine at its place on a segment, and with its own fields.

    `lines` gives each segment's ends; by default there is one of 100 um. A field that is given as
    a function gets the spine's row and the time point. Each visit lies 1 um further along x.
    """
    lines = {n: np.array(ends, float) for n, ends in (lines or {1: ALONG_X}).items()}
    segment = np.broadcast_to(segment, len(there)).tolist()
    series = []
    for t, time_point in enumerate(series_of(there, in_view)):
        drift, spines = np.array([0, 0, t]), []
        for row, (number, um) in enumerate(zip(segment, along_um, strict=True)):
            start, end = lines[number] + drift
            base = start + um * (end - start) / np.linalg.norm(end - start)
            own = {name: value(row, t) for name, value in each.items()}
            if "length_um" in own:
                own["tip_um"] = (*np.add(base, (0, own["length_um"], 0)).tolist(),)
            spine = replace(make_spine(np.add(base, (0, 1, 0)), base), base_um=(*base,))
            spines.append(replace(spine, dendrite=[*lines].index(number), along_um=um, **own))
        points = (respaced(ends + drift, 0.25) for ends in lines.values())
        dendrites = tuple(Dendrite(line, np.ones(len(line))) for line in points)
        verdicts = (
            replace(
                v,
                spine=None if v.spine is None else v.track_id - 1,
                place_um=spines[v.track_id - 1].head_um,
            )
            for v in time_point.verdicts
        )
        series.append(
            replace(
                time_point,
                observation=replace(_OBSERVATION, dendrites=dendrites, spines=tuple(spines)),
                alignment=Alignment(offset_um=-1.0 * drift),
                verdicts=tuple(verdicts),
                dendrite_ids=tuple(lines),
            )
        )
    return series


def field_of(series, animal="m", visits=None, position="1"):
    """Its visits are four days apart."""
    presence = presence_of(series)
    timings = (Timing(Visit(n, 4 * n * DAY), None) for n in visits or range(len(series)))
    return Field(
        f"{animal}/{position}",
        animal,
        "g",
        presence,
        Schedule(tuple(timings), "day", False),
        None,
        light=light_of(series, [0] * len(series), presence),
        layout=Layout.of(Arbor.of(series), series, presence),
    )


def plain(time_points, *more):
    return [row for row in interval_rows(time_points, *more) if not row.gaps_bridged]


def survival_of(there, in_view=True):
    return [row.survival for row in plain(series_of(there, in_view))]
