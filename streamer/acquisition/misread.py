"""What an earlier release made of files that are now read otherwise."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PurePosixPath

from streamer.acquisition.discovery import entry_of
from streamer.acquisition.member import Member
from streamer.acquisition.notices import listed
from streamer.acquisition.ordering import on_one_clock
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import LEFT_OUT, Refusal, key_of, run_of
from streamer.errors import SpinestreamError
from streamer.readers import czi, registry
from streamer.readers.recording import Recording
from streamer.readers.thorimage.ome import AREA_TIFF, INDEX
from streamer.readers.values import TIME_SLACK_S

_SLOWEST_PLANE_S = 60.0


def is_outdated(incoming: Path, refusal: Refusal, settings: AcquisitionSettings) -> bool:
    """Whether its file is now read as a part of another's run, or with nothing left out."""
    path, is_left_out = incoming / run_of(refusal.key), refusal.key.endswith(LEFT_OUT)
    if AREA_TIFF.fullmatch(path.name):
        return True
    if refusal.incomplete or is_left_out or path.name == INDEX:  # the others may be thousands
        with suppress(SpinestreamError, OSError):
            names = {each.name for each in path.parent.iterdir()} if is_left_out else ()
            found = registry.describe(entry_of(path, names, settings))
            return isinstance(found, Path) or bool(is_left_out and found and not found.left_out)
    return False


def misread_notices(
    incoming: Path, members: Sequence[Member], settings: AcquisitionSettings
) -> Iterator[str]:
    """Of the stored stacks that stay wrong, since no stack is read twice."""
    if flat := {m.position for m in members if AREA_TIFF.fullmatch(PurePosixPath(m.key).name)}:
        yield (
            f"{listed(sorted(flat))}: an earlier release took a file of a ThorImage stream for a "
            "stack, with its channels and time points as depth. The stream itself is read as well, "
            "so leave these out of the results with `spinestream positions remove`."
        )
    by_run = defaultdict(list)
    for member in members:
        if member.acquired and czi.leader_of(run_of(member.key)):
            by_run[member.position, run_of(member.key)].append(member)
    if hasty := {p for (p, _), own in by_run.items() if _has_planes_times(incoming, own, settings)}:
        yield (
            f"{listed(sorted(hasty))}: an earlier release took the times of a CZI file's planes "
            "for those of its time points, so the intervals and rates are wrong. `run` the "
            "originals into a new experiment to get them right."
        )


def _has_planes_times(incoming: Path, own: Sequence[Member], settings: AcquisitionSettings) -> bool:
    """`own` are the time points of one scene. Its file is opened only if they are that close."""
    run, stored_s = run_of(own[0].key), _span_s([member.acquired for member in own])
    if not stored_s < _SLOWEST_PLANE_S * (len(own) - 1):
        return False
    with suppress(SpinestreamError):
        found = registry.describe(entry_of(incoming / run, (), settings))
        if isinstance(found, Recording):
            taken = {key_of(run, *part.index): part.acquired for part in found.parts}
            return _span_s([taken.get(member.key) for member in own]) > stored_s + TIME_SLACK_S
    return False


def _span_s(times: Sequence[datetime | None]) -> float:
    known_s = [time_s for time_s in on_one_clock(times) if time_s is not None]
    return max(known_s, default=0.0) - min(known_s, default=0.0)
