"""The columns of the exported tables, and one position's rows in them."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from algorithms.model.visit import Schedule
from algorithms.statistics.sizes import SizeRow, size_rows
from algorithms.statistics.survival import TrackRow, track_rows
from algorithms.statistics.turnover import (
    ChangeRow,
    DendriteRow,
    IntervalRow,
    change_rows,
    dendrite_rows,
    interval_rows,
)
from streamer.events.messages import Message, SpineEvent, StackAnalysed
from streamer.events.rows import spine_rows, summarise
from streamer.store.records import StoredTimePoint

Row = Mapping[str, Any]
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def columns(channels: int) -> dict[str, list[str]]:
    envelope = {*Message.model_fields, "revised"}
    by_channel = [
        f"{name}_ch{channel + 1}"
        for channel in range(channels)
        for name in ("brightness", "relative_brightness")
    ]
    return {
        "spines.csv": [n for n in SpineEvent.model_fields if n not in envelope] + by_channel,
        "tracks.csv": _names(TrackRow),
        "dendrites.csv": _names(DendriteRow),
        "dynamics.csv": _names(IntervalRow),
        "changes.csv": _names(ChangeRow),
        "sizes.csv": _names(SizeRow),
        "stacks.csv": [n for n in StackAnalysed.model_fields if n not in envelope],
    }


def _names(row: Any) -> list[str]:
    return ["position", *(field.name for field in fields(row))]


def table_rows(
    time_points: Sequence[StoredTimePoint], lifetime_s: float, schedule: Schedule
) -> Iterator[tuple[str, Row]]:
    for t, time_point in enumerate(time_points):
        yield "stacks.csv", summarise(t, time_point).model_dump()
        for track_id, row in spine_rows(time_point).items():
            if row["status"] != "lost":
                yield "spines.csv", {"t": t, "track_id": track_id, **row}
    times_s = schedule.times_s
    intervals = [
        # Names give two visits of one day the same time, which is no interval of 0.
        replace(row, interval_s=None)
        if not (row.interval_s or time_points[row.t].stack.acquired)
        else row
        for row in interval_rows(time_points, times_s, lifetime_s)
    ]
    statistics: dict[str, Sequence[Any]] = {
        "tracks.csv": track_rows(time_points, times_s, lifetime_s),
        "dendrites.csv": dendrite_rows(time_points),
        "dynamics.csv": intervals,
        "changes.csv": change_rows(time_points),
        "sizes.csv": sizes_of(time_points, schedule),
    }
    for name, rows in statistics.items():
        yield from ((name, vars(row)) for row in rows)


def sizes_of(time_points: Sequence[StoredTimePoint], schedule: Schedule) -> list[SizeRow]:
    return size_rows(time_points, [each.stack.channel for each in time_points], schedule.baseline)


def csv_text(columns: Sequence[str], rows: Iterable[Row]) -> str:
    """A column that a row lacks stays empty."""
    text = io.StringIO()
    csv.writer(text).writerows([_field(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row] = ()) -> None:
    header = dict(zip(columns, columns, strict=True))
    path.write_text(csv_text(columns, [header, *rows]), encoding="utf-8", newline="")


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip(" ").startswith(_STARTS_A_FORMULA):
        return f"'{value}"
    return value
