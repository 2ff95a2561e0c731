"""The shift between odd and even lines that a bidirectional scan leaves."""

import numpy as np
from scipy import fft

from algorithms.preprocessing.shifts import finite, moved, vertex
from algorithms.volume import Pixels

REACH_PX = 16
SAMPLED_PIXELS = 400_000
SMALLEST_PX = 0.7  # below this, moving by a whole pixel gains next to nothing
SIGNIFICANCE = 5.0  # standard errors
FINEST_PX, COARSEST_PX = 1.0, 8.0  # the detail that is compared


def measure_line_shift(pixels: Pixels) -> int:
    """How far the odd lines lie to the right of the even ones; 0 unless it is beyond doubt.

    Each line is compared with the mean of the lines above and below it, in which the slant of a
    dendrite cancels.
    """
    _, height, width = pixels.shape
    if height < 8 or width < 2 * REACH_PX:
        return 0
    z, y = _liveliest_lines(pixels)
    length = fft.next_fast_len(width + REACH_PX, real=True)
    own, around = (
        fft.rfft(lines - lines.mean(axis=1, keepdims=True), length)
        for lines in (finite(pixels[z, y]), finite(pixels[z, y - 1]) + finite(pixels[z, y + 1]))
    )
    angular = 2 * np.pi * fft.rfftfreq(length)
    band = np.exp(-((angular * FINEST_PX) ** 2)) - np.exp(-((angular * COARSEST_PX) ** 2))
    lags = np.arange(-REACH_PX, REACH_PX + 1)
    agreement = fft.irfft(own * around.conj() * band.astype(np.float32), length)[:, lags]
    even = y % 2 == 0
    agreement[even] = agreement[even, ::-1]
    total = agreement.sum(axis=0, dtype=np.float64)
    best = int(total.argmax())
    if best in (0, REACH_PX, len(lags) - 1):
        return 0
    gains = (agreement[:, best] - agreement[:, REACH_PX]).astype(np.float64)
    # A true shift shows in both kinds of line. A slant would favour only one of them.
    convincing = gains.sum() > SIGNIFICANCE * np.sqrt(len(gains)) * gains.std()
    both = min(gains[even].sum(), gains[~even].sum()) > 0
    shift = lags[best] + vertex(*total[best - 1 : best + 2])
    return int(lags[best]) if convincing and both and abs(shift) >= SMALLEST_PX else 0


def undo_line_shift(pixels: Pixels, shift: int) -> Pixels:
    """Both kinds of line move half way. The last two axes are y and x."""
    half = int(shift / 2)
    aligned = np.empty_like(pixels)
    aligned[..., 0::2, :] = moved(pixels[..., 0::2, :], 0, half)
    aligned[..., 1::2, :] = moved(pixels[..., 1::2, :], 0, half - shift)
    return aligned


def _liveliest_lines(pixels: Pixels) -> tuple[Pixels, Pixels]:
    """Pairs of neighbouring lines, one of each kind, where there is most to see."""
    depth, height, width = pixels.shape
    step = 2 * max(1, round(depth * height / 8000))
    rows = np.arange(1, height - 2, step)
    liveliness = finite(pixels[:, 1 : height - 2 : step, ::4]).std(axis=2)
    chosen = np.argsort(-liveliness, axis=None, kind="stable")[: SAMPLED_PIXELS // width // 2 + 1]
    z, row = np.unravel_index(chosen, liveliness.shape)
    return np.tile(z, 2), np.concatenate([rows[row], rows[row] + 1])
