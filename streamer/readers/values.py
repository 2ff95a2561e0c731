"""Lengths and times as metadata spells them, once or twice. What cannot be true is unknown."""

import math
from collections.abc import Mapping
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
AGREEMENT = 0.05  # rounding and a motor's readback stay within this share
TIME_SLACK_S = 2.0  # and the start of a time point within this
MAX_ELAPSED_S = 1e9


class CrossCheck:
    """Settles the values that one recording states twice, and warns once of each that differs.

    Lengths are given by where they stand, the more trusted first, with None for an absent one.
    """

    def __init__(self) -> None:
        self._warnings: dict[str, str] = {}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings.values())

    def pixel_um(self, stated: Mapping[str, float | None]) -> float | None:
        return self._length_um("pixel size", "--pixel-size", stated)

    def step_um(self, stated: Mapping[str, float | None]) -> float | None:
        return self._length_um("z step", "--z-step", stated)

    def elapsed_s(
        self, stamps_s: Mapping[int, float | None], interval_s: float | None
    ) -> dict[int, float]:
        """For each time point its own stamp, or else what the interval makes of it."""
        first_s, elapsed = usable_s(stamps_s.get(0)), {}
        for time, stated_s in stamps_s.items():
            stamp_s, planned_s = usable_s(stated_s), time * abs(interval_s or 0.0)
            elapsed[time] = stamp_s or first_s + planned_s
            taken_s = elapsed[time] - first_s
            agree = math.isclose(taken_s, planned_s, rel_tol=AGREEMENT, abs_tol=TIME_SLACK_S)
            if planned_s and not agree:
                self._warnings.setdefault(
                    "time",
                    f"The file puts time point {time + 1} at {taken_s:g} s after the first by its "
                    f"recorded times, but at {planned_s:g} s by the set interval. The recorded "
                    "times are used.",
                )
        return elapsed

    def _length_um(self, what: str, flag: str, stated: Mapping[str, float | None]) -> float | None:
        known = [(where, um) for where, um in stated.items() if um]
        if not known:
            return None
        (source, used_um), *others = known
        for where, other_um in others:
            if not math.isclose(used_um, other_um, rel_tol=AGREEMENT):
                self._warnings.setdefault(
                    what,
                    f"The file gives its {what} as {used_um:g} um ({source}) and as {other_um:g} "
                    f"um ({where}). {used_um:g} um is used; if that is wrong, give {flag}.",
                )
        return used_um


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


def mean_step_um(first: object, last: object, depth: int, unit: str = "um") -> float | None:
    """From the places of the outer slices. A focus that is not read back stands still."""
    start, end = number(first), number(last)
    if start is None or end is None or depth < 2:
        return None
    return step_um(f"{(end - start) / (depth - 1):.9g}", depth, unit)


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


def usable_s(stamp_s: float | None) -> float:
    return stamp_s if stamp_s and 0 < stamp_s < MAX_ELAPSED_S else 0.0


def _length_um(value: object, unit: str, bounds: tuple[float, float]) -> float | None:
    length = abs(number(value) or 0.0) * UM_PER_UNIT.get(unit.strip().lower(), 0.0)
    length = float(f"{length:.15g}")  # without the rounding error of the unit
    return length if bounds[0] <= length <= bounds[1] else None
