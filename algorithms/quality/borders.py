"""Pixels that a program wrote, and no detector: blank borders, and burnt-in bars and labels.

They have no noise, and they end in a cliff, which no light through an objective does.
"""

import cv2
import numpy as np

from algorithms.volume import Mask, Pixels

CORNER_PX = 6
UNLIKELY = 150.0  # minus the log chance that so many pixels are alike by luck
RIM_PX = 4
MOST_ALIKE = 0.7  # of the field's rim; with more, the value is simply that of the background
LEAST_FIELD = 0.3  # of the frame
BAR_PX = 16  # a straight cliff this long is no part of the tissue
CLIFF = 0.35  # of its height, is the most that lies at a cliff's foot


def edge_values(plane: Pixels) -> set[float]:
    """Those that fill a whole edge, or a corner."""
    ends = np.s_[:CORNER_PX], np.s_[-CORNER_PX:]
    edges = [plane[0], plane[-1], plane[:, 0], plane[:, -1]]
    edges += [plane[rows, columns] for rows in ends for columns in ends]
    return {edge.flat[0] for edge in edges if edge.min() == edge.max()}


def blank_border(plane: Pixels, values: set[float]) -> Mask:
    """What has these values outside the scanned field, which is convex: a rectangle or a disc."""
    none = np.zeros(plane.shape, bool)
    if not values:
        return none
    live = np.logical_and.reduce([plane != value for value in values])
    rows = np.flatnonzero(live.any(axis=1))
    if not len(rows):
        return none
    left, right = live.argmax(axis=1), live.shape[1] - 1 - live[:, ::-1].argmax(axis=1)
    corners = np.column_stack([np.append(left[rows], right[rows]), np.tile(rows, 2)])
    hull = cv2.convexHull(corners.astype(np.int32))
    field, rim = np.zeros((2, *plane.shape), np.uint8)
    cv2.fillConvexPoly(field, hull, 1)
    cv2.polylines(rim, [hull], True, 1, 2 * RIM_PX)
    border = (field == 0) & ~live
    area = np.count_nonzero(border)
    alike = 1 - live[(rim & field) > 0].mean()
    if alike > MOST_ALIKE or area > (1 - LEAST_FIELD) * plane.size:
        return none
    return border if -area * np.log(max(alike, 0.01)) > UNLIKELY else none


def bars(plane: Pixels, level: float, dark: float) -> Mask | None:
    """Patches at this bright level with a cliff around them, if one of them is a bar.

    A saturated shaft is as flat, but it has flanks.
    """
    flat, width = plane.reshape(-1), plane.shape[1]
    foot = dark + CLIFF * (level - dark)
    lit = np.flatnonzero(flat == level)
    if len(lit) < BAR_PX:
        return None
    over_cliff = lit[flat[lit - width] < foot]
    if not (over_cliff[BAR_PX - 1 :] - over_cliff[: 1 - BAR_PX] == BAR_PX - 1).any():
        return None
    count, patches = cv2.connectedComponents((plane == level).astype(np.uint8))
    grown = cv2.dilate(patches.astype(np.float32), np.ones((3, 3), np.uint8)).astype(int)
    ring = (grown > 0) & (patches == 0)
    if len(np.unique(plane[patches == 0][::7])) < 3:  # a mask or a drawing is all cliffs
        return None
    low = np.bincount(grown[ring], plane[ring] < foot, count)
    is_drawn = low > 0.6 * np.bincount(grown[ring], minlength=count)
    return np.asarray(is_drawn[patches]) if is_drawn.any() else None
