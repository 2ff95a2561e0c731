"""Teaching the spine net that a swelling of a spine's neck is no second head."""

import numpy as np

from algorithms.dendrites.slab import PIXEL_UM
from algorithms.training.example import log_uniform
from algorithms.volume import Floats

CLEAR_OF_HEADS_PX = 0.7 / PIXEL_UM  # nearer than this, a swelling is part of the head
SHAFT_RADIUS_PX = 0.45 / PIXEL_UM
LONGEST_PX = 3.3 / PIXEL_UM  # a head farther out is mostly another dendrite's
SWOLLEN_SHARE = 0.25
_SLANTS = np.linspace(-1, 1, 9)  # columns for each row
_STEPS = np.linspace(0, 1, 12)


def neck_of(planes: Floats, head: Floats, heads: Floats) -> Floats:
    """(n, 2): points of the best lit straight line from a head to the shaft, clear of all heads."""
    picture = planes.max(axis=0)
    aside = (len(picture) - 1) / 2 - head[0]
    reach = np.sign(aside) * max(abs(aside) - SHAFT_RADIUS_PX, 0)
    ends = reach * np.column_stack([np.ones_like(_SLANTS), _SLANTS])
    lines = head + _STEPS[:, None] * ends[:, None]
    light = np.sort(picture[_pixels(lines, picture)], axis=1)
    line = lines[light[:, : len(_STEPS) // 2].mean(axis=1).argmax()]  # by its dimmer half
    apart = np.linalg.norm(line[:, None] - heads, axis=2).min(axis=1)
    return np.asarray(line[apart >= CLEAR_OF_HEADS_PX])


def with_swollen_necks(
    rng: np.random.Generator, planes: Floats, heads: Floats
) -> tuple[Floats, Floats]:
    """The planes with a blob on some of the necks, and the points of all necks."""
    own = heads[np.abs(heads[:, 0] - planes.shape[1] / 2) <= LONGEST_PX]
    necks = [neck_of(planes, head, heads) for head in own]
    rows, columns = np.ogrid[: planes.shape[1], : planes.shape[2]]
    for head, neck in zip(own, necks, strict=True):
        if len(neck) and rng.random() < SWOLLEN_SHARE:
            row, column = _pixels(head, planes[0])
            around = planes[:, max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
            by_depth = around.mean(axis=(1, 2)).clip(0) * log_uniform(rng, 0.4, 1.6)
            (y, x), sigma_px = rng.choice(neck), rng.uniform(1.7, 2.8)
            blob = np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * sigma_px**2))
            planes = planes + (by_depth[:, None, None] * blob).astype(np.float32)
    return planes, np.vstack([np.empty((0, 2)), *necks])


def _pixels(points: Floats, picture: Floats) -> tuple[Floats, Floats]:
    rows, columns = np.moveaxis(np.rint(points).astype(int), -1, 0)
    return rows.clip(0, picture.shape[0] - 1), columns.clip(0, picture.shape[1] - 1)
