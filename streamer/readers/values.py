"""Lengths and times as metadata spells them. What cannot be true counts as unknown."""

import math
from contextlib import suppress
from datetime import datetime, timedelta

from algorithms.volume import Point
from streamer.readers.tiff import DATE_TIME, Tiff

UM_PER_UNIT = {
    **dict.fromkeys(["um", "µm", "μm", "\\u00b5m", "micron", "microns", "micrometer"], 1.0),
    **dict.fromkeys(["nm", "nanometer"], 1e-3),
    **dict.fromkeys(["mm", "millimeter"], 1e3),
    **dict.fromkeys(["cm", "centimeter"], 1e4),
    **dict.fromkeys(["m", "meter"], 1e6),
    **dict.fromkeys(["inch", "in"], 25400.0),
}
PIXEL_RANGE_UM = (1e-3, 20.0)  # 1200 dpi is 21 um, so every screen and print default is outside
STEP_RANGE_UM = (1e-3, 1000.0)


def number(text: object) -> float | None:
    """Windows writes a decimal comma in many countries."""
    with suppress(ValueError):
        value = float(str(text).replace(",", "."))
        return value if math.isfinite(value) else None
    return None


def pixel_um(value: object, unit: str = "um") -> float | None:
    return _length_um(value, unit, PIXEL_RANGE_UM)


def step_um(value: object, depth: int, unit: str = "um") -> float | None:
    """A single plane has no z step, whatever was left in the settings."""
    return _length_um(value, unit, STEP_RANGE_UM) if depth > 1 else None


def stage_um(*zyx: object, factor: float = 1.0) -> Point | None:
    z, y, x = zyx
    y_value, x_value = number(y), number(x)
    if y_value is None or x_value is None:
        return None
    return (number(z) or 0.0) * factor, y_value * factor, x_value * factor


def tag_pixel_um(tiff: Tiff, unit: str | None = None) -> tuple[float | None, float | None]:
    """(y, x) from the resolution tags."""
    unit = unit or {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(tiff.resolution_unit, "")
    y_um, x_um = (pixel_um(1 / value, unit) if value else None for value in tiff.pixels_per_unit)
    return y_um, x_um


def tag_time(tiff: Tiff) -> datetime | None:
    return parse_time(tiff.texts[DATE_TIME], "%Y:%m:%d %H:%M:%S")


def parse_time(text: str | None, *patterns: str) -> datetime | None:
    """By the first pattern that fits, or else as ISO 8601."""
    text = " ".join((text or "").split())
    for pattern in patterns:
        with suppress(ValueError):
            return datetime.strptime(text, pattern)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return None


def later(start: datetime | None, seconds: float | None) -> datetime | None:
    return start + timedelta(seconds=seconds or 0.0) if start else None


def _length_um(value: object, unit: str, bounds: tuple[float, float]) -> float | None:
    length = abs(number(value) or 0.0) * UM_PER_UNIT.get(unit.strip().lower(), 0.0)
    length = float(f"{length:.15g}")  # without the rounding error of the unit
    return length if bounds[0] <= length <= bounds[1] else None
