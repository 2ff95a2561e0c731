"""The columns of the exported tables, and one position's rows in them."""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from algorithms.model.visit import DAY_S, MINUTE_S, Schedule
from algorithms.statistics.layout import in_common
from algorithms.statistics.presence import share
from algorithms.statistics.sizes import SizeRow
from algorithms.statistics.survival import TrackRow, track_rows
from algorithms.statistics.turnover import (
    ChangeRow,
    DendriteRow,
    IntervalRow,
    change_rows,
    dendrite_rows,
)
from streamer.events.messages import Message, SpineEvent, StackAnalysed
from streamer.events.rows import place, spine_rows, tidy
from streamer.export.counting import Counted
from streamer.study import Membership

Row = Mapping[str, Any]
OF_STUDY = ["animal", "group", "day", "minute"]
PROOFREAD_UM = "proofread_length_um"
# What spines.csv has beyond the events, since it takes the whole series or the study to know.
BEYOND_EVENTS = [
    *(f"common_{axis}_um" for axis in ("x", "y", "z", "along")),
    *("track_shape", "proofread", *OF_STUDY),
]
_OF_INTERVAL = [
    *("position", "t", "previous_t", "start_day", "end_day", "interval_s"),
    *("spines_before", "spines_after", "gained", "lost", "gained_fraction", "lost_fraction"),
    *("turnover", "turnover_bridged", "out_of_view", "survival"),
]
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def columns(channels: int) -> dict[str, list[str]]:
    envelope = {*Message.model_fields, "revised", *(f"move_{axis}_um" for axis in "xyz")}
    by_channel = [
        f"{name}_ch{channel + 1}"
        for channel in range(channels)
        for name in ("brightness", "relative_brightness")
    ]
    over_fill = [f"ch{channel + 1}_over_fill" for channel in range(channels) if channels > 1]
    own = {
        "tracks.csv": [*_names(TrackRow), "track_shape", "proofread", "last_day"],
        "dendrites.csv": [*_names(DendriteRow), PROOFREAD_UM],
        "dynamics.csv": [*_names(IntervalRow), PROOFREAD_UM],
        "intervals.csv": [*_OF_INTERVAL, PROOFREAD_UM],
        "changes.csv": [*_names(ChangeRow), "proofread"],
        "sizes.csv": [*_names(SizeRow)[:-1], *over_fill, "time_from_stimulus_s", "proofread"],
        "stacks.csv": [*(n for n in StackAnalysed.model_fields if n not in envelope), PROOFREAD_UM],
    }
    spines = [*(n for n in SpineEvent.model_fields if n not in envelope), *by_channel]
    return {"spines.csv": spines + BEYOND_EVENTS} | {n: each + OF_STUDY for n, each in own.items()}


def _names(row: Any) -> list[str]:
    return ["position", *(field.name for field in fields(row))]


def table_rows(name: str, counted: Counted, membership: Membership) -> Iterator[Row]:
    """A row may hold more than its table's columns."""
    signed = {
        (t, verdict.track_id)
        for t, each in enumerate(counted.shown)
        for verdict in each.verdicts
        if verdict.proofread or counted.criteria.proofread_only
    }
    signed_um = defaultdict[tuple[int, int | None], float](float)
    for t, each in enumerate(counted.proofread):
        for segment, dendrite in zip(each.dendrite_ids, each.observation.dendrites, strict=False):
            signed_um[t, segment] += dendrite.length_um
            signed_um[t, None] += dendrite.length_um
    who = {"position": counted.position, "animal": membership.animal, "group": membership.group}
    for row in _ROWS[name](counted):
        t = row["t"]
        yield {
            **who,
            "day": _time(counted.schedule, t, DAY_S),
            "minute": _time(counted.schedule, t, MINUTE_S),
            "proofread": (t, row.get("track_id")) in signed,
            PROOFREAD_UM: signed_um[t, row.get("dendrite_id")],
            **row,
        }


def _time(schedule: Schedule, t: int, unit_s: float) -> float | None:
    """That of its visit, as in the study's tables. A stack that belongs to none has its own."""
    timing = schedule.timings[t]
    time_s = timing.visit.planned_s if timing.visit else timing.actual_s
    return None if time_s is None else time_s / unit_s


def _spines(counted: Counted) -> Iterator[Row]:
    for t, time_point in enumerate(counted.shown):
        places = counted.arbor.spines(time_point)
        rows = {i: row for i, row in spine_rows(time_point).items() if i in places}
        heads = [[row[f"{axis}_um"] for axis in "zyx"] for row in rows.values()]
        for (i, row), head in zip(rows.items(), in_common(time_point, heads).tolist(), strict=True):
            common = place("common_", head) | {"common_along_um": tidy(places[i].along_um)}
            yield {"t": t, "track_id": i, **row, **common, "track_shape": counted.shapes[i]}


def _tracks(counted: Counted) -> Iterator[Row]:
    schedule, criteria = counted.schedule, counted.criteria
    verdicts = (v for each in counted.shown for v in each.verdicts if not criteria.proofread_only)
    unsigned = {v.track_id for v in verdicts if v.status != "out_of_view" and not v.proofread}
    for row in track_rows(counted.shown, schedule.times_s, criteria.persistent_days * DAY_S):
        yield vars(row) | {
            "t": row.first_t,
            "last_day": _time(schedule, row.last_t, DAY_S),
            "track_shape": counted.shapes[row.track_id],
            "proofread": row.track_id not in unsigned,
        }


def _intervals(counted: Counted) -> Iterator[Row]:
    bridged = {row.t: row.turnover for row in counted.intervals if row.gaps_bridged}
    for row in counted.intervals:
        if not row.gaps_bridged and row.previous_t is not None:
            yield vars(row) | {
                "start_day": _time(counted.schedule, row.previous_t, DAY_S),
                "end_day": _time(counted.schedule, row.t, DAY_S),
                "gained_fraction": share(row.gained or 0, row.spines_before or 0),
                "lost_fraction": share(row.lost or 0, row.spines_before or 0),
                "turnover_bridged": bridged[row.t],
            }


def _sizes(counted: Counted) -> Iterator[Row]:
    schedule = counted.schedule
    has_stimulus = schedule.from_stimulus and any(each.visit for each in schedule.timings)
    for row in counted.sizes:
        others = {f"ch{channel + 1}_over_fill": own for channel, own in row.over_fill.items()}
        time_s = schedule.timings[row.t].actual_s if has_stimulus else None
        yield vars(row) | others | {"time_from_stimulus_s": time_s}


_ROWS: dict[str, Callable[[Counted], Iterable[Row]]] = {
    "spines.csv": _spines,
    "tracks.csv": _tracks,
    "dendrites.csv": lambda counted: map(vars, dendrite_rows(counted.spines)),
    "dynamics.csv": lambda counted: map(vars, counted.intervals),
    "intervals.csv": _intervals,
    "changes.csv": lambda counted: map(vars, change_rows(counted.spines)),
    "sizes.csv": _sizes,
    "stacks.csv": lambda counted: (each.model_dump() for each in counted.stacks),
}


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
