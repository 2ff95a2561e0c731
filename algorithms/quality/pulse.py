"""A pulse that is the same in every plane, or lies in a single one, so that no plane shows it up.

It bends all the shafts from side to side at one pace down the lines, as no dendrite grows.
"""

from collections.abc import Sequence

import numpy as np

from algorithms.curves import runs, smoothed
from algorithms.dendrites.slab import OVERRUN, PIXEL_UM, Slab

PERIODS_UM = np.geomspace(1.5, 9.0, 240)
FEWEST_PERIODS = 4
STEEP = 0.6  # the sine of a shaft's angle with the lines, from which it shows the pulse
COURSE_UM = 2.0  # a shaft's own course is smooth over this
LEAST_UM = 0.12
MOSTLY = 0.47  # of the shafts' wavering must be of one pace
CORE_UM = 1.0


def pulse_um(slabs: Sequence[Slab]) -> float:
    """How far the shafts swing to each side; 0 unless they plainly do."""
    lines_um, swings_um = [np.empty(0)], [np.empty(0)]
    for slab in slabs:
        inner, core = np.s_[OVERRUN:-OVERRUN], np.abs(slab.offsets_um) <= CORE_UM
        sections = slab.projection()[core, inner]
        sections = np.maximum(sections - sections.max(axis=0) / 2, 1e-9)
        aside_um = slab.offsets_um[core] @ sections / sections.sum(axis=0)
        middles = slab.centres_um[inner] + aside_um[:, None] * slab.across[inner]
        course = smoothed(middles, COURSE_UM / PIXEL_UM)
        across = slab.across[inner] * np.sign(slab.across[inner, 2:])
        swing = smoothed(((middles - course) * across).sum(axis=1), 2)
        for run in runs(across[:, 2] >= STEEP):
            lines_um.append(middles[run, 1])
            swings_um.append(swing[run])
    y_um, swing_um = np.concatenate(lines_um)[::2], np.concatenate(swings_um)[::2]
    seen_um = len(np.unique(np.rint(y_um)))
    periods_um = PERIODS_UM[seen_um >= FEWEST_PERIODS * PERIODS_UM]
    if seen_um < FEWEST_PERIODS * np.median(PERIODS_UM):
        return 0.0
    height = (
        2 * np.abs(np.exp(2j * np.pi * y_um / periods_um[:, None]) @ swing_um).max() / len(y_um)
    )
    return float(height) if height > LEAST_UM and height**2 / 2 > MOSTLY * swing_um.var() else 0.0
