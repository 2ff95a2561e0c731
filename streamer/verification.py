"""Checks that an experiment is whole, and that it holds what the microscope wrote.

It may run beside the service. All that it changes is one time in a damaged image, as a mark.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamer.acquisition.leftovers import leftovers
from streamer.acquisition.reading import read_stack
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import Refusal, StackSource, run_of
from streamer.acquisition.watching import scan
from streamer.errors import SpinestreamError
from streamer.events.rows import spine_rows
from streamer.store.catalogue import FILE_NAME, Catalogue
from streamer.store.damage import damage, mark, stored_images
from streamer.store.images import checksum
from streamer.store.records import Snapshot, Stack, StoredTimePoint

_RESTORE = "Restore it from a copy, or `run` its sources into a new experiment."
_STORE_AGAIN = (
    "If its source is in the incoming folder, `run` or the next start of `watch` stores it again. "
    "Otherwise restore it from a copy."
)

PAGE = 1000
# Fields that every release has, and few enough to hold for a whole experiment.
_COMPARED = ("status", "confidence", "x_um", "y_um", "z_um", "volume_um3", "brightness")
Tracks = dict[tuple[int, int], int]  # a digest of each row, by time point and track id


@dataclass
class Report:
    images: int = 0
    events: int = 0
    sources: int = 0  # stacks in the incoming folder
    problems: list[SpinestreamError] = field(default_factory=list)
    averaged: list[str] = field(default_factory=list)  # sources whose single frames are not kept
    discarded: dict[str, str] = field(default_factory=dict)  # frames that show no tissue, by file
    passed_over: Counter[str] = field(default_factory=Counter)  # other files, by their ending


def verify(
    folder: Path,
    incoming: Path | None = None,
    settings: AcquisitionSettings | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Report:
    report = Report()
    found = scan(incoming, settings or AcquisitionSettings(), {}) if incoming else []
    labels, refusals = _check_catalogue(folder, report)
    report.images, report.sources = len(labels), len(found)
    intact = set()
    for done, (stack, names) in enumerate(labels.items()):
        on_progress(done, len(labels) + len(found))
        if cause := damage(folder, stack, names):
            report.problems.append(SpinestreamError(stack.image, cause, _STORE_AGAIN))
            mark(folder / stack.image, is_whole=False)
        else:
            intact.add(stack.checksum)
    for done, source in enumerate(found, len(labels)):
        on_progress(done, len(labels) + len(found))
        if problem := _not_stored(source, intact, refusals.get(source.key)):
            report.problems.append(problem)
        elif isinstance(source, StackSource):
            report.averaged += [source.key] if source.frames_per_slice > 1 else []
            report.discarded |= {run_of(source.key): source.discarded} if source.discarded else {}
    if not incoming:
        report.problems += map(_refused, refusals.values())
        return report
    left = leftovers(incoming, found)
    report.problems += left.doubtful
    report.passed_over = left.others
    if not found:
        fix = "Check the path, that its share is mounted, and that docs/formats.md has its format."
        report.problems.append(SpinestreamError(incoming, "No stack was found in it.", fix))
    return report


def _check_catalogue(
    folder: Path, report: Report
) -> tuple[dict[Stack | Snapshot, list[str]], dict[str, Refusal]]:
    """Returns the names of each image's label images, and the refusals by key."""
    labels = dict[Stack | Snapshot, list[str]]()
    refusals, faults = {}, []
    with Catalogue(folder) as catalogue:
        try:
            with catalogue.transaction():
                faults += [f"SQLite says: {each}." for each in catalogue.integrity.faults()]
                for image, analyses in stored_images(catalogue).items():
                    labels[image] = [each.labels for each in analyses]
                refusals = {refusal.key: refusal for refusal in catalogue.sources.refusals()}
                report.events = catalogue.events.newest_seq()
                faults += disagreements(
                    catalogue, [each for each in labels if isinstance(each, Stack)]
                )
        except Exception as error:  # a damaged row can fail in any of its decoders
            faults.append(f"It cannot be read ({type(error).__name__}: {error}).")
    report.problems += [SpinestreamError(FILE_NAME, fault, _RESTORE) for fault in faults]
    return labels, refusals


def _not_stored(
    source: StackSource | Refusal, intact: set[str], refusal: Refusal | None
) -> SpinestreamError | None:
    """Every pixel is read again, so this holds whatever became of the file's name and times."""
    if isinstance(source, Refusal):
        return _refused(source)
    try:
        pixels = read_stack(source)
        # Format 1 stored the files of a stack's channels or planes one by one.
        planes = pixels.reshape(-1, 1, 1, *pixels.shape[2:])
        for pieces in ([pixels], pixels[:, np.newaxis], planes):
            if all(checksum(piece) in intact for piece in pieces):
                return None
    except SpinestreamError as error:
        return error
    if refusal:
        return _refused(refusal)
    fix = "Keep it until `watch` or `run` has stored it."
    return SpinestreamError(source.key, "No intact image holds these pixels.", fix)


def _refused(refusal: Refusal) -> SpinestreamError:
    return SpinestreamError(refusal.key, f"It was refused: {refusal.cause}", refusal.fix)


def disagreements(catalogue: Catalogue, stacks: Sequence[Stack]) -> Iterator[str]:
    folded: defaultdict[str, Tracks] = defaultdict(dict)
    announced: Counter[tuple[str, str]] = Counter()
    previous = 0
    for event in _events(catalogue):
        if event["seq"] != previous + 1:
            yield f"The log goes from event {previous} to event {event['seq']}."
        previous = event["seq"]
        if event["type"] == "stack.ingested":
            announced[event["image"], event["checksum"]] += 1
        elif event["type"].startswith("spine."):
            tracks, row = folded[event["position"]], (event["t"], event["track_id"])
            tracks[row] = _digest(event)
            if event["status"] is None:
                del tracks[row]
    stored = Counter((stack.image, stack.checksum) for stack in stacks)
    for image in sorted({image for image, _ in (stored - announced) + (announced - stored)}):
        yield f"The log and the catalogue differ on {image}."
    for position in sorted({*folded, *catalogue.stacks.positions()}):
        if differing := _tracks(catalogue, position).items() ^ folded[position].items():
            (t, track_id), _ = min(differing)
            yield f"The log and the tracks of {position} differ, first at t={t}, track {track_id}."


def _events(catalogue: Catalogue) -> Iterator[dict[str, Any]]:
    from_seq = 1
    while page := catalogue.events.read(from_seq, PAGE):
        yield from (json.loads(event.json) for event in page)
        from_seq = page[-1].seq + 1


def _tracks(catalogue: Catalogue, position: str) -> Tracks:
    if not (version := catalogue.tracks.current(position)):
        return {}
    time_points = (
        StoredTimePoint.of(stack, catalogue.tracks.time_point(version, t))
        for t, stack in enumerate(catalogue.tracks.stacks(version))
    )
    return {
        (t, track_id): _digest(row)
        for t, time_point in enumerate(time_points)
        for track_id, row in spine_rows(time_point).items()
    }


def _digest(row: dict[str, Any]) -> int:
    return hash(tuple(row.get(name) for name in _COMPARED))
