"""A small image of each spine, turned so that the spine points down the rows."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial.distance import cdist

from algorithms.detection.candidates import Candidates
from algorithms.measurement.surroundings import Surroundings, background_and_shaft
from algorithms.profiles import MEDIAN_STEP_PER_SIGMA
from algorithms.sampling import in_field, sample
from algorithms.volume import Floats, Mask, Volume

PIXEL_UM = 0.1
HEAD_ROW, HEAD_COLUMN = 26, 11
ROW_UM = (np.arange(38) - HEAD_ROW) * PIXEL_UM
COLUMN_UM = (np.arange(2 * HEAD_COLUMN + 1) - HEAD_COLUMN) * PIXEL_UM
PROFILE_UM = np.arange(0, 3.0, 0.15)
LEANS = np.radians(np.arange(-50, 51, 10))  # of the neck, from square to the shaft
BLUR_UM = 0.08  # a shaft looks about this much thicker than it is
NEIGHBOUR_REACH_UM = 3.0


@dataclass(frozen=True, eq=False)
class Patches:
    """n patches of (row, column). The background is 0, the shaft 1, the head at HEAD_ROW."""

    image: Floats  # at the head's depth, with the glow of the bare shaft taken away
    free: Mask  # inside the field, and not on the shaft
    other_heads: Mask  # one pixel for each neighbouring spine
    noise: Floats  # (n,): the standard deviation of a pixel
    heads_um: Floats  # (n, 3)
    bases_um: Floats  # (n, 3)
    axes: Floats  # (n, 2): the direction of the rows, in (y, x)
    volume: Volume
    background: Floats  # (n,), in grey levels
    shaft: Floats

    @property
    def grid_um(self) -> Floats:
        """(n, row, column, 2): where each pixel lies in the stack, as (y, x)."""
        return _grid(self.heads_um, self.axes)

    def at_depths(self, depths_um: Floats) -> Floats:
        """(n, depth, row, column) around the head's depth, with the shaft left in."""
        return _read(
            self.volume, self.grid_um, self.heads_um, depths_um, self.background, self.shaft
        )

    def places_um(self, index: int, rows_columns: Floats) -> Floats:
        """Where points of one patch lie in the stack, as (y, x)."""
        down, right = ((rows_columns - [HEAD_ROW, HEAD_COLUMN]) * PIXEL_UM).T[..., None]
        axis = self.axes[index]
        return np.asarray(self.heads_um[index, 1:] + down * axis + right * axis[::-1] * [-1, 1])


def smoothed_patches(patches: Floats, sigma_px: float) -> Floats:
    """Blur all in one call, as a tall image; only their first and last rows mingle."""
    tall = patches.reshape(-1, patches.shape[-1]).astype(np.float32)
    return np.asarray(cv2.GaussianBlur(tall, (0, 0), sigma_px).reshape(patches.shape))


def cut_patches(
    volume: Volume, candidates: Candidates, around: Surroundings, neighbours_um: Floats
) -> Patches:
    heads = candidates.heads_um
    background, on_shaft = background_and_shaft(volume, around)
    shaft = np.median(on_shaft, axis=1)
    shaft = np.maximum(shaft, max(0.05 * float(np.median(shaft)), 1e-12))

    def read(places: Floats) -> Floats:
        return _read(volume, places, heads, np.zeros(1), background, shaft)[:, 0]

    glow = bare_shaft(read, around)
    options = _possible_bases(heads, around)
    steps = np.linspace(0.15, 0.7, 5)[:, None]
    necks = options[:, :, None, 1:] + steps * (heads[:, None, None, 1:] - options[:, :, None, 1:])
    light = np.sqrt(np.maximum(read(necks) - glow(necks), 0)).mean(axis=2) + 0.1
    bases = options[np.arange(len(heads)), (light * np.cos(LEANS) ** 0.5).argmax(axis=1)]

    # A head that overlies its shaft has no direction of its own.
    reach = (heads - bases)[:, 1:]
    clear = (reach * around.nearest_outward[:, 1:]).sum(axis=1, keepdims=True) > 0.05
    axes = np.where(clear, reach, around.nearest_outward[:, 1:])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    bases[:, 1:] = np.where(clear, bases[:, 1:], heads[:, 1:] - 0.2 * axes)

    places = _grid(heads, axes)
    image, distance = read(places) - glow(places), _from_centre_line(places, around)
    surface = np.minimum(around.radius_um - BLUR_UM, distance[:, HEAD_ROW, HEAD_COLUMN] - 0.15)
    free = (distance > surface[:, None, None]) & in_field(volume, places)
    noise = np.median(np.abs(image[:, 3:] - image[:, :-3]), axis=(1, 2)) / MEDIAN_STEP_PER_SIGMA
    others = _other_heads(heads, neighbours_um, axes)
    return Patches(image, free, others, noise, heads, bases, axes, volume, background, shaft)


