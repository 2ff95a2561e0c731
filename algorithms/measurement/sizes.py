"""A spine's sizes as they are shown. The linker reads the raw ones, on which it was fitted."""

from collections.abc import Mapping
from typing import Any

from algorithms.model.observation import Spine

_OF_LIGHT = ("brightness", "relative_brightness")


def sizes_from_light(spine: Spine, channel: int) -> dict[str, float | None]:
    """Its volume, and its brightness in the cell fill, which is `channel`, and in each channel."""
    sizes: dict[str, float | None] = {"volume_um3": spine.volume_um3}
    sizes |= {name: getattr(spine, name)[channel] for name in _OF_LIGHT}
    for index in range(len(spine.brightness)):
        sizes |= {f"{name}_ch{index + 1}": getattr(spine, name)[index] for name in _OF_LIGHT}
    return without_negative_sizes(sizes)


def without_negative_sizes(row: Mapping[str, Any]) -> dict[str, Any]:
    """A head that is dimmer than the glow around it has a negative light, and an unknown size."""
    unknown = [name for name in row if name.startswith(_OF_LIGHT) and (row[name] or 0) < 0]
    if "brightness" in unknown:
        unknown.append("volume_um3")  # what is stored then is that of an outline around no light
    return {**row, **dict.fromkeys(unknown)}
