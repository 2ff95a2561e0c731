"""Each spine's size over its own baseline, for plasticity experiments."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, stdev

import numpy as np

from algorithms.measurement.sizes import sizes_from_light
from algorithms.model.observation import Spine
from algorithms.model.time_point import TimePoint
from algorithms.statistics.layout import Arbor, Place

UNTAGGED = ""
UNSTEADY = 0.25  # a baseline that varies by more is excluded in Tong et al. 2021
NEIGHBOURS_UM = {f"{a}_to_{b}_um_away": b for a, b in pairwise((0, 2, 5, 10))}
DISTANT = "further_away"

Ratios = Mapping[str, Mapping[int, Sequence[float]]]  # by kind of spine, and then by time point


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
    baseline_variation: float | None  # its brightness's standard deviation there, over its mean
    distance_from_tagged_um: float | None  # along the dendrite; None if no way leads to one
    over_fill: Mapping[int, float | None]  # the head's light in each other channel, from 0


def size_rows(
    time_points: Sequence[TimePoint],
    channels: Sequence[int],
    baseline: Collection[int],
    distances_um: Mapping[int, float],
) -> list[SizeRow]:
    """A spine's baseline is its mean size in those of the `baseline` time points that show it.

    Args:
        time_points: One position's series.
        channels: The cell fill of each time point, from 0.
        baseline: Time points. Without any, no size has a ratio.
        distances_um: As `distances_from_tagged` gives them.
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

    variation = {
        track_id: stdev(own) / fmean(own)
        for (track_id, kind), own in usual.items()
        if kind == 0 and len(own) > 1
    }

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
            variation.get(verdict.track_id),
            distances_um.get(verdict.track_id),
            _over_fill(time_points[t].observation.spines[verdict.spine or 0], channels[t]),
        )
        for t, verdict, (brightness, volume) in sightings
    ]


def spellings(tags: Iterable[str]) -> dict[str, str]:
    """Tags that differ in case are one. Each gets the spelling with the fewest capitals."""
    ordered = sorted({*tags}, key=lambda tag: (-sum(map(str.isupper, tag)), tag))
    chosen = {tag.casefold(): tag for tag in ordered}
    return {tag: chosen[tag.casefold()] for tag in ordered}


def distances_from_tagged(time_points: Sequence[TimePoint], arbor: Arbor) -> dict[int, float]:
    """For each track, along the dendrite from the nearest tagged one, by their median places."""
    tagged = {v.track_id for each in time_points for v in each.verdicts if v.tag}
    places = arbor.tracks(time_points) if tagged else dict[int, Place]()
    apart_um = arbor.distances_um([*places.values()], [places[i] for i in tagged & places.keys()])
    return {i: round(um, 3) for i, um in zip(places, apart_um.tolist(), strict=True) if um < np.inf}


def ratios_by_tag(rows: Iterable[SizeRow]) -> dict[str, dict[int, list[float]]]:
    """`brightness_over_baseline`, with the untagged first."""
    return _ratios(rows, lambda row: row.tag or UNTAGGED)


def ratios_by_distance(rows: Iterable[SizeRow]) -> dict[str, dict[int, list[float]]]:
    """The same of the untagged spines, by how far they are from a tagged one."""

    def kind(row: SizeRow) -> str:
        um = np.inf if row.distance_from_tagged_um is None else row.distance_from_tagged_um
        return next((name for name, most in NEIGHBOURS_UM.items() if um <= most), DISTANT)

    return _ratios((row for row in rows if not row.tag), kind)


def _ratios(
    rows: Iterable[SizeRow], kind: Callable[[SizeRow], str]
) -> dict[str, dict[int, list[float]]]:
    ratios: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row.brightness_over_baseline is not None:
            ratios[kind(row)][row.t].append(row.brightness_over_baseline)
    return {name: dict(ratios[name]) for name in sorted(ratios)}


def _over_fill(spine: Spine, channel: int) -> dict[int, float | None]:
    fill = spine.brightness[channel]
    return {
        other: own / fill if own >= 0 < fill and not spine.saturated else None
        for other, own in enumerate(spine.brightness)
        if other != channel
    }


def _sizes(spine: Spine, channel: int) -> tuple[float | None, float | None]:
    shown = sizes_from_light(spine, channel)
    sizes = shown["relative_brightness"], shown["volume_um3"]
    first, second = (
        size if size and size > 0 and np.isfinite(size) and not spine.saturated else None
        for size in sizes
    )
    return first, second
