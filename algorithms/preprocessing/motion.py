"""Motion of the tissue between the planes of a stack, and between the repeated frames of a plane.

A dendrite that runs obliquely also moves from plane to plane. It does so steadily, along itself,
and with a match that is hardly better than none. Motion is a jolt that moves everything alike.
"""

from itertools import pairwise

import cv2
import numpy as np
from scipy import ndimage

from algorithms.preprocessing.shifts import Match, detail, finite, match, moved, moved_back
from algorithms.volume import Floats, Integers, Pixels

OVERVIEW_PX = 256
REACH_SHARE = 0.08  # of the field's width
SMALLEST_JOLT_PX = 2.0
RELATED = 0.4  # planes that correlate less than this show different things, or only noise
FOLLOWED = 0.15  # enough to follow a stack that is known to move
RESTLESS_SHARE = 0.4  # with more jolts than this, planes are set on a smooth path through them
TREND_PLANES = 5.0
CHANCE = 25.0  # over the root of the pixel count: a correlation that noise does not reach
GAIN = 15.0  # likewise, for how much better the match must get: a small field proves little
MISMATCH_LEFT = 0.7  # a jolt, once undone, leaves at most this share of the mismatch

FRAME_REACH_PX = 32
SMALLEST_FRAME_SHIFT_PX = 0.8
FRAME_CHANCE = 30.0  # over the root of the pixel count: a correlation that noise does not reach
FRAME_GAIN = 2.0  # likewise, for how much better the shifted match must be
FRAME_ROUNDS = 3


