"""What every reader is given, and what it answers."""

import errno
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Protocol

from streamer.errors import SpinestreamError
from streamer.readers.axes import Axes
from streamer.readers.recording import Recording, UnfinishedError
from streamer.readers.tiff import TIFF_SUFFIXES, Tiff, read_tiff


@dataclass(frozen=True)
class Entry:
    path: Path  # need not exist: the file that describes a run may come last
    siblings: Collection[str]  # the names of the files in its folder
    numbered_planes: str  # the setting: what the number in the names of single planes counts
    axes: Axes = field(default_factory=Axes)

    @cached_property
    def tiff(self) -> Tiff | None:
        """Read once, for all the readers of TIFF-based formats."""
        return read_tiff(self.path) if self.path.suffix.lower() in TIFF_SUFFIXES else None


class Reader(Protocol):
    """Each reader is a module with these two functions."""

    def leader_of(self, name: str) -> str | None:
        """By the name alone: the file to describe when this one changes, or None."""

    def describe(self, entry: Entry) -> Recording | Path | None:
        """The recording; or the file that leads the run which this one is part of; or None."""


class LockedError(UnfinishedError):
    """The system would not let the file be read."""


@contextmanager
def own_errors(path: Path) -> Iterator[None]:
    """Whatever a damaged file makes a parser raise, the user is told in our words."""
    try:
        yield
    except SpinestreamError:
        raise
    except FileNotFoundError as error:
        missing = Path(error.filename or path).name
        raise UnfinishedError(path, f"The file {missing} is missing.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise LockedError(
                path,
                f"It cannot be opened: {error.strerror}.",
                "Close the program that holds it, or allow reading. It is tried again.",
            ) from error
        raise SpinestreamError(
            path,
            f"Its metadata is damaged ({type(error).__name__}: {str(error)[:200]}).",
            "Copy or export it again.",
        ) from error
