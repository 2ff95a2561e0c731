"""The corrections that come before detection.

Each moves pixels by whole steps about their mean place, so the corrected stack lies on the raw one
as nearly as it can, and coordinates need no mapping back.
"""

import numpy as np

from algorithms.preprocessing.line_shift import measure_line_shift, undo_line_shift
from algorithms.preprocessing.motion import measure_plane_motion
from algorithms.preprocessing.shifts import moved_back
from algorithms.volume import Pixels


def correct_channels(channels: Pixels, fill: int) -> tuple[Pixels, tuple[str, ...]]:
    """(c, z, y, x) pixels, and a sentence for each correction. A clean stack is returned itself.

    Faults are measured in the cell fill, and undone in every channel.
    """
    notes = []
    if line_shift := measure_line_shift(channels[fill]):
        channels = undo_line_shift(channels, line_shift)
        notes.append(line_shift_note(line_shift))
    offsets = measure_plane_motion(channels[fill])
    if offsets.any():
        channels = np.stack([moved_back(planes, offsets) for planes in channels])
        notes.append(
            "There is motion between the planes. "
            f"{offsets.any(axis=1).sum()} of {len(offsets)} planes had moved, by up to "
            f"{np.hypot(*offsets.T).max():.0f} px, and were moved back for detection."
        )
    return channels, tuple(notes)


def line_shift_note(shift: int) -> str:
    return f"Odd and even lines were {abs(shift)} px apart, and were aligned for detection."
