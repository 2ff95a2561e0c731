"""What Windows does to a file on a share, or to one that is still open, imitated."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from streamer.acquisition import listing
from streamer.readers.library import whole_file
from streamer.readers.reader import LockedError, own_errors
from tests.support.acquisition import Watching, assert_reads_as, noise, write_imagej

STACK = noise(6, 32, 40)


def windows_error(number):
    """As CPython's errmap.h translates it. A read through the C library gives no number."""
    error = OSError(errno.ENOENT if number in (53, 67) else errno.EINVAL, "The network failed")
    if number:
        error.winerror = number
    return error


@pytest.mark.parametrize("number", [59, 64, 121, 53, None])
def test_a_file_is_read_again_after_its_share_failed(tmp_path, monkeypatch, number):
    path, real = write_imagej(tmp_path / "a.tif", STACK), Path.open

    def failing(self, *arguments, **more):
        if self == path:
            raise windows_error(number)
        return real(self, *arguments, **more)

    monkeypatch.setattr(Path, "open", failing)
    with Watching(tmp_path, poll=True, stall_s=0.2) as watching:
        watching.expect(0, refusals=1)
        assert "tried again" in watching.refusals[0].fix
        monkeypatch.undo()  # the file itself does not change
        assert_reads_as(watching.expect(1, refusals=1), [STACK[None]])


def test_a_library_that_wraps_the_error_does_not_hide_it(tmp_path):
    path = write_imagej(tmp_path / "a.tif", STACK)
    with pytest.raises(LockedError), own_errors(path), whole_file(path):
        raise ValueError("not a CZI file") from windows_error(64)


def test_an_open_file_is_seen_to_grow_although_its_directory_entry_does_not(tmp_path, monkeypatch):
    path, real = tmp_path / "a.raw", os.scandir
    path.write_bytes(b"first")
    with real(tmp_path) as found:
        (entry,) = found
    assert entry.stat().st_size == 5  # which the entry now keeps, as NTFS does
    monkeypatch.setattr(os, "scandir", contextmanager(lambda folder: (yield [entry])))

    folder = listing.Listing(tmp_path)
    assert folder.rescan(thorough=True) == [(tmp_path, "a.raw")]
    assert folder.rescan(thorough=True) == []
    with path.open("ab", buffering=0) as file:
        file.write(b" and second")
        assert folder.rescan(thorough=True) == [(tmp_path, "a.raw")]
        assert folder.files(tmp_path)["a.raw"][0] == 16
