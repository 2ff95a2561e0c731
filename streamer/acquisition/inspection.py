"""What is understood of a file, a run or a folder, and where each value came from."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

from streamer.acquisition.completeness import PendingFiles
from streamer.acquisition.discovery import entry_of
from streamer.acquisition.grouping import place
from streamer.acquisition.leftovers import leftover_notices
from streamer.acquisition.listing import Listing, is_one_image
from streamer.acquisition.member import Member
from streamer.acquisition.named_times import named_times
from streamer.acquisition.notices import (
    ambiguous_dates_notice,
    no_series_notice,
    pattern_notice,
    unread_notices,
)
from streamer.acquisition.ordering import in_time_order, visit_times_s
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.snapshots import is_named_a_snapshot, snapshot_kind
from streamer.acquisition.source import Refusal, StackSource, run_of
from streamer.errors import SpinestreamError
from streamer.readers import registry
from streamer.readers.recording import Recording

Report = dict[str, Any]
Timed = tuple[StackSource, float | None]  # with the time that its name gives


def inspect_path(path: Path, settings: AcquisitionSettings) -> Report:
    """The sizes and scale are those of the first recording; `positions` covers all of them."""
    listing, is_folder, sources, refusals, notices = _look_at(path, settings)
    positions = _grouped(_without_snapshots(sources, settings, notices), settings, notices)
    if settings.position_pattern:
        unmatched = [source.key for source in sources if not source.origin.name.from_pattern]
        notices += filter(
            None, [pattern_notice(settings.position_pattern, unmatched, len(sources))]
        )
    if is_folder:
        notices += filter(None, [no_series_notice({p: len(own) for p, own in positions.items()})])
    notices += dict.fromkeys(warning for source in sources for warning in source.warnings)
    first = in_time_order(sources)[0].key if sources else refusals[0].key
    own = next((own for own in positions.values() if any(s.key == first for s, _ in own)), [])
    recording = _describe(listing.root / run_of(first), listing, settings)
    return {
        **_summary(recording, [source for source, _ in own], complete=not refusals),
        "positions": {name: _stacks(own) for name, own in sorted(positions.items())},
        "problems": [
            {"source": r.key, "incomplete": r.incomplete, "cause": r.cause, "fix": r.fix}
            for r in refusals
        ],
        "notices": notices,
    }


def one_stack(path: Path, settings: AcquisitionSettings) -> StackSource:
    """That of a file or a run; the last, if it holds a series."""
    _, _, sources, refusals, _ = _look_at(path, settings)
    if not sources:
        raise SpinestreamError(path, refusals[0].cause, refusals[0].fix)
    if len({(source.path, source.origin.part) for source in sources}) > 1:
        raise SpinestreamError(path, "It holds several recordings.", "Give the file of one.")
    return in_time_order(sources)[-1]


def _look_at(
    path: Path, settings: AcquisitionSettings
) -> tuple[Listing, bool, list[StackSource], list[Refusal], list[str]]:
    """Its folder's listing, whether it is that folder, and its stacks, refusals and notices."""
    if not path.exists():
        raise SpinestreamError(path, "There is no such file or folder.", "Check the path.")
    path = Path(os.path.abspath(path))  # noqa: PTH100 (resolve() would follow a link elsewhere)
    is_folder = path.is_dir() and not is_one_image(path.name)
    root = path if is_folder else path.parent
    pending = PendingFiles(root, settings, {})
    if is_folder:
        changes = pending.listing.rescan(thorough=True)
    else:
        pending.listing.list_folder(root, thorough=True)
        changes = [(root, path.name)]
    pending.notice(changes)
    found = pending.conclude()
    sources = [item for item in found if isinstance(item, StackSource)]
    refusals = [item for item in found if isinstance(item, Refusal)]
    notices = list(unread_notices(root, pending.take_unread()))
    notices += leftover_notices(root) if is_folder else ()
    if not found:
        cause = "It holds no image in a format that is read." if is_folder else "It is not a stack."
        raise SpinestreamError(
            path,
            " ".join([cause, *notices]),
            "See docs/formats.md for the formats, and for the names that are passed over.",
        )
    return pending.listing, is_folder, sources, refusals, notices


