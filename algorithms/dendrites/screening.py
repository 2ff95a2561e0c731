"""Telling dendrites from the other lines that the net draws: axons, and rims of cell bodies."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from algorithms.curves import normals
from algorithms.dendrites.shaft_map import CoarseVolume
from algorithms.model.observation import Dendrite
from algorithms.sampling import nearest_pixels
from algorithms.volume import Floats, Volume

BACKGROUND_ASIDE_UM, CONTRAST_POINTS = 3.0, 15
FADED = 0.1  # of the same line's usual contrast
POSSIBLE, SURE = 0.55, 0.77  # of the net's chance
DIM, FAINT = 0.6, 0.15  # of the brightest dendrite's contrast
THIN = 0.8  # of its radius
SHORT_UM = 25.0
WIDE_UM = 1.9  # nearly the largest radius that is measured


@dataclass(frozen=True)
class LineFeatures:
    contrast: float
    radius_um: float
    length_um: float
    chance: float  # along the better part of the line, since a dendrite may fade toward its tip

    def is_dendrite(self, brightest: "LineFeatures") -> bool:
        share = self.contrast / max(brightest.contrast, 1e-12)
        doubtful = share < FAINT or (share < DIM and self.chance < SURE)
        slight = self.radius_um < THIN * brightest.radius_um or self.length_um < SHORT_UM
        in_cell_body = self.radius_um > WIDE_UM and self.length_um < SHORT_UM
        return self.chance >= POSSIBLE and not (doubtful and slight) and not in_cell_body


def line_features(
    volume: Volume, chances: CoarseVolume, rough_um: Floats, dendrite: Dendrite
) -> LineFeatures:
    indices = np.rint((rough_um - chances.origin_um) / chances.spacing_um).astype(int)
    inside = np.clip(indices, 0, np.array(chances.values.shape) - 1)
    return LineFeatures(
        contrast=float(_contrast(volume, dendrite.points_um).mean()),
        radius_um=float(np.median(dendrite.radius_um)),
        length_um=dendrite.length_um,
        chance=float(np.percentile(chances.values[tuple(inside.T)], 70)),
    )


def lit_stretch(volume: Volume, line: Floats) -> Floats:
    """Without the ends that have faded away, as where a dendrite leaves the focus."""
    contrast = _contrast(volume, line)
    lit = np.flatnonzero(contrast >= FADED * np.percentile(contrast, 70))
    return line[lit[0] : lit[-1] + 1] if len(lit) > 1 else line


def _contrast(volume: Volume, line: Floats) -> Floats:
    """How much brighter each point is than the darker side of the line."""
    aside = BACKGROUND_ASIDE_UM * normals(line)
    on, *off = (
        uniform_filter1d(nearest_pixels(volume, line + step).astype(float), CONTRAST_POINTS)
        for step in (0 * aside, aside, -aside)
    )
    return np.asarray(on - np.minimum(*off))
