"""The dot filter, and SIFT with an SVM, on cases small enough to work out by hand."""

import json

import numpy as np
import pytest

from algorithms.detection.dot import dot_filter, dot_response, smoothing_scales
from algorithms.detection.sift_svm import Classifier
from algorithms.detection.skeletons import end_points
from algorithms.training.keypoint_examples import train_classifier


@pytest.mark.parametrize(
    ("xx", "yy", "xy", "expected"),
    [
        (-2, -2, 0, 2),  # a dot: 2^2 / 2
        (-3, -3, 1, 1),  # an ellipse: K = -3, Q^2 = 8, eigenvalues -2 and -4, so 2^2 / 4
        (-4, 0, 0, 0),  # a line
        (-4, 1, 0, 0),  # a saddle, where Q^2 is negative
        (2, 2, 0, 0),  # a dark dot
    ],
)
def test_equations_1_and_2(xx, yy, xy, expected):
    assert dot_response(*np.array([xx, yy, xy], float)) == pytest.approx(expected)


def test_the_scales_run_from_a_quarter_of_each_diameter_in_equal_ratios():
    assert smoothing_scales(4, 32, 4) == pytest.approx([1, 2, 4, 8])


def test_the_filter_keeps_the_best_scale():
    # A Gaussian of width s gives sigma^2 s^2 / (sigma^2 + s^2)^2, which is 1/4 at sigma = s.
    y, x = np.mgrid[-20:21, -20:21]
    response = dot_filter(np.exp(-(x**2 + y**2) / 18), np.array([1.5, 3, 6]))
    assert response[20, 20] == pytest.approx(0.25, abs=0.005)


def test_an_end_has_fewer_than_two_neighbours():
    lines = np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 0], [1, 0, 0, 0, 0]], bool)
    assert np.argwhere(end_points(lines)).tolist() == [[0, 0], [1, 3], [2, 0]]


def test_the_svm_on_two_points():
    # At x = 2 and 4 the boundary is 3, and w^2 / 2 + 2 (1 - w)^2 is least at w = 0.8.
    fitted = Classifier.fitted(np.array([[2.0], [4.0]]), np.array([False, True]), cost=1)
    assert fitted.margins(np.array([[2.0], [3.0], [4.0]])) == pytest.approx(
        [-0.8, 0, 0.8], abs=1e-3
    )


def test_the_shipped_classifier_is_plain_numbers():
    shipped = Classifier.from_bytes(None)
    assert json.loads(shipped.to_bytes())["weights"] == shipped.weights.tolist()
    assert Classifier.from_bytes(shipped.to_bytes()).bias == shipped.bias


@pytest.mark.parametrize(
    "change", [{"format": "other"}, {"weights": [1, 2]}, {"bias": None}, {"bias": float("nan")}]
)
def test_a_damaged_classifier_is_refused(change):
    stored = json.loads(Classifier.from_bytes(None).to_bytes()) | change
    with pytest.raises(ValueError, match="not a classifier"):
        Classifier.from_bytes(json.dumps(stored).encode())


@pytest.mark.parametrize("model", [b"", b"[1]", b"\x08\xff\x12"])
def test_another_kind_of_file_is_refused(model):
    with pytest.raises(ValueError, match="not a classifier"):
        Classifier.from_bytes(model)


def test_training_needs_both_kinds():
    with pytest.raises(ValueError, match="0 keypoints lie on labelled spines and 9"):
        train_classifier([(np.ones((9, 128)), np.zeros(9, bool))])
