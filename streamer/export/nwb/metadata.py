"""What NWB asks about an animal and its session, from the study table and the stacks.

A value that is absent, or that could mean several things, is named as missing and never guessed.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import TypeVar

from algorithms.model.visit import MINUTE_S, Schedule
from streamer.acquisition.ordering import on_one_clock
from streamer.store.records import StoredStack
from streamer.study import Membership

Value = TypeVar("Value")

NO_DATE = datetime(1970, 1, 1, tzinfo=UTC)  # NWB needs one, and nwbinspector knows this is none
NEEDED_BY_DANDI = ("animal", "species", "sex", "age")
_EXAMPLES = {
    "species": "Mus musculus",
    "sex": "M, F, O for other or U for unknown",
    "age": "P90D, 12 weeks or 8-10 weeks",
    "session_start": "2024-03-01 14:30+01:00",
    "excitation_nm": "920",
    "emission_nm": "525 610, with one for each channel",
}
_SPECIES = {"mouse": "Mus musculus", "mice": "Mus musculus", "rat": "Rattus norvegicus"}
_SEXES = ("male", "female", "other", "unknown")
_DAYS = {"D": 1.0, "W": 7.0, "M": 30.4, "Y": 365.25}  # only to see that a range of ages rises
_NUMBER = r"\d+(?:\.\d+)?"
_DURATION = "P(?=\\d)" + "".join(f"(?:{_NUMBER}{unit})?" for unit in "YMWD")


@dataclass(frozen=True)
class Metadata:
    """Of one position. None is unknown."""

    animal: str | None
    group: str | None
    species: str | None
    sex: str | None
    age: str | None  # an ISO 8601 duration, or a range of two
    session_start: datetime | None  # with a zone
    indicator: str | None
    location: str | None
    excitation_nm: float | None
    emission_nm: tuple[float, ...] | None  # for each channel
    times_s: tuple[float | None, ...]  # of each time point, from `session_start`
    doubts: tuple[str, ...]  # sentences on what was not understood, or was assumed

    @property
    def missing(self) -> list[str]:
        """By their columns in the study table."""
        return [name for name, value in vars(self).items() if value is None and name != "group"]


def metadata_of(
    position: str,
    memberships: Mapping[str, Membership],
    stacks: Sequence[StoredStack],
    schedule: Schedule,
) -> Metadata:
    own, doubts = memberships[position], list[str]()
    related = [each for each in memberships.values() if own.animal and each.animal == own.animal]
    channels = max(len(stack.channel_names) for stack in stacks)

    def read(
        column: str, meaning: Callable[[str], Value | None], rows: Sequence[Membership] = ()
    ) -> Value | None:
        texts = _texts(column, rows or [own])
        meant = {text: meaning(text) for text in texts}
        if unread := [text for text in texts if meant[text] is None]:
            example = _EXAMPLES[column]
            doubts.append(f"The {column} '{unread[0]}' is not understood. Write it as {example}.")
        elif len({*meant.values()}) > 1:
            doubts.append(f"The {column} is given as both '{texts[0]}' and '{texts[-1]}'.")
        elif texts:
            return meant[texts[0]]
        return None

    species, sex = read("species", _species, related), read("sex", _sex, related)
    age = read("age", _age, [own] if _texts("age", [own]) else related)
    excitation_nm = read("excitation_nm", lambda text: _wavelengths(text, 1))
    emission_nm = read("emission_nm", lambda text: _wavelengths(text, channels))
    start = _session_start(read("session_start", _date), stacks, schedule, doubts)
    first_s = next((time_s for time_s in schedule.times_s if time_s is not None), 0.0)
    times_s = [None if time_s is None else time_s - first_s for time_s in schedule.times_s]
    if 0 not in times_s:  # no stack has a time, and the session starts with the first
        times_s[0] = 0.0
    if None in times_s:
        doubts.append("Some stacks have no time. Give them a day or a minute in the study.")
    return Metadata(
        own.animal,
        own.group,
        species,
        sex,
        age,
        start,
        "; ".join(_texts("indicator", [own])) or None,
        "; ".join(_texts("location", [own])) or None,
        excitation_nm[0] if excitation_nm else None,
        emission_nm,
        tuple(times_s),
        tuple(doubts),
    )


def _texts(column: str, memberships: Sequence[Membership]) -> list[str]:
    """A membership joins what rows of the table disagree about."""
    cells = (text for each in memberships for n, text in each.more.items() if n.lower() == column)
    return list(dict.fromkeys(part for text in cells for part in text.split("; ")))


def _species(text: str) -> str | None:
    if re.fullmatch(r"http://purl\.obolibrary\.org/obo/NCBITaxon_\d+", text):
        return text
    # Two words of English, such as "black mouse", would pass for a Latin name.
    is_latin = re.fullmatch(r"[A-Za-z]+ [a-z]+", text) and not {*text.lower().split()} & {*_SPECIES}
    return text.capitalize() if is_latin else _SPECIES.get(text.lower())


def _sex(text: str) -> str | None:
    return next((sex[0].upper() for sex in _SEXES if text.lower() in (sex, sex[0])), None)


def _age(text: str) -> str | None:
    """`P60` is the field's postnatal day. A bare number could be days, weeks or months."""
    text = re.sub(r"\s*(?:\N{EN DASH}|-| TO )\s*", "-", text.upper())
    units = r"D|DAYS?|W|WKS?|WEEKS?|MO|MONTHS?|Y|YEARS?"
    if match := re.fullmatch(rf"({_NUMBER})(?:-({_NUMBER}))?\s*({units})", text, re.ASCII):
        text = "/".join(f"P{number}{match[3][0]}" for number in match.groups()[:2] if number)
    elif match := re.fullmatch(r"P(\d+)(?:-P?(\d+))?", text, re.ASCII):
        text = "/".join(f"P{number}D" for number in match.groups() if number)
    if not re.fullmatch(f"{_DURATION}(?:/(?:{_DURATION})?)?", text, re.ASCII):
        return None
    days = [
        sum(float(number) * _DAYS[unit] for number, unit in re.findall(f"({_NUMBER})(.)", bound))
        for bound in filter(None, text.split("/"))
    ]
    return None if days[1:] and days[0] >= days[1] else text


