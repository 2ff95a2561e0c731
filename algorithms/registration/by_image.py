"""Correcting an alignment by the pixels: block matching along each dendrite.

Centre lines fix a dendrite only across itself, and detected spines can lock on to their neighbours.
So a block of the picture around each knot is sought in the stack before, by normalised
cross-correlation: first coarsely and far, then finely and near. Neighbouring knots must agree, so
the shifts along one dendrite are chosen together, as the best path through their scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from algorithms.curves import respaced
from algorithms.dendrites.shaft_map import coarsen
from algorithms.model.alignment import KNOT_SPACING_UM, Alignment
from algorithms.model.observation import Image, Observation, extent_um
from algorithms.parallel import each
from algorithms.registration.skeleton import in_plane, inside, normals
from algorithms.sampling import cut_out
from algorithms.volume import DEPTH_WEIGHT, Floats, Integers, Mask, Volume, VoxelSize

_FAINT_SHARE = 0.12  # of the shaft's brightness; what is brighter is compressed, so spines count
_BACKGROUND_UM = 1.5  # smoother than this, light is glow and not structure
MATCHED = 0.4  # a correlation under this shows other tissue, or none
_SAME = 0.75  # two bare shafts reach 0.6
_KEPT = 0.9  # of a small correction, so that the common frame cannot creep from visit to visit
_SMALL_UM = 1.0
_FROM_FACE_UM = 2.5
_PIN_WORTH = 100.0  # more than any correlation along a dendrite

Pin = tuple[Floats, Floats]  # a place in the stack, and in the common frame


@dataclass(frozen=True)
class _Search:
    pixel_um: float
    block_um: tuple[float, float]  # half its size, across and along the dendrite
    reach_um: float  # in the plane
    depths_um: tuple[float, ...]
    thickness_um: float  # of the planes that are averaged, each way
    # What is taken off the correlation: for each um of shift, and for each um squared of
    # difference from the next knot's shift.
    shift_cost: float
    bend_cost: float
    pinned_um: float  # this near a person's pin along its dendrite, nothing is searched
    every: int  # so many neighbouring knots share one block


_FAR = _Search(0.33, (5.0, 6.0), 8.0, (-6, -4, -2, 0, 2, 4, 6), 0.0, 0.012, 0.1, 9.0, 2)
_NEAR = _Search(0.15, (3.0, 3.3), 1.05, (-2, -1, 0, 1, 2), 1.0, 0.02, 0.4, 0.0, 1)


def corrected_by_image(
    observation: Observation,
    alignment: Alignment,
    before: Observation,
    theirs: Alignment,
    pins: Sequence[Pin] = (),
) -> Alignment:
    """`alignment`, with a correction at knots along the traced dendrites.

    Args:
        observation: The new stack. Without pixels, here or in `before`, nothing is corrected.
        alignment: Its map to the common frame, from the centre lines and the spines.
        before: The good stack before it.
        theirs: That stack's map to the common frame.
        pins: Where a person has said that places of the stack lie in the common frame.
    """
    if not (blocks := _match_blocks(observation, alignment, before, theirs, pins)):
        return alignment
    placed, found, match, shown = blocks
    matched: Mask = shown & (match >= MATCHED)
    corrections = found[matched] - placed[matched]
    size_um = np.linalg.norm(corrections, axis=1, keepdims=True)
    corrections *= 1 - (1 - _KEPT) * _SMALL_UM / np.maximum(size_um, _SMALL_UM)
    return replace(
        alignment,
        knots_um=placed[matched],
        corrections_um=corrections,
        unaligned_um=placed[shown & ~matched],
    )


def picture_likeness(
    observation: Observation, alignment: Alignment, other: Observation
) -> float | None:
    """The median correlation of two pictures along the dendrites; None without pixels to compare.

    `alignment` takes the stack to the other's own frame.
    """
    blocks = _match_blocks(observation, alignment, other, Alignment())
    return float(np.median(blocks.match[blocks.shown])) if blocks and blocks.shown.any() else None


def looks_alike(
    observation: Observation, other: Observation, theirs: Alignment, alignment: Alignment
) -> bool:
    """Whether two pictures agree as only one field's do, each under its map to the common frame."""
    blocks = _match_blocks(observation, alignment, other, theirs)
    return bool(blocks and blocks.shown.any() and np.median(blocks.match[blocks.shown]) >= _SAME)


class _Matches(NamedTuple):
    """One row a knot. Places are in the common frame."""

    placed_um: Floats  # by the alignment
    found_um: Floats  # by the pictures
    match: Floats  # the correlation there
    shown: Mask  # well inside both stacks