def _without_snapshots(
    sources: list[StackSource], settings: AcquisitionSettings, notices: list[str]
) -> list[StackSource]:
    """Only those that their names give away. Others are known by their pictures."""
    has_stacks = any(each.shape[1] > 1 and not is_named_a_snapshot(each.key) for each in sources)
    kinds = ("surely", "among stacks") if has_stacks else ("surely",)
    keys = {each.key for each in sources if snapshot_kind(each, settings.snapshot_pattern) in kinds}
    if keys:
        notices.append(f"Snapshots are located, and make no position: {', '.join(sorted(keys))}.")
    return [each for each in sources if each.key not in keys]


def _describe(path: Path, listing: Listing, settings: AcquisitionSettings) -> Recording | None:
    try:
        answer = registry.describe(entry_of(path, listing.files(path.parent), settings))
    except SpinestreamError:
        return None  # the refusal says why
    return answer if isinstance(answer, Recording) else None


def _summary(recording: Recording | None, own: list[StackSource], complete: bool) -> Report:
    times: int | None = None
    shape: Sequence[int | None] = (None,) * 4
    voxel_um: Sequence[float | None] = (None,) * 3
    if recording:
        times, shape, voxel_um = recording.time_points, recording.shape, recording.voxel_um
    if own and (complete or times is None or len({source.path for source in own}) > 1):
        times = len(own)
    found = {
        "pixel size": voxel_um[2],
        "z step": voxel_um[0],
        "acquired": recording and recording.acquired,
    }
    origins = recording.origins if recording else {}
    return {
        "format": recording.format if recording else None,
        "complete": complete,
        "sizes": dict(zip("TCZYX", (times, *shape), strict=True)),
        "dtype": recording.dtype if recording else None,
        "voxel_um": dict(zip("zyx", voxel_um, strict=True)),
        "acquired": _time(recording.acquired) if recording else None,
        "path": str(recording.path) if recording else None,
        "channel_names": list(recording.channel_names) if recording else [],
        "frames_per_slice": recording.frames_per_slice if recording else None,
        "origins": {name: origin for name, origin in origins.items() if found.get(name, True)},
    }


def _grouped(
    sources: list[StackSource], settings: AcquisitionSettings, notices: list[str]
) -> dict[str, list[Timed]]:
    """As `run` would group them, if every image turned out to show the field that is expected."""
    fields, by_position = defaultdict[str, list[Member]](list), dict[str, list[StackSource]]()
    taken, by_image, of_key = set[str](), set[str](), {source.key: source for source in sources}
    for source in sources:
        new = Member.of(source, source.voxel_um[2])
        known = fields[new.field]
        where = place(new, known, taken, lambda candidates, expected: 0)
        known[:] = where.after(known, new, taken)
        notices += filter(None, [where.note])
        by_image |= {where.position} if where.by_image else set()
    for member in chain(*fields.values()):
        by_position.setdefault(member.position, []).append(of_key[member.key])
    if doubtful := sorted(by_image & by_position.keys()):
        notices.append(
            f"The names of the stacks in {', '.join(doubtful)} do not tell whether they show one "
            "field. `run` and `watch` compare the images, and keep other fields apart."
        )
    positions, everyone = {}, [source.origin.name for source in sources]
    for position, own in by_position.items():
        named = named_times([source.origin.name for source in own], everyone, settings.date_order)
        if named.ambiguous and not all(source.acquired for source in own):
            notices.append(ambiguous_dates_notice(position))
        counted = [replace(s, counter=n) for s, n in zip(own, named.counters, strict=True)]
        times_s = {source.key: time_s for source, time_s in zip(own, named.times_s, strict=True)}
        positions[position] = [(source, times_s[source.key]) for source in in_time_order(counted)]
    return positions


def _stacks(own: list[Timed]) -> list[Report]:
    times_s = visit_times_s([source.acquired for source, _ in own], [time_s for _, time_s in own])
    start_s = next((time_s for time_s in times_s if time_s is not None), 0.0)
    return [
        {
            "t": t,
            "source": source.key,
            "acquired": _time(source.acquired),
            "elapsed_s": None if time_s is None else time_s - start_s,
            "sizes": dict(zip("CZYX", source.shape, strict=True)),
            "voxel_um": dict(zip("zyx", source.voxel_um, strict=True)),
        }
        for t, ((source, _), time_s) in enumerate(zip(own, times_s, strict=True))
    ]


def _time(time: datetime | None) -> str | None:
    """ISO 8601, to the millisecond."""
    if time is None:
        return None
    text = time.isoformat(timespec="milliseconds" if time.microsecond else "seconds")
    return text.replace("+00:00", "Z")
