"""Text and tables that a person wrote, as editors and spreadsheets save them."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamer.errors import SpinestreamError

_Lines = list[tuple[int, list[str]]]
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = 'Save it as .xlsx without a password, or as "CSV UTF-8".'


class Table(NamedTuple):
    header: list[str]
    rows: _Lines  # those below it that hold anything, with their lines
    decimal_comma: bool  # its cells are not parted by commas
    notes: tuple[str, ...] = ()  # what had to be guessed


def read_text_file(path: Path, flag: str) -> str:
    """UTF-8, or UTF-16 with a byte-order mark. `flag` is where the user gave the path."""
    return _decoded(path, _read(path, flag))


def read_table(
    path: Path, flag: str, column: str, layout: str, *, guess_code_page: bool = False
) -> Table:
    """A CSV or .xlsx table whose header has `column`, in any case.

    `layout` says what it should hold. Whoever lets the code page be guessed must show the notes.
    """
    data = _read(path, flag)
    if data.startswith(_OLD_WORKBOOK):
        raise SpinestreamError(path, "This kind of workbook cannot be read.", _SAVE_AS)
    if data.startswith(_ZIP):
        sheets = {name: _table(lines, column) for name, lines in _sheets(path, data)}
        names = [name for name, table in sheets.items() if table]
        found = [table for table in sheets.values() if table][:1]
        notes = [f"Of the sheets {', '.join(names)}, only the first is read."] if names[1:] else []
    else:
        text, notes = _text(path, data) if guess_code_page else (_decoded(path, data), [])
        tables = (_table(_cells(path, text, each, layout), column, each != ",") for each in ",;\t")
        found = [table for table in tables if table]
    if not found:
        raise SpinestreamError(path, f"No header with a column {column} was found.", layout)
    return max(found, key=lambda table: len(table.header))._replace(notes=tuple(notes))


def _read(path: Path, flag: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        cause = f"The file cannot be read ({error.strerror})."
        raise SpinestreamError(path, cause, f"Check the path in {flag}.") from error


def _decoded(path: Path, data: bytes) -> str:
    if data.startswith((_ZIP, _OLD_WORKBOOK)):
        raise SpinestreamError(path, "This is a workbook, not text.", "Save it as UTF-8 text.")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise SpinestreamError(path, f"Line {line} is not UTF-8.", "Save it as UTF-8.") from error


def _text(path: Path, data: bytes) -> tuple[str, list[str]]:
    """Excel on a Western Windows saves CSV as cp1252, and nothing in the file says so."""
    try:
        return _decoded(path, data), []
    except SpinestreamError:
        if not data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            with suppress(UnicodeDecodeError):
                text = data.decode("cp1252")
                cell = next(each for each in re.split(r"[,;\t\r\n]", text) if not each.isascii())
                return text, [
                    f"It is not UTF-8, so it was read as Windows-1252 (cp1252). If '{cell[:40]}' "
                    'is not what you wrote, save it as .xlsx or as "CSV UTF-8".'
                ]
        raise


def _cells(path: Path, text: str, delimiter: str, layout: str) -> _Lines:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise SpinestreamError(path, f"This is not a CSV table ({error}).", layout) from None


def _sheets(path: Path, data: bytes) -> Iterator[tuple[str, _Lines]]:
    """The visible ones. A merged cell gives its value to all that it covers."""
    from openpyxl import load_workbook  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            values, formulas = (load_workbook(io.BytesIO(data), data_only=v) for v in (True, False))
    except Exception as error:  # a damaged file raises whatever its ZIP or XML parser does
        raise SpinestreamError(path, f"The workbook cannot be read ({error}).", _SAVE_AS) from error
    for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
        rows = [list(row) for row in sheet.iter_rows(values_only=True)]
        for cell in (cell for row in formulas[sheet.title].iter_rows() for cell in row):
            result = sheet[cell.coordinate] if cell.data_type == "f" else None
            if result is not None and result.value is None and result.data_type == "n":
                cause = f"The formula in {sheet.title}!{cell.coordinate} has no stored result."
                raise SpinestreamError(path, cause, "Open the file in a spreadsheet, and save it.")
        for merged in sheet.merged_cells.ranges:
            for row, column in merged.cells:
                rows[row - 1][column - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        yield sheet.title, [(line, [*map(_as_text, row)]) for line, row in enumerate(rows, 1)]


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value).removesuffix(" 00:00:00").strip()


def _table(lines: _Lines, column: str, decimal_comma: bool = False) -> Table | None:
    filled = [(line, cells) for line, cells in lines if any(cells)]
    for index, (_, cells) in enumerate(filled):
        if column in (cell.lower() for cell in cells):
            return Table(cells, filled[index + 1 :], decimal_comma)
    return None
