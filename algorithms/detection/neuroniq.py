"""NeuronIQ, by Cheng et al. 2007: threshold, find the backbone, then what stands out from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import (
    binary_dilation,
    binary_erosion,
    binary_fill_holes,
    distance_transform_edt,
    gaussian_filter,
    label,
    mean,
    uniform_filter,
)
from scipy.spatial.distance import cdist
from skimage.filters import threshold_otsu
from skimage.morphology import skeletonize

from algorithms.dendrites.slab import PIXEL_UM, Slab
from algorithms.detection.detector import Heads, beside_shaft, confidence_from, noise_along
from algorithms.detection.skeletons import AROUND, bridge, chain_length, end_points, pieces
from algorithms.model.observation import DETECTION_THRESHOLD
from algorithms.volume import Floats, Integers, Mask

SMOOTHING_UM = 0.085
ALPHA, ALPHA_NOISES = 0.02, 1.5  # a share of the shaft's brightness, plus a multiple of the noise
LONGEST_SPINE_UM = 3.6  # from the backbone
BUMP_UM = 0.7
LEAST_AREA_UM2 = 0.07  # A0
LEAST_CHANGE_NOISES = 3.0  # n0
SNR_BOUNDS = np.array([0.5, 1.0])  # of the clustered threshold, before the depth factor
QUIETEST = 0.005

WINDOW_UM = 1.56
LARGEST_SPINE_UM2 = 6.0

REGION_OVER_BLOB = 4  # n, the ratio of their areas
DEPTH_EXPONENT = 2

BETA_UM = 0.17
LOCAL_UM = 1.2  # around a branch
OFF_BACKBONE_PX = 1.5

LEAST_ANGLE_DEG = 40.0
WIDEST_GAP_UM = 0.6


def detect_neuroniq(slab: Slab) -> Heads:
    image = gaussian_filter(cv2.medianBlur(slab.projection(), 3), SMOOTHING_UM / PIXEL_UM)
    standing_out = slab.without_shaft(image)
    noise = noise_along(standing_out)
    foreground = segment(image, ALPHA + ALPHA_NOISES * noise)
    dendrites = dendrite_blobs(foreground)
    axis = skeletonize(dendrites)
    backbone = trimmed(axis, round(LONGEST_SPINE_UM / PIXEL_UM))
    backbone = without_bumps(backbone, axis, round(BUMP_UM / PIXEL_UM))
    backbone[len(backbone) // 2] |= not backbone.any()  # a dendrite shorter than a spine
    distance = distance_transform_edt(~backbone)

    def describe(points: Integers, line: Integers, confidence: float) -> list[float]:
        """The head is the bright, far part. The length is the branch's, from the backbone."""
        weights = (np.maximum(standing_out[*points.T], 0) * distance[*points.T]) ** 2 + 1e-12
        length_px = chain_length(line) + distance[*line.T].min()
        return [*np.average(points, 0, weights), confidence, length_px * PIXEL_UM]

    loose = foreground & ~dendrites
    loose_axis = skeletonize(loose)
    blobs = [b for b in pieces(loose) if distance[*b.T].min() * PIXEL_UM <= LONGEST_SPINE_UM]
    blobs = [blob for blob in blobs if len(blob) * PIXEL_UM**2 > LEAST_AREA_UM2]
    sure = _head_confidence(slab, image, foreground, blobs, np.maximum(noise, QUIETEST))
    bases = list(protrusions(dendrites, axis, backbone))
    spines, stumps = [], set()
    for base, group in merged(blobs, sure >= DETECTION_THRESHOLD, bases):
        points = np.vstack([blobs[i] for i in group])
        line = points[loose_axis[*points.T]]
        spines.append(describe(points, line if len(line) else points[:1], sure[group].max()))
        stumps.add(base)
    for index, attached in enumerate(bases):
        if index not in stumps:
            area_um2 = np.array(len(attached.points) * PIXEL_UM**2)
            confidence = float(confidence_from(area_um2, LEAST_AREA_UM2))
            spines.append(describe(attached.points, attached.axis, confidence))
    table = np.reshape(spines, (-1, 4))
    return Heads(*table[beside_shaft(slab, table[:, 0], table[:, 1])].T)


def _head_confidence(
    slab: Slab, image: Floats, foreground: Mask, blobs: list[Integers], noise: Floats
) -> Floats:
    if not blobs:
        return np.zeros(0)
    planes = np.stack([cv2.medianBlur(plane, 3) for plane in slab.planes])
    noises = [float(noise[blob[0, 1]]) for blob in blobs]
    pairs = list(zip(blobs, noises, strict=True))
    plain = np.array([local_snr(image, foreground, blob, near) for blob, near in pairs])
    factors = np.array([depth_factor(planes, b, LEAST_CHANGE_NOISES * near) for b, near in pairs])
    snrs = np.maximum(plain, 0) * factors
    return confidence_from(snrs, clustered_threshold(snrs, *SNR_BOUNDS * np.median(factors)))


