"""Telling apart, by the stage, the fields that share a name."""

import math
from collections import defaultdict
from dataclasses import dataclass

SAME_SESSION_S = 4 * 3600.0
MIN_REACH_UM = 15.0
MIN_DEPTH_REACH_UM = 50.0


@dataclass(frozen=True, slots=True)
class StagePlace:
    name: str  # what the path alone gives
    position: str
    z_um: float
    y_um: float
    x_um: float
    time_s: float


class Fields:
    """The first field under a name keeps it. The others add their stage position to it."""

    def __init__(self) -> None:
        self._places: dict[str, dict[tuple[str, int, int, int], StagePlace]] = defaultdict(dict)

    def remember(self, stage: StagePlace) -> None:
        place = (stage.position, round(stage.z_um), round(stage.y_um), round(stage.x_um))
        earlier = self._places[stage.name].get(place)
        if earlier is None or earlier.time_s < stage.time_s:
            self._places[stage.name][place] = stage

    def position_of(
        self, stage: StagePlace, generic: bool, width_um: float, depth_um: float
    ) -> str:
        """Stacks that overlap by half or more show the same field."""
        earlier = list(self._places[stage.name].values())
        near = [
            other
            for other in earlier
            if _lateral_um(stage, other) <= max(width_um / 2, MIN_REACH_UM)
            and abs(stage.z_um - other.z_um) <= max(depth_um, MIN_DEPTH_REACH_UM)
        ]
        if near:
            return min(near, key=lambda other: (_lateral_um(stage, other), other.position)).position
        # Stage coordinates do not survive remounting, so between sessions a person's name wins.
        remounted = all(
            other.position == stage.name and abs(stage.time_s - other.time_s) > SAME_SESSION_S
            for other in earlier
        )
        if not earlier or (remounted and not generic):
            return stage.name
        return f"{stage.name}@x{round(stage.x_um)}y{round(stage.y_um)}z{round(stage.z_um)}"


def _lateral_um(one: StagePlace, other: StagePlace) -> float:
    return math.hypot(one.y_um - other.y_um, one.x_um - other.x_um)
