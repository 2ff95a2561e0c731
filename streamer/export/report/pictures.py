"""The micrographs: the whole field, and stretches of dendrite over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from algorithms.model.time_point import GAINS, TimePoint, counted_changes
from algorithms.volume import Floats
from streamer.export.report.clock import Clock
from streamer.export.report.drawing import WIDTH_IN
from streamer.export.report.stretches import (
    HALF_DEPTH_UM,
    LENGTH_UM,
    WIDTH_UM,
    Stretch,
    alignment_of,
)
from streamer.export.tracked_spines import COLOURS, tracked_spines

GAMMA, SMOOTHING_UM = 0.7, 0.1
GAP_IN, LEGEND_IN = 0.04, 0.24
ARROW_GAP_UM = 1.05
_CONTRAST = (
    f"For display, planes are smoothed by a Gaussian of {SMOOTHING_UM} µm, and each panel is "
    f"scaled to its own brightness with a gamma of {GAMMA}."
)
FIELD_CAPTION = (
    "Maximum projections of the first and last linked stacks, each in its own frame, with the "
    "outline of every spine counted. Gains and losses are from the one to the other. Numbers mark "
    f"the dendrites of the next figure. {_CONTRAST}"
)
STRETCH_CAPTION = (
    f"The {LENGTH_UM:g} µm stretches with the most spines at the first time point, after "
    f"registration, as maximum projections within {HALF_DEPTH_UM:g} µm of the shaft's depth. "
    f"Arrowheads mark gains and losses since the panel above. {_CONTRAST}"
)
_BOX = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1], [-1, -1]]) * [WIDTH_UM / 2, LENGTH_UM / 2]
_ON_PICTURE = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1.5}


@dataclass(frozen=True, eq=False)
class Changes:
    """Heads by track id, in the common frame. A lost one is where it was expected."""

    gained: dict[int, Floats]
    lost: dict[int, Floats]


def evenly(times: Sequence[int], most: int) -> list[int]:
    """Always with the first and the last."""
    return sorted({times[round(i)] for i in np.linspace(0, len(times) - 1, most)})


def changes_between(time_points: Sequence[TimePoint], before: int, t: int) -> Changes:
    """Only what the linker called: a spine that left or entered the view is no change."""
    was, now = ({v.track_id for v, _ in tracked_spines(time_points[each])} for each in (before, t))
    came: set[int] = set()
    lost: dict[int, Floats] = {}
    for time_point in time_points[before + 1 : t + 1]:
        for verdict in counted_changes(time_point):
            if verdict.status in GAINS:
                came.add(verdict.track_id)
                lost.pop(verdict.track_id, None)
            elif verdict.status == "lost" and verdict.track_id in was - now:
                lost[verdict.track_id] = alignment_of(time_point).to_reference(verdict.place_um)
    gained = {
        verdict.track_id: alignment_of(time_points[t]).to_reference(spine.head_um)
        for verdict, spine in tracked_spines(time_points[t])
        if verdict.track_id in came and verdict.track_id not in was
    }
    return Changes(gained, lost)


def as_points(heads: dict[int, Floats]) -> Floats:
    return np.array(list(heads.values()), float).reshape(-1, 3)


def field_figure(
    projections: Mapping[int, Floats],
    time_points: Sequence[TimePoint],
    stretches: Sequence[Stretch],
    clock: Clock,
) -> Figure:
    first = min(projections)
    extents = {
        t: time_points[t].observation.voxel.zyx_um[1:] * projections[t].shape for t in projections
    }
    height, width = extents[first]
    wide, zoomed = width > 2 * height, max(height, width) < 1.5 * LENGTH_UM
    weight = 1.6 if zoomed else 1
    figure, grid = _grid(*((len(extents), 1) if wide else (1, len(extents))), height / width)
    for axes, (t, projection) in zip(grid, projections.items(), strict=True):
        time_point, changes = time_points[t], changes_between(time_points, first, t)
        to_stack, half_pixel = (
            alignment_of(time_point).to_stack,
            time_point.observation.voxel.zyx_um[1:] / 2,
        )
        _show(axes, projection, -half_pixel, extents[t] - half_pixel, clock.label(t))
        seen = tracked_spines(time_point)
        outlines = [np.vstack([s.outline_um, s.outline_um[:1]])[:, ::-1] for _, s in seen]
        colours = [COLOURS["gained" if v.track_id in changes.gained else "stable"] for v, _ in seen]
        axes.add_collection(LineCollection(outlines, colors=colours, linewidths=0.45 * weight))
        _, y, x = to_stack(as_points(changes.lost)).T
        axes.plot(x, y, "x", color=COLOURS["lost"], ms=3 * weight, mew=0.7 * weight)
        for stretch in stretches:
            _, y, x = to_stack(stretch.placed(_BOX)).T
            if zoomed:  # a box would be as large as the field
                _, y, x = to_stack(stretch.line_um[len(stretch.line_um) // 4 :]).T
            else:
                axes.plot(x, y, color="white", linewidth=0.5, linestyle=(0, (4, 3)))
            label = f"{stretch.dendrite_id}"
            axes.text(x[0], y[0], label, color="white", bbox=_ON_PICTURE, clip_on=True)
        _scale_bar(axes)
    keys = [_key("Spine", "stable", "o"), _key("Gained", "gained", "o"), _key("Lost", "lost", "x")]
    figure.legend(handles=keys if len(grid) > 1 else keys[:1], ncols=3, loc="lower center")
    return figure


def stretch_figure(
    projections: Mapping[int, Sequence[Floats]],
    time_points: Sequence[TimePoint],
    stretches: Sequence[Stretch],
    clock: Clock,
) -> Figure:
    figure, grid = _grid(len(projections), len(stretches), WIDTH_UM / LENGTH_UM, WIDTH_IN / 2)
    panels, before = iter(grid), min(projections)
    for t, row in projections.items():
        changes = changes_between(time_points, before, t)
        for stretch, projection in zip(stretches, row, strict=True):
            axes = next(panels)
            name = f", dendrite {stretch.dendrite_id}" if t == before else ""
            _show(axes, projection, _BOX[0], _BOX[2], clock.label(t) + name)
            _arrowheads(axes, stretch, as_points(changes.gained), "gained")
            _arrowheads(axes, stretch, as_points(changes.lost), "lost")
        before = t
    _scale_bar(grid[-1])
    if len(projections) > 1:
        keys = [_key("Gained", "gained", ">", filled=True), _key("Lost", "lost", ">")]
        figure.legend(handles=keys, ncols=2, loc="lower center")
    return figure


def _grid(
    rows: int, columns: int, aspect: float, widest_in: float = WIDTH_IN
) -> tuple[Figure, list[Axes]]:
    width = min((WIDTH_IN - GAP_IN * (columns - 1)) / columns, WIDTH_IN / 2 / aspect, widest_in)
    height = width * aspect
    size = columns * (width + GAP_IN) - GAP_IN, rows * (height + GAP_IN) + LEGEND_IN
    figure = Figure(figsize=size)
    margins = {"left": 0, "right": 1, "top": 1, "bottom": (LEGEND_IN + GAP_IN) / size[1]}
    gaps = {"wspace": GAP_IN / width, "hspace": GAP_IN / height}
    figure.subplots(rows, columns, gridspec_kw=margins | gaps)
    return figure, figure.axes


def _show(axes: Axes, picture: Floats, start_um: Floats, end_um: Floats, label: str) -> None:
    known = picture[np.isfinite(picture)]
    black, white = np.percentile(known, [5, 99.7]) if known.size else (0, 1)
    grey = np.nan_to_num(np.clip((picture - black) / (white - black or 1), 0, 1)) ** GAMMA
    (top, left), (bottom, right) = start_um, end_um
    axes.imshow(
        grey, "gray", vmin=0, vmax=1, extent=(left, right, bottom, top), interpolation="none"
    )
    axes.set_autoscale_on(False)
    axes.set_axis_off()
    axes.annotate(
        label, (0, 1), (4, -4), "axes fraction", "offset points", c="w", va="top", bbox=_ON_PICTURE
    )


def _scale_bar(axes: Axes) -> None:
    width_um = float(np.ptp(axes.get_xlim()))
    bar_um = max((n for n in (1, 2, 5, 10, 20, 50, 100) if n <= width_um / 5), default=1)
    bar = AnchoredSizeBar(
        axes.transData,
        bar_um,
        f"{bar_um} µm",
        "lower right",
        pad=0.3,
        borderpad=0.3,
        size_vertical=width_um / 150,
        color="white",
        label_top=True,
    )
    bar.patch.set(facecolor="black", alpha=0.7, linewidth=0)
    axes.add_artist(bar)


def _arrowheads(axes: Axes, stretch: Stretch, heads_um: Floats, kind: str) -> None:
    """Each points at its head from the side away from the shaft."""
    line = stretch.flat(stretch.line_um)
    for head in stretch.flat(heads_um[stretch.holds(heads_um)]):
        away = head - line[np.linalg.norm(line - head, axis=1).argmin()]
        angle = np.arctan2(*away)
        y, x = head + ARROW_GAP_UM * np.array([np.sin(angle), np.cos(angle)])
        marker = MarkerStyle("<", transform=Affine2D().scale(1, 0.7).rotate(-angle))
        face = COLOURS[kind] if kind == "gained" else "none"
        axes.plot(x, y, marker=marker, markersize=6, mfc=face, mec=COLOURS[kind], mew=0.9)


def _key(label: str, kind: str, marker: str, filled: bool = False) -> Line2D:
    face = COLOURS[kind] if filled else "none"
    return Line2D([], [], ls="", marker=marker, ms=5, mec=COLOURS[kind], mfc=face, label=label)
