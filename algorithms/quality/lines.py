"""Troubles that come and go in time, and so spoil whole lines or planes of a scan.

The tissue's light changes gently from line to line and from plane to plane, since the focus is
wider than both. A flash, a shutter or a dip in power changes all of a line at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from algorithms.curves import runs
from algorithms.volume import Floats, Mask, Pixels

PARTS = 9  # of a line; odd, so that the median is one of them
SIGNIFICANCE = 6.0  # standard deviations
GENTLE = 0.3  # a step is abrupt if those beside it go on by less than this share of it
STANDS_OUT, NEAR_LINES = 4.0, 4  # ... and it is so much larger than most steps this near
# Shares of the stack's contrast. Stray light between the first two is subtracted.
FAINT, BLINDING, EMPTY = 0.03, 0.3, 0.2
QUIET = 0.5  # of the background's variance, which is in proportion to the light
SILENT = 0.15
SPARSE = 0.3  # of the pixels differ from the next
DARKEST_RESTORED = 0.1  # of the power
NOISE_LAG_PX, NOISE_BLOCK_PX = 3, 32  # interpolation makes nearer pixels alike
SAMPLED_PIXELS = 20_000  # of each plane


@dataclass(frozen=True, eq=False)
class Lines:
    """Each array is (z, y)."""

    flash: Mask
    dark: Mask
    stray: Floats  # light to be subtracted


def line_parts(planes: Pixels) -> Floats:
    """(z, y, part): the mean of each part of each line."""
    width = planes.shape[2]
    owner = np.arange(width) * PARTS // width
    shares = ((owner[:, None] == np.arange(PARTS)) / np.bincount(owner)).astype(np.float32)
    return np.stack([plane.astype(np.float32) @ shares for plane in planes])


def plane_contrasts(planes: Pixels) -> Floats:
    """(plane, 2): how far its darkest and its brightest spots lie from the rest of their lines."""
    depth, height, width = planes.shape
    some = planes[:, :: max(height * width // (4 * SAMPLED_PIXELS), 1), : width - width % 4]
    spots = np.array([some[..., i::4] for i in range(4)], np.float32).mean(axis=0)
    spots -= np.sort(spots[..., ::4], axis=2)[..., spots.shape[2] // 8, None]
    flat, rank = spots.reshape(depth, -1), spots[0].size // 1000
    return np.asarray(np.sort(flat, axis=1)[:, [rank, -1 - rank]] * [-1, 1])


def spoiled_lines(planes: Pixels, contrast: float) -> Lines:
    parts = line_parts(planes)
    levels = np.sort(parts, axis=2)[..., PARTS // 2]
    usual = median_filter(np.median(levels, axis=1), 5, mode="mirror")
    flash, dark = np.zeros((2, *levels.shape), bool)
    stray = np.zeros_like(levels)
    for z, steps in enumerate(_abrupt_steps(parts, levels)):
        band = _bands(levels[z], np.flatnonzero(steps), usual[z])
        if band.all() or not band.any():
            continue
        lines = np.arange(len(band))
        excess = levels[z] - np.interp(lines, lines[~band], median_filter(levels[z, ~band], 9))
        for run in runs(band):
            if (run.start == 0 or run.stop == len(band)) and not np.ptp(
                planes[z, -(run.start > 0)]
            ):
                continue  # a border
            if (change := np.median(excess[run])) > BLINDING * contrast:
                flash[z, run] = True
            elif change < 0 and _shows_nothing(planes[z, run], planes[z, ~band], contrast):
                dark[z, run] = True
            elif abs(change) > FAINT * contrast:
                stray[z, run] = excess[run]
    dark |= _silent_lines(planes, levels)
    if len(planes) > 2:  # light that lasts for a whole plane has no step in it
        darkest = np.percentile(parts, 10, axis=(1, 2))
        flash[darkest - median_filter(darkest, 5, mode="mirror") > BLINDING * contrast] = True
    # Each begins and ends in the middle of a line.
    flash, dark = (binary_dilation(each, np.ones((1, 3), bool)) for each in (flash, dark))
    return Lines(flash, dark & ~flash, stray)


def _silent_lines(planes: Pixels, levels: Floats) -> Mask:
    """Bands in which the noise stops at once. On a faint background, their level hardly falls."""
    columns = np.linspace(0, planes.shape[2] - 1 - NOISE_LAG_PX, 2 * NOISE_BLOCK_PX).astype(int)
    steps = planes.take(columns + NOISE_LAG_PX, 2).astype(np.float32) - planes.take(columns, 2)
    noise, silent = (steps**2).mean(axis=2), np.zeros(levels.shape, bool)
    for z, own in enumerate(noise):
        quiet = own < SILENT * np.median(own)
        for run in runs(quiet):
            # A band at the top or the bottom may be a border, or the edge of a round field.
            if run.stop - run.start >= NEAR_LINES and run.start > 1 and run.stop < len(own) - 1:
                beside = own[[run.start - 2, run.stop + 1]].min()
                is_low = np.median(levels[z, run]) <= np.median(levels[z])
                # The lines beside it may owe their steps to a dendrite, and not to the noise.
                most = min(SILENT * beside, QUIET * noise_variances(planes[None, z, ~quiet])[0])
                silent[z, run] = is_low and np.median(own[run]) < most
    return silent if silent.any() and not _has_no_background(planes) else silent & False


def _abrupt_steps(parts: Floats, levels: Floats) -> Mask:
    """(z, y - 1): where the level jumps from one line to the next, all along the line."""
    steps = np.diff(levels, axis=1)
    size, sign = np.abs(steps), np.sign(steps)
    padded = np.pad(steps, [(0, 0), (1, 1)])
    onward = np.maximum(sign * padded[:, :-2], 0) + np.maximum(sign * padded[:, 2:], 0)
    noise = 1.48 * np.median(size, axis=1, keepdims=True)
    abrupt = (size > SIGNIFICANCE * np.maximum(noise, np.median(noise))) & (onward < GENTLE * size)
    for z, y in np.argwhere(abrupt):
        # Along a level dendrite, the lines are noisier than elsewhere, and climb over several.
        around = np.percentile(size[z, max(y - NEAR_LINES, 0) : y + NEAR_LINES + 1], 70)
        jumps = (sign[z, y] * np.diff(parts[z, max(y - 1, 0) : y + 3], axis=0)).max(axis=0)
        abrupt[z, y] = size[z, y] > STANDS_OUT * around and np.sort(jumps)[1] > size[z, y] / 2
    return np.asarray(abrupt)


def _bands(levels: Floats, steps: np.ndarray, usual: float) -> Mask:
    """From each step, the lines on its unusual side, until the level is most of the way back."""
    band = np.zeros(len(levels), bool)
    for y in steps:
        odd, even = (
            (y, y + 1) if abs(levels[y] - usual) > abs(levels[y + 1] - usual) else (y + 1, y)
        )
        beyond = (levels - levels[even]) / (levels[odd] - levels[even]) > 0.4
        band[next(run for run in runs(beyond) if run.start <= odd < run.stop)] = True
    return band


def _shows_nothing(lines: Pixels, others: Pixels, contrast: float) -> bool:
    theirs = noise_variances(others[None])[0]
    ours = max(noise_variances(part[None])[0] for part in np.array_split(lines, min(len(lines), 3)))
    if _has_no_background(others[None]):
        return False
    return bool(ours < QUIET * theirs and plane_contrasts(lines[None])[0, 1] < EMPTY * contrast)


def _has_no_background(planes: Pixels) -> bool:
    """Where most pixels count no photon, a quiet stretch is no sign of darkness."""
    some = planes[:, ::16]
    return bool((some[..., 1:] != some[..., :-1]).mean(axis=(1, 2)).max() < SPARSE)


def noise_variances(planes: Pixels) -> Floats:
    """Of each plane's background: the mean over its quieter half."""
    depth, height, width = planes.shape
    some = planes[:, :: max(height * width // SAMPLED_PIXELS, 1)].astype(np.float32)
    block = min(NOISE_BLOCK_PX, width - NOISE_LAG_PX)
    squares = (some[..., NOISE_LAG_PX:] - some[..., :-NOISE_LAG_PX]) ** 2 / 2
    blocks = squares[..., : squares.shape[2] // block * block].reshape(depth, -1, block).mean(2)
    return np.asarray(np.sort(blocks, axis=1)[:, : blocks.shape[1] // 2 + 1].mean(axis=1))


def plane_powers(planes: Pixels) -> Floats:
    """The light of each plane as a share of what it should be: 1 unless it fell abruptly.

    Shot noise tells the light whatever the detector's offset. A plane that shows nothing gets 0.
    """
    powers, variances = np.ones(len(planes)), noise_variances(planes)
    if len(variances) < 4 or _has_no_background(planes):
        return powers
    steps = np.diff(np.log(np.maximum(variances, 1e-4 * variances.max() + 1e-30)))
    padded, size = np.pad(steps, 1), np.abs(steps)
    onward = sum(np.maximum(np.sign(steps) * each, 0) for each in (padded[:-2], padded[2:]))
    abrupt = (size > -np.log(QUIET)) & (onward < 2 * GENTLE * size)
    light = np.exp(np.append(0, np.cumsum(steps * abrupt)))
    # Against the most light that three planes have, since one may owe its glow to a dendrite.
    light /= np.sort(light)[-3]
    for run in runs(light < QUIET):
        contrasts = plane_contrasts(planes)[:, 1]
        edges = [
            (at, by) for at, by in ((run.start, -1), (run.stop - 1, 1)) if 0 <= at + by < len(light)
        ]
        fall = min(contrasts[at] / max(contrasts[at + by], 1e-12) for at, by in edges)
        if fall < 0.7:
            # With less gain, the variance falls further than the light.
            powers[run] = np.maximum(light[run], fall / 2)
            shows = (light[run] > DARKEST_RESTORED) & (fall > light[run] / 3)
            powers[run] *= shows
    return powers
