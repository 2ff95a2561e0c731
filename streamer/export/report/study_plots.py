"""The groups side by side, and the sizes of tagged spines. The statistics come ready made."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, DrawingArea, HPacker, TextArea, VPacker
from matplotlib.ticker import MaxNLocator

from algorithms.model.visit import Visit
from algorithms.statistics.groups import MEASURES, DifferenceRow, GroupRow
from streamer.events.wording import printable
from streamer.export.report.clock import Clock
from streamer.export.report.drawing import WIDTH_IN
from streamer.export.report.plots import panels_of
from streamer.export.study_tables import StudyResults, title_of

# Okabe and Ito's.
_COLOURS = ("#222222", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "osD^v<>"
_KEYS_A_ROW, _LONGEST_KEY = 4, 30
_MOST_TICKS, _COUNT_PT = 8, 6
GROUPS_CAPTION = (
    "Each faint point is one animal, with its positions pooled. Lines join the groups' means, and "
    "bars are their 95 % intervals, where there are two animals or more. The numbers above a panel "
    "count the animals of each mean. (a) Density. (b) Spines gained and (c) lost in the interval "
    "that ends there, over those present before. (d) Turnover. (e) Survival of the first visit's "
    "spines. (f) Each group's turnover less that of the first group, with its 95 % interval."
)
SIZES_CAPTION = (
    "Head brightness over the shaft's, relative to each spine's own baseline. Each faint point is "
    "the median of one animal's spines. Lines join the groups' means, with their 95 % intervals "
    "where there are two animals or more. The numbers above a panel count the animals."
)
PLASTICITY_CAPTION = (
    "Head brightness over the shaft's, relative to each spine's own baseline: the median and the "
    "quartiles of the spines of each tag. Saturated heads are left out."
)


def groups_figure(results: StudyResults) -> Figure:
    axis = _TimeAxis(results)
    figure, panels = axis.panels(2)
    for axes, measure in zip(panels, MEASURES, strict=False):
        _side_by_side(axes, results, measure, axis)
    panels[4].set_ylim(top=max(1.05, panels[4].get_ylim()[1]))
    for group in axis.groups:
        rows = [
            row for row in results.differences if (row.group, row.measure) == (group, "turnover")
        ]
        _with_intervals(panels[5], axis, group, rows, [row.difference for row in rows])
    panels[5].axhline(0, color=_COLOURS[0], linewidth=0.6)
    panels[5].set_ylabel("Difference in turnover")
    axis.label(panels[5])
    _legend(figure, axis.groups)
    return figure


def sizes_figure(results: StudyResults) -> Figure | None:
    measures = sorted({row.measure for row in results.groups} - {*MEASURES}, reverse=True)[:24]
    if not measures:
        return None
    axis = _TimeAxis(results)
    figure, panels = axis.panels(math.ceil(len(measures) / 3))
    for axes, measure in zip(panels, measures, strict=False):
        _side_by_side(axes, results, measure, axis)
        axes.axhline(1, color=_COLOURS[0], linewidth=0.6, linestyle=":")
    ends = [end for axes in panels[: len(measures)] for end in axes.get_ylim()]
    for axes in panels[: len(measures)]:
        axes.set_ylim(min(ends), max(ends))
    for axes in panels[len(measures) :]:
        axes.remove()
    _legend(figure, axis.groups)
    return figure


def plasticity_figure(ratios: Mapping[str, Mapping[int, Sequence[float]]], clock: Clock) -> Figure:
    figure = Figure(figsize=(WIDTH_IN, 2.4))
    axes = figure.subplots(gridspec_kw={"left": 0.28, "right": 0.72, "bottom": 0.17, "top": 0.85})
    for number, by_time in enumerate(ratios.values()):
        x = [clock.values[t] for t in by_time]
        low, median, high = np.transpose(
            [np.percentile(each, [25, 50, 75]) for each in by_time.values()]
        )
        axes.fill_between(x, low, high, color=_style(number)["color"], alpha=0.2, linewidth=0)
        axes.plot(x, median, **_style(number))
    axes.axhline(1, color=_COLOURS[0], linewidth=0.6, linestyle=":")
    axes.set(xlabel=clock.axis_label, ylabel="Size over baseline", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    _legend(figure, [tag or "untagged" for tag in ratios])
    return figure


class _TimeAxis:
    """Where each visit stands, with the groups a little apart."""

    def __init__(self, results: StudyResults) -> None:
        self.groups = list(dict.fromkeys(row.group for row in results.animals))
        self._unit, self._label = results.unit, results.axis_title
        self._ticks = sorted({row.visit.place(self._unit) for row in results.animals})
        self._step = float(np.median(np.diff(self._ticks))) if self._ticks[1:] else 1.0

    def at(self, group: str, visit: Visit) -> float:
        aside = (self.groups.index(group) + 0.5) / len(self.groups) - 0.5
        return visit.place(self._unit) + 0.45 * self._step * aside

    @property
    def _is_crowded(self) -> bool:
        return bool(np.diff(self._ticks).min(initial=np.inf) < np.ptp(self._ticks) / 14)

    def count(self, axes: Axes, group: str, counts: Mapping[Visit, int]) -> None:
        """A line of numbers above the panel. In a crowded series, only those that change."""
        line, last = self.groups.index(group), None
        for visit, count in counts.items():
            if count != last or not self._is_crowded:
                axes.annotate(
                    str(count),
                    (visit.place(self._unit), 1),
                    (0, 2 + _COUNT_PT * (len(self.groups) - 1 - line)),
                    xycoords=("data", "axes fraction"),
                    textcoords="offset points",
                    ha="center",
                    fontsize=_COUNT_PT,
                    color=_style(line)["color"],
                )
            last = count

    def panels(self, rows: int) -> tuple[Figure, list[Axes]]:
        return panels_of(rows, headroom_in=_COUNT_PT * len(self.groups) / 72)

    def label(self, axes: Axes) -> None:
        axes.set(
            xlabel=self._label,
            xlim=(self._ticks[0] - self._step / 2, self._ticks[-1] + self._step / 2),
        )
        if len(self._ticks) <= _MOST_TICKS and not self._is_crowded:
            axes.set_xticks(self._ticks, [f"{round(x, 1):g}" for x in self._ticks])


def _side_by_side(axes: Axes, results: StudyResults, measure: str, axis: _TimeAxis) -> None:
    for number, group in enumerate(axis.groups):
        samples = (
            each for each in results.samples if (each.group, each.measure) == (group, measure)
        )
        points = [
            (axis.at(group, each.visit), value)
            for each in samples
            for value in each.values.values()
        ]
        axes.plot(*np.reshape(points, (-1, 2)).T, linestyle="", alpha=0.35, mew=0, **_style(number))
        rows = [row for row in results.groups if (row.group, row.measure) == (group, measure)]
        _with_intervals(axes, axis, group, rows, [row.mean for row in rows])
        axis.count(axes, group, {row.visit: row.animals for row in rows})
    ends = [row.ci_low or 0 for row in results.groups if row.measure == measure]
    axes.set_ylim(1.05 * min([0, *ends]), max(1.05 * axes.get_ylim()[1], 0.01))
    axes.set_ylabel(_short(title_of(measure), 40), parse_math=False)
    axis.label(axes)


def _with_intervals(
    axes: Axes,
    axis: _TimeAxis,
    group: str,
    rows: Sequence[GroupRow | DifferenceRow],
    values: Sequence[float],
) -> None:
    x, style = [axis.at(group, row.visit) for row in rows], _style(axis.groups.index(group))
    low, high = (
        np.array([getattr(row, end) for row in rows], float) for end in ("ci_low", "ci_high")
    )
    axes.vlines(x, low, high, color=style["color"], linewidth=0.8)
    axes.plot(x, values, markersize=2.5, **style)


def _style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def _legend(figure: Figure, names: Sequence[str]) -> None:
    """Built by hand, since Matplotlib's reads `$` as mathematics and hides a leading `_`."""
    keys = []
    for number, name in enumerate(names):
        sample = DrawingArea(14, 6)
        sample.add_artist(Line2D([0, 7, 14], [3] * 3, markevery=[1], **_style(number)))
        text = TextArea(_short(name, _LONGEST_KEY), textprops={"parse_math": False})
        keys.append(HPacker(children=[sample, text], pad=0, sep=3, align="center"))
    rows = [
        HPacker(children=[*keys[at : at + _KEYS_A_ROW]], pad=0, sep=12)
        for at in range(0, len(keys), _KEYS_A_ROW)
    ]
    box = VPacker(children=[*rows], pad=0, sep=2, align="center")
    figure.add_artist(
        AnchoredOffsetbox(
            "upper center",
            child=box,
            frameon=False,
            pad=0,
            borderpad=0.3,
            bbox_to_anchor=figure.bbox,
        )
    )


def _short(text: str, longest: int) -> str:
    return printable(
        text if len(text) <= longest else f"{text[: longest - 1]}\N{HORIZONTAL ELLIPSIS}"
    )
