"""Method 2 of Rada et al. 2014: a linear SVM sorts SIFT keypoints into spines and the rest."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Self

import cv2
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from algorithms.dendrites.slab import Slab
from algorithms.detection.detector import Heads, beside_shaft
from algorithms.volume import Floats, Mask

FORMAT = "spinestream sift-svm 1"
COST = 0.3

DESCRIPTOR_LENGTH = 128
DESCRIPTOR_NORM = 512  # OpenCV's
FINEST_SIGMA_PX = 2.4  # on SIFT's doubled grid; its usual 1.6 finds keypoints in the shot noise
GREY_RANGE = (-0.25, 1.0)  # what 8 bits span, where the shaft's brightness is 1

WEAKEST_MARGIN = -0.6
LOG_ODDS_PER_MARGIN = 2.5


@dataclass(frozen=True, eq=False)
class Classifier:
    weights: Floats
    bias: float

    def margins(self, descriptors: Floats) -> Floats:
        """Positive for a spine."""
        return np.asarray(descriptors @ self.weights + self.bias)

    @classmethod
    def fitted(cls, descriptors: Floats, is_spine: Mask, cost: float = COST) -> Self:
        """Minimise |w|^2 / 2 + C sum max(0, 1 - y (w . x + b))^2; both classes count alike."""
        signs = np.where(is_spine, 1.0, -1.0)
        costs = cost / (2 * np.where(is_spine, is_spine.mean(), 1 - is_spine.mean()))

        def loss(numbers: Floats) -> tuple[float, Floats]:
            weights, bias = numbers[:-1], numbers[-1]
            short = np.maximum(1 - signs * (descriptors @ weights + bias), 0)
            slopes = -2 * costs * signs * short
            gradient = np.append(weights + slopes @ descriptors, slopes.sum())
            return float(weights @ weights / 2 + costs @ short**2), gradient

        start = np.zeros(descriptors.shape[1] + 1)
        best = minimize(loss, start, jac=True, method="L-BFGS-B").x
        return cls(best[:-1], float(best[-1]))

    def to_bytes(self) -> bytes:
        numbers = {"bias": round(self.bias, 5), "weights": self.weights.round(5).tolist()}
        return (json.dumps({"format": FORMAT, **numbers}) + "\n").encode()

    @classmethod
    def from_bytes(cls, model: bytes | None) -> Self:
        """None gives the shipped one."""
        if model is None:
            model = files(__package__).joinpath("sift_svm.json").read_bytes()
        try:
            stored = json.loads(model)
            weights, bias = np.array(stored["weights"], float), float(stored["bias"])
            whole = stored["format"] == FORMAT and weights.shape == (DESCRIPTOR_LENGTH,)
        except (ValueError, TypeError, KeyError):
            whole = False
        if not (whole and np.isfinite([*weights, bias]).all()):
            raise ValueError("it is not a classifier for the sift-svm detector")
        return cls(weights, bias)


@dataclass(frozen=True, eq=False)
class Keypoints:
    rows: Floats
    columns: Floats
    descriptors: Floats  # (n, DESCRIPTOR_LENGTH), each of length 1


def keypoints(slab: Slab) -> Keypoints:
    """Each is described facing away from the shaft, so that a neck is always on the same side."""
    grey = np.interp(slab.without_shaft(slab.projection()), GREY_RANGE, (0, 255))
    grey = np.rint(grey).astype(np.uint8)
    sift = cv2.SIFT_create(sigma=FINEST_SIGMA_PX, enable_precise_upscale=True)
    found = [np.zeros((0, 2 + DESCRIPTOR_LENGTH))]
    for mirrored in (False, True):
        image = np.ascontiguousarray(grey[::-1] if mirrored else grey)
        once = {point.pt: point for point in sift.detect(image)}
        points = [once[x, y] for x, y in sorted(once) if y > len(image) / 2]
        for point in points:
            point.angle = 0
        if points:
            points, descriptors = sift.compute(image, points)
            columns, rows = np.transpose([point.pt for point in points])
            rows = len(image) - 1 - rows if mirrored else rows
            found.append(np.column_stack([rows, columns, descriptors / DESCRIPTOR_NORM]))
    table = np.vstack(found)
    table = table[beside_shaft(slab, table[:, 0], table[:, 1])]
    return Keypoints(table[:, 0], table[:, 1], table[:, 2:])


@dataclass(frozen=True)
class SiftSvmDetector:
    classifier: Classifier

    def __call__(self, slab: Slab) -> Heads:
        found = keypoints(slab)
        margins = self.classifier.margins(found.descriptors)
        keep = margins > WEAKEST_MARGIN
        confidence = expit(LOG_ODDS_PER_MARGIN * margins[keep])
        return Heads(found.rows[keep], found.columns[keep], confidence)
