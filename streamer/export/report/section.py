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
from streamer.export.tracked_spines import tracked_spines
from streamer.store.catalogue import Catalogue
from streamer.store.images import open_pixels
from streamer.store.records import StoredTimePoint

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
    time_points: Sequence[StoredTimePoint],
    persistent_days: float,
    folder: Path,
) -> Section:
    times = acquisition_times_s(time_points)
    rows = interval_rows(time_points, times, persistent_days * DAY_S)
    section = Section(
        position=position,
        folder=folder.name,
        clock=Clock.of(times),
        stacks=[summarise(t, time_point) for t, time_point in enumerate(time_points)],
        intervals={row.t: row for row in rows if not row.gaps_bridged},
        bridged={row.t: row for row in rows if row.gaps_bridged},
        tracks=len(
            {
                verdict.track_id
                for time_point in time_points
                for verdict, _ in tracked_spines(time_point)
            }
        ),
        provenance=provenance_of(catalogue, position, time_points),
        corrections=Counter(edit.action for edit in catalogue.edits.in_force(position)),
    )
    if not (good := list(section.intervals)):
        return section
    with house_style():
        try:
            section.figures += _micrographs(
                catalogue.folder, time_points, good, section.clock, folder
            )
        except SpinestreamError as error:
            section.problem = f"{error} The report has no pictures of {position}."
        if len(good) > 1:
            figure = plots.dynamics_figure(rows, time_points, section.clock)
            section.figures.append(publish(figure, folder / "dynamics.svg", plots.DYNAMICS_CAPTION))
        elif section.tracks:
            figure = plots.single_figure(time_points[good[0]])
            section.figures.append(publish(figure, folder / "sizes.svg", plots.SINGLE_CAPTION))
    return section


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
        pixels = _cell_fill(experiment, time_points[t])
        cutouts[t] = [stretch.projection(pixels, time_points[t]) for stretch in stretches]
        if t in (good[0], good[-1]):
            fields[t] = pixels.max(axis=0)
        del pixels  # before the next stack is read
    figure = pictures.field_figure(fields, time_points, stretches, clock)
    figures = [publish(figure, folder / "field.svg", pictures.FIELD_CAPTION)]
    if stretches:
        figure = pictures.stretch_figure(cutouts, time_points, stretches, clock)
        figures.append(publish(figure, folder / "stretches.svg", pictures.STRETCH_CAPTION))
    return figures


def _cell_fill(experiment: Path, time_point: StoredTimePoint) -> Floats:
    """Smoothed within each plane, or a maximum projection would show the peaks of the noise."""
    image = time_point.stack.image
    try:
        pixels = np.asarray(open_pixels(experiment, image)[time_point.stack.channel], np.float32)
    except (OSError, RuntimeError, ValueError) as error:
        raise SpinestreamError(image, "The image is damaged.", "Restore it from a copy.") from error
    np.nan_to_num(pixels, copy=False, posinf=0, neginf=0)
    sigma = pictures.SMOOTHING_UM / time_point.observation.voxel.zyx_um[1:]
    return np.asarray(gaussian_filter(pixels, sigma, output=pixels, axes=(1, 2), truncate=2.5))
