"""Telling space that a writer has reserved, and not yet filled, from dark pixels.

Writers fill a channel from its first plane on, and a detector never gives a plane of exact zeros.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from streamer.readers.recording import NotBegunError, Proof, UnfinishedError

TAIL_BYTES = 64
PADDING_SHARE = 0.1  # of the depth: as many blank planes as registration may leave behind
MARGIN_SHARE = 0.25  # of a plane, likewise
FIX = (
    "It is picked up once it is filled. If the blank planes are meant to be there, "
    "set allow_blank_planes = true."
)


class BlankError(UnfinishedError):
    """The stack ends in planes of zeros."""


class AllBlankError(BlankError, NotBegunError):
    """The stack is nothing but zeros."""


class Span(Protocol):
    @property
    def path(self) -> Path: ...
    @property
    def start(self) -> int: ...
    @property
    def size(self) -> int: ...
    @property
    def encoding(self) -> str: ...


def judge_zeros(channels: Sequence[Sequence[Span]], allow_blank: bool) -> Proof:
    """Each channel is its planes in the order in which they are written."""
    if all(_ends_filled(planes[-1]) for planes in channels):
        return Proof.WHOLE
    if allow_blank:
        return Proof.UNSTATED
    if all(_is_blank(plane) for planes in channels for plane in planes):
        raise AllBlankError(channels[0][0].path, "All of its pixels are zero so far.", FIX)
    return min(_judge_channel(planes) for planes in channels)


def require_filled(channels: Sequence[Sequence[Span]]) -> None:
    """For a file that is known to be unfinished, in which no zeros are taken for darkness."""
    if not all(_ends_filled(planes[-1]) for planes in channels):
        if all(_is_blank(planes[0]) for planes in channels):
            raise AllBlankError(channels[0][0].path, "All of its pixels are zero so far.")
        raise BlankError(channels[0][0].path, "It has its full size, but is not filled to the end.")


def judge_blank_end(subject: object, blank: int, depth: int) -> Proof:
    """For a stack that ends in `blank` planes of zeros."""
    if blank > max(1, PADDING_SHARE * depth) or depth < 4:
        raise BlankError(subject, f"The last {blank} of its {depth} planes are blank.", FIX)
    return Proof.DOUBTFUL


def _judge_channel(planes: Sequence[Span]) -> Proof:
    last = planes[-1]
    zeros = _trailing_zeros(last)
    if _ends_filled(last):
        return Proof.WHOLE
    if _is_blank(planes[0]):  # a channel that is switched off, or a stack padded at both ends
        return Proof.UNSTATED
    if zeros == last.size:
        blank = next(n for n, plane in enumerate(reversed(planes)) if not _is_blank(plane))
        return judge_blank_end(last.path, blank, len(planes))
    if len(planes) == 1:
        return Proof.DOUBTFUL if zeros > MARGIN_SHARE * last.size else Proof.UNSTATED
    usual = max(_trailing_zeros(plane) for plane in planes[-5:-1])
    if zeros <= 4 * usual and last.encoding == "raw":
        return Proof.WHOLE
    if zeros > MARGIN_SHARE * last.size:
        raise BlankError(last.path, "Its last plane is only partly filled.", FIX)
    return Proof.DOUBTFUL


def _ends_filled(plane: Span) -> bool:
    return _trailing_zeros(plane) < min(TAIL_BYTES, plane.size)


def _is_blank(plane: Span) -> bool:
    return _trailing_zeros(plane) == plane.size


def _trailing_zeros(plane: Span) -> int:
    zeros, width = 0, 4096
    with plane.path.open("rb", buffering=0) as file:
        while zeros < plane.size:
            width = min(width, plane.size - zeros)
            file.seek(plane.start + plane.size - zeros - width)
            if filled := len(file.read(width).rstrip(b"\0")):
                return zeros + width - filled
            zeros, width = zeros + width, 2**20
    return zeros
