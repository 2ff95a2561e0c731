"""Measuring how far one image lies from another, and moving it by whole pixels."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft

from algorithms.volume import Floats, Integers, Pixels


@dataclass(frozen=True)
class Match:
    y_px: float
    x_px: float
    correlation: float  # at that shift
    unmoved: float  # the correlation without it


def finite(pixels: Pixels) -> Floats:
    values = pixels.astype(np.float32)
    if pixels.dtype.kind == "f":
        np.nan_to_num(values, copy=False, posinf=0, neginf=0)
    return values


def detail(image: Floats, fine_px: float, coarse_px: float) -> Floats:
    """Structure of about a spine's size, without the noise below it or the glow above it."""
    smooth = cv2.GaussianBlur(image, (0, 0), fine_px) if fine_px else image
    width = 2 * round(coarse_px) + 1
    return np.asarray(smooth - cv2.blur(smooth, (width, width)))


def match(reference: Floats, image: Floats, reach_px: int) -> Match:
    """Where `image` lies relative to `reference`. Both are outputs of `detail`."""
    norm = float(np.linalg.norm(reference)) * float(np.linalg.norm(image))
    if not 0 < norm < np.inf:
        return Match(0.0, 0.0, 0.0, 0.0)
    shape = [fft.next_fast_len(size + reach_px, real=True) for size in image.shape]
    product = fft.rfft2(image, shape) * fft.rfft2(reference, shape).conj()
    lags = np.arange(-reach_px, reach_px + 1)
    scores = fft.irfft2(product, shape)[np.ix_(lags, lags)] / norm
    y, x = np.unravel_index(scores.argmax(), scores.shape)
    unmoved = float(scores[reach_px, reach_px])
    if {y, x} & {0, 2 * reach_px}:  # still rising at the edge of the search
        return Match(0.0, 0.0, 0.0, unmoved)
    return Match(
        float(lags[y]) + vertex(*scores[y - 1 : y + 2, x]),
        float(lags[x]) + vertex(*scores[y, x - 1 : x + 2]),
        float(scores[y, x]),
        unmoved,
    )


def vertex(before: float, peak: float, after: float) -> float:
    """Where the parabola through three samples peaks, relative to the middle one."""
    curvature = before - 2 * peak + after
    return float((before - after) / (2 * curvature)) if curvature < 0 else 0.0


def moved(pixels: Pixels, y_px: int, x_px: int) -> Pixels:
    """Along the last two axes. The edge is repeated into the gap, so that no step is made."""
    for axis, shift in ((-2, y_px), (-1, x_px)):
        if shift:
            pixels = pixels.take(np.arange(pixels.shape[axis]) - shift, axis, mode="clip")
    return pixels


def moved_back(planes: Pixels, offsets: Integers) -> Pixels:
    """Each plane by its own (y, x) offset."""
    return np.stack([moved(plane, -y, -x) for plane, (y, x) in zip(planes, offsets, strict=True)])
