"""The catalogue's rows, as the rest of the service sees them."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Self

from algorithms.model.time_point import TimePoint


@dataclass(frozen=True)
class Stack:
    """Where a stack came from and where its pixels are kept."""

    position: str
    key: str  # of its source
    acquired: datetime | None
    counter: tuple[int, ...]
    finished_s: float
    checksum: str
    image: str  # relative to the experiment folder, with forward slashes
    channel_names: tuple[str, ...]  # one for each channel; "" where the file gives none


@dataclass(frozen=True)
class StoredStack(Stack):
    """A stack in the catalogue, as it was analysed. A re-link may analyse it in other ways too."""

    id: int
    analysis_id: int
    channel: int  # the cell fill, from 0
    labels: str  # the name of its label image, inside the stack's image
    named_s: float | None = None  # the time that its name gives, beside its position's others


@dataclass(frozen=True)
class Snapshot:
    """Its event is all that the catalogue holds of it."""

    key: str  # of its source
    image: str
    checksum: str


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredTimePoint(TimePoint):
    """A time point in the catalogue, which knows its stack."""

    stack: StoredStack

    @classmethod
    def of(cls, stack: StoredStack, time_point: TimePoint) -> Self:
        return cls(stack=stack, **{f.name: getattr(time_point, f.name) for f in fields(TimePoint)})


@dataclass(frozen=True)
class Version:
    """One set of tracks for a position. Number 0 is the live one; re-links count from 1."""

    id: int
    position: str
    number: int
    parent: int | None  # the id of the version that it replaced
    inputs: str | None  # a digest of what the re-link was given
