"""What a stack's path says of its field of view.

Two stacks can be of one position only if their paths are the same but for the times and counters.
What is left is their `field`. Whether they are one is then for `grouping` to decide.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import PurePosixPath

from streamer.acquisition.time_marks import TimeMark, time_marks
from streamer.readers.names import EXTENSION, TIME_WORD, is_generic

UNNAMED = "default"
_FIELD_WORD = (
    r"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))"
    r"(?:dend(?:rite)?|den(?!d)|dnd|roi|fov|field|pos(?:ition)?|site|branch|seg(?:ment)?|area|region"
    r"|loc(?:ation)?|tile)"
)
_NUMBERED_FIELD = re.compile(
    rf"{_FIELD_WORD}(?:\d|[ _-]?\d\d?(?!\d)(?=.)|[ _-]?[a-h](?![a-z]))", re.I
)
_OWN_NUMBER = re.compile(rf"(?:{_FIELD_WORD}|(?<![a-z])(?:mouse|animal|rat|fish|m))\d\d?$", re.I)
_SHORT_NUMBER = re.compile(rf"(?:{_FIELD_WORD}[ _-]|[a-z])\d\d?$", re.I)
_RETAKE = re.compile(
    r"(?:(?<![a-z])|(?-i:(?<=[a-z\d])(?=R))|(?-i:(?<=[A-Z])(?=R[a-z])))"
    r"(?:re-?(?:take|do|try|scan)|again|(?:take|attempt)(?=[ _-]?\d(?!\d)))"
    r"(?:[ _-]?(?P<number>\d))?(?![a-z\d])",
    re.I,
)

# How the end of a name has been read since format 1. Positions have these names in experiments.
_COUNTER = re.compile(rf"(?:(?:^|[ _.-]){TIME_WORD}[ _-]?|(?<=\d)t)?(?<!\d)(\d{{1,18}})$", re.I)
_FIELD_NUMBER = re.compile(r"(?<![a-z])(pos|position|fov|roi|field|site)\d+$", re.I)
_PRAIRIE_DATE = re.compile(r"-([01]\d)([0-3]\d)(\d{4})-(\d{4})(?:-(\d{1,9}))?$")
_ISO_DATE = re.compile(
    r"(?<!\d)(20\d\d)-?([01]\d)-?([0-3]\d)(?:[ _T-](\d\d)[-.h]?(\d\d)(?:[-.m]?(\d\d))?)?"
    r"(?:[ _-](\d{1,9}))?$"
)


@dataclass(frozen=True)
class Origin:
    """All that a stack is named by. It is stored, so that stacks can be regrouped without files."""

    path: str  # below the incoming folder: the file, or the folder of its run
    run: str = ""  # the file that was described, in which the user's pattern is searched
    pattern: str | None = None
    is_folder: bool = False
    part: str = ""  # which of the run's stage positions
    frame: int = 0  # which of the run's time points
    stage: str = ""  # `@x..y..z..`, where the stage tells fields of one name apart
    elapsed_s: float = 0.0  # since its run began, if the file gives that but no clock

    @cached_property
    def name(self) -> "Name":
        return _name(self)


@dataclass(frozen=True)
class Name:
    field: str  # the path without any time or counter
    series: str  # the path without the times that plainly are such
    position: str  # what a position that begins with this stack is called
    released: str  # what 831433c called its position
    vouches: bool  # stacks of one `series` show one field, so the images need not be asked
    text: str = ""  # the path without its ending
    marks: tuple[TimeMark, ...] = ()  # in `text`
    numbers: tuple[int, ...] = ()  # a bare number at its end, and the frame of its run
    label: str = ""  # the counter at its end, as it is written
    generic: bool = False  # the acquisition software chose it, so it says nothing of the field
    pattern_counter: tuple[int, ...] = ()  # if the user's pattern gives the order
    from_pattern: bool = False
    attempt: int = 1  # above 1 if it is named a retake
    elapsed_s: float | None = 0.0  # since its run began

    @property
    def depends_on_siblings(self) -> bool:
        """Other stacks' names may change how this one is read."""
        return any(mark.hyphen or len(mark.dates) > 1 for mark in self.marks)


@lru_cache(maxsize=20_000)
def _name(origin: Origin) -> Name:
    path, attempt = _without_retake(origin.path)
    released = _of_path(origin.path, origin.is_folder).released
    name = replace(_of_path(path, origin.is_folder), released=released)
    if origin.pattern and (match := re.search(origin.pattern, origin.run)):
        name = _from_match(match, name)
    last = (origin.frame, attempt) if attempt > 1 else (origin.frame,)

    def whole(base: str, stage: str = origin.stage) -> str:
        return "/".join(filter(None, (base, origin.part))) + stage

    return replace(
        name,
        field=whole(name.field, ""),
        series=whole(name.series),
        position=whole(name.position),
        released=whole(name.released),
        numbers=(*name.numbers, *last),
        pattern_counter=name.pattern_counter and (*name.pattern_counter, *last),
        attempt=attempt,
        elapsed_s=origin.elapsed_s or (None if origin.frame else 0.0),
    )


