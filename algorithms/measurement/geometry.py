"""The size and form of each spine, from its outline."""

from dataclasses import dataclass

import cv2
import numpy as np

from algorithms.measurement.shape import classify
from algorithms.model.observation import ShapeClass
from algorithms.outlines.patches import HEAD_COLUMN, HEAD_ROW, PIXEL_UM, Patches
from algorithms.profiles import edges
from algorithms.volume import Floats, Integers, Mask

ENLARGEMENT = 4  # contours are found on a finer grid, to round off the pixels' corners
OUTLINE_TOLERANCE_PX = 0.24
OUTLINE_LEVEL = 0.38 * 255  # below a half, since a contour runs through the pixels inside it
HEAD_ROWS = slice(HEAD_ROW - 2, HEAD_ROW + 3)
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
    volume_um3: float
    shape: ShapeClass


def geometries(patches: Patches, masks: Mask) -> list[Geometry]:
    heads, bases = patches.heads_um, patches.bases_um
    widths = masks.sum(axis=2).astype(float)
    head_widths = widths[:, HEAD_ROWS].max(axis=1)
    last_rows = widths.shape[1] - 1 - (widths[:, ::-1] > 0).argmax(axis=1)
    reach_px = np.linalg.norm((heads - bases)[:, 1:], axis=1) / PIXEL_UM
    base_rows = HEAD_ROW - np.rint(reach_px - 0.5).astype(int)

    tips = heads.copy()
    tips[:, 1:] += ((last_rows + 0.5 - HEAD_ROW) * PIXEL_UM)[:, None] * patches.axes
    lengths_um = np.linalg.norm(tips - bases, axis=1)
    neck_ends = HEAD_ROW - (head_widths / 2).astype(int)
    neck_widths = _neck_widths(patches, base_rows, neck_ends)

    forms = []
    for i, mask in enumerate(masks):
        resolved = neck_widths[i] < head_widths[i]
        contour = _contour(mask)
        unseen = np.zeros(max(-base_rows[i], 0))  # of a neck longer than the patch
        from_base = np.concatenate([unseen, widths[i, max(base_rows[i], 0) : last_rows[i] + 1]])
        form = Geometry(
            outline_um=patches.places_um(i, contour),
            tip_um=tips[i],
            length_um=float(lengths_um[i]),
            head_width_um=float(head_widths[i]) * PIXEL_UM,
            neck_width_um=float(neck_widths[i]) * PIXEL_UM if resolved else None,
            neck_length_um=float(neck_ends[i] - base_rows[i]) * PIXEL_UM if resolved else None,
            area_um2=float(widths[i].sum()) * PIXEL_UM**2,
            perimeter_um=cv2.arcLength(contour.astype(np.float32), True) * PIXEL_UM,
            # Depth is too blurred to measure, so the outline is spun about the spine's axis.
            volume_um3=float(np.pi / 4 * widths[i] @ widths[i]) * PIXEL_UM**3,
            shape=classify(from_base, float(lengths_um[i])),
        )
        forms.append(form)
    return forms


def _neck_widths(patches: Patches, first_rows: Integers, end_rows: Integers) -> Floats:
    """Full widths at half height, in pixels; infinite where no neck stands clear of the noise."""
    rows = np.arange(patches.image.shape[1])
    neck = (rows >= first_rows[:, None]) & (rows < end_rows[:, None])
    count = np.maximum(neck.sum(axis=1), 1)
    profiles = (patches.image * neck[..., None]).sum(axis=1) / count[:, None]
    middle = HEAD_COLUMN - 2 + profiles[:, HEAD_COLUMN - 2 : HEAD_COLUMN + 3].argmax(axis=1)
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
