"""Whether a snapshot lies where a candidate has it, and where exactly.

Small tiles on the snapshot's dendrites are each sought in the stack. They must agree on one turn
and shift, but for the warp of the tissue. Any shaft looks like any other, so the proof is mostly in
what varies along the shafts: their spines, bends and forks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from algorithms.dendrites.shaft_map import PIXEL_UM
from algorithms.locating.pictures import Chart
from algorithms.model.alignment import Alignment, rotation
from algorithms.sampling import cut_out
from algorithms.volume import Floats, Integers

_HALF = 15  # pixels from a tile's middle to its edge
_REACH = 21  # pixels, each way, within which it is sought
_REACH_Z_UM = 6.0
_MOST_TURN_RAD = 0.15
_MOST_TILES = 32
_APART_UM = 7.0
_WARP_COST = np.array([0.006, 0.025, 0.025])  # of correlation, for each um squared in z, y and x
_MOST_COST = 0.2
_ALIKE = 0.5  # the correlation from which a tile tells its place
_LIKENESS_SHARE = 0.3  # what the whole tile's correlation counts for, beside that along its shaft
_CHANCE = 0.31  # a tile's mean score at the best places in other tissue


@dataclass(frozen=True, eq=False)
class Tiles:
    snapshot: Chart
    indices: Integers  # (n, 3): their middles
    strength: Floats


class Match(NamedTuple):
    evidence: float  # the tiles' scores over chance, summed in proportion to their noise
    own_um: Floats  # (n, 3): the tiles that tell their place, in the snapshot ...
    found_um: Floats  # ... and in the stack
    weights: Floats


def tiles_of(snapshot: Chart) -> Tiles:
    """On the strongest structure, each in the plane in which that is sharpest."""
    power = np.array([cv2.GaussianBlur(p**2, (0, 0), _HALF / 2.5) for p in snapshot.structure])
    best, edge = power.max(axis=0), _HALF // 2
    best[:edge], best[-edge:], best[:, :edge], best[:, -edge:] = 0, 0, 0, 0
    least = max(2 * float(np.median(best)), 0.04 * float(best.max()))
    chosen: list[tuple[int, int, int]] = []
    while len(chosen) < _MOST_TILES and best.max() > least:
        row, column = divmod(int(best.argmax()), best.shape[1])
        chosen.append((int(power[:, row, column].argmax()), row, column))
        cv2.circle(best, (column, row), round(_APART_UM / PIXEL_UM), 0, -1)
    indices = np.array(chosen, int).reshape(-1, 3)
    return Tiles(snapshot, indices, np.sqrt(power[tuple(indices.T)]))


def match(tiles: Tiles, stack: Chart, alignment: Alignment) -> Match | None:
    """None if too little is alike. `alignment` must be right to within a few um and degrees."""
    snapshot = tiles.snapshot
    own_um = snapshot.origin_um + tiles.indices * snapshot.spacing_um
    at = np.rint((alignment.to_reference(own_um) - stack.origin_um) / stack.spacing_um).astype(int)
    shown = ((at[:, 1:] >= 0) & (at[:, 1:] < stack.light.shape[1:])).all(axis=1)
    if shown.sum() < 2:
        return None
    at, weights = at[shown], tiles.strength[shown] / tiles.strength[shown].max()
    pictures = [_turned_tile(snapshot, index, alignment) for index in tiles.indices[shown]]
    deep = int(np.ceil((_REACH_Z_UM + snapshot.middle_um[0] / 2) / stack.step_um))
    scores = np.array([_scores(*each, stack, deep) for each in zip(pictures, at, strict=True)])
    agreed = _agreed_peaks(scores, weights, at, stack.spacing_um)
    middle = np.array(scores.shape[1:]) // 2

    rows = []
    for picture, score, place, expected in zip(pictures, scores, at, agreed, strict=True):
        z, y, x = (
            per_um2 * ((np.arange(size) - start) * um) ** 2
            for per_um2, size, start, um in zip(
                _WARP_COST, score.shape, expected, stack.spacing_um, strict=True
            )
        )
        cost = z[:, None, None] + y[:, None] + x
        peak = np.unravel_index((score - cost).argmax(), score.shape)
        index = place + peak - middle
        both = np.array(
            [cv2.GaussianBlur(p, (0, 0), 1) for p in (picture, *_window(stack, index, 0, _HALF))]
        )
        depth = index[0] + _between_planes(score[:, peak[1], peak[2]], int(peak[0]))
        over_chance = _likeness_along(both) + _LIKENESS_SHARE * score[peak] - cost[peak] - _CHANCE
        rows.append([over_chance * min(map(_worth, both)), score[peak], depth, *index[1:]])
    table = np.array(rows)
    if (alike := table[:, 1] >= _ALIKE).sum() < 2:
        return None
    return Match(
        float(weights @ table[:, 0] / np.linalg.norm(weights)),
        own_um[shown][alike],
        stack.origin_um + table[alike, 2:] * stack.spacing_um,
        weights[alike] * table[alike, 1],
    )


def _turned_tile(snapshot: Chart, index: Integers, alignment: Alignment) -> Floats:
    back = alignment.matrix[:0:-1, :0:-1].T
    matrix = np.column_stack([back, index[:0:-1] - back @ [_HALF, _HALF]])
    return np.asarray(cut_out(snapshot.structure[None, index[0]], matrix, (2 * _HALF + 1,) * 2)[0])


def _window(stack: Chart, index: Integers, deep: int, half: int) -> Floats:
    """The structure around a voxel, and none beyond the stack."""
    reach = np.array([deep, half, half])
    window = np.zeros(2 * reach + 1, np.float32)
    first, last = np.clip([index - reach, index + reach + 1], 0, stack.light.shape)
    if (last > first).all():
        inner = tuple(map(slice, first - index + reach, last - index + reach))
        window[inner] = stack.structure[tuple(map(slice, first, last))]
    return window


def _scores(picture: Floats, index: Integers, stack: Chart, deep: int) -> Floats:
    """The tile's correlation at each (z, y, x) shift."""
    scores = np.zeros(2 * np.array([deep, _REACH, _REACH]) + 1, np.float32)
    for score, plane in zip(scores, _window(stack, index, deep, _HALF + _REACH), strict=True):
        if plane.any():
            score[:] = cv2.matchTemplate(plane, picture, cv2.TM_CCOEFF_NORMED)
    return scores


