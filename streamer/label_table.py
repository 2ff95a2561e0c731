"""Tables of labelled spines and traced dendrites, as a person or a spreadsheet saved them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from algorithms.curves import head_from_tip
from algorithms.statistics.agreement import Scoring
from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.text_file import read_table

HEAD = ("y_um", "x_um")
TIP_AND_BASE = ("tip_y_um", "tip_x_um", "base_y_um", "base_x_um")
LAYOUT = (
    "Give one row a spine, with the columns t, z_um, and either x_um, y_um or "
    "tip_x_um, tip_y_um, base_x_um, base_y_um; and position, if there are several."
)
TRACK_ID = "In a column track_id, give each spine one name that it keeps at every time point."
TRACING_LAYOUT = (
    "Give one row a point of a centre line, in order along it, with the columns t, dendrite, "
    "x_um, y_um and z_um; and position, if there are several."
)

StackName = tuple[str | None, int]  # a position, if the table names it, and a time point


@dataclass(frozen=True)
class _Row:
    path: Path
    line: int
    fields: dict[str, str]
    decimal_comma: bool

    def error(self, cause: str, fix: str) -> SpinestreamError:
        return SpinestreamError(self.path, f"Line {self.line}: {cause}", fix)

    def number(self, name: str) -> float:
        text = self.fields.get(name, "")
        try:
            value = float(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{name} is {text!r}.", "Write a number there.")
        return value

    def place(self, prefix: str = "") -> Floats:
        return np.array([self.number(name) for name in ("z_um", f"{prefix}y_um", f"{prefix}x_um")])

    @property
    def stack(self) -> StackName:
        if (t := self.number("t")) < 0 or not t.is_integer():
            raise self.error(f"t is {t:g}.", "Count time points from 0.")
        return self.fields.get("position") or None, int(t)


def read_labels(path: Path) -> dict[StackName, Floats]:
    """The heads, (n, 3), of each stack."""
    rows, by_head = _spines(path, "--labels")
    heads = defaultdict(list)
    for row in rows:
        stack = row.stack
        heads[stack].append(row.place() if by_head else head_from_tip(*_tip_and_base(row)))
    return {stack: np.array(places) for stack, places in heads.items()}


def read_scoring(path: Path) -> dict[StackName, Scoring]:
    """The labels of each stack, with the track that each belongs to."""
    rows, by_head = _spines(path, "LABELS.csv")
    stacks: dict[StackName, dict[str, tuple[Floats, Floats]]] = defaultdict(dict)
    for row in rows:
        spines = stacks[row.stack]
        if not (track := row.fields.get("track_id")):
            raise row.error("There is no track_id.", TRACK_ID)
        if track in spines:
            raise row.error(f"track_id {track} occurs twice in one stack.", TRACK_ID)
        tip, base = (row.place(), row.place()) if by_head else _tip_and_base(row)
        spines[track] = tip, (tip + base) / 2
    return {
        stack: Scoring(list(spines), *np.array(list(spines.values())).transpose(1, 0, 2))
        for stack, spines in stacks.items()
    }


def read_tracings(path: Path) -> dict[StackName, dict[str, Floats]]:
    """The centre line, (n, 3), of each named dendrite in each stack."""
    header, rows = _table(path, "--dendrites", TRACING_LAYOUT)
    if not {"dendrite", "z_um", *HEAD} <= set(header):
        raise SpinestreamError(path, "Columns are missing.", TRACING_LAYOUT)
    lines: dict[StackName, dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        lines[row.stack][row.fields.get("dendrite", "")].append(row.place())
    return {
        stack: {name: np.array(points) for name, points in named.items()}
        for stack, named in lines.items()
    }


def position_named(name: str | None, table: Path, positions: Sequence[str]) -> str:
    """Which of an experiment's positions a row of the table means."""
    # `export` puts an apostrophe before a name that a spreadsheet would take for a formula.
    for spelling in (name, name.removeprefix("'")) if name else ():
        if spelling in positions:
            return spelling
    if name is None and len(positions) == 1:
        return positions[0]
    cause = f"The experiment has no position '{name}'." if name else "It names no position."
    fix = f"In the column position or with --position, use: {', '.join(positions)}."
    raise SpinestreamError(table, cause, fix)


def no_such_time_point(table: Path, position: str, t: int) -> SpinestreamError:
    cause = f"{position} has no time point {t}."
    return SpinestreamError(table, cause, "Count from 0, as the exported stacks.csv does.")


def _tip_and_base(row: _Row) -> tuple[Floats, Floats]:
    return row.place("tip_"), row.place("base_")


def _spines(path: Path, flag: str) -> tuple[list[_Row], bool]:
    """The rows, and whether they mark heads rather than tips and bases."""
    header, rows = _table(path, flag, LAYOUT)
    place = next((names for names in (HEAD, TIP_AND_BASE) if set(names) <= set(header)), None)
    if place is None or "z_um" not in header:
        raise SpinestreamError(path, "Columns are missing.", LAYOUT)
    if not rows:
        raise SpinestreamError(path, "The table has no spines.", LAYOUT)
    return rows, place == HEAD


def _table(path: Path, flag: str, layout: str) -> tuple[list[str], list[_Row]]:
    """The header, and the rows below it."""
    table = read_table(path, flag, "t", layout)
    header = [name.lower() for name in table.header]
    return header, [
        _Row(path, line, dict(zip(header, cells, strict=False)), table.decimal_comma)
        for line, cells in table.rows
    ]
