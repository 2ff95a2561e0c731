"""The columns of the exported tables that go into NWB, where each must explain itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hdmf.common import VectorData

from streamer.events.wording import printable
from streamer.export.tables import Row

# By name: its type, and its meaning. Only a float or a text can be unknown.
Columns = dict[str, tuple[type, str]]

_T: Columns = {"t": (int, "The time point, from 0, as in the names of the images and the masks.")}
_TRACK: Columns = {
    "track_id": (int, "The spine's identity over time, within this file."),
    "dendrite_id": (int, "Its segment of dendrite, which keeps this id over time."),
    **{f"{a}_um": (float, f"The head's {a} in this stack, from the first voxel.") for a in "xyz"},
    "confidence": (float, "The chance that its status or its change is right."),
    "reviewed": (bool, "A person made or confirmed this verdict."),
    "proofread": (bool, "It lies on a stretch of dendrite that a person signed off at this visit."),
}
_SPINES: Columns = _TRACK | {
    "status": (str, "formed and reappeared are gains. found is first in view, and is no gain."),
    "counted": (bool, "Its place was in view here and at the visit before."),
    "tag": (str, "A person's word for its track, such as stimulated."),
    "shape": (str, "Mushroom, thin, stubby or filopodium, at this visit."),
    "track_shape": (str, "The same, judged over all its visits."),
    **{f"common_{a}_um": (float, f"The head's {a} with the visits aligned.") for a in "xyz"},
    "length_um": (float, "From the surface of the shaft to the tip."),
    "head_width_um": (float, "The width of the head."),
    "neck_width_um": (float, "The width of the neck; NaN where that is not resolved."),
    "neck_length_um": (float, "The length of the neck; NaN where that is not resolved."),
    "area_um2": (float, "The area within its outline."),
    "perimeter_um": (float, "The length of its outline."),
    "volume_um3": (float, "The head's light over that of the dye in the shaft."),
    "saturated": (bool, "The head reached the detector's limit, so its brightness reads low."),
    "brightness": (float, "The head's light in the cell fill, in grey levels on a 1 um disc."),
    "relative_brightness": (float, "That brightness over the nearby shaft's."),
    "brightness_over_baseline": (float, "Its relative brightness over its mean in the baseline."),
    "volume_over_baseline": (float, "Its volume over its mean in the baseline."),
}
CHANGES: Columns = {
    **_T,
    "change": (str, "formed, reappeared or lost. A lost head is given where it was expected."),
    **_TRACK,
}
STACKS: Columns = _T | {
    "day": (float, "The day of its visit in the study."),
    "source": (str, "The file from which the stack was read."),
    "acquired": (str, "The time that this file gives."),
    "flag": (str, "Why the stack is not used. Empty if it is."),
    "warnings": (str, "What was amiss with it."),
    "channel": (int, "The channel of the cell fill, from 1."),
    "spines": (float, "The number of its masks; NaN if spines were not counted in it."),
    "out_of_view": (str, "The ids of the tracks whose place it does not show."),
    "dendrite_length_um": (float, "The dendrite on which spines were counted."),
}


def of_spines(channels: int) -> Columns:
    return _SPINES | {
        f"{name}_ch{channel}": (float, f"As {name}, in channel {channel}.")
        for channel in range(1, channels + 1)
        for name in ("brightness", "relative_brightness")
        if channels > 1
    }


def filled(columns: Columns, rows: Sequence[Row]) -> list[VectorData]:
    """An unknown number is NaN, and an unknown text is empty."""
    return [
        VectorData(name=name, description=meaning, data=_values(kind, [row[name] for row in rows]))
        for name, (kind, meaning) in columns.items()
    ]


def _values(kind: type, values: list[Any]) -> Any:
    if kind is not str:
        return np.array(values, kind)
    lists = (value if isinstance(value, list) else [value or ""] for value in values)
    return [printable(" ".join(map(str, each))) for each in lists]
