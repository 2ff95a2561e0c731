"""One position's figures. They are also written as files."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

import cv2
import numpy as np

from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.export.counting import Counted
from streamer.export.report import pictures, plots, study_plots
from streamer.export.report.clock import Clock
from streamer.export.report.drawing import house_style, publish
from streamer.export.report.pictures import evenly
from streamer.export.report.section import Illustration, Section
from streamer.export.report.stretches import spiniest_stretches
from streamer.store.images import read_window
from streamer.store.previews import as_light
from streamer.store.records import StoredTimePoint

MOST_PANELS, MOST_STRETCHES = 6, 2
_PLANES_AT_ONCE = 12


def illustrated(
    section: Section, experiment: Path, counted: Counted, with_sizes: bool, folder: Path
) -> Section:
    """With its figures. `with_sizes` adds that of the sizes over the baseline."""
    time_points, census = counted.spines, counted.census
    if not (good := list(section.intervals)):
        return section
    figures, problem = list[Illustration](), None
    with house_style():
        try:
            figures += _micrographs(experiment, time_points, good, section.clock, folder)
        except SpinestreamError as error:
            problem = f"{error} The report has no pictures of {section.position}."
        if len(good) > 1:
            rows = [*section.intervals.values(), *section.bridged.values()]
            figure = plots.dynamics_figure(rows, time_points, section.clock)
            figures.append(publish(figure, folder / "dynamics.svg", plots.DYNAMICS_CAPTION))
        elif section.tracks:
            figure = plots.single_figure(time_points[good[0]])
            figures.append(publish(figure, folder / "sizes.svg", plots.SINGLE_CAPTION))
        if with_sizes and census.ratios and len(good) > 1:
            figure = study_plots.plasticity_figure(census, section.clock)
            figures.append(
                publish(figure, folder / "plasticity.svg", study_plots.PLASTICITY_CAPTION)
            )
    return replace(section, figures=figures, problem=problem)


def _micrographs(
    experiment: Path,
    time_points: Sequence[StoredTimePoint],
    good: list[int],
    clock: Clock,
    folder: Path,
) -> list[Illustration]:
    stretches = spiniest_stretches(time_points[good[0]], MOST_STRETCHES)
    fields, cutouts = {}, {}
    for t in evenly(good, MOST_PANELS):
        read = partial(_cell_fill, experiment, time_points[t])
        cutouts[t] = [stretch.projection(read, time_points[t]) for stretch in stretches]
        if t in (good[0], good[-1]):
            starts = range(0, time_points[t].observation.shape[0], _PLANES_AT_ONCE)
            parts = (read(slice(z, z + _PLANES_AT_ONCE)).max(axis=0) for z in starts)
            fields[t] = reduce(np.maximum, parts)
    figure = pictures.field_figure(fields, time_points, stretches, clock)
    figures = [publish(figure, folder / "field.svg", pictures.FIELD_CAPTION)]
    if stretches:
        figure = pictures.stretch_figure(cutouts, time_points, stretches, clock)
        figures.append(publish(figure, folder / "stretches.svg", pictures.STRETCH_CAPTION))
    return figures


def _cell_fill(experiment: Path, time_point: StoredTimePoint, *window: slice) -> Floats:
    """Smoothed within each plane, or a maximum projection would show the peaks of the noise."""
    raw = read_window(experiment, time_point.stack.image, time_point.stack.channel, *window)
    pixels = as_light(raw, time_point.observation)
    sigma_y, sigma_x = pictures.SMOOTHING_UM / time_point.observation.voxel.zyx_um[1:]
    for plane in pixels:
        cv2.GaussianBlur(plane, (0, 0), sigma_x, plane, sigma_y)
    return pixels
