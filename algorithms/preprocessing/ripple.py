"""Electrical interference: a wave that is added to every line, or that runs down the lines.

Tissue has a broad spectrum, and a wave a narrow peak. The wave's phase is not locked to the scan,
so it is fitted to each line by itself.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from algorithms.preprocessing.shifts import vertex
from algorithms.volume import Floats, Pixels

SAMPLED_LINES = 16
FEWEST_PIXELS, FEWEST_PERIODS = 48, 4  # in a line
PEAK = 4.0  # over the height at the frequencies around it
EVEN = 0.6
FAINT = 0.02  # of the stack's contrast
MOST_WAVES = 3
_ROUNDS = 3


def without_ripple(planes: Pixels, contrast: float) -> tuple[Pixels, float]:
    """The (z, y, x) pixels, and the height of the largest wave that was taken out, or 0."""
    largest = 0.0
    for axes in ((0, 1, 2), (0, 2, 1)):
        for _ in range(MOST_WAVES):
            lines = planes.transpose(axes)
            frequencies, heights = _waves(lines)
            if (
                np.median(heights) <= FAINT * contrast
                and (heights > 3 * FAINT * contrast).sum() < 1
            ):
                break
            largest, lines = max(largest, heights.max()), lines.astype(np.float32)
            for z in np.flatnonzero(heights > FAINT * contrast / 2):
                lines[z] -= _fitted(lines[z], frequencies[z], heights[z])
            planes = lines.transpose(axes)
    return planes, float(largest)


def _waves(planes: Pixels) -> tuple[Floats, Floats]:
    """Each plane's strongest wave along x: its cycles in a pixel, and its height, or else 0."""
    depth, height, width = planes.shape
    if width < FEWEST_PIXELS or height < SAMPLED_LINES:
        return np.zeros(depth), np.zeros(depth)
    lines = planes[:, :: height // SAMPLED_LINES].astype(np.float32)
    window = np.hanning(width).astype(np.float32)
    spectra = np.abs(fft.rfft((lines - lines.mean(axis=2, keepdims=True)) * window))
    # A wave is in every line, and a row of boutons in a few.
    heights = np.sort(spectra, axis=1)[:, spectra.shape[1] // 4] * 2 / window.sum()
    frequencies, found = np.zeros((2, depth))
    around = median_filter(heights, (1, 15), mode="nearest")
    peaks = np.where(heights > PEAK * around, heights, 0)
    peaks[:, :FEWEST_PERIODS] = 0
    bins = peaks.argmax(axis=1)
    for z in np.flatnonzero(bins):
        beside = np.log(np.pad(heights[z], 1, "reflect")[bins[z] : bins[z] + 3] + 1e-12)
        frequencies[z] = (bins[z] + vertex(*beside)) / width
        # A wave is as strong in each third of a line, and the spectrum of one shaft is not.
        turned = np.diff(lines[z]) * np.exp(2j * np.pi * frequencies[z] * np.arange(width - 1))
        thirds = [np.median(np.abs(part.mean(axis=1))) for part in np.array_split(turned, 3, 1)]
        found[z] = peaks[z, bins[z]] * (min(thirds) > EVEN * max(thirds))
    return frequencies, found


def _fitted(lines: Floats, frequency: float, height: float) -> Floats:
    """By least squares, in which the bright tissue soon has next to no weight."""
    phase = 2 * np.pi * frequency * np.arange(lines.shape[1])
    basis = np.array([np.ones_like(phase), np.cos(phase), np.sin(phase)], np.float32)
    products, weights = (basis[:, None] * basis).reshape(9, -1).T, np.ones_like(lines)
    for _ in range(_ROUNDS):
        normal = (weights @ products).reshape(-1, 3, 3) + 1e-3 * np.eye(3, dtype=np.float32)
        fit = np.linalg.solve(normal, ((weights * lines) @ basis.T)[..., None])[..., 0]
        weights = 1 / (1 + ((lines - fit @ basis) / np.float32(height)) ** 2)
    return np.asarray(fit[:, 1:] @ basis[1:])
