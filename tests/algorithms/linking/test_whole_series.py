"""The programme over all time points, given links that are wrong on purpose."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from algorithms.linking.settings import LinkingSettings
from algorithms.linking.tracks import Links
from algorithms.linking.whole_series import solve_series
from algorithms.model.alignment import Alignment
from algorithms.model.time_point import TimePoint
from tests.support.cases import SPINE, TISSUE
from tests.support.phantom import Visit

VISITS = [Visit(seed=t, confidence={SPINE: c}) for t, c in enumerate([0.9, 0.2, 0.9, 0, 0, 0.9])]
SEEN = [TISSUE.observe(visit) for visit in VISITS]


def unlinked(t, truth):
    return 1000 * t + np.array(truth)


def crossed_over(t, truth):
    """From the third stack on, the two closest spines have each other's track."""
    apart = squareform(pdist(TISSUE.heads[SEEN[0][1]])) + 9 * np.eye(len(SEEN[0][1]))
    a, b = (SEEN[0][1][i] for i in np.unravel_index(apart.argmin(), apart.shape))
    return np.array([{a: b, b: a}.get(spine, spine) if t >= 2 else spine for spine in truth])


@pytest.mark.parametrize("start", [unlinked, crossed_over])
def test_the_true_tracks_are_found_with_their_gaps_and_weak_candidates(start):
    series = [
        Links(TimePoint(seen, None, Alignment(), None, (), (1, 2), 1, 3), start(t, truth))
        for t, (seen, truth) in enumerate(SEEN)
    ]
    solved = solve_series(series, LinkingSettings())
    pairs = {
        pair
        for links, (_, truth) in zip(solved, SEEN, strict=True)
        for pair in zip(links.serial.tolist(), truth, strict=True)
    }
    assert len(pairs) == len(dict(pairs)) == len({spine for _, spine in pairs})