def _wavelengths(text: str, count: int) -> tuple[float, ...] | None:
    words = re.split(r"[,\s]+", text.lower().replace("nm", " ").strip())
    is_nm = all(re.fullmatch(r"\d{3,4}(?:\.\d+)?", word, re.ASCII) for word in words)
    return tuple(map(float, words)) if is_nm and len(words) == count else None


def _date(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return None


def _session_start(
    given: datetime | None, stacks: Sequence[StoredStack], schedule: Schedule, doubts: list[str]
) -> datetime | None:
    """When the first stack that has a time was taken. The table's word holds over the clock's."""
    by_clock = _by_the_clock(stacks, schedule)
    is_same_day = given and by_clock and given == datetime.combine(by_clock.date(), time())
    if not (start := by_clock if is_same_day else given or by_clock):
        return None
    zoned = start
    with suppress(OSError, OverflowError, ValueError):  # Windows, before 1970
        zoned = start if start.tzinfo else start.astimezone()
    if not zoned.tzinfo or not NO_DATE < zoned < datetime.now(UTC):
        doubts.append(f"The session cannot have begun on {start:%Y-%m-%d at %H:%M}.")
        return None
    if not start.tzinfo:
        doubts.append(
            "No time zone is stated, so that of the exporting computer is written. For another, "
            f"give a session_start such as {_EXAMPLES['session_start']}."
        )
    return zoned


def _by_the_clock(stacks: Sequence[StoredStack], schedule: Schedule) -> datetime | None:
    """None if the schedule does not follow the clock, which then tells when files were copied."""
    times = zip(stacks, on_one_clock([s.acquired for s in stacks]), schedule.times_s, strict=True)
    timed = [(stack, clock_s, at_s) for stack, clock_s, at_s in times if at_s is not None]
    offsets_s = [clock_s - at_s for _, clock_s, at_s in timed if clock_s is not None]
    if not offsets_s or max(offsets_s) - min(offsets_s) > MINUTE_S:
        return None
    acquired, at_s = next((stack.acquired, at_s) for stack, _, at_s in timed if stack.acquired)
    return acquired - timedelta(seconds=at_s - timed[0][2])