def adaptive_threshold(image: Floats, window_px: int, floor: float | Floats) -> Mask:
    """Equations 2 and 3: above the window's mean and above T_min; then a median of the result."""
    above = (image > uniform_filter(image, window_px)) & (image > floor)
    return np.asarray(cv2.medianBlur(above.astype(np.uint8), 3) > 0)


def dendrite_blobs(foreground: Mask) -> Mask:
    """The blobs that are larger than any spine."""
    labels, _ = label(foreground, AROUND)
    large = np.bincount(labels.ravel()) * PIXEL_UM**2 > LARGEST_SPINE_UM2
    return np.asarray(foreground & large[labels])


def suppression(image: Floats, spines: Mask, dendrites: Mask) -> float:
    """Equation 4: the lowest factor by which dendrites may be dimmed."""
    if not (spines.any() and dendrites.any()):
        return 1.0
    return min(float(image[spines].mean() / image[dendrites].mean()), 1.0)


def segment(image: Floats, floor: float | Floats) -> Mask:
    """Threshold, dim the dendrites so that they do not hide the necks, and threshold again."""
    window_px = round(WINDOW_UM / PIXEL_UM)
    first = adaptive_threshold(image, window_px, floor)
    dendrites = dendrite_blobs(first)
    dimmed = np.where(dendrites, suppression(image, first & ~dendrites, dendrites) * image, image)
    return _bright_holes_filled(
        dendrites | adaptive_threshold(dimmed, window_px, floor), image - floor
    )


def _bright_holes_filled(foreground: Mask, above_floor: Floats) -> Mask:
    """A dark hole is the gap between two spines that touch, and stays."""
    holes, count = label(binary_fill_holes(foreground) & ~foreground)
    bright = np.array([False, *(mean(above_floor, holes, np.arange(1, count + 1)) > 0)])
    small = np.bincount(holes.ravel()) * PIXEL_UM**2 <= LARGEST_SPINE_UM2
    return np.asarray(foreground | (bright & small)[holes])


def trimmed(axis: Mask, longest_px: int, step_px: int = 2) -> Mask:
    """Table 1: peel m pixels off every end, and put back the pieces that are exactly m long.

    Those came off a line that goes on. A spur runs out sooner, and so is lost.
    """
    for m in range(1, longest_px + 1, step_px):
        peeled = axis.copy()
        for _ in range(m):
            peeled &= ~end_points(peeled)
        removed, _ = label(axis & ~peeled, AROUND)
        restored = (np.bincount(removed.ravel()) == m)[removed] & axis
        axis = skeletonize(peeled | restored)  # a spur leaves a stub, which is no end point
    return axis


