"""What a file's name and sampling say of whether it is a snapshot, taken to find a field again."""

import re
from typing import Literal

from streamer.acquisition.source import StackSource, run_of

# Not the protein SNAP-25, nor a SNAP-tag.
_NAMED = re.compile(r"(?<![a-z])snap(?:shot)?s?(?![a-z]|-?2[359](?!\d)|[ _-]?tag)", re.IGNORECASE)
COARSE_STEP_UM = 3.0  # spines fall between such planes
_FEW_PLANES = 8
_COARSE_PIXEL_UM = 0.2

# "surely" is the user's word. "among stacks" holds in an experiment of z-stacks. "if found" also
# needs the picture to show one of them.
Kind = Literal["surely", "among stacks", "if found"]


def snapshot_kind(source: StackSource, pattern: str | None) -> Kind | None:
    """None if it is a time point. `pattern` is the setting `snapshot_pattern`."""
    if pattern is not None:
        return "surely" if pattern and re.search(pattern, run_of(source.key)) else None
    if source.in_series:
        return None
    depth, (step_um, _, pixel_um) = source.shape[1], source.voxel_um
    if depth == 1 or (step_um or 0) >= COARSE_STEP_UM:
        return "among stacks" if is_named_a_snapshot(source.key) else "if found"
    is_quick = depth <= _FEW_PLANES or (pixel_um or 0) > _COARSE_PIXEL_UM
    return "among stacks" if is_quick and is_named_a_snapshot(source.key) else None


def is_named_a_snapshot(key: str) -> bool:
    return bool(_NAMED.search(key))


def is_named_a_time_point(source: StackSource) -> bool:
    """As `uncaging_t007` is. A date or a counter is also what the software gives a snapshot."""
    name = source.origin.name
    if "tseries" in name.text.lower() and any(mark.kind == "index" for mark in name.marks):
        return True  # Prairie View writes the cycle before the channel
    return any(mark.end == len(name.text) and mark.kind != "date" for mark in name.marks)
