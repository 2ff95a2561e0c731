"""A figure of the study as values, which the report, the Study view and the workbook all show."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from algorithms.statistics.groups import LeftOut
from algorithms.statistics.means import mean_of


@dataclass(frozen=True)
class Axis:
    title: str
    places: Sequence[float]  # in rising order
    names: Sequence[str] = ()  # one for each place, if they are categories


@dataclass(frozen=True)
class Point:
    place: float
    label: str  # the visit, the interval or the category
    values: Mapping[str, float]  # by animal. A difference between groups has none
    mean: float
    ci_low: float | None
    ci_high: float | None


@dataclass(frozen=True)
class Line:
    group: str
    kind: str  # of spine, in a panel that has two for each group. The second is dashed
    points: Sequence[Point]


@dataclass(frozen=True)
class Panel:
    title: str
    axis: Axis
    lines: Sequence[Line]
    level: float | None = None  # the value that means no effect
    reference: str | None = None  # the group from which its differences are


@dataclass(frozen=True)
class Chart:
    name: str  # of its file
    title: str
    caption: str
    panels: Sequence[Panel]
    one_scale: bool = False  # each panel's axis has room for the animals of all of them
    methods: str = ""
    with_values: bool = False  # the report gives its means as a table too
    left_out: Sequence[LeftOut] = ()  # beyond what the groups' own means leave out


class Value(NamedTuple):
    group: str
    animal: str
    place: float
    label: str
    value: float | None
    kind: str = ""


def panel_of(title: str, axis: Axis, values: Iterable[Value], level: float | None = None) -> Panel:
    """With the mean of each group's animals at each place."""
    lines = defaultdict[tuple[str, str], dict[tuple[float, str], dict[str, float]]](dict)
    for each in values:
        if each.value is not None:
            line = lines[each.group, each.kind]
            line.setdefault((each.place, each.label), {})[each.animal] = each.value
    drawn = []
    for (group, kind), by in lines.items():
        ordered = sorted(by.items())
        points = [Point(x, label, own, *mean_of(own.values())) for (x, label), own in ordered]
        drawn.append(Line(group, kind, points))
    return Panel(title, axis, drawn, level)
