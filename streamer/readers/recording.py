"""What a reader understands of one file or run before any pixel is read, and its limits."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import Protocol

from algorithms.volume import Pixels, Point
from streamer.errors import SpinestreamError

Sizes = tuple[int, int, int, int]  # (c, z, y, x)
Scale = tuple[float | None, float | None, float | None]  # (z, y, x) in um

MAX_VOXELS = 2**32  # in one stack, over all channels: 1024 planes of 2048 x 2048
MAX_PLANES = 2_000_000  # in one file or run
MAX_CHANNELS = 256
MAX_METADATA_BYTES = 256 * 2**20
MAX_XML_ELEMENTS = 4_000_000


class Proof(IntEnum):
    """How sure it is that nothing more will be added to a stack."""

    DOUBTFUL = 0  # it looks cut short, but may be meant so: wait as long as for a stalled stack
    UNSTATED = 1  # the format does not say: wait until it has settled
    WHOLE = 2


class UnfinishedError(SpinestreamError):
    """Something that the metadata promises is not there, or not yet."""

    pause_s: float | None = None  # for how long the writer plans to leave it so, if it does

    def __init__(
        self,
        subject: object,
        cause: str,
        fix: str = "It is picked up if it finishes; otherwise copy or acquire it again.",
    ) -> None:
        super().__init__(subject, cause, fix)


class NotBegunError(UnfinishedError):
    """None of the stack is there: the normal state of a run between two time points."""


class StoredPixels(Protocol):
    """Where the pixels of one stack lie. Small, and sent to a worker."""

    def digest(self) -> str:
        """Of a sample of the stored bytes. File times and the rest of the run play no part."""

    def proof(self, allow_blank: bool) -> Proof:
        """What the bytes themselves show. Raises UnfinishedError for space yet to be filled."""

    def frames(self, channel: int, z: int) -> Pixels:
        """The repeated frames of one slice, (frame, y, x)."""

    def read(self) -> Pixels:
        """(c, z, y, x), with repeated frames averaged."""


@dataclass(frozen=True)
class Part:
    """One time point of one stage position."""

    index: tuple[int, int]  # (stage position, time point)
    shape: Sizes
    files: Sequence[str]  # the names in the run's folder that hold its pixels
    locate: Callable[[], StoredPixels]  # raises UnfinishedError; put off, since it opens files
    proof: Proof = Proof.WHOLE
    acquired: datetime | None = None
    stage_um: Point | None = None
    field_name: str = ""  # tells the stage positions of one run apart
    voxel_um: Scale | None = None  # where it may differ from the recording's
    dtype: str | None = None  # likewise
    elapsed_s: float = 0.0  # since the run began, for a file that does not say when that was
    # The file and the index under which an earlier release took these pixels, if those were others.
    formerly: tuple[Path, tuple[int, int]] | None = None


@dataclass(frozen=True)
class Recording:
    path: Path
    format: str
    time_points: int | None
    shape: Sizes
    dtype: str
    voxel_um: Scale
    acquired: datetime | None
    parts: Sequence[Part]
    origins: Mapping[str, str] = field(default_factory=dict)  # value -> where it was read
    channel_names: tuple[str, ...] = ()
    frames_per_slice: int = 1
    named_after: Path | None = None  # the path that names the position, if not `path`
    joins: tuple[Path, ...] = ()  # the files of its channels, each of which is a stack by itself
    refusal: SpinestreamError | None = None  # understood, but not a stack
    was_stopped: bool = False  # so time points that have not begun never will
    # Every plane of its files is in a part, or is named here. `left_out` is image data that is not
    # read, as in "2 line scans"; `discarded` is no image of the tissue, as in "flyback frames".
    left_out: str = ""
    discarded: str = ""
    warnings: tuple[str, ...] = ()  # sentences for the user, as where two stated values disagree


def check_shape(subject: object, shape: Sequence[int], repeats: int = 1) -> None:
    """`shape` is (c, z, y, x), and the run has `repeats` such stacks."""
    sizes = " x ".join(map(str, shape))
    if min(*shape, repeats) < 1:
        raise SpinestreamError(
            subject, f"Its header gives an empty size, {sizes}.", "Export or copy it again."
        )
    planes = shape[0] * shape[1] * repeats
    if math.prod(shape) > MAX_VOXELS or planes > MAX_PLANES or shape[0] > MAX_CHANNELS:
        raise SpinestreamError(
            subject,
            f"Its header gives {repeats} x {sizes} (t, c, z, y, x), beyond the limit of "
            f"{MAX_VOXELS:,} voxels and {MAX_CHANNELS} channels a stack, {MAX_PLANES:,} planes "
            "a run.",
            "If the header is right, crop or split the recording.",
        )


def check_height(subject: object, heights: Iterable[int], shape: Sizes) -> None:
    """Of a plane that is taller than `shape`, only the top would be read."""
    if other := {*heights} - {shape[2]}:
        raise SpinestreamError(
            subject,
            f"Its planes have {max(other)} lines, but its metadata gives {shape[2]}.",
            "Use the files as the microscope wrote them, or export each stack as OME-TIFF.",
        )


def check_metadata_size(subject: object, size: int) -> None:
    if size > MAX_METADATA_BYTES:
        raise SpinestreamError(
            subject,
            f"It has {size:,} bytes of metadata, beyond the limit of {MAX_METADATA_BYTES:,}.",
            "If the file is not damaged, split the recording.",
        )
