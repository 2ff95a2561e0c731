"""Which position a stack belongs to: by its path, and by the stage where fields share a name."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import PurePosixPath

from streamer.readers.names import EXTENSION, TIME_WORD, is_generic

UNNAMED = "default"
_COUNTER = re.compile(rf"(?:(?:^|[ _.-]){TIME_WORD}[ _-]?|(?<=\d)t)?(?<!\d)(\d{{1,18}})$", re.I)
_FIELD_NUMBER = re.compile(r"(?<![a-z])(pos|position|fov|roi|field|site)\d+$", re.I)
_PRAIRIE_DATE = re.compile(r"-([01]\d)([0-3]\d)(\d{4})-(\d{4})(?:-(\d{1,9}))?$")
_ISO_DATE = re.compile(
    r"(?<!\d)(20\d\d)-?([01]\d)-?([0-3]\d)(?:[ _T-](\d\d)[-.h]?(\d\d)(?:[-.m]?(\d\d))?)?"
    r"(?:[ _-](\d{1,9}))?$"
)

SAME_SESSION_S = 4 * 3600.0
MIN_REACH_UM = 15.0
MIN_DEPTH_REACH_UM = 50.0


@dataclass(frozen=True)
class Name:
    position: str
    counter: tuple[int, ...]
    generic: bool = False  # the acquisition software chose it, so it says nothing of the field
    from_pattern: bool = False


def name_of(relative: PurePosixPath, key: str, pattern: str | None, is_run: bool = False) -> Name:
    """`relative` names the position by default; the user's pattern is searched in `key`."""
    stem, counter = split_counter(EXTENSION.sub("", relative.name, count=1))
    if is_run and not is_generic(stem) and re.fullmatch(r"\d{1,2}", relative.name[len(stem) :]):
        stem, counter = relative.name, ()  # a run's folder `dend2` is followed by `dend2_001`
    if pattern and (match := re.search(pattern, key)):
        return _from_match(match, counter)
    position = "/".join(part for part in (*relative.parent.parts, stem) if part)
    generic = is_generic(stem) and (stem or not relative.parent.parts)
    return Name(position or UNNAMED, counter, bool(generic))


def split_counter(stem: str) -> tuple[str, tuple[int, ...]]:
    """`dend2_t003` is (`dend2`, (3,)). A date at the end counts too, most significant first."""
    if match := _PRAIRIE_DATE.search(stem):
        month, day, year, clock, run = match.groups("0")
        numbers = (year, month, day, clock, run)
        counter = tuple(map(int, numbers))
    elif match := _ISO_DATE.search(stem) or (
        None if _FIELD_NUMBER.search(stem) else _COUNTER.search(stem)
    ):
        counter = tuple(map(int, match.groups("0")))
    else:
        return stem, ()
    return stem[: match.start()].rstrip(" _.-"), counter


def _from_match(match: re.Match[str], counter: tuple[int, ...]) -> Name:
    """The group `position`, or else all groups but `t`, or else the whole match."""
    named = match.groupdict()
    time_group = match.re.groupindex.get("t")
    groups = [text for at, text in enumerate(match.groups(), 1) if text and at != time_group]
    position = named.get("position") or "/".join(groups) or match[0] or UNNAMED
    # The numbers in the folders come first: the pattern may gather day1/ and day2/ into one.
    numbers = re.findall(r"\d{1,18}", named.get("t") or match.string.rpartition("/")[0])
    own = () if named.get("t") else counter
    return Name(position, (*map(int, numbers), *own), from_pattern=True)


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
