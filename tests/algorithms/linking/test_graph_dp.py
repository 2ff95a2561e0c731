"""The tracking of Fan et al. 2009: its equations by hand, then the named cases."""

import numpy as np
import pytest

from algorithms.linking import graph_dp
from algorithms.linking.graph_dp import icp, ordered_pairs, stretches
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.alignment import Alignment, rotation
from algorithms.model.memory import Features
from tests.support.cases import CASES, observations_of


def test_icp_undoes_a_turn_and_a_shift_and_ignores_a_stray_point():
    corners = np.array([[0.0, 0, 0], [0, 0, 6], [0, 5, 0], [0, 8, 9]])
    moved = Alignment(rotation(0.05), np.array([1, 0.5, -0.4])).to_reference(corners)
    found = icp(np.vstack([moved, [0, 30, 30]]), corners, Alignment())
    assert found.to_reference(moved) == pytest.approx(corners, abs=1e-9)


def test_equations_9_11_and_12():
    feet = np.array([[0.0, 0, 0], [0, 0, 1], [0, 0, 2]])
    heads = feet + np.array([[0, 1, 0], [0, -1, 1], [0, 1, 1]])
    features = Features(heads, feet, np.zeros(3), np.sqrt([1, 2, 5]), np.ones(3))
    table = graph_dp.attributes(features, np.tile([0.0, 0, 1], (3, 1)))
    expected = [
        [0, 0, 0, 0, np.pi / 2, 1],
        [0, 1, 0, 0.25, -np.pi / 4, -1],
        [0, 2, 0, 1, np.pi / 4, 1],
    ]
    assert table == pytest.approx(np.array(expected))


def test_equation_10_on_a_circle():
    angles = np.arange(-4, 5) / 20
    feet = 10 * np.column_stack([0 * angles, np.cos(angles), np.sin(angles)])
    tangents = np.column_stack([0 * angles, -np.sin(angles), np.cos(angles)])
    assert graph_dp.curvatures(feet, tangents)[4] == pytest.approx(1 / 10, rel=0.01)


def test_equation_15():
    changes = np.zeros((4, 6))
    changes[1, :2] = 0.6  # one deviation each
    changes[2, graph_dp.DIRECTION] = 2 * np.pi - 0.5
    changes[3, graph_dp.SIDE] = 2
    assert graph_dp.likelihood(0 * changes, changes) == pytest.approx([1, 1 / np.e, np.e**-0.5, 0])


def test_equation_16():
    assert ordered_pairs(np.array([[0.6, 0.9], [0.0, 0.6]])) == [(0, 0), (1, 1)]  # not greedy
    assert ordered_pairs(np.array([[0.1, 0.9], [0.8, 0.1]])) == [(0, 1)]  # and never crossing
    assert ordered_pairs(np.array([[0.9, 0, 0], [0, 0, 0], [0, 0, 0.5]])) == [(0, 0), (2, 2)]


def test_pairs_that_share_no_spine_are_solved_apart():
    groups = stretches(np.array([0, 1, 1, 2]), np.array([0, 0, 1, 2]))
    assert [group.tolist() for group in groups] == [[0, 1, 2], [3]]


@pytest.mark.parametrize("name", CASES)
def test_named_case(name):
    story, expected = CASES[name]
    observations, indices = observations_of(story)
    time_points = LINKERS["graph-dp"](LinkingSettings()).relink(observations)
    pairs = zip(time_points, indices, strict=True)
    own = {v.track_id for f, i in pairs for v in f.verdicts if i is not None and v.spine == i}
    told = ("+".join(v.status for v in f.verdicts if v.track_id in own) or "-" for f in time_points)
    assert " ".join(told) == expected
    others = {
        v.status for time_point in time_points for v in time_point.verdicts if v.track_id not in own
    }
    assert not others & {"formed", "lost", "reappeared"}
