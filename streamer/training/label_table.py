"""A table of labelled spines, as a person or a spreadsheet saved it."""

import csv
import io
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from algorithms.training.labelled import head_from_tip
from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.text_file import read_text_file

HEAD = ("y_um", "x_um")
TIP_AND_BASE = ("tip_y_um", "tip_x_um", "base_y_um", "base_x_um")
LAYOUT = (
    "Give one row a spine, with the columns t, z_um, and either x_um, y_um or "
    "tip_x_um, tip_y_um, base_x_um, base_y_um; and position, if there are several."
)


def read_labels(path: Path) -> dict[tuple[str | None, int], Floats]:
    """The heads, (n, 3), of each position and time point. The position is None if not given."""
    header, rows, decimal_comma = _table(path)
    place = next((names for names in (HEAD, TIP_AND_BASE) if set(names) <= set(header)), None)
    if place is None or "z_um" not in header:
        raise SpinestreamError(path, "Columns are missing.", LAYOUT)
    heads = defaultdict(list)
    for line, cells in rows:
        row = dict(zip(header, cells, strict=False))
        t, z, *yx = (
            _number(path, line, name, row, decimal_comma) for name in ("t", "z_um", *place)
        )
        if t < 0 or not t.is_integer():
            raise SpinestreamError(path, f"Line {line}: t is {t:g}.", "Count time points from 0.")
        time_point = np.array([z, *yx[:2]])
        head = time_point if place == HEAD else head_from_tip(time_point, np.array([z, *yx[2:]]))
        heads[row.get("position") or None, int(t)].append(head)
    if not heads:
        raise SpinestreamError(path, "The table has no spines.", LAYOUT)
    return {stack: np.array(time_points) for stack, time_points in heads.items()}


def _table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]], bool]:
    """The header, the numbered rows below it, and whether a comma may be a decimal point."""
    text = read_text_file(path, "--labels")
    for delimiter in ",;\t":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise SpinestreamError(path, f"This is not a CSV table ({error}).", LAYOUT) from None
        filled = [(line, cells) for line, cells in rows if any(cells)]
        for index, (_, cells) in enumerate(filled):
            header = [cell.lower() for cell in cells]
            if "t" in header:
                return header, filled[index + 1 :], delimiter != ","
    raise SpinestreamError(path, "No header with a column t was found.", LAYOUT)


def _number(path: Path, line: int, name: str, row: dict[str, str], decimal_comma: bool) -> float:
    text = row.get(name, "")
    try:
        value = float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise SpinestreamError(path, f"Line {line}: {name} is {text!r}.", "Write a number there.")
    return value