def without_bumps(backbone: Mask, axis: Mask, reach_px: int) -> Mask:
    """Thinning pulls the backbone toward each branch: replace that stretch by its chord."""
    straight = backbone.copy()
    for touching in pieces(backbone & binary_dilation(axis & ~backbone, AROUND)):
        corner = np.maximum(touching[len(touching) // 2] - reach_px, 0)
        near = straight[tuple(slice(first, first + 2 * reach_px + 1) for first in corner)]
        ends = np.argwhere(end_points(near))
        if len(ends) == 2:  # else the backbone itself forks here
            near[:] = False
            near[bridge(*ends)] = True
    return straight


def margin(height: int, width: int, ratio: float = REGION_OVER_BLOB) -> float:
    """Equation 7: the lambda for which (a + 2 lambda) (b + 2 lambda) = n a b."""
    sides = height + width
    return float(np.sqrt(sides**2 + 4 * height * width * (ratio - 1)) - sides) / 4


def local_snr(image: Floats, foreground: Mask, blob: Integers, noise: float) -> float:
    """Equations 5 and 8: (I_s - I_b) / sigma_b. A few pixels can look quieter than `noise`."""
    first, last = blob.min(axis=0), blob.max(axis=0) + 1
    extra = max(round(margin(*(last - first))), 1)
    region = tuple(map(slice, np.maximum(first - extra, 0), last + extra))
    background = image[region][~foreground[region]]
    if not len(background):
        return 0.0
    return float((image[tuple(blob.T)].mean() - background.mean()) / max(background.std(), noise))


def depth_factor(planes: Floats, blob: Integers, least_change: float) -> float:
    """Equation 9: (1 + N_FG / A)^2, with N_FG the voxels that differ from the brightest plane's."""
    values = planes[:, blob[:, 0], blob[:, 1]]
    central = int(values.mean(axis=1).argmax())
    changes = np.abs(np.diff(values[max(central - 1, 0) : central + 2], axis=0))
    return float((1 + (changes >= least_change).sum() / len(blob)) ** DEPTH_EXPONENT)


def clustered_threshold(snrs: Floats, least: float, most: float) -> float:
    """Between the two clusters of log SNR that have the least variance within them.

    It is bounded, since clustering also splits blobs that are all of one kind.
    """
    logs = np.log(snrs[snrs > 0])
    if len(logs) < 2 or np.ptp(logs) < 1e-3:
        return least
    cut = threshold_otsu(logs)
    between = (logs[logs <= cut].mean() + logs[logs > cut].mean()) / 2
    return float(np.clip(np.exp(between), least, most))


@dataclass(frozen=True, eq=False)
class Protrusion:
    """Each is an array of (row, column)."""

    points: Integers
    cut: Integers  # where it leaves the shaft
    axis: Integers  # its stretch of the medial axis


def local_thickness(edge_distances: Floats, beta: float) -> float:
    """Equation 10: the median of the distances within beta of the least."""
    return float(np.median(edge_distances[edge_distances <= edge_distances.min() + beta]))


def sticks_out(candidate: Mask, dendrite_edge: Mask) -> bool:
    """Equation 12: more of its boundary is the dendrite's edge than lies inside the dendrite."""
    boundary = candidate & ~binary_erosion(candidate)
    return bool((boundary & dendrite_edge).sum() > (boundary & ~dendrite_edge).sum())


def protrusions(dendrites: Mask, axis: Mask, backbone: Mask) -> Iterator[Protrusion]:
    """One for each end of a branch, if it passes the edge test. Touching ones are split."""
    distance = distance_transform_edt(~backbone)
    edge = dendrites & ~binary_erosion(dendrites, border_value=1)
    tips = end_points(axis) & (distance > OFF_BACKBONE_PX)
    if not tips.any():
        return
    nearest_tip = distance_transform_edt(~tips, return_distances=False, return_indices=True)
    reach = round(LOCAL_UM / PIXEL_UM)
    for branch in pieces(axis & (distance > OFF_BACKBONE_PX)):
        corner = np.maximum(branch.min(axis=0) - reach, 0)
        local = tuple(map(slice, corner, branch.max(axis=0) + reach + 1))
        if not edge[local].any():
            continue
        thickness = local_thickness(distance[local][edge[local]], BETA_UM / PIXEL_UM)
        beyond = dendrites[local] & (distance[local] > thickness)
        by_shaft = binary_dilation(dendrites[local] & ~beyond, AROUND)
        for tip in branch[tips[tuple(branch.T)]]:
            own = (np.moveaxis(nearest_tip, 0, -1)[local] == tip).all(axis=-1)
            parts, _ = label(beyond & own, AROUND)
            candidate = beyond & own & (parts == parts[tuple(tip - corner)])
            if sticks_out(candidate, edge[local]):
                masks = candidate, candidate & by_shaft, candidate & axis[local]
                yield Protrusion(*(np.argwhere(mask) + corner for mask in masks))


def angle_to_cut(base: Protrusion, blob: Integers) -> float:
    """Degrees between the cutting line P1 P2 and the line C1 C2 that joins the two centres."""
    if len(base.cut) < 2:
        return 90.0
    first, second = np.unravel_index(cdist(base.cut, base.cut).argmax(), (len(base.cut),) * 2)
    cut, join = base.cut[first] - base.cut[second], blob.mean(axis=0) - base.points.mean(axis=0)
    return float(np.degrees(np.arctan2(abs(cut[0] * join[1] - cut[1] * join[0]), abs(cut @ join))))


def base_of(blob: Integers, bases: list[Protrusion]) -> int | None:
    """The nearest protrusion that is close enough to the blob and points at it."""
    gaps = [cdist(base.points, blob).min() * PIXEL_UM for base in bases]
    for index in np.argsort(gaps).tolist():
        if gaps[index] <= WIDEST_GAP_UM and angle_to_cut(bases[index], blob) >= LEAST_ANGLE_DEG:
            return int(index)
    return None


def merged(
    blobs: list[Integers], is_head: Mask, bases: list[Protrusion]
) -> list[tuple[int | None, list[int]]]:
    """Each base that has heads, with their indices; and each other blob alone, with None."""
    owners = [
        base_of(blob, bases) if head else None for blob, head in zip(blobs, is_head, strict=True)
    ]
    alone = [(owner, [i]) for i, owner in enumerate(owners) if owner is None]
    taken = sorted({owner for owner in owners if owner is not None})
    return [
        *alone,
        *((base, [i for i, owner in enumerate(owners) if owner == base]) for base in taken),
    ]