def _match_blocks(
    observation: Observation,
    alignment: Alignment,
    before: Observation,
    theirs: Alignment,
    pins: Sequence[Pin] = (),
) -> _Matches | None:
    earlier = before.image and before.image()
    image = observation.image and observation.image()
    if not (image and earlier):
        return None
    lines = [respaced(line.points_um, KNOT_SPACING_UM) for line in observation.dendrites]
    knots, starts = np.concatenate(lines), np.cumsum([len(line) for line in lines])[:-1]
    tangents = np.concatenate([in_plane(np.gradient(line, axis=0)) for line in lines])
    turned = in_plane(tangents @ alignment.matrix.T @ np.linalg.inv(theirs.matrix).T)
    placed = alignment.to_reference(knots)
    moves_um, from_pin_um = _pinned(lines, alignment, pins)
    found = theirs.to_stack(placed + moves_um)
    zoom, side = alignment.zoom / theirs.zoom, -1 if alignment.mirrored != theirs.mirrored else 1
    astray = np.zeros(len(knots), bool)  # the far search found nothing, and may have left the stack
    for search, volumes in (
        (_FAR, (_coarse(earlier), _coarse(image))),
        (_NEAR, (earlier.fill, image.fill)),
    ):
        ours = _Blocks(
            volumes[1], observation.quality.signal, search, tangents, (zoom, zoom * side)
        )
        others = _Blocks(volumes[0], before.quality.signal, search, turned)
        own = np.concatenate([np.arange(len(line)) % search.every == 0 for line in lines])
        jobs = [(number, knots[number], found[number]) for number in np.flatnonzero(own)]
        scores = np.array(each(partial(_scores, ours, others), jobs))[np.cumsum(own) - 1]
        shown = _well_inside(knots, observation) & _well_inside(found, before)
        scores[~shown] = 0
        depths, rows, columns = np.array(scores.shape[1:]) // 2
        scores[from_pin_um <= search.pinned_um, depths, rows, columns] += _PIN_WORTH
        moves = each(partial(_best_moves, search=search), np.split(scores, starts))
        move_um, match = (np.concatenate(part) for part in zip(*moves, strict=True))
        if search is _FAR:
            astray = shown & (match < MATCHED)
        depth, across, along = move_um.T[..., None]
        found = found + depth * [1, 0, 0] + across * normals(turned) + along * turned

    match = np.concatenate(
        [gaussian_filter1d(part.clip(max=1), 1) for part in np.split(match, starts)]
    )
    held = from_pin_um <= _FAR.pinned_um
    match = np.where(held, 1, match * shown)
    return _Matches(placed, theirs.to_reference(found), match, shown | held | astray)


def _pinned(
    lines: Sequence[Floats], alignment: Alignment, pins: Sequence[Pin]
) -> tuple[Floats, Floats]:
    """How far the pins move each knot, and its distance along its dendrite from the nearest."""
    knots = np.concatenate(lines)
    line = np.repeat(np.arange(len(lines)), [len(each) for each in lines])
    moves_um, nearest_um = np.zeros_like(knots), np.full(len(knots), np.inf)
    for own_um, common_um in pins:
        at = np.linalg.norm((knots - own_um) * DEPTH_WEIGHT, axis=1).argmin()
        apart_um = np.where(
            line == line[at], KNOT_SPACING_UM * np.abs(np.arange(len(line)) - at), np.inf
        )
        share = np.clip(2 - apart_um / _FAR.pinned_um, 0, 1)[:, None]
        move_um = share * (common_um - alignment.to_reference(own_um))
        moves_um = np.where((apart_um <= nearest_um)[:, None], move_um, moves_um)
        nearest_um = np.minimum(nearest_um, apart_um)
    return moves_um, nearest_um


def _well_inside(points_um: Floats, observation: Observation) -> Mask:
    """Where a dendrite leaves the stack, its picture ends at a place that is not the tissue's."""
    extent = extent_um(observation)
    return inside(points_um, extent, np.minimum(_FROM_FACE_UM, extent / 8))


# Each stack is the one before in its turn. A plain cache would keep its pixels in memory.
_coarse_of = WeakKeyDictionary[Image, Volume]()


