"""A lab's own scoring, from tables or ROI sets, beside the stacks that it is of."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from algorithms.model.observation import extent_um
from algorithms.statistics.agreement import SAME_DEPTH_UM, Scoring
from algorithms.volume import Floats, Mask
from streamer.errors import SpinestreamError
from streamer.export.out_folder import folder_name
from streamer.label_table import (
    StackName,
    no_such_time_point,
    position_named,
    read_scoring,
    read_tracings,
)
from streamer.roi_sets import read_roi_sets, roi_files
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint

_Labels = TypeVar("_Labels")
_BEYOND_EDGE_UM = 2.0  # a spine at the edge may be marked this far outside
_IN_UM = "Give every place in micrometres from the stack's first voxel, not in pixels or planes."


@dataclass(frozen=True)
class ScoredPosition:
    series: list[StoredTimePoint]
    spines: dict[int, Scoring]  # at the time points that are in use, in order
    lines: dict[int, dict[str, Floats]]  # the centre lines by name, if any were given
    flagged: list[int]  # scored by the person, and left out since we did not use them


@dataclass(frozen=True)
class LabScoring:
    positions: dict[str, ScoredPosition]
    tracings: Path | None  # the file that said which dendrites were scored


def read_lab_scoring(
    catalogue: Catalogue, labels: Sequence[Path], tracings: Path | None, position: str | None
) -> LabScoring:
    """Without `tracings`, a dendrites.csv beside a table is used if it holds centre lines.

    `position` is that of the labels which name none.
    """
    known, sets = catalogue.stacks.positions(), roi_files(labels)
    tables = [path for path in labels if path not in sets and not path.is_dir()]
    if len(tables) + bool(sets) > 1:
        raise SpinestreamError(tables[-1], "Only one table can be read.", "Give it, or ROI sets.")
    lines = read_tracings(tracings) if tracings else {}
    if tables and not tracings and (beside := tables[0].with_name("dendrites.csv")).is_file():
        with suppress(SpinestreamError):  # `export` writes another table of that name
            lines, tracings = read_tracings(beside), beside
    traced_in = _by_position(lines, tracings or labels[0], known, position)
    scored_in = _by_position(read_scoring(tables[0]), tables[0], known, position) if tables else {}
    sets_of = defaultdict(list)
    for path in sets:
        sets_of[position_named(position or _named_by(path, known), path, known)].append(path)
    result = {}
    for name in (*scored_in, *sets_of):
        series = catalogue.tracks.time_points(catalogue.tracks.current(name))
        spines, own = read_roi_sets(sets_of[name], series) if sets else (scored_in[name], {})
        if own and not tracings:
            traced_in[name] = own
        if not spines:
            raise SpinestreamError(labels[0], f"No spine of {name} is marked.", "Add their ROIs.")
        _check(labels[0], name, series, spines)
        _check_lines(tracings or labels[0], name, series, traced_in[name])
        used = {t: spines[t] for t in sorted(spines) if not series[t].flag}
        result[name] = ScoredPosition(series, used, traced_in[name], sorted({*spines} - {*used}))
    return LabScoring(result, tracings or (labels[0] if any(traced_in.values()) else None))


def _named_by(path: Path, positions: Sequence[str]) -> str | None:
    """The position that a folder or the file is named after, as `export` does it."""
    parts = {path.stem, *path.resolve().parent.parts}
    named = [each for each in positions if {each, folder_name(each)} & parts]
    return named[0] if len(named) == 1 else None


def _by_position(
    stacks: dict[StackName, _Labels], table: Path, positions: list[str], unnamed: str | None
) -> dict[str, dict[int, _Labels]]:
    found: dict[str, dict[int, _Labels]] = defaultdict(dict)
    for (name, t), labels in stacks.items():
        found[position_named(name or unnamed, table, positions)][t] = labels
    return found


def _check(
    path: Path, position: str, series: Sequence[StoredTimePoint], spines: dict[int, Scoring]
) -> None:
    if max(spines) >= len(series):
        raise no_such_time_point(path, position, max(spines))
    for t, scoring in sorted(spines.items()):
        aside, deep = _outside(scoring.tips_um, series[t])
        if aside.any() or deep.mean() > 0.5:  # a stack may have been cut short since it was scored
            first = int((aside if aside.any() else deep).argmax())
            z, y, x = scoring.tips_um[first]
            cause = (
                f"{(aside | deep).sum()} of the {len(aside)} labels of {position} at t={t} lie "
                f"outside the field, {_size_of(series[t])}: {scoring.tracks[first]} is at "
                f"x {x:g}, y {y:g}, z {z:g}."
            )
            raise SpinestreamError(path, cause, _IN_UM)


def _check_lines(
    path: Path,
    position: str,
    series: Sequence[StoredTimePoint],
    lines: dict[int, dict[str, Floats]],
) -> None:
    for t in (t for t in sorted(lines) if t < len(series)):
        if np.any(_outside(np.vstack(list(lines[t].values())), series[t]), axis=0).mean() > 0.5:
            cause = f"The dendrites of {position} at t={t} lie outside the field"
            raise SpinestreamError(path, f"{cause}, {_size_of(series[t])}.", _IN_UM)


def _outside(points_um: Floats, time_point: StoredTimePoint) -> tuple[Mask, Mask]:
    """In the plane, and in depth."""
    beyond = np.maximum(-points_um, points_um - extent_um(time_point.observation))
    return beyond[:, 1:].max(axis=1) > _BEYOND_EDGE_UM, beyond[:, 0] > SAME_DEPTH_UM


def _size_of(time_point: StoredTimePoint) -> str:
    observation = time_point.observation
    z, y, x = observation.voxel.zyx_um * observation.shape
    return f"which is {x:.0f} by {y:.0f} by {z:.0f} um at {observation.voxel.x_um:.3g} um a pixel"
