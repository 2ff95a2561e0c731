"""What a user may change about how the incoming folder is read."""

import math
import re
from dataclasses import dataclass

from streamer.acquisition.time_marks import DATE_ORDERS

NUMBERED_PLANES = ("auto", "z", "time")


@dataclass(frozen=True)
class AcquisitionSettings:
    poll: bool = False  # rescan only, without file events: for network shares
    rescan_s: float = 2.0  # the shortest pause between rescans; a large folder gets a longer one
    settle_s: float = 5.0  # quiet time for a stack whose format does not say when it is whole
    stall_s: float = 20.0  # quiet time after which a short stack is reported as incomplete
    position_pattern: str | None = None  # searched in the path below the incoming folder
    numbered_planes: str = "auto"  # what the number in the names of single planes counts
    allow_blank_planes: bool = False  # take planes of zeros as data, not as space yet to be filled
    date_order: str | None = None  # of the dates in names, where their siblings do not settle it
    snapshot_pattern: str | None = None  # exactly the paths with it are snapshots; "" for none
    # For files that do not say what their axes mean.
    frames_are_slices: bool = False  # a series of single planes is a z-stack
    slices_per_stack: int | None = None  # ... or several, one after the other
    interleaved_channels: int = 1  # so many channels take turns, plane by plane
    average_volumes: int = 1  # so many time points in a row are repeats, and are averaged

    def __post_init__(self) -> None:
        if not 0 < self.rescan_s < math.inf:
            raise ValueError(f"rescan_s must be a number of seconds above 0, not {self.rescan_s}")
        for name in ("settle_s", "stall_s"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise ValueError(f"{name} must be a number of seconds from 0 up, not {value}")
        if self.numbered_planes not in NUMBERED_PLANES:
            raise ValueError(
                f"numbered_planes must be one of {', '.join(NUMBERED_PLANES)}, "
                f"not {self.numbered_planes!r}"
            )
        if self.date_order not in (None, *DATE_ORDERS):
            orders = ", ".join(DATE_ORDERS)
            raise ValueError(f"date_order must be one of {orders}, not {self.date_order!r}")
        for name in ("slices_per_stack", "interleaved_channels", "average_volumes"):
            if (value := getattr(self, name)) is not None and value < 1:
                raise ValueError(f"{name} must be a whole number from 1 up, not {value}")
        for name in ("position_pattern", "snapshot_pattern"):
            try:
                re.compile(getattr(self, name) or "")
            except re.error as error:
                raise ValueError(f"{name} is not a regular expression: {error}") from error
