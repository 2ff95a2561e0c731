"""The line detection of Fan et al. 2009, on cases small enough to work out by hand."""

import numpy as np
import pytest

from algorithms.detection import curvilinear
from algorithms.detection.curvilinear import branch_point, centre_lines, linked_backbone, ridges

Y, X = np.mgrid[:41, :41].astype(float)
BACKBONE = np.column_stack([np.zeros(21, int), np.arange(21)])
DOWN, RIGHT = np.eye(2)


def test_a_line_gives_its_strength_direction_and_width():
    # A Gaussian of width s gives sigma^2 s / (sigma^2 + s^2)^1.5, greatest at sigma^2 = 2 s^2.
    found = ridges(np.exp(-((Y - X) ** 2) / 16), np.array([1, 8**0.5, 6]))  # s = 2
    assert found.sigma_px[20, 20] == 8**0.5
    assert found.strength[20, 20] == pytest.approx(2 / 3**1.5, abs=0.005)
    assert abs(found.direction[20, 20] @ [1, 1]) == pytest.approx(2**0.5)
    assert found.on_crest[20, 18:23].tolist() == [False, False, True, False, False]


def test_a_faint_line_is_kept_only_where_it_goes_on_from_a_strong_one():
    fading = np.exp(-((Y - 10) ** 2) / 8) * np.interp(X, [0, 40], [1, 0.3])
    faint = np.exp(-((Y - 30) ** 2) / 8) * 0.3
    lines = centre_lines(ridges(fading + faint, np.array([2.0])), lower=0.07, upper=0.21)
    assert lines[10].all()
    assert lines.sum() == 41


def test_long_lines_are_bridged_where_their_boundaries_touch():
    lines = np.zeros((5, 60), bool)
    lines[2, :15], lines[2, 18:35], lines[2, 45:], lines[0, 38:41] = True, True, True, True
    wide, thin = (linked_backbone(lines, np.full(lines.shape, w), 10, gap_px=5) for w in (2, 0.5))
    assert np.flatnonzero(~wide[2]).tolist() == list(range(35, 45))
    assert not wide[0].any()
    assert not thin[2, 15:18].any()


def test_the_template_finds_the_foot_of_an_attached_spine():
    assert branch_point(BACKBONE, np.array([4, 7])).tolist() == [0, 7]


def test_equation_1():
    assert curvilinear.chosen_end(np.array([0.5, 1.0]), np.array([2, 6])) == 1
    assert curvilinear.chosen_end(np.array([0.95, 1.0]), np.array([2, 6])) == 0


def test_equation_2():
    end = np.array([3, 10])
    assert curvilinear.aimed_at(end, DOWN, BACKBONE).tolist() == [0, 10]
    assert curvilinear.aimed_at(end, np.array([0.6, 0.8]), BACKBONE).tolist() == [0, 6]


def test_equation_3():
    neighbours = np.array([[0.8, 0.6], [-0.8, 0.6]])  # a direction has no sign
    assert curvilinear.steadied(RIGHT, neighbours) == pytest.approx(DOWN)
    assert curvilinear.steadied(np.array([0.96, 0.28]), neighbours) == pytest.approx([0.96, 0.28])


def test_a_forked_spine_is_joined_by_the_arm_that_goes_straight_on():
    stem = [(row, 10) for row in range(5, 15)]
    arm = [(9 - step, 10 + step) for step in range(1, 7)]  # ends nearer the backbone
    direction = np.tile(DOWN, (16, 21, 1))
    direction[*np.transpose(arm[1:])] = [-(0.5**0.5), 0.5**0.5]
    end, root = curvilinear.join(np.array(stem + arm), direction, BACKBONE)
    assert (end.tolist(), root.tolist()) == ([5, 10], [0, 10])