def bare_shaft(
    read: Callable[[Floats], Floats], around: Surroundings
) -> Callable[[Floats], Floats]:
    """What `read` would give at (n, rows, columns, 2) places if the shaft had no spines."""
    sections = around.centres_um[:, :, None] + PROFILE_UM[:, None] * around.outward[:, :, None]
    # Spines only add light, so a low percentile along the shaft shows it bare.
    bare = np.minimum.accumulate(np.percentile(read(sections[..., 1:]), 35, axis=1), axis=1)
    bare = np.maximum(bare, 0)

    def glow(places: Floats) -> Floats:
        distance = np.abs(_from_centre_line(places, around))
        which = np.broadcast_to(np.arange(len(places))[:, None, None], distance.shape)
        at = [which, distance / PROFILE_UM[1]]
        return np.asarray(map_coordinates(bare, at, None, 1, "nearest"))

    return glow


def _grid(heads_um: Floats, axes: Floats) -> Floats:
    _, y, x = heads_um.T[..., None, None]
    dy, dx = axes.T[..., None, None]
    down = ROW_UM[:, None]
    return np.stack([y + down * dy - COLUMN_UM * dx, x + down * dx + COLUMN_UM * dy], axis=-1)


def _read(
    volume: Volume, places: Floats, heads: Floats, depths: Floats, dark: Floats, shaft: Floats
) -> Floats:
    grey = sample(volume, places.reshape(len(places), -1, 2), heads[:, :1] + depths)
    relative = (grey - dark[:, None, None]) / shaft[:, None, None]
    return np.asarray(relative.reshape(len(places), len(depths), *places.shape[1:3]), np.float32)


def _from_centre_line(places: Floats, around: Surroundings) -> Floats:
    """Signed distances, taking the centre line for a parabola over so short a stretch."""

    def local(yx: Floats) -> tuple[Floats, Floats]:
        y, x = (yx[..., axis] - around.nearest_um[:, None, None, axis + 1] for axis in (0, 1))
        out, on = (way[:, None, None] for way in (around.nearest_outward, around.onward))
        return y * out[..., 1] + x * out[..., 2], y * on[..., 1] + x * on[..., 2]

    line_out, line_on = local(around.centres_um[:, None, 3:-3, 1:])
    bend = (line_out * line_on**2).sum(axis=2) / ((line_on**4).sum(axis=2) + 0.1)
    out, on = local(places)
    return np.asarray(out - bend[..., None] * on**2)


def _possible_bases(heads: Floats, around: Surroundings) -> Floats:
    """(n, LEANS, 3): points on the shaft's surface from which the neck might rise."""
    surface = around.nearest_um + around.radius_um[:, None] * around.nearest_outward
    height = np.maximum(((heads - surface) * around.nearest_outward).sum(axis=1), 0)
    return np.asarray(
        surface[:, None] + (height[:, None] * np.tan(LEANS))[..., None] * around.onward[:, None]
    )


def _other_heads(heads: Floats, neighbours_um: Floats, axes: Floats) -> Mask:
    mine, other = np.nonzero(cdist(heads, neighbours_um) <= NEIGHBOUR_REACH_UM)
    dy, dx = (neighbours_um[other] - heads[mine])[:, 1:].T / PIXEL_UM
    row = np.rint(HEAD_ROW + dy * axes[mine, 0] + dx * axes[mine, 1]).astype(int)
    column = np.rint(HEAD_COLUMN - dy * axes[mine, 1] + dx * axes[mine, 0]).astype(int)
    shown = (row >= 0) & (row < len(ROW_UM)) & (column >= 0) & (column < len(COLUMN_UM))
    shown &= np.hypot(dy, dx) > 3  # nearer than that is the head itself
    marks = np.zeros((len(heads), len(ROW_UM), len(COLUMN_UM)), bool)
    marks[mine[shown], row[shown], column[shown]] = True
    return marks
