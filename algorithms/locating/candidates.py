"""Where a snapshot may lie in a stack, by the run of its dendrites.

The snapshot is turned in steps, and correlated at every shift with slabs of the stack.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft

from algorithms.dendrites.shaft_map import PIXEL_UM
from algorithms.locating.pictures import Chart, without_glow
from algorithms.model.alignment import Alignment, rotation
from algorithms.volume import Floats

_BINNING = 4
_CELL_UM = _BINNING * PIXEL_UM
_GLOW_UM = 6.0
_SLAB_UM = 6.0  # a dendrite sinks or rises by a few um between visits
_EDGE_STEP_UM = 5.0  # how far the edge of the shared field moves from one turn to the next
_LEAST_OVERLAP = 0.4  # of the smaller picture's width
_SAME_UM = 5.0
_MOST = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    score: float  # a correlation
    turn_rad: float  # that takes the snapshot to the stack
    centre_um: Floats  # the snapshot's middle in the stack

    def alignment(self, snapshot: Chart) -> Alignment:
        matrix = rotation(self.turn_rad)
        return Alignment(matrix, self.centre_um - matrix @ snapshot.middle_um)


def candidates(snapshot: Chart, stack: Chart, turns_deg: tuple[float, float]) -> list[Candidate]:
    """The best few, best first, among turns of a size within `turns_deg`."""
    (picture,) = _slabs(snapshot, np.inf)[0]
    slabs, depths_um = _slabs(stack, _SLAB_UM + (len(snapshot.light) - 1) * snapshot.step_um)
    ours, theirs = np.array(picture.shape), np.array(slabs.shape[1:])
    shared = np.minimum(ours, theirs)
    size = [fft.next_fast_len(int(n), True) for n in ours + theirs - _LEAST_OVERLAP * shared]
    spectra = fft.rfft2(slabs, size)

    def spectrum_of(values: Floats, turn_rad: float) -> Floats:
        """With the picture's middle at the origin, so that a peak lies at its place."""
        matrix = rotation(turn_rad)[:0:-1, :0:-1]
        offset = np.array(size[::-1]) // 2 - matrix @ (ours[::-1] - 1) / 2
        turned = cv2.warpAffine(values, np.column_stack([matrix, offset]), size[::-1])
        return np.asarray(fft.rfft2(fft.ifftshift(turned)).conj())

    under = fft.irfft2(fft.rfft2(slabs**2, size) * spectrum_of(np.ones_like(picture), 0), size)
    weights = 1 / np.sqrt((under.clip(0) + 0.1 * under.max()) * (picture**2).sum() + 1e-9)

    step_rad = min(2 * _EDGE_STEP_UM / (shared.mean() * _CELL_UM), np.radians(10))
    turns = np.linspace(-np.pi, np.pi, 2 * round(np.pi / step_rad), endpoint=False)
    least, most = np.radians(turns_deg)
    peaks = []
    for turn in turns[(np.abs(turns) >= least) & (np.abs(turns) <= most)].tolist():
        scores = fft.irfft2(spectra * spectrum_of(picture, turn), size, overwrite_x=True)
        scores *= weights
        best = scores.max(axis=0)
        for _ in range(_MOST if least == 0 else 1):
            row, column = np.unravel_index(best.argmax(), best.shape)
            cell = (np.array([row, column]) + (size - theirs) // 2) % size - (size - theirs) // 2
            across_um = stack.middle_um[1:] + (cell - (theirs - 1) / 2) * _CELL_UM
            centre_um = np.array([depths_um[scores[:, row, column].argmax()], *across_um])
            peaks.append(Candidate(float(best[row, column]), turn, centre_um))
            cv2.circle(best, (int(column), int(row)), round(_SAME_UM / _CELL_UM), -1, -1)
    kept: list[Candidate] = []
    for peak in sorted(peaks, key=lambda each: -each.score):
        if len(kept) < _MOST and not any(_same(peak, other, 1.5 * step_rad) for other in kept):
            kept.append(peak)
    return kept


def _same(one: Candidate, other: Candidate, within_rad: float) -> bool:
    near = np.linalg.norm((one.centre_um - other.centre_um)[1:]) <= _SAME_UM
    return bool(near and np.cos(one.turn_rad - other.turn_rad) >= np.cos(within_rad))


def _slabs(chart: Chart, thickness_um: float) -> tuple[Floats, Floats]:
    """Overlapping projections on the coarse cells, and the depths of their middles."""
    depth, height, width = chart.light.shape
    count = max(1, round(min(thickness_um / chart.step_um, depth)))
    starts = sorted({*range(0, depth - count, max(1, 2 * count // 3)), depth - count})
    size = [max(1, round(side / _BINNING)) for side in (width, height)]
    slabs = [
        cv2.resize(chart.light[z : z + count].max(axis=0), size, interpolation=cv2.INTER_AREA)
        for z in starts
    ]
    smooth = np.array([cv2.GaussianBlur(slab.astype(np.float32), (0, 0), 0.8) for slab in slabs])
    depths_um = chart.origin_um[0] + (np.array(starts) + (count - 1) / 2) * chart.step_um
    return without_glow(smooth, _GLOW_UM / _CELL_UM), depths_um
