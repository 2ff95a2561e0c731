"""Richardson-Lucy deconvolution, with the point-spread function of Gibson and Lanni."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import fft
from scipy.special import j0

from algorithms.model.observation import Dendrite
from algorithms.settings import AnalysisSettings
from algorithms.volume import Floats, Volume, VoxelSize

TILE_PX = 192
NEEDED_UM = np.array([6.0, 7.0, 7.0])  # around a centre line: all that is later read
DARK_PERCENTILE = 1

GLASS_INDEX = 1.515
PUPIL = (np.arange(400) + 0.5) / 400  # rho: from the pupil's centre to its rim
SUBPIXELS = (np.arange(3) - 1) / 3
FARTHEST_UM = (4.0, 1.5)  # along the axis, and across it


def richardson_lucy(image: Floats, spread: Floats, iterations: int) -> Floats:
    """u <- u (flipped h * (image / (h * u))), from u = image. The edges are mirrored."""
    reach = np.array(spread.shape) // 2
    size = [fft.next_fast_len(int(length), real=True) for length in image.shape + 2 * reach]
    seen = np.pad(image, np.column_stack([reach, size - reach - image.shape]), mode="symmetric")
    placed = np.pad(spread, [(0, more) for more in np.subtract(size, spread.shape)])
    transfer = fft.rfftn(np.roll(placed, -reach, axis=(0, 1, 2)))
    estimate, least = seen.copy(), 1e-6 * float(seen.max()) + 1e-30
    for _ in range(iterations):
        expected = np.maximum(fft.irfftn(fft.rfftn(estimate) * transfer, size), least)
        estimate *= fft.irfftn(fft.rfftn(seen / expected) * transfer.conj(), size)
    return np.asarray(estimate[tuple(map(slice, reach, reach + image.shape))])


def deconvolved(volume: Volume, dendrites: Sequence[Dendrite], optics: AnalysisSettings) -> Volume:
    """Tiles far from every dendrite are left as they are, since nothing reads them."""
    raw, step = volume.pixels, volume.voxel.zyx_um
    spread = point_spread(optics, volume.voxel, len(raw))
    margin, needed = np.array(spread.shape) // 2, NEEDED_UM / step
    points = (np.vstack([each.points_um for each in dendrites]) - volume.origin_um) / step
    dark = np.float32(np.percentile(raw[:, ::4, ::4], DARK_PERCENTILE))  # the offset is no light
    sharp = raw.astype(np.float32)
    for corner in product(*(range(0, length, TILE_PX) for length in raw.shape[1:])):
        from_centre = np.abs(points[:, 1:] - corner - TILE_PX / 2)
        depths = points[(from_centre < TILE_PX / 2 + needed[1:]).all(axis=1), 0]
        if not len(depths):
            continue
        first = np.array([max(int(depths.min() - needed[0]), 0), *corner])
        last = np.array([int(depths.max() + needed[0]) + 2, *np.add(corner, TILE_PX)])
        start = np.maximum(first - margin, 0)
        block = raw[tuple(map(slice, start, last + margin))].astype(np.float32) - dark
        block = richardson_lucy(np.maximum(block, 0), spread, optics.deconvolution_steps) + dark
        sharp[tuple(map(slice, first, last))] = block[
            tuple(map(slice, first - start, last - start))
        ]
    return replace(volume, pixels=sharp)


def path_difference_um(optics: AnalysisSettings, defocus_um: Floats, rho: Floats) -> Floats:
    """(defocus, rho): the sum of t sqrt(n^2 - NA^2 rho^2) over the layers, less the design's.

    Tissue and glass each stand where the objective was designed to see its immersion medium.
    """

    def slant(index: float) -> Floats:
        return np.asarray(np.sqrt(index**2 - (optics.numerical_aperture * rho) ** 2))

    immersion = slant(optics.immersion_index)
    tissue = optics.imaging_depth_um * (slant(optics.tissue_index) - immersion)
    glass = optics.uncorrected_glass_um * (slant(GLASS_INDEX) - immersion)
    return np.asarray(tissue + glass + defocus_um[:, None] * immersion)


def intensity(optics: AnalysisSettings, defocus_um: Floats, radii_um: Floats) -> Floats:
    """(defocus, radius): |2 integral of J0(k NA r rho) exp(i k OPD) rho|^2, which peaks at 1."""
    k = 2 * np.pi / optics.wavelength_um
    waves = np.exp(1j * k * path_difference_um(optics, defocus_um, PUPIL))
    rings = j0(k * optics.numerical_aperture * PUPIL[:, None] * radii_um) * PUPIL[:, None]
    return np.asarray(np.abs(2 * waves @ rings / len(PUPIL)) ** 2)


def best_focus_um(optics: AnalysisSettings) -> float:
    """Mismatched layers move the focus, near to where the wavefront is flattest."""
    still, moved = path_difference_um(optics, np.array([0.0, 1.0]), PUPIL)
    flattest = -np.polyfit(moved - still, still, 1, w=np.sqrt(PUPIL))[0]
    tried = flattest + np.linspace(-10, 10, 401)
    return float(tried[intensity(optics, tried, np.zeros(1)).argmax()])


def point_spread(optics: AnalysisSettings, voxel: VoxelSize, depth: int) -> Floats:
    """(z, y, x), centred on the focus and summing to 1. A single plane gets the plane in focus."""
    reach = np.array([FARTHEST_UM[0], FARTHEST_UM[1], FARTHEST_UM[1]]) // voxel.zyx_um
    reach[0] = min(reach[0], depth - 1)
    z, y, x = (np.arange(-steps, steps + 1) for steps in reach)
    y_um, x_um = (y[:, None] + SUBPIXELS) * voxel.y_um, (x[:, None] + SUBPIXELS) * voxel.x_um
    radii = np.hypot(y_um[:, :, None, None], x_um)
    table = np.linspace(0, radii.max(), 200)
    # Two photons must arrive together, so the excitation is the square of the intensity.
    profiles = intensity(optics, best_focus_um(optics) + z * voxel.z_um, table) ** 2
    spread = np.stack([np.interp(radii, table, row).mean(axis=(1, 3)) for row in profiles])
    return np.asarray(spread / spread.sum(), np.float32)
