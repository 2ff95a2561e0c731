"""The size and form of each spine, from its outline."""

from dataclasses import dataclass

import cv2
import numpy as np

from algorithms.measurement.light import Light
from algorithms.outlines.patches import HEAD_COLUMN, HEAD_ROW, PIXEL_UM, Patches, smoothed_patches
from algorithms.profiles import edges
from algorithms.volume import Floats, Integers, Mask

ENLARGEMENT = 4  # contours are found on a finer grid, to round off the pixels' corners
OUTLINE_TOLERANCE_PX = 0.24
OUTLINE_LEVEL = 0.38 * 255  # below a half, since a contour runs through the pixels inside it
HEAD_ROWS = slice(HEAD_ROW - 2, HEAD_ROW + 3)
HEAD_COLUMNS = slice(HEAD_COLUMN - 2, HEAD_COLUMN + 3)
SMOOTHING_PX = 1.2  # against shot noise; what it adds to a width is taken off again
LOPSIDED_PX = 3.0  # by so much one half of a head may be wider than the other
NARROWEST_HEAD_PX = 3.0  # no two-photon microscope shows anything thinner
LONGEST_TIP = 0.7  # in head widths; light beyond that is another's
SHORTEST_NECK_ROWS = 2
NECK_OVER_NOISE = 3.0


@dataclass(frozen=True, eq=False)
class Geometry:
    outline_um: Floats
    tip_um: Floats
    length_um: float
    head_width_um: float
    neck_width_um: float | None
    neck_length_um: float | None
    area_um2: float
    perimeter_um: float
    volume_um3: float  # of the outline spun about the spine's axis


def geometries(patches: Patches, masks: Mask, light: Light) -> list[Geometry]:
    """A head's width comes from the light through depth, which is steadier than the outline."""
    heads, bases = patches.heads_um, patches.bases_um
    widths = masks.sum(axis=2).astype(float)
    head_widths, beyond_head = _heads(light.picture)
    reach_px = np.linalg.norm((heads - bases)[:, 1:], axis=1) / PIXEL_UM
    base_rows = HEAD_ROW - np.rint(reach_px - 0.5).astype(int)

    tips = heads.copy()
    tips[:, 1:] += (beyond_head * PIXEL_UM)[:, None] * patches.axes
    lengths_um = np.linalg.norm(tips - bases, axis=1)
    neck_ends = HEAD_ROW - (head_widths / 2).astype(int)
    neck_widths = _neck_widths(patches, base_rows, neck_ends)

    forms = []
    for i, mask in enumerate(masks):
        resolved = neck_widths[i] < head_widths[i]
        contour = _contour(mask)
        form = Geometry(
            outline_um=patches.places_um(i, contour),
            tip_um=tips[i],
            length_um=float(lengths_um[i]),
            head_width_um=float(head_widths[i]) * PIXEL_UM,
            neck_width_um=float(neck_widths[i]) * PIXEL_UM if resolved else None,
            neck_length_um=float(neck_ends[i] - base_rows[i]) * PIXEL_UM if resolved else None,
            area_um2=float(widths[i].sum()) * PIXEL_UM**2,
            perimeter_um=cv2.arcLength(contour.astype(np.float32), True) * PIXEL_UM,
            volume_um3=float(np.pi / 4 * widths[i] @ widths[i]) * PIXEL_UM**3,
        )
        forms.append(form)
    return forms


def _heads(pictures: Floats) -> tuple[Floats, Floats]:
    """Each head's width at half its brightness, and how far its tip lies past its centre, in px."""
    smooth = smoothed_patches(pictures, SMOOTHING_PX)
    left, right = _half_height(smooth[:, HEAD_ROWS].mean(axis=1), HEAD_COLUMN)
    _, tip = _half_height(smooth[:, :, HEAD_COLUMNS].mean(axis=2), HEAD_ROW)
    # A neighbour widens one side only.
    nearer = np.minimum(right - HEAD_COLUMN, HEAD_COLUMN - left)
    blurred = np.minimum(right - left, 2 * nearer + LOPSIDED_PX)
    added = 8 * np.log(2) * SMOOTHING_PX**2
    width = np.sqrt(np.maximum(blurred**2 - added, NARROWEST_HEAD_PX**2))
    return width, np.clip((tip - HEAD_ROW) * width / blurred.clip(width), 0, LONGEST_TIP * width)


def _half_height(profiles: Floats, middle: int) -> tuple[Floats, Floats]:
    start = middle - 1 + profiles[:, middle - 1 : middle + 2].argmax(axis=1)
    return edges(profiles, start, profiles[np.arange(len(start)), start] / 2)


def _neck_widths(patches: Patches, first_rows: Integers, end_rows: Integers) -> Floats:
    """Full widths at half height, in pixels; infinite where no neck stands clear of the noise."""
    rows = np.arange(patches.image.shape[1])
    neck = (rows >= first_rows[:, None]) & (rows < end_rows[:, None])
    count = np.maximum(neck.sum(axis=1), 1)
    profiles = (patches.image * neck[..., None]).sum(axis=1) / count[:, None]
    middle = HEAD_COLUMN - 2 + profiles[:, HEAD_COLUMNS].argmax(axis=1)
    height = profiles[np.arange(len(profiles)), middle]
    left, right = edges(profiles, middle, height / 2)
    clear = height > NECK_OVER_NOISE * patches.noise / np.sqrt(count / 2)
    return np.where(clear & (count >= SHORTEST_NECK_ROWS), right - left, np.inf)


def _contour(mask: Mask) -> Floats:
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    part = np.zeros((height + 2, width + 2), np.uint8)
    part[1:-1, 1:-1] = 255 * mask[top : top + height, left : left + width]
    fine = cv2.resize(part, None, fx=ENLARGEMENT, fy=ENLARGEMENT, interpolation=cv2.INTER_LINEAR)
    inside = cv2.blur(fine, (ENLARGEMENT + 1,) * 2) > OUTLINE_LEVEL
    contours, _ = cv2.findContours(inside.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    corners = cv2.approxPolyDP(max(contours, key=len), OUTLINE_TOLERANCE_PX * ENLARGEMENT, True)
    return np.asarray((corners[:, 0, ::-1] + 0.5) / ENLARGEMENT + [top - 1.5, left - 1.5])
