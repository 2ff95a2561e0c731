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

_SHARE_IS_AWAY = (53, 67)  # Windows errors that Python takes for a missing file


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
    except Exception as error:
        if failure := system_error(error):
            raise _unreadable(path, failure) from error
        raise SpinestreamError(
            path,
            f"Its metadata is damaged ({type(error).__name__}: {str(error)[:200]}).",
            "Copy or export it again.",
        ) from error


def system_error(error: BaseException | None) -> OSError | None:
    """The system's own error, which a library may have wrapped in one of its own."""
    if error is None or (isinstance(error, OSError) and error.errno is not None):
        return error
    return system_error(error.__cause__)


def _unreadable(path: Path, error: OSError) -> UnfinishedError:
    winerror = getattr(error, "winerror", None)
    if isinstance(error, FileNotFoundError) and winerror not in _SHARE_IS_AWAY:
        return UnfinishedError(path, f"The file {Path(error.filename or path).name} is missing.")
    # Windows gives EINVAL for most faults of a share, such as 59, 64 and 121, and a read drops
    # their numbers. A seek to a damaged offset gives it too, and trying that again does no harm.
    if error.errno == errno.EINVAL and winerror is None:
        return LockedError(
            path,
            "Reading it failed: its network share has dropped, or its metadata is damaged.",
            "It is tried again. If the share is sound, copy or export it again.",
        )
    return LockedError(
        path,
        f"It cannot be opened: {str(error.strerror).rstrip('.')}.",
        "Close the program that holds it, allow reading, or check the network. It is tried again.",
    )