def measure_plane_motion(pixels: Pixels) -> Integers:
    """The (y, x) offset of each plane from where most lie; all 0 unless a jolt is beyond doubt."""
    depth, height, width = pixels.shape
    offsets = np.zeros((depth, 2), int)
    if depth < 3 or min(height, width) < 32:
        return offsets
    step = max(2, round(np.sqrt(height * width) / OVERVIEW_PX))
    step = min(step, min(height, width) // 16)
    if not _has_jolt([detail(_binned(plane, step), 0, 3) for plane in pixels], step):
        return offsets
    step = max(1, step // 2)
    views = [detail(_binned(plane, step), 1.0, 6) for plane in pixels]
    matches = [match(a, b, _reach(a)) for a, b in pairwise(views)]
    steps = step * np.array([(found.y_px, found.x_px) for found in matches])
    related = np.array([_is_related(found, views[0], FOLLOWED) for found in matches])
    for (run,) in ndimage.find_objects(ndimage.label(related)[0]):
        offsets[run.start : run.stop + 1] = _offsets(steps[run])
    return offsets


def _has_jolt(views: list[Floats], step: int) -> bool:
    pairs = list(pairwise(views))
    matches = [_quick_match(a, b) for a, b in pairs]
    steps = step * np.array([(found.y_px, found.x_px) for found in matches])
    for at, found in enumerate(matches):
        if (
            np.hypot(*steps[at]) < SMALLEST_JOLT_PX
            or not _is_related(found, views[0])
            or 1 - found.correlation > MISMATCH_LEFT * (1 - found.unmoved)
            or found.correlation - found.unmoved < GAIN / np.sqrt(views[0].size)
        ):
            continue
        # The pairs on either side measure the slant of the dendrites, if that is what this is.
        beside = [n for n in (at - 1, at + 1) if 0 <= n < len(matches)]
        surprise = [
            np.hypot(*(steps[at] - steps[n])) for n in beside if _is_related(matches[n], views[0])
        ]
        needed = max(SMALLEST_JOLT_PX, 0.75 * np.hypot(*steps[at]))
        if surprise and max(surprise) >= needed and _moves_alike(*pairs[at], found):
            return True
    return False


def _quick_match(reference: Floats, image: Floats) -> Match:
    """The search is skipped where the planes agree best as they lie, as nearly all do."""
    a, b, row = reference.ravel(), image.ravel(), image.shape[1]
    norm = float(np.linalg.norm(a)) * float(np.linalg.norm(b))
    unmoved = float(a @ b)
    beside = [max(a[lag:] @ b[:-lag], a[:-lag] @ b[lag:]) for lag in (1, row)]
    if not 0 < norm < np.inf or (unmoved > max(beside) and unmoved > 0.1 * norm):
        correlation = unmoved / norm if 0 < norm < np.inf else 0.0
        return Match(0.0, 0.0, correlation, correlation)
    return match(reference, image, _reach(image))


def _moves_alike(reference: Floats, image: Floats, whole: Match) -> bool:
    """Whether two halves of the structure, taken alone, give the shift of the whole."""
    energy = image**2
    for axis in (0, 1):
        along = np.cumsum(energy.sum(axis=1 - axis))
        cut = int(np.searchsorted(along, along[-1] / 2))
        first = np.expand_dims(np.arange(len(along)) <= cut, 1 - axis)
        for half in (first, ~first):
            found = match(reference, image * half, _reach(image))
            if np.hypot(found.y_px - whole.y_px, found.x_px - whole.x_px) > 1.0:
                return False
    return True


def _offsets(steps: Floats) -> Integers:
    """From the steps between related planes. Each holds some slant too, which must not add up."""
    jolts = np.hypot(*steps.T) >= SMALLEST_JOLT_PX
    if jolts.mean() <= RESTLESS_SHARE or len(steps) < 4:
        places = np.vstack([(0, 0), np.cumsum(steps * jolts[:, None], axis=0)])
        return np.asarray(np.rint(places - np.median(places, axis=0)), int)
    places = np.vstack([(0, 0), np.cumsum(steps, axis=0)])
    z = np.arange(len(places))
    weights = np.exp(-0.25 * ((z[:, None] - z) / TREND_PLANES) ** 2)
    trend = [np.polyfit(z - at, places, 1, w=weights[at])[1] for at in z]
    return np.asarray(np.rint(places - trend), int)


def _is_related(found: Match, view: Floats, least: float = RELATED) -> bool:
    return bool(found.correlation >= max(least, min(0.6, CHANCE / np.sqrt(view.size))))


def _reach(view: Floats) -> int:
    return min(max(8, round(REACH_SHARE * max(view.shape))), min(view.shape) // 2)


def _binned(plane: Pixels, step: int) -> Floats:
    height, width = plane.shape[0] // step, plane.shape[1] // step
    # Half of the lines are enough for a coarse view, and reading them is most of the cost.
    rows = finite(plane[: height * step : 2 if step % 4 == 0 else 1, : width * step])
    return np.asarray(cv2.resize(rows, (width, height), interpolation=cv2.INTER_AREA))


def measure_frame_motion(frames: Pixels) -> Integers:
    """The (y, x) offset of each of (frame, y, x) from their median place."""
    offsets: Integers = np.zeros((len(frames), 2), int)
    reach = min(FRAME_REACH_PX, min(frames.shape[1:]) // 4)
    if reach < 2:
        return offsets
    views = [detail(finite(frame), 1.5, 8) for frame in frames]
    total = np.sum(views, axis=0)
    # One frame is sharp but noisy, so it gives the start. The mean of the others then refines it.
    typical = max(views, key=lambda view: np.vdot(view, total - view))
    offsets += [_step(typical, view, reach, has_moved=False) for view in views]
    total = moved_back(np.array(views), offsets).sum(axis=0)
    for _ in range(FRAME_ROUNDS):
        before = offsets.copy()
        for at, view in enumerate(views):
            placed = moved(view, *-offsets[at])
            total -= placed  # a frame's own noise would hold it where it is
            offsets[at] += _step(total, placed, reach, bool(offsets[at].any()))
            total += moved(view, *-offsets[at])
        if np.array_equal(before, offsets):
            break
    return np.asarray(offsets - np.rint(np.median(offsets, axis=0)), int)


def _step(reference: Floats, view: Floats, reach: int, has_moved: bool) -> tuple[int, int]:
    found, noise = match(reference, view, reach), 1 / np.sqrt(view.size)
    is_clear = (
        np.hypot(found.y_px, found.x_px) >= SMALLEST_FRAME_SHIFT_PX
        and found.correlation - found.unmoved > FRAME_GAIN * noise
    )
    if (is_clear or has_moved) and found.correlation > min(0.5, FRAME_CHANCE * noise):
        return round(found.y_px), round(found.x_px)
    return 0, 0