def _agreed_peaks(scores: Floats, weights: Floats, at: Integers, spacing_um: Floats) -> Integers:
    """Where each tile lies among its scores, under the turn and shift that suit them all best."""
    spread = scores.copy()  # each score, at the shifts from which the warp would reach it
    for axis, (per_um2, um) in enumerate(zip(_WARP_COST, spacing_um, strict=True), 1):
        along = np.moveaxis(spread, axis, 0)
        before = along.copy(order="K")
        for by in range(1, int(np.sqrt(_MOST_COST / per_um2) / um) + 1):
            reached = before - np.float32(per_um2 * (by * um) ** 2)
            np.maximum(along[by:], reached[:-by], out=along[by:])
            np.maximum(along[:-by], reached[by:], out=along[:-by])
    spread = spread.clip(0) ** 2 * weights[:, None, None, None]
    padded, side = np.pad(spread, [(0, 0), (0, 0), (_REACH,) * 2, (_REACH,) * 2]), 2 * _REACH + 1
    arms = at - np.average(at, axis=0, weights=weights)
    most_rad = min(_REACH / np.linalg.norm(arms[:, 1:], axis=1).max(initial=1), _MOST_TURN_RAD)

    def best_at(turn_rad: float) -> tuple[float, Integers]:
        moved = np.rint(arms @ rotation(turn_rad).T - arms).astype(int)
        parts = zip(padded, moved + _REACH, strict=True)
        total = np.sum([one[:, y : y + side, x : x + side] for one, (_, y, x) in parts], axis=0)
        return float(total.max()), moved + np.unravel_index(total.argmax(), total.shape)

    return max(map(best_at, np.linspace(-0.8, 0.8, 11) * most_rad), key=lambda each: each[0])[1]


def _between_planes(scores: Floats, peak: int) -> float:
    """The top of a parabola through three planes' scores, from the middle one."""
    if not 0 < peak < len(scores) - 1:
        return 0.0
    above, at, below = scores[peak - 1 : peak + 2]
    return float(np.clip((below - above) / max(2 * (2 * at - above - below), 1e-6), -1, 1))


def _worth(tile: Floats) -> float:
    """Less if its light is one speck, since any speck fits any other."""
    power = tile.clip(0) ** 2
    spots = cv2.boxFilter(power, -1, (7, 7), normalize=False, borderType=cv2.BORDER_CONSTANT)
    return float(np.interp(spots.max() / (power.sum() + 1e-9), [0.4, 0.9], [1, 0.3]))


def _likeness_along(both: Floats) -> float:
    """The correlation of two tiles' slopes along the shaft that runs through them."""
    down, across = np.gradient(both, axis=(1, 2))
    sine, cosine = (
        cv2.GaussianBlur(each.sum(axis=0), (0, 0), _HALF / 3)
        for each in (2 * down * across, across**2 - down**2)
    )
    steepest = np.arctan2(sine, cosine) / 2
    slopes = down * np.cos(steepest) - across * np.sin(steepest)
    one, other = slopes - slopes.mean(axis=(1, 2), keepdims=True)
    return float((one * other).sum() / np.sqrt((one**2).sum() * (other**2).sum() + 1e-9))
