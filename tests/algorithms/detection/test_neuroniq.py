"""The equations of Cheng et al. 2007, on cases small enough to work out by hand."""

import numpy as np
import pytest
from scipy.ndimage import binary_erosion

from algorithms.detection import neuroniq
from algorithms.detection.skeletons import chain_length


def points(*pairs):
    return np.array(pairs)


def test_equations_2_and_3_need_both_local_contrast_and_the_least_level():
    image = np.zeros((15, 30))
    image[5:10, 3:8], image[5:10, 20:25], image[1, 14] = 10, 1, 50
    mask = neuroniq.adaptive_threshold(image, 9, floor=2)
    assert mask[7, 3:8].all()
    assert not mask[:, 8:].any()  # neither the dim blob, nor the lone pixel
    assert not neuroniq.adaptive_threshold(np.full((9, 9), 8.0), 3, floor=2).any()


def test_equation_4():
    image = np.array([1.0, 3, 8, 8])
    assert neuroniq.suppression(image, image < 4, image > 4) == 0.25


def test_the_second_step_finds_a_neck_that_the_shaft_hid():
    image = np.zeros((50, 120))
    image[20:27], image[27:33, 58:62], image[33:38, 57:63] = 1, 0.25, 0.3
    assert not neuroniq.adaptive_threshold(image, 13, 0.02)[28, 60]
    assert neuroniq.segment(image, 0.02)[20:37, 60].all()


def test_trimming_takes_the_spurs_and_gives_back_the_ends():
    axis = np.zeros((30, 60), bool)
    axis[10, 2:58], axis[11:16, 20], axis[3:10, 40] = True, True, True
    left = neuroniq.trimmed(axis, longest_px=12)
    assert left.any(axis=0).tolist() == axis[10].tolist()
    assert not left[:9].any()
    assert not left[12:].any()


def test_a_bump_under_a_branch_becomes_its_chord():
    line = np.zeros((20, 30), bool)
    line[10, :13], line[10, 18:] = True, True
    line[[9, 8, 7, 8, 9], range(13, 18)] = True
    axis = line.copy()
    axis[2:7, 15] = True
    straight = neuroniq.without_bumps(line, axis, reach_px=5)
    assert np.argwhere(straight).tolist() == [[10, column] for column in range(30)]


def test_equations_6_and_7():
    assert neuroniq.margin(4, 4, ratio=4) == 2  # (4 + 4)^2 = 4 * 16
    assert neuroniq.margin(2, 4, ratio=3) == 1  # 4 * 6 = 3 * 8


def test_equations_5_and_8():
    image = np.full((8, 8), 99.0)
    image[2:6, 2:6] = [[1, 3, 1, 3], [3, 9, 9, 1], [1, 9, 9, 3], [3, 1, 3, 1]]
    blob = np.argwhere(image == 9)  # lambda is 1, and that ring has mean 2 and deviation 1
    assert neuroniq.local_snr(image, image == 9, blob, noise=0.1) == 7


def test_equation_9():
    planes = np.array([[0, 0], [1, 5], [5, 5], [2, 1], [0, 0]])[:, None]
    blob = points((0, 0), (0, 1))
    assert neuroniq.depth_factor(planes, blob, least_change=1) == (1 + 3 / 2) ** 2
    assert neuroniq.depth_factor(np.ones((5, 1, 2)), blob, least_change=1) == 1


def test_the_threshold_lies_between_the_clusters_and_within_its_bounds():
    snrs = np.array([1.0, 4, 32, 128])  # geometric means 2 and 64
    assert neuroniq.clustered_threshold(snrs, 1, 50) == pytest.approx(128**0.5)
    assert neuroniq.clustered_threshold(100 * snrs, 1, 50) == 50
    assert neuroniq.clustered_threshold(snrs[:1], 3, 50) == 3


def test_equation_10():
    assert neuroniq.local_thickness(np.array([3.0, 4, 4, 5, 5, 9, 12]), beta=2) == 4


@pytest.mark.parametrize(("rows", "expected"), [(np.s_[1:5], True), (np.s_[4:8], False)])
def test_equation_12(rows, expected):
    dendrite, candidate = np.zeros((2, 12, 13), bool)
    dendrite[5:10], dendrite[1:5, 5:8], candidate[rows, 5:8] = True, True, True
    edge = dendrite & ~binary_erosion(dendrite)  # 9 of the 10 boundary pixels, and then 2
    assert neuroniq.sticks_out(candidate, edge) is expected


def test_a_protrusion_is_cut_off_level_with_the_shaft():
    dendrite, line = np.zeros((2, 30, 40), bool)
    dendrite[7:14], dendrite[14:20, 19:22], line[10] = True, True, True
    axis = line.copy()
    axis[11:19, 20] = True
    (found,) = neuroniq.protrusions(dendrite, axis, line)
    assert len(found.points) == 18
    assert found.cut.tolist() == [[14, 19], [14, 20], [14, 21]]


def test_blobs_merge_with_a_base_that_is_near_and_points_at_them():
    cut = points((0, 9), (0, 10), (0, 11))
    base = neuroniq.Protrusion(cut, cut, cut[1:2])
    ahead, slanting, flat, far = (points(p) for p in [(4, 10), (3, 13), (1, 14), (9, 10)])
    assert neuroniq.angle_to_cut(base, slanting) == pytest.approx(45)
    groups = neuroniq.merged([ahead, slanting, flat, far], np.ones(4, bool), [base])
    assert groups == [(None, [2]), (None, [3]), (0, [0, 1])]


def test_the_length_estimate():
    line = points((0, 0), (0, 1), (1, 2), (2, 3), (2, 4))  # n0 = 5, n1 = 2, n2 = 1
    assert chain_length(line) == pytest.approx(2 + 2 * 2**0.5)
