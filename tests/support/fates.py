"""Time points from a table of spines by visits, without any images or linking."""

import numpy as np

from algorithms.model.memory import SiteState
from algorithms.model.observation import Dendrite, Observation
from algorithms.model.time_point import TimePoint, Verdict, with_counts
from algorithms.statistics.turnover import interval_rows
from algorithms.verdicts.status import status_of
from algorithms.volume import VoxelSize
from tests.support.phantom import GOOD_QUALITY, make_spine

DAY = 86400.0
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


def plain(time_points, *more):
    return [row for row in interval_rows(time_points, *more) if not row.gaps_bridged]


def survival_of(there, in_view=True):
    return [row.survival for row in plain(series_of(there, in_view))]
