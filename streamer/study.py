"""The study table: each position's animal and group, and its visits, baseline and stimulus.

A row applies to the positions that its `position` matches, with `*` for any text and `?` for one
letter. With a `t` it speaks of that visit alone. Where rows disagree, the more exact one holds.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import time
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

from algorithms.model.visit import DAY_S, MINUTE_S, Stimulus
from streamer.acquisition.grouping import APART
from streamer.errors import SpinestreamError
from streamer.text_file import read_table

KEYS = ("position", "animal", "group")
OF_VISITS = ("t", "day", "minute", "baseline")
STIMULUS = "stimulus"  # also a further column, since older tables may describe the stimulus there
LAYOUT = "Give it the columns position, animal and group, and a row for each position or animal."
_YES, _NO = ("yes", "y", "true", "x", "1", "baseline"), ("no", "n", "false", "0")
_PLAN = ("plan", 0)
_UNITS_S = {"d": DAY_S, "h": 60 * MINUTE_S, "m": MINUTE_S, "s": 1.0}
_UNIT, _NUMBER = r"(?P<unit>d|days?|h|hours?|min|minutes?|s|seconds?)", r"(?P<n>[-+]?\d+([.,]\d+)?)"


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by column, without the empty ones


@dataclass(frozen=True)
class Membership:
    """What the table says of one position."""

    animal: str | None = None
    group: str | None = None
    more: dict[str, str] = field(default_factory=dict)  # the further columns
    stated_s: dict[int, float] = field(default_factory=dict)  # by time point
    plan_s: tuple[float, ...] = ()  # the visits that it should have
    baseline: frozenset[int] = frozenset()

    @property
    def stimulus(self) -> Stimulus | time | None:
        return _stimulus(self.more.get(STIMULUS, ""))


@dataclass(frozen=True)
class Study:
    columns: tuple[str, ...] = KEYS
    rows: tuple[Row, ...] = ()
    source: str = "Study"  # what its errors name
    notes: tuple[str, ...] = ()  # what was guessed or passed over in reading it

    @classmethod
    def read(cls, path: Path) -> Self:
        table = read_table(path, "--study", "position", LAYOUT, guess_code_page=True)
        study = cls.of(table.header, table.rows, str(path))
        return replace(study, notes=tuple(f"{path}: {n}" for n in (*table.notes, *study.notes)))

    @classmethod
    def of(
        cls, header: Sequence[str], rows: Iterable[tuple[int, Sequence[str]]], source: str = "Study"
    ) -> Self:
        """From the cells as they were typed. Raises SpinestreamError for what cannot be meant."""
        study = cls(source=source)
        names = study._names(header)
        columns, read, notes = dict.fromkeys(names), [], {}
        for line, cells in rows:
            # `export` puts an apostrophe before what a spreadsheet would take for a formula.
            texts = [re.sub(r"^'(?=[=+@-])", "", cell.strip()) for cell in cells]
            if {*KEYS[:2]} <= {text.lower() for text in texts}:  # two tables were joined
                names = study._names(texts)
                columns |= dict.fromkeys(names)
                continue
            read.append(study._row(line, names, texts))
            for at, (name, text) in enumerate(zip(names, texts, strict=False), 1):
                if text and not name:
                    notes[at] = f"Column {at} has no name, so it is not read."
        study = cls(
            tuple(filter(None, columns)),
            tuple(row for row in read if row.cells),
            source,
            tuple(notes.values()),
        )
        study._check_spelling()
        return study

    def _names(self, header: Sequence[str]) -> list[str]:
        known = (*KEYS, *OF_VISITS, STIMULUS)
        names = [name.strip() for name in header]
        names = [name.lower() if name.lower() in known else name for name in names]
        if twice := {name for name in names if name and names.count(name) > 1}:
            cause = f"The column {min(twice)} occurs twice."
            raise SpinestreamError(self.source, cause, "Rename one.")
        if "position" not in names or not {"animal", *OF_VISITS, STIMULUS} & {*names}:
            raise SpinestreamError(self.source, "Columns are missing.", LAYOUT)
        return names

    def _row(self, line: int, names: Sequence[str], texts: Sequence[str]) -> Row:
        if any(texts[len(names) :]):
            raise self._error(
                line, "It has more cells than the header.", "Put text with a comma in quotes."
            )
        row = Row(
            line, {name: text for name, text in zip(names, texts, strict=False) if name and text}
        )
        if row.cells and "position" not in row.cells:
            raise self._error(line, "It names no position.", "Fill in the position, or * for all.")
        self._visits(row)
        return row

    def _check_spelling(self) -> None:
        for column in ("animal", "group"):
            seen: dict[str, str] = {}
            for row in self.rows:
                name = row.cells.get(column, "")
                if seen.setdefault(" ".join(name.casefold().split()), name) != name:
                    other = seen[" ".join(name.casefold().split())]
                    raise self._error(
                        row.line,
                        f"The {column} '{name}' is also written '{other}'.",
                        "Spell it one way.",
                    )

    def membership(self, position: str) -> Membership:
        rows = self._matching(position)
        facts: list[dict[Any, object]] = [
            dict[Any, object](self._visits(row))
            | {
                name: text
                for name, text in row.cells.items()
                if name not in ("position", *OF_VISITS)
            }
            for row in rows
        ]
        held: dict[str | tuple[str, int], tuple[Row, object]] = {}
        for row, own in zip(rows, facts, strict=True):
            for name, value in own.items():
                first, old = held.setdefault(name, (row, value))
                if old != value and _exactness(first) == _exactness(row):
                    what = name if isinstance(name, str) else f"{name[0]} of t={name[1]}"
                    what = "list of times" if name == _PLAN else what
                    is_time = name == STIMULUS and _stimulus(str(value))
                    if name in KEYS or is_time or not isinstance(name, str):
                        cause = f"It gives {position} another {what} than line {first.line} does."
                        raise self._error(
                            row.line, cause, "Remove one, or make its position more exact."
                        )
                    held[name] = (
                        first,
                        "; ".join(dict.fromkeys([*str(old).split("; "), str(value)])),
                    )
        texts = {name: str(value) for name, (_, value) in held.items() if isinstance(name, str)}
        plan_s = cast(tuple[float, ...], held.pop(_PLAN)[1]) if _PLAN in held else ()
        visits = [(*name, value) for name, (_, value) in held.items() if not isinstance(name, str)]
        return Membership(
            texts.pop("animal", None),
            texts.pop("group", None),
            texts,
            {t: float(str(value)) for kind, t, value in visits if kind == "day"},
            plan_s,
            frozenset(t for kind, t, value in visits if kind == "baseline" and value),
        )

    def memberships(self, positions: Iterable[str]) -> dict[str, Membership]:
        """An animal's group need be given only once. An animal cannot be in two."""
        found = {position: self.membership(position) for position in positions}
        groups: dict[str | None, str] = {}
        for each in (each for each in found.values() if each.animal):
            if each.group and groups.setdefault(each.animal, each.group) != each.group:
                both = f"{groups[each.animal]} and {each.group}"
                cause = f"The animal {each.animal} is in the groups {both}."
                raise SpinestreamError(
                    self.source, cause, "Give each animal a name of its own, and one group."
                )
        return {name: replace(each, group=groups.get(each.animal)) for name, each in found.items()}

    def groups(self) -> list[str]:
        """As they come in the table. The first is the reference."""
        return list(dict.fromkeys(row.cells["group"] for row in self.rows if "group" in row.cells))

    def notices(self, positions: Sequence[str]) -> list[str]:
        """Of the positions that it leaves out, and of its rows that match none."""
        found, notices = self.memberships(positions), []
        counted = [name for name in positions if not name.endswith(APART)]
        if "animal" in self.columns and (
            missed := [name for name in counted if not found[name].animal]
        ):
            notices.append(f"The study misses {', '.join(missed)}: give each an animal.")
        if loose := sorted(
            {each.animal for each in found.values() if each.animal and not each.group}
        ):
            notices.append(f"The study gives no group for the animal {', '.join(loose)}.")
        used = {row.line for position in positions for row in self._matching(position)}
        if idle := [row.cells["position"] for row in self.rows if row.line not in used]:
            notices.append(
                f"No position is called {', '.join(dict.fromkeys(idle))}, as the study has it."
            )
        texts = {row.cells.get(STIMULUS, "") for row in self.rows}
        if unread := sorted(text for text in texts if text and not _stimulus(text)):
            notices.append(
                f"The stimulus '{unread[0]}' tells no time, so nothing is aligned at it. Write "
                "'after 2' for after that time point, or else '12 min', 'day 4' or '14:32'."
            )
        return notices

    def renamed(self, old: str, new: str) -> Self:
        """So that what it says of a position follows that to its new name."""
        if new.endswith(APART) or self._matching(old) == self._matching(new):
            return self
        rows = [row for row in self.rows if row.cells["position"] != old]
        own, last = self.membership(old), max(row.line for row in self.rows)
        texts = {"animal": own.animal, "group": own.group, **own.more}
        added = [{name: text for name, text in texts.items() if text}]
        added += [_in_a_column(own.plan_s)] if own.plan_s else []
        added += [{"t": str(t)} | _in_a_column([at]) for t, at in sorted(own.stated_s.items())]
        added += [{"t": str(t), "baseline": "yes"} for t in sorted(own.baseline)]
        rows += [
            Row(last + at, {"position": new} | cells) for at, cells in enumerate(added, 1) if cells
        ]
        columns = dict.fromkeys([*self.columns, *(name for cells in added for name in cells)])
        return replace(self, columns=tuple(columns), rows=tuple(rows))

    def cells(self) -> list[list[str]]:
        return [[row.cells.get(name, "") for name in self.columns] for row in self.rows]

    def _matching(self, position: str) -> list[Row]:
        """The most exact first. Case counts only where it tells rows apart."""
        for any_case in (False, True):
            rows = [row for row in self.rows if _matches(row.cells["position"], position, any_case)]
            if any("animal" in row.cells for row in rows):
                break
        return sorted(rows, key=_exactness, reverse=True)

    def _visits(self, row: Row) -> dict[tuple[str, int], object]:
        """With a `t`, a time is one number and `baseline` yes or no. Without, both are lists."""
        t, baseline = row.cells.get("t"), row.cells.get("baseline")
        units = {"day": DAY_S, "minute": MINUTE_S}
        given = {name: row.cells[name] for name in units if name in row.cells}
        facts: dict[tuple[str, int], object] = {}
        if t is None:
            if len(given) > 1:
                raise self._error(row.line, "It lists both days and minutes.", "Keep one list.")
            for name, text in given.items():
                words = re.split(r"[;\s]+|,\s+", text)
                words = words[0].split(",") if len(words) == 1 else words
                facts[_PLAN] = tuple(
                    round(self._number(row, name, w) * units[name], 3) for w in words
                )
            return facts | {
                ("baseline", at): True for at in self._times(row, "baseline", baseline or "")
            }
        time_s = round(sum(self._number(row, n, text) * units[n] for n, text in given.items()), 3)
        if baseline and baseline.lower() not in (*_YES, *_NO):
            raise self._error(
                row.line, f"baseline is '{baseline}'.", "Beside a t, write yes or no."
            )
        for at in self._times(row, "t", t):
            facts |= {("day", at): time_s} if given else {}
            facts |= {("baseline", at): baseline.lower() in _YES} if baseline else {}
        return facts

    def _number(self, row: Row, column: str, text: str) -> float:
        try:
            number = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self._error(
                row.line,
                f"{column} is '{text}'.",
                f"Write a number of {column}s there, such as -4 or 8.",
            )
        return number

    def _times(self, row: Row, column: str, text: str) -> list[int]:
        """Such as `0 1 2` or `0-2`."""
        times: list[int] = []
        for word in filter(None, re.split(r"[,;\s]+", re.sub(r"(?<=\d)[.]0+\b", "", text))):
            match = re.fullmatch(r"(\d{1,5})(?:[-\N{EN DASH}](\d{1,5}))?", word, re.ASCII)
            if not match or int(match[2] or match[1]) < int(match[1]):
                fix = "Give time points from 0, as in stacks.csv: 2, or 0 1 2, or 0-2."
                raise self._error(row.line, f"{column} is '{text}'.", fix)
            times += range(int(match[1]), int(match[2] or match[1]) + 1)
        return times

    def _error(self, line: int, cause: str, fix: str) -> SpinestreamError:
        return SpinestreamError(self.source, f"Line {line}: {cause}", fix)


