"""The shape class of a spine, from its widths between base and tip."""

import numpy as np

from algorithms.model.observation import ShapeClass
from algorithms.volume import Floats

# Set on the odd-numbered masks of Ghani et al.; the even-numbered ones test them.
THIN_ELONGATION = 2.5
STUBBY_ELONGATION = 1.5
STUBBY_NECK = 0.7
FILOPODIUM_LENGTH_UM = 2.2
FILOPODIUM_ELONGATION = 4.0


def proportions(widths: Floats) -> tuple[float, float]:
    """Length over head width, and neck width over head width.

    `widths` runs from base to tip, in units of its own spacing, with 0 where the neck is unseen.
    """
    outer = len(widths) // 3  # a flared foot is no head
    head = outer + int(widths[outer:].argmax())
    foot = min(len(widths) // 10, head)
    head_width = max(float(widths[head]), 1e-9)
    return len(widths) / head_width, float(widths[foot : head + 1].min()) / head_width


def classify(widths: Floats, length_um: float | None = None) -> ShapeClass:
    """Of an outline, from its widths between base and tip."""
    elongation, neck = proportions(np.asarray(widths, float))
    return shape_class(elongation, neck < STUBBY_NECK, length_um)


def shape_class(elongation: float, necked: bool, length_um: float | None) -> ShapeClass:
    """Without a length in um, a filopodium cannot be told from a thin spine."""
    if elongation >= FILOPODIUM_ELONGATION and (length_um or 0) >= FILOPODIUM_LENGTH_UM:
        return "filopodium"
    if elongation >= THIN_ELONGATION:
        return "thin"
    return "stubby" if not necked and elongation < STUBBY_ELONGATION else "mushroom"
