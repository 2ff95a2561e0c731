"""The values of every figure as one workbook, laid out for pasting into Prism."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Font

from streamer.events.wording import printable
from streamer.export.charts import Chart, Panel

_LONGEST_NAME = 31  # Excel's limit for a sheet
_COLUMN_WIDTH = 18

Rows = Iterator[Sequence[Any]]


def write_workbook(path: Path, charts: Sequence[Chart], groups: Sequence[str]) -> None:
    book = Workbook()
    contents, index = book.active, [["sheet", "figure", "values", "table in Prism"]]
    contents.title = "Contents"
    _fill(book.create_sheet("Means"), _means(charts))
    for chart in charts:
        for panel in chart.panels:
            if not any(point.values for line in panel.lines for point in line.points):
                continue
            for layout, suffix, rows in (("Column", "", _columns), ("Grouped", " G", _grouped)):
                sheet = book.create_sheet(_name(panel.title, suffix, book.sheetnames))
                _fill(sheet, rows(panel, groups))
                index.append([sheet.title, chart.title, panel.title, layout])
    _fill(contents, index)
    book.save(path)


def _means(charts: Sequence[Chart]) -> Rows:
    yield "figure", "values", "spines", "group", "at", "animals", "mean", "ci_low", "ci_high"
    for chart in charts:
        for panel in chart.panels:
            for line in panel.lines:
                for point in line.points:
                    where = chart.title, panel.title, line.kind or None, line.group, point.label
                    yield *where, len(point.values) or None, point.mean, point.ci_low, point.ci_high


def _cells(panel: Panel) -> dict[tuple[str, float, str], dict[tuple[str, str], float]]:
    """By kind of spine, place and label, and then by group and animal."""
    cells: dict[tuple[str, float, str], dict[tuple[str, str], float]] = {}
    for line in panel.lines:
        for point in line.points:
            own = cells.setdefault((line.kind, point.place, point.label), {})
            own |= {(line.group, animal): value for animal, value in point.values.items()}
    return dict(sorted(cells.items()))


def _columns(panel: Panel, groups: Sequence[str]) -> Rows:
    """A column for each group and a row for each animal, with one point after another."""
    yield "at", "animal", *groups
    for (kind, _, label), values in _cells(panel).items():
        for (group, animal), value in values.items():
            own = (value if name == group else None for name in groups)
            yield _at(kind, label), animal, *own


def _grouped(panel: Panel, groups: Sequence[str]) -> Rows:
    """A row for each point, and equally many subcolumns of animals under each group."""
    cells = _cells(panel)
    keys = dict.fromkeys(key for values in cells.values() for key in values)
    animals = {group: [animal for own, animal in keys if own == group] for group in groups}
    width = max(map(len, animals.values()))
    padded = [(g, a) for g, own in animals.items() for a in [*own, *[""] * (width - len(own))]]
    yield "at", panel.axis.title or None, *(group for group, _ in padded)
    yield None, None, *(animal or None for _, animal in padded)
    for (kind, place, label), values in cells.items():
        yield _at(kind, label), place, *(values.get(key) for key in padded)


def _at(kind: str, label: str) -> str:
    return f"{kind}, {label}" if kind else label


def _name(title: str, suffix: str, taken: Iterable[str]) -> str:
    title = title.replace("Size over baseline", "Size").replace("Survival, born", "Born")
    plain = re.sub(r"[\\*?:\[\]']", "_", printable(title).replace("/", "per"))
    used = {name.casefold() for name in taken}
    ends = (f" {number}{suffix}" if number > 1 else suffix for number in count(1))
    # Excel counts a character beyond the basic plane as two.
    plain = re.sub(r"[^\x00-\uffff]", "_", plain)
    names = (plain[: _LONGEST_NAME - len(end)] + end for end in ends)
    return next(name for name in names if name.casefold() not in used)


def _fill(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            cell = sheet.cell(row, column, printable(value) if isinstance(value, str) else value)
            if isinstance(value, str):  # or a name that starts with = would be a formula
                cell.data_type, cell.number_format = "s", "@"
            if row == 1:
                cell.font = Font(bold=True)
                sheet.column_dimensions[cell.column_letter].width = _COLUMN_WIDTH
    sheet.freeze_panes = "A2"
