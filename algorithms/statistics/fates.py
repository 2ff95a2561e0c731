"""The survival of the first visit's spines, by the quartile of their size or of a marker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.model.time_point import TimePoint
from algorithms.model.visit import Interval, Visit
from algorithms.statistics.groups import Comparison, Field, pooled_survival
from algorithms.statistics.presence import Presence
from algorithms.volume import Floats

SIZE = "size"
QUARTILES = (1, 2, 3, 4)


@dataclass(frozen=True)
class FateRow:
    animal: str
    group: str
    visit: Visit
    interval: Interval  # from the study's first visit, at which the spines were ranked
    ranked_by: str  # size, or a further channel such as ch2
    quartile: int  # 1 holds the least
    spines: int
    least: float | None  # the range of their values
    most: float | None
    survival: float | None


def light_of(
    time_points: Sequence[TimePoint], channels: Sequence[int], presence: Presence
) -> dict[str, Floats]:
    """Each head's light in each channel over its shaft's cell fill, by track and column.

    A saturated head and one that is dimmer than its surroundings have no size in the tables. They
    keep their values here, since they are the largest and the smallest.
    """
    row_of = {track_id: row for row, track_id in enumerate(presence.track_ids)}
    light = {SIZE: np.full(presence.present.shape, np.nan)}
    for column, t in enumerate(presence.t):
        for verdict in (each for each in time_points[t].verdicts if each.spine is not None):
            spine, fill = time_points[t].observation.spines[verdict.spine or 0], channels[t]
            size = spine.relative_brightness[fill]
            if size is None or not spine.brightness[fill]:
                continue
            for channel, own in enumerate(spine.brightness):
                name = SIZE if channel == fill else f"ch{channel + 1}"
                if name not in light:
                    light[name] = np.full(presence.present.shape, np.nan)
                light[name][row_of[verdict.track_id], column] = size * own / spine.brightness[fill]
    return light


def fate_rows(comparison: Comparison) -> Iterator[FateRow]:
    """Quartiles are taken within each animal, so that a brighter label moves no spine up."""
    if not (first := comparison.first):
        return
    for fields in comparison.fields_of.values():
        seen = [field for field in fields if first in field.columns]
        names = {name for field in seen for name in field.light}
        for name in sorted(names, key=lambda name: (name != SIZE, name)):
            yield from _by_quartile([field for field in seen if name in field.light], name, first)


def _by_quartile(fields: Sequence[Field], name: str, first: Visit) -> Iterator[FateRow]:
    values = {}
    for field in fields:
        column = field.columns[first]
        counts = field.presence.present[:, column] & field.presence.in_view[:, column]
        values[field] = np.where(counts, field.light[name][:, column], np.nan)
    pooled = np.concatenate([*values.values()])
    pooled = pooled[np.isfinite(pooled)]
    inner = np.quantile(pooled, [0.25, 0.5, 0.75]) if len(pooled) >= 4 else [np.nan] * 3
    edges = [-np.inf, *inner, np.inf]
    for quartile, low, high in zip(QUARTILES, edges, edges[1:], strict=False):
        tracks = {field: (low < own) & (own <= high) for field, own in values.items()}
        own = pooled[(low < pooled) & (pooled <= high)].tolist()
        for visit, survival in pooled_survival(tracks, first).items():
            yield FateRow(
                animal=fields[0].animal,
                group=fields[0].group,
                visit=visit,
                interval=Interval(first, visit),
                ranked_by=name,
                quartile=quartile,
                spines=len(own),
                least=min(own, default=None),
                most=max(own, default=None),
                survival=survival,
            )
