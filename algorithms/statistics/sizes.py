"""Each spine's size over its own baseline, for plasticity experiments."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.measurement.sizes import sizes_from_light
from algorithms.model.observation import Spine
from algorithms.model.time_point import TimePoint

UNTAGGED = ""


@dataclass(frozen=True)
class SizeRow:
    """One sighting. A size is None if the head is saturated, and a ratio if it has no baseline."""

    t: int
    track_id: int
    tag: str | None
    baseline: bool  # this visit is one of the baseline
    relative_brightness: float | None
    brightness_over_baseline: float | None
    volume_um3: float | None
    volume_over_baseline: float | None


def size_rows(
    time_points: Sequence[TimePoint], channels: Sequence[int], baseline: Collection[int]
) -> list[SizeRow]:
    """A spine's baseline is its mean size in those of the `baseline` time points that show it.

    Args:
        time_points: One position's series.
        channels: The cell fill of each time point, from 0.
        baseline: Time points. Without any, no size has a ratio.
    """
    good = [t for t, time_point in enumerate(time_points) if not time_point.flag]
    sightings = [
        (t, verdict, _sizes(time_points[t].observation.spines[verdict.spine], channels[t]))
        for t in good
        for verdict in time_points[t].verdicts
        if verdict.spine is not None
    ]
    spelled = spellings(verdict.tag for _, verdict, _ in sightings if verdict.tag)
    usual = defaultdict(list)
    for t, verdict, sizes in sightings:
        for kind, size in enumerate(sizes):
            if size and t in baseline:
                usual[verdict.track_id, kind].append(size)

    def over_baseline(track_id: int, kind: int, size: float | None) -> float | None:
        own = usual.get((track_id, kind))
        return size * len(own) / sum(own) if size and own else None

    return [
        SizeRow(
            t,
            verdict.track_id,
            verdict.tag and spelled[verdict.tag],
            t in baseline,
            brightness,
            over_baseline(verdict.track_id, 0, brightness),
            volume,
            over_baseline(verdict.track_id, 1, volume),
        )
        for t, verdict, (brightness, volume) in sightings
    ]


def spellings(tags: Iterable[str]) -> dict[str, str]:
    """Tags that differ in case are one. Each gets the spelling with the fewest capitals."""
    ordered = sorted({*tags}, key=lambda tag: (-sum(map(str.isupper, tag)), tag))
    chosen = {tag.casefold(): tag for tag in ordered}
    return {tag: chosen[tag.casefold()] for tag in ordered}


def ratios_by_tag(rows: Iterable[SizeRow]) -> dict[str, dict[int, list[float]]]:
    """`brightness_over_baseline` by tag, with the untagged first, and then by time point."""
    ratios: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row.brightness_over_baseline is not None:
            ratios[row.tag or UNTAGGED][row.t].append(row.brightness_over_baseline)
    return {tag: dict(ratios[tag]) for tag in sorted(ratios)}


def _sizes(spine: Spine, channel: int) -> tuple[float | None, float | None]:
    shown = sizes_from_light(spine, channel)
    sizes = shown["relative_brightness"], shown["volume_um3"]
    first, second = (
        size if size and size > 0 and np.isfinite(size) and not spine.saturated else None
        for size in sizes
    )
    return first, second
