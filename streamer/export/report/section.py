"""What the report says of one position. Its figures are also written as files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from algorithms.statistics.turnover import IntervalRow, interval_rows
from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.events.messages import StackAnalysed
from streamer.events.rows import summarise
from streamer.export.report import pictures, plots
from streamer.export.report.clock import Clock
from streamer.export.report.drawing import Illustration, house_style, publish
from streamer.export.report.pictures import evenly
from streamer.export.report.provenance import Provenance, provenance_of
from streamer.export.report.stretches import spiniest_stretches
from streamer.export.tables import DAY_S, acquisition_times_s
from streamer.export.tracked_spines import sightings
from streamer.store.catalogue import Catalogue
from streamer.store.images import open_pixels
from streamer.store.records import TimePoint

MOST_PANELS, MOST_STRETCHES = 6, 2


@dataclass
class Section:
    position: str
    folder: str
    clock: Clock
    stacks: list[StackAnalysed]
    intervals: dict[int, IntervalRow]  # by time point, without bridging
    bridged: dict[int, IntervalRow]
    tracks: int
    provenance: list[Provenance]  # of each time point
    corrections: Counter[str]  # the edits in force, by action
    figures: list[Illustration] = field(default_factory=list)
    problem: str | None = None


def section_of(
    catalogue: Catalogue,
    position: str,
    points: Sequence[TimePoint],
    persistent_days: float,
    folder: Path,
) -> Section:
    frames, times = [point.frame for point in points], acquisition_times_s(points)
    rows = interval_rows(frames, times, persistent_days * DAY_S)
    section = Section(
        position=position,
        folder=folder.name,
        clock=Clock.of(times),
        stacks=[summarise(t, point) for t, point in enumerate(points)],
        intervals={row.t: row for row in rows if not row.gaps_bridged},
        bridged={row.t: row for row in rows if row.gaps_bridged},
        tracks=len({verdict.track_id for frame in frames for verdict, _ in sightings(frame)}),
        provenance=provenance_of(catalogue, position, points),
        corrections=Counter(edit.action for edit in catalogue.edits.in_force(position)),
    )
    if not (good := list(section.intervals)):
        return section
    with house_style():
        try:
            section.figures += _micrographs(catalogue.folder, points, good, section.clock, folder)
        except SpinestreamError as error:
            section.problem = f"{error} The report has no pictures of {position}."
        if len(good) > 1:
            figure = plots.dynamics_figure(rows, points, section.clock)
            section.figures.append(publish(figure, folder / "dynamics.svg", plots.DYNAMICS_CAPTION))
        elif section.tracks:
            figure = plots.single_figure(points[good[0]])
            section.figures.append(publish(figure, folder / "sizes.svg", plots.SINGLE_CAPTION))
    return section


def _micrographs(
    experiment: Path, points: Sequence[TimePoint], good: list[int], clock: Clock, folder: Path
) -> list[Illustration]:
    frames = [point.frame for point in points]
    stretches = spiniest_stretches(frames[good[0]], MOST_STRETCHES)
    fields, cutouts = {}, {}
    for t in evenly(good, MOST_PANELS):
        pixels = _cell_fill(experiment, points[t])
        cutouts[t] = [stretch.projection(pixels, frames[t]) for stretch in stretches]
        if t in (good[0], good[-1]):
            fields[t] = pixels.max(axis=0)
        del pixels  # before the next stack is read
    figure = pictures.field_figure(fields, frames, stretches, clock)
    figures = [publish(figure, folder / "field.svg", pictures.FIELD_CAPTION)]
    if stretches:
        figure = pictures.stretch_figure(cutouts, frames, stretches, clock)
        figures.append(publish(figure, folder / "stretches.svg", pictures.STRETCH_CAPTION))
    return figures


def _cell_fill(experiment: Path, point: TimePoint) -> Floats:
    """Smoothed within each plane, or a maximum projection would show the peaks of the noise."""
    image = point.analysis.stack.image
    try:
        pixels = np.asarray(open_pixels(experiment, image)[point.analysis.channel], np.float32)
    except (OSError, RuntimeError, ValueError) as error:
        raise SpinestreamError(image, "The image is damaged.", "Restore it from a copy.") from error
    np.nan_to_num(pixels, copy=False, posinf=0, neginf=0)
    sigma = pictures.SMOOTHING_UM / point.frame.observation.voxel.zyx_um[1:]
    return np.asarray(gaussian_filter(pixels, sigma, output=pixels, axes=(1, 2), truncate=2.5))
