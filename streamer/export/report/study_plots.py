"""The study's charts, and one position's sizes over the baseline. The values come ready made."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, DrawingArea, HPacker, TextArea, VPacker
from matplotlib.ticker import MaxNLocator

from algorithms.statistics.sizes import DISTANT, NEIGHBOURS_UM
from streamer.events.wording import printable
from streamer.export.analyses import kind_of_spine
from streamer.export.charts import Chart, Line, Panel
from streamer.export.counting import Census
from streamer.export.report.clock import Clock
from streamer.export.report.drawing import WIDTH_IN
from streamer.export.report.plots import panels_of

# Okabe and Ito's.
_COLOURS = ("#222222", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "osD^v<>"
_KEYS_A_ROW, _LONGEST_KEY = 4, 30
_MOST_TICKS, _COUNT_PT = 8, 6
_DASHES = ("-", (0, (3, 1.5)))
PLASTICITY_CAPTION = (
    "Head brightness over the shaft's, relative to each spine's own baseline: the median and the "
    "quartiles of the spines of each tag, and of the others by their distance along the dendrite "
    "from the nearest tagged spine. Saturated heads are left out."
)


def chart_figure(chart: Chart, groups: Sequence[str]) -> Figure:
    panels = [panel for panel in chart.panels if panel.lines]
    kinds = list(dict.fromkeys(line.kind for panel in panels for line in panel.lines))
    keys = [(group, _style(number)) for number, group in enumerate(groups)]
    plain = {"color": "#777777", "marker": ""}
    keys += [(kind, plain | {"linestyle": _DASHES[at]}) for at, kind in enumerate(kinds) if kind]
    headroom_pt = _COUNT_PT * len(groups) + 9 * math.ceil(len(keys) / _KEYS_A_ROW)
    figure, all_axes = panels_of(math.ceil(len(panels) / 3), headroom_pt / 72)
    points = (point for panel in panels for line in panel.lines for point in line.points)
    most = max((v for point in points for v in point.values.values()), default=0)
    for axes, panel in zip(all_axes, panels, strict=False):
        _draw(axes, panel, groups, kinds)
        low, high = axes.dataLim.intervaly
        axes.set_ylim(1.05 * min(low, 0), 1.08 * max(high, most * chart.one_scale, 0.01))
    for axes in all_axes[len(panels) :]:
        axes.remove()
    _legend(figure, keys)
    return figure


def _draw(axes: Axes, panel: Panel, groups: Sequence[str], kinds: Sequence[str]) -> None:
    places, names = panel.axis.places, panel.axis.names
    step = float(np.median(np.diff(places))) if places[1:] else 1.0
    is_crowded = min(np.diff(places), default=np.inf) < np.ptp(places) / 14
    for line in panel.lines:
        number, kind = groups.index(line.group), kinds.index(line.kind)
        aside = (number * len(kinds) + kind + 0.5) / (len(groups) * len(kinds)) - 0.5
        x, style = [point.place + 0.45 * step * aside for point in line.points], _style(number)
        dots = [(at, v) for at, p in zip(x, line.points, strict=True) for v in p.values.values()]
        axes.plot(*np.reshape(dots, (-1, 2)).T, linestyle="", alpha=0.35, mew=0, **style)
        low, mean, high = np.array([(p.ci_low, p.mean, p.ci_high) for p in line.points], float).T
        axes.vlines(x, low, high, color=style["color"], linewidth=0.8)
        axes.plot(x, mean, markersize=2.5, linestyle=_DASHES[kind], **style)
    for number, group in enumerate(groups):
        own = [line for line in panel.lines if line.group == group]
        _count(axes, own, number, len(groups) - 1 - number, is_crowded)
    if panel.level is not None:
        axes.axhline(panel.level, color=_COLOURS[0], linewidth=0.6, linestyle=":")
    title = f"{panel.title}\nfrom {_short(panel.reference, 25)}" if panel.reference else panel.title
    lines = (_short(part, 36) for part in title.replace("baseline, ", "baseline,\n").split("\n"))
    axes.set_ylabel("\n".join(lines), parse_math=False)
    axes.set(xlabel=panel.axis.title, xlim=(places[0] - step / 2, places[-1] + step / 2))
    if len(places) <= _MOST_TICKS and not is_crowded:
        axes.set_xticks(places, names or [f"{round(x, 1):g}" for x in places])


def _count(axes: Axes, lines: Sequence[Line], number: int, row: int, is_crowded: bool) -> None:
    """A group's numbers of animals. In a crowded series, only those that change."""
    counts: dict[float, dict[str, None]] = {}
    for point in (point for line in lines for point in line.points if point.values):
        counts.setdefault(point.place, {})[str(len(point.values))] = None
    last = None
    for place, own in sorted(counts.items()):
        if own != last or not is_crowded:
            axes.annotate(
                "/".join(own),
                (place, 1),
                (0, 2 + _COUNT_PT * row),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                ha="center",
                fontsize=_COUNT_PT,
                color=_style(number)["color"],
            )
        last = own


def plasticity_figure(census: Census, clock: Clock) -> Figure:
    ratios = {
        tag or "untagged": own for tag, own in census.ratios.items() if tag or not census.tagged
    }
    others = (name for name in (*NEIGHBOURS_UM, DISTANT) if name in census.neighbours)
    ratios |= {kind_of_spine(name): census.neighbours[name] for name in others}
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
    _legend(figure, [(name, _style(number)) for number, name in enumerate(ratios)])
    return figure


def _style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def _legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """Built by hand, since Matplotlib's reads `$` as mathematics and hides a leading `_`."""
    keys = []
    for name, style in entries:
        sample = DrawingArea(14, 6)
        sample.add_artist(Line2D([0, 7, 14], [3] * 3, markevery=[1], **style))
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
