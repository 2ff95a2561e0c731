"""The shape class of a spine, from its length and its volume.

A small head is no wider than the microscope's blur, so its light tells its size and its width does
not. Lengths are as seen from above, since a head's depth is unsure.
"""

from algorithms.model.observation import ShapeClass

STUBBY_UNDER_UM = 0.9  # no room for a neck
THIN_UNDER_UM3 = 0.2  # a ball of about 0.7 um
FILOPODIUM_LENGTH_UM = 2.2
FILOPODIUM_LENGTH_OVER_WIDTH = 4.0


def shape_class(
    length_um: float,
    head_width_um: float,
    volume_um3: float,
    filopodium_length_um: float = FILOPODIUM_LENGTH_UM,
    filopodium_length_over_width: float = FILOPODIUM_LENGTH_OVER_WIDTH,
) -> ShapeClass:
    if length_um >= max(filopodium_length_um, filopodium_length_over_width * head_width_um):
        return "filopodium"
    if length_um < STUBBY_UNDER_UM:
        return "stubby"
    return "thin" if volume_um3 < THIN_UNDER_UM3 else "mushroom"
