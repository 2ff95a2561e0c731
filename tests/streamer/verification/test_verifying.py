import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from streamer.store.zarr_files import ArrayFiles, read_attributes
from streamer.verification import verify
from tests.support.service import pixels_of, spinestream, write_stack


@pytest.fixture
def copy(lab, undisturbed):
    return lab.copy_of(undisturbed)


def problems(lab, incoming=None):
    return "\n".join(map(str, verify(lab.experiment, incoming).problems))


def test_the_command_tells_whether_the_disk_may_be_cleared(copy):
    (copy.incoming / "dend_t0.tif").rename(copy.incoming / "renamed.tif")
    (copy.incoming / "notes.txt").write_text("The mouse woke up at t=3.")
    result = spinestream("verify", copy.experiment, "--incoming", copy.incoming)
    assert result.returncode == 0, result.stdout + result.stderr
    assert ": 5, all stored" in result.stdout
    assert "not stored: .txt (1)" in result.stdout

    (copy.incoming / "dend_t5.oir").write_bytes(b"another vendor's stack")
    pixels = pixels_of(copy.incoming / "dend_t1.tif")
    pixels[0, 3, 50, 50] += 1
    write_stack(copy.incoming / "dend_t1.tif", pixels)
    result = spinestream("verify", copy.experiment, "--incoming", copy.incoming)
    assert result.returncode == 1
    assert "dend_t1.tif: No intact image holds these pixels" in result.stdout
    assert "Problems: 2.\nDo not clear" in result.stdout
    assert "dend_t5.oir: Its format is not read" in result.stdout


@pytest.mark.parametrize(
    ("part", "harm", "words"),
    [
        ("0/0/0/0/0", lambda path: path.unlink(), "not those that were stored"),
        ("0/0/0/0/0", lambda path: path.write_bytes(bytes(40)), "cannot be read"),
        ("labels/spines", shutil.rmtree, "cannot be read"),
        (".", shutil.rmtree, "missing"),
    ],
)
def test_a_damaged_image_is_named_and_so_is_its_source(copy, part, harm, words):
    (image,) = copy.experiment.glob("images/dend/dend_t2*")
    harm(image / part)
    first, second = problems(copy, copy.incoming).splitlines()
    assert image.name in first
    assert words in first
    assert second.startswith("dend_t2.tif")


def test_a_damaged_image_is_stored_again_and_the_edits_stay(copy, undisturbed):
    copy.edit("reject", track_id=1)
    before, events = copy.tables(), len(copy.events())
    gone, cut, rotten, bare = sorted(copy.experiment.glob("images/dend/*"))[:4]
    shutil.rmtree(gone)
    (copy.incoming / "dend_t0.tif").rename(copy.incoming / "first.tif")
    (cut / "0/0/0/0/0").unlink()
    shutil.rmtree(bare / "labels/spines")
    times = (rotten / "0/0/0/0/0").stat()
    (rotten / "0/0/0/0/0").write_bytes(bytes(40))
    os.utime(rotten / "0/0/0/0/0", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert not copy.run()
    assert problems(copy).split(":")[0].endswith(rotten.name)  # only reading it can show that
    assert not copy.run()
    assert not problems(copy, copy.incoming)
    assert (copy.tables(), len(copy.events())) == (before, events)
    original, part = undisturbed.experiment / gone.relative_to(copy.experiment), "labels/spines/0"
    assert read_attributes(gone) == read_attributes(original)
    assert (ArrayFiles(gone / part).read() == ArrayFiles(original / part).read()).all()


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("DELETE FROM events WHERE seq = 7", "from event 6 to event 8"),
        ("DELETE FROM events WHERE seq > (SELECT max(seq) - 4 FROM events)", "tracks of dend"),
        ("DELETE FROM frames WHERE t = 4", "tracks of dend differ, first at t=4"),
        ("UPDATE stacks SET checksum = 'x' WHERE id = 1", "log and the catalogue differ"),
        ("UPDATE frames SET frame = x'00' WHERE t = 1", "cannot be read"),
        ("DELETE FROM recipes", "refers to rows that are gone"),
    ],
)
def test_a_catalogue_that_disagrees_with_its_log(copy, statement, words):
    with closing(sqlite3.connect(copy.experiment / "experiment.sqlite")) as db, db:
        db.execute(statement)
    assert words in problems(copy)


@pytest.mark.slow
def test_relinks_and_replaced_stacks_pass_but_an_unfinished_file_does_not(copy, small_series):
    shutil.copy(small_series[3], copy.incoming / "dend_t4.tif")
    copy.run()
    assert not copy.relink(max_distance_um=0.1).errors
    assert (verify(copy.experiment).images, problems(copy, copy.incoming)) == (6, "")
    (copy.incoming / "dend_t5.tif").write_bytes(small_series[0].read_bytes()[:300_000])
    assert problems(copy, copy.incoming).startswith("dend_t5.tif: It was refused")


def test_a_folder_without_a_stack_is_not_called_safe_to_clear(copy):
    for path in list(copy.incoming.iterdir()):
        path.rename(path.with_suffix(".oir"))
    assert "No stack was found" in problems(copy, copy.incoming)


def test_nor_is_one_with_a_folder_that_cannot_be_read(copy, small_series, monkeypatch):
    copy.add(small_series[0], folder="private")
    scandir = os.scandir

    def scan_unless_private(path):  # no permission stops a POSIX superuser
        if str(path).endswith("private"):
            raise PermissionError(13, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", scan_unless_private)
    assert "private: It cannot be read" in problems(copy, copy.incoming)
