"""What the watcher tells the pipeline of each stack, and what it recalls on a restart."""

import hashlib
import json
import re
from dataclasses import astuple, dataclass, field
from datetime import datetime
from pathlib import Path

from algorithms.volume import Point
from streamer.acquisition.names import Origin
from streamer.acquisition.stage import StagePlace
from streamer.readers.recording import StoredPixels

LEFT_OUT = "#left-out"  # ends the key of the planes that a reader does not take


@dataclass(frozen=True)
class StackSource:
    """One finished time point of one position. Small enough to send to a worker."""

    key: str  # unique and stable: the path below the incoming folder, then "#part" for a part
    signature: str  # changes when this stack's pixels may have; not when its run merely grows
    path: Path  # the file, or the file that describes the run
    origin: Origin
    counter: tuple[int, ...]  # orders the time points that have no acquisition time
    acquired: datetime | None  # without a zone if the file gives none
    finished_s: float  # Unix time of the last byte, as near as can be told
    shape: tuple[int, int, int, int]  # (c, z, y, x)
    dtype: str
    voxel_um: tuple[float | None, float | None, float | None]  # (z, y, x), as the file has them
    channel_names: tuple[str, ...]
    frames_per_slice: int = 1  # repeated frames, which reading averages
    warnings: tuple[str, ...] = ()  # of its reader
    discarded: str = ""  # frames of its file that are no image of the tissue
    replaces: tuple[str, ...] = ()  # the keys of its channels, if they came as stacks of their own
    renamed_from: tuple[str, ...] = ()  # the keys under which it seems to be stored already
    in_series: bool = False  # its file or run holds other time points too
    stage_um: Point | None = None  # where its file says that the stage was
    stored: StoredPixels | None = field(default=None, compare=False, repr=False)

    @property
    def position(self) -> str:
        """As far as its own path tells. Its place among the other stacks may be another."""
        return self.origin.name.position


@dataclass(frozen=True)
class Refusal:
    """A stack that cannot be read as it is. It is offered again when its signature changes."""

    key: str
    signature: str
    position: str
    incomplete: bool  # it stopped short, and may yet finish
    cause: str
    fix: str


@dataclass(frozen=True, slots=True)
class Signature:
    digest: str  # of the pixels: the stack is offered again only if this changes
    stamp: str  # of its files' sizes and times: while this holds, they need not be opened
    alone: bool  # its file holds nothing else, so neither need the header be read
    files: int
    stage: StagePlace | None = None

    def __str__(self) -> str:
        stage = astuple(self.stage) if self.stage else None
        fields = [self.digest, self.stamp, self.alone, self.files, stage]
        return json.dumps(fields, separators=(",", ":"))

    @classmethod
    def parse(cls, text: str | None) -> "Signature | None":
        """None for anything but the signature of a stack, such as that of a refusal."""
        try:
            digest, stamp, alone, files, stage = json.loads(text or "")
            return cls(digest, stamp, alone, files, StagePlace(*stage) if stage else None)
        except (ValueError, TypeError):
            return None


def short_hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def key_of(run: str, stage: int, time: int) -> str:
    """The first part has no suffix, since a growing run may not say that more will come."""
    return f"{run}#p{stage}t{time}" if stage or time else run


def run_of(key: str) -> str:
    return re.sub(rf"(#p\d+t\d+|{LEFT_OUT})$", "", key)