def _stimulus(text: str) -> Stimulus | time | None:
    """From `after 2`, `12 min`, `day 4` or `14:32`. A bare number could mean any of them."""
    text = text.lower().replace("\N{MINUS SIGN}", "-")
    if match := re.fullmatch(r"after\s*(?:t\s*=?\s*)?(\d{1,5})", text):
        return Stimulus(after=int(match[1]))
    if match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", text):
        return time(int(match[1]), int(match[2]), int(match[3] or 0))
    for pattern in (rf"{_NUMBER}\s*{_UNIT}", rf"{_UNIT}\s*{_NUMBER}"):
        if match := re.fullmatch(pattern, text):
            return Stimulus(at_s=float(match["n"].replace(",", ".")) * _UNITS_S[match["unit"][0]])
    return None


def _in_a_column(times_s: Sequence[float]) -> dict[str, str]:
    name, size_s = ("minute", MINUTE_S) if any(t % DAY_S for t in times_s) else ("day", DAY_S)
    return {name: " ".join(f"{time_s / size_s:.10g}" for time_s in times_s)}


def _matches(pattern: str, position: str, any_case: bool) -> bool:
    pattern, position = (
        unicodedata.normalize("NFC", text.replace("\\", "/")) for text in (pattern, position)
    )
    # An overview or a movie is no field of the study, unless a row names it so.
    if position.endswith(APART) and not pattern.endswith(APART):
        return False
    if any_case:
        pattern, position = pattern.casefold(), position.casefold()
    return pattern == position or fnmatchcase(position, pattern.replace("[", "[[]"))


def _exactness(row: Row) -> tuple[bool, int]:
    pattern = row.cells["position"]
    return not {"*", "?"} & {*pattern}, len(pattern.replace("*", ""))