def _without_retake(path: str) -> tuple[str, int]:
    """The path without a word such as `retake` or `take2`, and which attempt that makes it."""
    text = EXTENSION.sub("", path, count=1)
    for match in reversed(list(_RETAKE.finditer(text))):
        rest, in_folder, _ = text[match.end() :].partition("/")
        # Outside a visit's folder, `redo` may as well be a whole new experiment.
        if in_folder and not time_marks(text[: match.end()] + rest):
            continue
        if match[0] != text.rpartition("/")[2]:
            counts_all = match[0].lower().startswith(("take", "attempt"))
            attempt = int(match["number"] or 1) + (not counts_all)
            return _without(text, [match.span()]) + path[len(text) :], attempt
    return path, 1


@lru_cache(maxsize=20_000)
def _of_path(path: str, is_folder: bool) -> Name:
    relative = PurePosixPath(path)
    folders, stem = relative.parent.parts, EXTENSION.sub("", relative.name, count=1)
    short = _without_counter(stem)
    if is_folder and not is_generic(short) and re.fullmatch(r"\d{1,2}", stem[len(short) :]):
        short = stem  # a run's folder `dend2` is followed by `dend2_001`
    text, released = "/".join((*folders, stem)), _joined((*folders, short))
    marks = time_marks(text)
    last = marks[-1] if marks and marks[-1].end == len(text) else None
    number = re.search(r"\d{1,18}$", text[marks[-1].end if marks else 0 :])
    # `dend2` names a field. So do `cell2` and `roi_2`, where something else gives the time.
    is_own = _OWN_NUMBER.search(stem) or (
        marks and _SHORT_NUMBER.search(stem) and not is_generic(short)
    )
    counter = number[0] if number and short != stem and not is_own else ""
    spans = [(mark.start, mark.end) for mark in marks]
    field = _without(text, [*spans, (len(text) - len(counter), len(text))])
    if counter or (last and short != stem):
        series = _without(text, spans[-1:]) if last and last.dates else released
        by_word = last and not last.has_clock and (last.spelled or last.kind == "index")
        position, vouches = series, bool(by_word or _NUMBERED_FIELD.search(f"{field}/"))
    else:
        plain = [m for m in marks if m.spelled and not m.dates]
        series, vouches = _without(text, [(m.start, m.end) for m in plain]), True
        # A folder `S1` or `P30` may as well be an animal, until the images say otherwise.
        in_folder = any(not m.spelled and "/" in text[m.end :] for m in marks)
        position = series if in_folder else field
    return Name(
        field,
        series,
        position,
        released,
        vouches,
        text,
        marks,
        (int(number[0]),) if number else (),
        counter or (text[last.start :] if last else ""),
        generic=bool(is_generic(short) and (short or not folders)),
    )


def _without_counter(stem: str) -> str:
    match = _PRAIRIE_DATE.search(stem) or _ISO_DATE.search(stem)
    match = match or (None if _FIELD_NUMBER.search(stem) else _COUNTER.search(stem))
    return stem[: match.start()].rstrip(" _.-") if match else stem


def _without(text: str, spans: Iterable[tuple[int, int]]) -> str:
    """Each cut takes a separator with it, and a folder of which nothing is left goes."""
    for start, end in sorted((span for span in spans if span[0] < span[1]), reverse=True):
        before, after = text[:start], text[end:]
        if not before or before.endswith("/"):
            text = before + after.lstrip(" _.-")
        elif not after or after[0] in " _.-/":
            text = before.rstrip(" _.-") + after
        else:
            text = before + after
    return _joined(text.split("/"))


def _joined(parts: Iterable[str]) -> str:
    return "/".join(filter(None, parts)) or UNNAMED


def _from_match(match: re.Match[str], name: Name) -> Name:
    """The group `position`, or else all groups but `t`, or else the whole match."""
    named = match.groupdict()
    time_group = match.re.groupindex.get("t")
    groups = [text for at, text in enumerate(match.groups(), 1) if text and at != time_group]
    position = named.get("position") or "/".join(groups) or match[0] or UNNAMED
    text, marks, counter = name.text, name.marks, tuple[int, ...]()
    if given := named.get("t"):
        if not any(m.start < match.end("t") and match.start("t") < m.end for m in marks):
            text, marks = given, time_marks(given)
            counter = () if marks else tuple(map(int, re.findall(r"\d{1,18}", given)))
    elif not marks:  # the pattern may gather `1/` and `2/` into one
        folders = re.findall(r"\d{1,18}", match.string.rpartition("/")[0])
        counter = (*map(int, folders), *name.numbers)
    return Name(
        field=position,
        series=position,
        position=position,
        released=position,
        vouches=True,
        text=text,
        marks=marks,
        numbers=name.numbers,
        pattern_counter=counter,
        from_pattern=True,
    )