def _coarse(image: Image) -> Volume:
    if image not in _coarse_of:
        coarse = coarsen(image.fill)
        z, y, x = coarse.origin_um.tolist()
        _coarse_of[image] = Volume(coarse.values, VoxelSize(*coarse.spacing_um.tolist()), (z, y, x))
    return _coarse_of[image]


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Pictures of one stack around the knots, turned so that the dendrite runs along their rows."""

    volume: Volume
    signal: float
    search: _Search
    tangents: Floats
    scale: tuple[float, float] = (1.0, 1.0)  # along and across, to undo a zoom or a mirroring

    def block(self, knot: int, centre_um: Floats) -> Floats:
        return np.asarray(self._pictures(knot, centre_um, 0, (0,))[0])

    def scores(self, knot: int, centre_um: Floats, block: Floats) -> Floats:
        """The block's correlation at each (depth, across, along) shift from the centre."""
        margin = round(self.search.reach_um / self.search.pixel_um)
        pictures = self._pictures(knot, centre_um, margin, self.search.depths_um)
        return np.array([cv2.matchTemplate(one, block, cv2.TM_CCOEFF_NORMED) for one in pictures])

    def _pictures(
        self, knot: int, centre_um: Floats, margin: int, depths_um: tuple[float, ...]
    ) -> Floats:
        volume, search, tangent = self.volume, self.search, self.tangents[knot]
        half = np.rint(np.divide(search.block_um, search.pixel_um)).astype(int) + margin
        # From a picture's (column, row) to the stack's (x, y) pixel.
        pixel_um = volume.voxel.zyx_um[:0:-1]
        axes = np.array([tangent[:0:-1], normals(tangent)[:0:-1]]).T * self.scale * search.pixel_um
        corner = (centre_um - volume.origin_um)[:0:-1] - axes @ half[::-1]
        matrix = np.column_stack([axes, corner]) / pixel_um[:, None]

        step_um, last = volume.voxel.z_um, len(volume.pixels) - 1
        wanted = np.clip(
            (centre_um[0] - volume.origin_um[0] + np.array(depths_um)) / step_um, 0, last
        )
        reach = 1 + search.thickness_um / step_um
        planes = np.arange(
            max(int(wanted[0] - reach) + 1, 0), min(int(wanted[-1] + reach), last) + 1
        )
        shares = np.maximum(1 - np.abs(wanted[:, None] - planes) / reach, 0)
        cut = cut_out(volume.pixels[planes[0] : planes[-1] + 1], matrix, tuple(2 * half[::-1] + 1))
        shares = (shares / shares.sum(axis=1, keepdims=True)).astype("f4")
        return self._structure((shares @ cut.reshape(len(cut), -1)).reshape(-1, *cut.shape[1:]))

    def _structure(self, pictures: Floats) -> Floats:
        pixel_um = self.search.pixel_um
        smooth = np.array(
            [cv2.GaussianBlur(p, (0, 0), max(0.15 / pixel_um, 0.4)) for p in pictures]
        )
        some, rank = smooth[:, ::3, ::3].reshape(len(smooth), -1), smooth[0].size // 36
        dark = np.partition(some, rank)[:, rank, None, None]
        light = np.arcsinh((smooth - dark) / np.float32(_FAINT_SHARE * self.signal))
        box = (2 * round(_BACKGROUND_UM / pixel_um) + 1,) * 2
        return np.asarray(light - [cv2.blur(one, box) for one in light])


def _scores(ours: _Blocks, others: _Blocks, knot: tuple[int, Floats, Floats]) -> Floats:
    number, own_um, other_um = knot
    return others.scores(number, other_um, ours.block(number, own_um))


def _best_moves(scores: Floats, search: _Search) -> tuple[Floats, Floats]:
    """Along one dendrite: each knot's (depth, across, along) shift in um, and its correlation."""
    count, _, size, _ = scores.shape
    depths_um = np.array(search.depths_um, float)
    shifts_um = (np.arange(size) - size // 2) * search.pixel_um
    in_depth = scores - search.shift_cost * np.abs(depths_um)[:, None, None] / 3
    total = in_depth.max(axis=1) - search.shift_cost * np.hypot(shifts_um[:, None], shifts_um)
    bends = search.bend_cost * (shifts_um[:, None] - shifts_um) ** 2

    def reached(totals: Floats) -> Floats:
        """The best that each shift can come from, along one axis; the result is transposed."""
        return np.ascontiguousarray((totals[:, None] - bends[:, :, None]).max(axis=0).T)

    for knot in range(1, count):
        total[knot] += reached(reached(total[knot - 1]))
    path: Integers = np.zeros((count, 2), int)
    penalty = np.zeros((size, size))
    for knot in reversed(range(count)):
        path[knot] = row, column = divmod(int((total[knot] - penalty).argmax()), size)
        penalty = bends[row][:, None] + bends[column]
    by_depth = in_depth[np.arange(count), :, path[:, 0], path[:, 1]]
    depth_um = depths_um[gaussian_filter1d(by_depth, 1, axis=0).argmax(axis=1)]
    moves = gaussian_filter1d(np.column_stack([depth_um, shifts_um[path]]), 0.6, axis=0)
    return moves, by_depth.max(axis=1)
