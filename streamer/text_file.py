"""Text that a person wrote, as editors and spreadsheets save it. A code page is never guessed."""

import codecs
import csv
import io
from pathlib import Path
from typing import NamedTuple

from streamer.errors import SpinestreamError


def read_text_file(path: Path, flag: str) -> str:
    """UTF-8, or UTF-16 with a byte-order mark. `flag` is where the user gave the path."""
    try:
        data = path.read_bytes()
    except OSError as error:
        cause = f"The file cannot be read ({error.strerror})."
        raise SpinestreamError(path, cause, f"Check the path in {flag}.") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SpinestreamError(path, "This is a workbook, not text.", 'Save it as "CSV UTF-8".')
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise SpinestreamError(path, f"Line {line} is not UTF-8.", "Save it as UTF-8.") from error


class Table(NamedTuple):
    header: list[str]
    rows: list[tuple[int, list[str]]]  # those below it that hold anything, with their lines
    decimal_comma: bool  # its cells are not parted by commas


def read_table(path: Path, flag: str, column: str, layout: str) -> Table:
    """A CSV table whose header has `column`, in any case. `layout` says what it should hold."""
    text = read_text_file(path, flag)
    found = []
    for delimiter in ",;\t":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise SpinestreamError(path, f"This is not a CSV table ({error}).", layout) from None
        filled = [(line, cells) for line, cells in rows if any(cells)]
        for index, (_, cells) in enumerate(filled):
            if column in (cell.lower() for cell in cells):
                found.append(Table(cells, filled[index + 1 :], delimiter != ","))
                break
    if not found:
        raise SpinestreamError(path, f"No header with a column {column} was found.", layout)
    return max(found, key=lambda table: len(table.header))
