"""The exported tables. One position is in memory at a time."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from algorithms.statistics.survival import TrackRow, track_rows
from algorithms.statistics.turnover import (
    ChangeRow,
    DendriteRow,
    IntervalRow,
    change_rows,
    dendrite_rows,
    interval_rows,
)
from streamer.acquisition.ordering import visit_times_s
from streamer.events.messages import Message, SpineEvent, StackAnalysed
from streamer.events.rows import spine_rows, summarise
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint

DAY_S = 86_400

Row = Mapping[str, Any]
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def export_tables(catalogue: Catalogue, out: Path, persistent_days: float) -> dict[Path, int]:
    """Returns the rows in each file. Beside a running service, call it in a transaction."""
    counts: Counter[str] = Counter()
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as files:
        writers = {
            name: files.enter_context(csv_file(out / name, names))
            for name, names in columns(catalogue.stacks.most_channels()).items()
        }
        for position in catalogue.stacks.positions():
            time_points = catalogue.tracks.time_points(catalogue.tracks.current(position))
            for name, row in table_rows(time_points, persistent_days * DAY_S):
                writers[name]({"position": position, **row})
                counts[name] += 1
    return {out / name: counts[name] for name in writers}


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
        "stacks.csv": [n for n in StackAnalysed.model_fields if n not in envelope],
    }


def _names(row: Any) -> list[str]:
    return ["position", *(field.name for field in fields(row))]


def table_rows(
    time_points: Sequence[StoredTimePoint], lifetime_s: float
) -> Iterator[tuple[str, Row]]:
    for t, time_point in enumerate(time_points):
        yield "stacks.csv", summarise(t, time_point).model_dump()
        for track_id, row in spine_rows(time_point).items():
            if row["status"] != "lost":
                yield "spines.csv", {"t": t, "track_id": track_id, **row}
    times_s = acquisition_times_s(time_points)
    statistics: dict[str, Sequence[Any]] = {
        "tracks.csv": track_rows(time_points, times_s, lifetime_s),
        "dendrites.csv": dendrite_rows(time_points),
        "dynamics.csv": interval_rows(time_points, times_s, lifetime_s),
        "changes.csv": change_rows(time_points),
    }
    for name, rows in statistics.items():
        yield from ((name, asdict(row)) for row in rows)


def acquisition_times_s(time_points: Sequence[StoredTimePoint]) -> list[float | None]:
    stacks = [time_point.stack for time_point in time_points]
    return visit_times_s([each.acquired for each in stacks], [each.named_s for each in stacks])


@contextmanager
def csv_file(path: Path, columns: Sequence[str]) -> Iterator[Callable[[Row], None]]:
    """Yields a function that writes one row; a column that the row lacks stays empty."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(columns)
            yield lambda row: writer.writerow([_field(row.get(name)) for name in columns])
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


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
