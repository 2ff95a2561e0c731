"""The plots. They draw the rows of the exported tables, and compute no statistic of their own."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from algorithms.statistics.turnover import IntervalRow
from algorithms.volume import Floats
from streamer.events.rows import spine_rows
from streamer.export.report.clock import Clock
from streamer.export.report.drawing import WIDTH_IN
from streamer.store.records import StoredTimePoint

INK, BLUE, AMBER, VERMILION, GREY = "#222222", "#0072b2", "#e6b400", "#d55e00", "#999999"
MOST_MARKERS = 25
_SATURATION = (
    "Brightness leaves out saturated heads, which lowers it where the brightest are saturated. A "
    "saturated shaft is recovered from its flanks."
)
DYNAMICS_CAPTION = (
    "(a) Spines per micrometre of traced dendrite. (b) Spines gained and lost in the interval that "
    "ends at each time. (c) Turnover in that interval: (gained + lost) / (spines before + spines "
    "after). (d) The share of the first time point's spines never lost so far. With gaps bridged, "
    "a spine that came back counts as present throughout. (e) Head brightness over the nearby "
    "shaft's, and (f) spine length: median and quartiles. " + _SATURATION
)
SINGLE_CAPTION = (
    "(a) Spine length, (b) head width, and (c) head brightness over the shaft's. " + _SATURATION
)
OVERVIEW_CAPTION = (
    "(a) Density, (b) turnover and (c) survival, without bridging gaps. Each line is one position. "
    "Intervals may differ between positions, so nothing is averaged."
)
_RATES = {
    "density_per_um": "Density (spines / µm)",
    "turnover": "Turnover",
    "survival": "Survival fraction",
}
_SIZES = {
    "length_um": "Spine length (µm)",
    "head_width_um": "Head width (µm)",
    "relative_brightness": "Head / shaft brightness",
}


def dynamics_figure(
    rows: Sequence[IntervalRow], time_points: Sequence[StoredTimePoint], clock: Clock
) -> Figure:
    figure, panels = panels_of(2)
    density, changes, turnover, survival, brightness, length = panels
    plain = [row for row in rows if not row.gaps_bridged]
    bridged = [row for row in rows if row.gaps_bridged]
    x = np.array([clock.values[row.t] for row in plain], float)
    dot = "o" if len(x) <= MOST_MARKERS else ""

    density.plot(x, _column(plain, "density_per_um"), color=INK, marker=dot)
    width = _bars(changes, x, plain)
    for axes, name in ((turnover, "turnover"), (survival, "survival")):
        axes.plot(x, _column(plain, name), color=INK, marker=dot, label="As seen", zorder=3)
        axes.plot(x, _column(bridged, name), "--", color=BLUE, marker=dot, label="Gaps bridged")
    for axes, name in ((brightness, "relative_brightness"), (length, "length_um")):
        sizes = [_sizes(time_points[row.t], name) or [np.nan] for row in plain]
        low, median, high = np.array([np.percentile(each, [25, 50, 75]) for each in sizes]).T
        axes.fill_between(x, low, high, color=GREY, alpha=0.3, linewidth=0)
        axes.plot(x, median, color=INK, marker=dot)
        axes.set_ylabel(_SIZES[name])
    for axes in panels:
        _time_axes(axes, clock.axis_label)
        margin = max(width, 0.05 * np.ptp(x))
        axes.set_xlim(x[0] - margin, x[-1] + margin)
    most = max(1, *(max(row.gained or 0, row.lost or 0) for row in plain))
    changes.set_ylim(-1.12 * most, 1.12 * most)
    _label_rates(density, turnover, survival)
    for axes in (changes, turnover, survival):
        axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.97))
    return figure


def single_figure(time_point: StoredTimePoint) -> Figure:
    """For a position without an interval."""
    figure, panels = panels_of(1)
    for axes, (name, label) in zip(panels, _SIZES.items(), strict=True):
        axes.hist(_sizes(time_point, name), bins="sturges", color=BLUE, edgecolor="white")
        axes.set(xlabel=label, ylabel="Spines")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def overview_figure(positions: Sequence[tuple[Sequence[IntervalRow], Clock]]) -> Figure:
    """By time point, unless all the clocks are alike."""
    figure, panels = panels_of(1)
    labels = {clock.axis_label for _, clock in positions}
    for axes, name in zip(panels, _RATES, strict=True):
        for rows, clock in positions:
            x = [clock.values[row.t] if len(labels) == 1 else row.t for row in rows]
            dot = "o" if len(rows) <= MOST_MARKERS else ""
            axes.plot(x, _column(rows, name), c=BLUE, alpha=0.55, marker=dot)
        _time_axes(axes, min(labels) if len(labels) == 1 else "Time point")
        axes.set_xlim(panels[0].get_xlim())
    _label_rates(*panels)
    return figure


def panels_of(rows: int, headroom_in: float = 0) -> tuple[Figure, list[Axes]]:
    height = (2.05 + headroom_in) * rows
    figure = Figure(figsize=(WIDTH_IN, height))
    top = 1 - (0.28 + headroom_in) / height
    margins = {"left": 0.09, "right": 0.985, "bottom": 0.4 / height, "top": top}
    spaces = {"wspace": 0.44, "hspace": 0.52 + headroom_in / 1.36}
    figure.subplots(rows, 3, gridspec_kw=margins | spaces)
    for letter, axes in zip(ascii_lowercase, figure.axes, strict=False):
        axes.set_title(letter, x=-0.27, y=1.02)
    return figure, figure.axes


def _bars(axes: Axes, x: Floats, rows: Sequence[IntervalRow]) -> float:
    """Gains upward and losses downward. Returns the bars' width."""
    width = float(np.clip(0.8 * np.diff(x).min(), 0.008 * np.ptp(x), 0.15 * np.ptp(x)))
    axes.bar(x[1:], _column(rows, "gained")[1:], width, color=AMBER, label="Gained")
    axes.bar(x[1:], -_column(rows, "lost")[1:], width, color=VERMILION, label="Lost")
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, symmetric=True))
    axes.yaxis.set_major_formatter(lambda count, _: f"{abs(count):.0f}")
    axes.set_ylabel("Spines")
    return width


def _time_axes(axes: Axes, label: str) -> None:
    axes.set(xlabel=label, ylim=(0, 1.12 * max(axes.get_ylim()[1], 0.01)))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _label_rates(density: Axes, turnover: Axes, survival: Axes) -> None:
    for axes, label in zip((density, turnover, survival), _RATES.values(), strict=True):
        axes.set_ylabel(label)
    survival.set_ylim(0, 1.05)


def _column(rows: Sequence[IntervalRow], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], float)


def _sizes(time_point: StoredTimePoint, column: str) -> list[float]:
    rows = (row for row in spine_rows(time_point).values() if row.get(column) is not None)
    return [row[column] for row in rows if not (row["saturated"] and "brightness" in column)]
