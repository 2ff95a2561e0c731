"""What is understood of a file, a run or a folder, and where each value came from."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from streamer.acquisition.completeness import PendingFiles
from streamer.acquisition.discovery import run_of
from streamer.acquisition.listing import Listing, is_one_image
from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import Refusal, StackSource
from streamer.errors import SpinestreamError
from streamer.readers import registry
from streamer.readers.reader import Entry
from streamer.readers.recording import Recording

Report = dict[str, Any]


def inspect_path(path: Path, settings: AcquisitionSettings) -> Report:
    """The sizes and scale are those of the first recording; `positions` covers all of them."""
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
    if not found:
        raise SpinestreamError(
            path,
            "It holds no image in a format that is read." if is_folder else "It is not a stack.",
            "See docs/formats.md for the formats, and for the names that are passed over.",
        )
    first = in_time_order(sources)[0].key if sources else refusals[0].key
    recording = _describe(root / run_of(first), pending.listing, settings)
    return {
        **_summary(recording, sources, complete=not refusals),
        "positions": dict(_positions(sources)),
        "problems": [
            {"source": r.key, "incomplete": r.incomplete, "cause": r.cause, "fix": r.fix}
            for r in refusals
        ],
    }


def _describe(path: Path, listing: Listing, settings: AcquisitionSettings) -> Recording | None:
    try:
        answer = registry.describe(
            Entry(path, listing.files(path.parent), settings.numbered_planes)
        )
    except SpinestreamError:
        return None  # the refusal says why
    return answer if isinstance(answer, Recording) else None


def _summary(recording: Recording | None, sources: list[StackSource], complete: bool) -> Report:
    times: int | None = None
    shape: Sequence[int | None] = (None,) * 4
    voxel_um: Sequence[float | None] = (None,) * 3
    if recording:
        times, shape, voxel_um = recording.time_points, recording.shape, recording.voxel_um
    if sources:
        first = in_time_order(sources)[0]
        own = [source for source in sources if source.position == first.position]
        if complete or times is None or len({source.path for source in own}) > 1:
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


def _positions(sources: list[StackSource]) -> Iterator[tuple[str, list[Report]]]:
    by_position = defaultdict(list)
    for source in sources:
        by_position[source.position].append(source)
    for position, own in sorted(by_position.items()):
        stacks = [
            {
                "t": t,
                "source": source.key,
                "acquired": _time(source.acquired),
                "sizes": dict(zip("CZYX", source.shape, strict=True)),
                "voxel_um": dict(zip("zyx", source.voxel_um, strict=True)),
            }
            for t, source in enumerate(in_time_order(own))
        ]
        yield position, stacks


def _time(time: datetime | None) -> str | None:
    """ISO 8601, to the millisecond."""
    if time is None:
        return None
    text = time.isoformat(timespec="milliseconds" if time.microsecond else "seconds")
    return text.replace("+00:00", "Z")
