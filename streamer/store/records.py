"""The catalogue's rows, as the rest of the service sees them."""

from dataclasses import dataclass
from datetime import datetime

from algorithms.model.time_point import Frame


@dataclass(frozen=True)
class Stack:
    position: str
    key: str  # of its source
    acquired: datetime | None
    counter: tuple[int, ...]
    finished_s: float
    checksum: str
    image: str  # relative to the experiment folder, with forward slashes
    channel_names: tuple[str, ...]  # one for each channel; "" where the file gives none


@dataclass(frozen=True)
class Analysis:
    """One detection of a stack. A re-link may add others, made with other settings."""

    id: int
    stack_id: int
    stack: Stack
    channel: int  # from 0
    labels: str  # the name of its label image, inside the stack's image


@dataclass(frozen=True)
class Version:
    """One set of tracks for a position. Number 0 is the live one; re-links count from 1."""

    id: int
    position: str
    number: int
    parent: int | None  # the id of the version that it replaced
    inputs: str | None  # a digest of what the re-link was given


@dataclass(frozen=True)
class TimePoint:
    analysis: Analysis
    frame: Frame
