"""However a stack arrives, it is offered once, and only when it is whole."""

import os
import shutil
import time

import numpy as np
import pytest
import tifffile

from streamer.acquisition.completeness import PendingFiles
from streamer.acquisition.reading import UnreachableError, read_stack
from streamer.acquisition.settings import AcquisitionSettings
from streamer.readers import registry
from tests.support.acquisition import (
    Watching,
    assert_reads_as,
    found_in,
    noise,
    stacks_in,
    write_imagej,
)

STACK = noise(6, 32, 40)


@pytest.fixture
def data(tmp_path):
    return write_imagej(tmp_path / "whole.tif", STACK).read_bytes()


@pytest.fixture
def incoming(tmp_path):
    (tmp_path / "incoming").mkdir()
    return tmp_path / "incoming"


@pytest.fixture(params=[False, True], ids=["events", "polling"])
def watching(request, incoming):
    with Watching(incoming, poll=request.param) as watching:
        yield watching


def assert_once(watching):
    assert_reads_as(watching.expect(1), [STACK[None]])


def test_a_growing_file_waits_for_its_last_plane(watching, incoming, data):
    with (incoming / "a.tif").open("wb", buffering=0) as file:
        for piece in (b"", data[:5], data[5:300], data[300:9000]):
            file.write(piece)
            watching.expect(0)
        file.write(data[9000:])
    assert_once(watching)


def test_a_whole_file_does_not_wait_to_settle(incoming, data):
    with Watching(incoming, settle_s=3600) as watching:
        (incoming / "a.tif").write_bytes(data)
        assert_once(watching)


def test_a_copy_into_a_file_of_full_size(watching, incoming, data):
    with (incoming / "a.tif").open("wb", buffering=0) as file:
        file.truncate(len(data))
        for piece in (b"", data[:4000], data[4000:14000]):
            file.write(piece)
            watching.expect(0)
        file.write(data[14000:])
    assert_once(watching)


def test_a_memory_mapped_file_that_is_filled_without_a_trace(watching, incoming):
    path = incoming / "a.tif"
    pixels = tifffile.memmap(
        path, shape=STACK.shape, dtype="u2", imagej=True, metadata={"axes": "ZYX"}
    )
    for filled in (0, 3, 5):
        pixels[:filled] = STACK[:filled]
        watching.expect(0)
    pixels[5, :16] = STACK[5, :16]
    watching.expect(0)
    pixels[:] = STACK
    assert_once(watching)


@pytest.mark.parametrize("name", ["a.tif.part", "a.tmp.tif", "~a.tif", ".a.tif.X1y2", "tmp.tif"])
def test_a_temporary_name_that_is_renamed(watching, incoming, data, name):
    (incoming / name).write_bytes(data)
    watching.expect(0)
    (incoming / name).rename(incoming / "a.tif")
    assert watching.expect(1)[0].key == "a.tif"


def test_a_stack_that_is_renamed_later_is_not_repeated(watching, incoming, data):
    (incoming / "b.tif").write_bytes(data)
    watching.expect(1)
    (incoming / "b.tif").rename(incoming / "a.tif")
    assert_once(watching)


def test_a_stack_that_ends_during_a_look_is_known_under_a_new_name(incoming, data, monkeypatch):
    path, describe = incoming / "b.tif", registry.describe

    def finish_and_describe(entry):
        monkeypatch.undo()
        path.write_bytes(data)
        return describe(entry)

    path.write_bytes(data[:9000])
    monkeypatch.setattr(registry, "describe", finish_and_describe)
    pending = PendingFiles(incoming, AcquisitionSettings(poll=True), {})
    pending.notice(pending.listing.rescan(thorough=True))
    assert [source.key for source in pending.look() + pending.look()] == ["b.tif"]
    path.rename(incoming / "a.tif")
    pending.notice(pending.listing.rescan(thorough=True))
    assert not pending.look()


def test_a_waiting_stack_is_found_again_if_it_is_touched_and_renamed(tmp_path):
    path = write_imagej(tmp_path / "b.tif", STACK)
    (source,) = stacks_in(tmp_path)
    write_imagej(tmp_path / "a.tif", STACK + 1)
    os.utime(path, (source.finished_s + 0.01,) * 2)
    path.rename(tmp_path / "c.tif")
    assert_reads_as([source], [STACK[None]])


def test_a_stack_that_was_renamed_to_make_room_is_not_lost_with_its_old_name(watching, incoming):
    write_imagej(incoming / "a_1.tif", STACK)
    watching.expect(1)
    (incoming / "a_1.tif").rename(incoming / "a_0.tif")
    watching.expect(1)
    write_imagej(incoming / "a_1.tif", STACK + 1)
    watching.expect(3)
    newest = {source.key: source for source in watching.sources}
    assert_reads_as([newest["a_0.tif"], newest["a_1.tif"]], [STACK[None], STACK[None] + 1])


def test_a_refused_stack_is_offered_again_once_it_is_saved_with_a_scale(
    watching, incoming, tmp_path
):
    # Each version arrives in one step: a write that ends during a look counts as one more save.
    saved = tmp_path / "a.tif"
    tifffile.imwrite(saved, STACK, imagej=True, metadata={"axes": "ZYX"})
    saved.replace(incoming / "a.tif")
    watching.failed.add(watching.expect(1)[0].key)
    watching.expect(1)
    write_imagej(saved, STACK).replace(incoming / "a.tif")
    watching.expect(2)
    assert [source.voxel_um[2] for source in watching.sources] == [None, 0.125]


def test_a_copy_that_sets_old_times_afterwards(watching, incoming, data):
    (incoming / "a.tif").write_bytes(data)
    watching.expect(1)
    os.utime(incoming / "a.tif", (1e9, 1e9))
    assert_once(watching)


def test_new_content_under_the_old_name_is_offered_again(watching, incoming, data):
    (incoming / "a.tif").write_bytes(data)
    (first,) = watching.expect(1)
    write_imagej(incoming / "a.tif", STACK + 1)
    watching.expect(2)
    assert watching.sources[1].key == first.key
    assert watching.sources[1].signature != first.signature


def test_a_share_that_drops_and_returns(watching, incoming, data, caplog):
    (incoming / "a_1.tif").write_bytes(data)
    watching.expect(1)
    away = incoming.rename(incoming.with_name("away"))
    write_imagej(away / "deep" / "er" / "a_2.tif", STACK + 1)
    deadline = time.monotonic() + 60
    while "cannot be read" not in caplog.text and time.monotonic() < deadline:
        time.sleep(0.02)
    assert "cannot be read" in caplog.text
    shutil.copytree(away, incoming, copy_function=shutil.copyfile)
    watching.expect(2)
    write_imagej(incoming / "a_3.tif", STACK + 2)
    assert_reads_as(watching.expect(3), [STACK[None] + n for n in range(3)])


def test_a_short_stack_is_reported_once_and_picked_up_when_it_finishes(incoming, data):
    with Watching(incoming, stall_s=0.2) as watching:
        (incoming / "a.tif").write_bytes(data[:9000])
        watching.expect(0, refusals=1)
        (refusal,) = watching.refusals
        assert refusal.incomplete
        assert "3 of its 6 planes" in refusal.cause
        (incoming / "a.tif").write_bytes(data)
        assert watching.expect(1, refusals=1)[0].key == refusal.key


def test_each_time_point_of_a_growing_file_is_offered_when_it_is_whole(watching, tmp_path):
    series = noise(3, 4, 32, 40)
    data = write_imagej(tmp_path / "series.tif", series, "TZYX").read_bytes()
    with (watching.folder / "a.tif").open("wb", buffering=0) as file:
        file.write(data[: len(data) // 2])
        watching.expect(1)
        file.write(data[len(data) // 2 :])
    assert_reads_as(watching.expect(3), series[:, None])


def test_a_plain_tiff_is_not_taken_between_two_of_its_pages(incoming):
    with Watching(incoming, settle_s=1.5) as watching:
        for plane in STACK:
            tifffile.imwrite(incoming / "a.tif", plane, append=True, metadata=None)
            time.sleep(0.05)
        assert_once(watching)


def test_a_locked_file_is_reported_and_then_picked_up(incoming, data, monkeypatch):
    path, locked, real_open = incoming / "a.tif", [True], type(incoming).open
    path.write_bytes(data)

    def open_unless_locked(self, *arguments, **options):  # no lock stops a POSIX superuser
        if self == path and locked:
            raise PermissionError(13, "Permission denied")
        return real_open(self, *arguments, **options)

    monkeypatch.setattr(type(incoming), "open", open_unless_locked)
    with Watching(incoming, stall_s=0.1) as watching:
        watching.expect(0, refusals=1)
        assert "Permission denied" in watching.refusals[0].cause
        locked.clear()
        watching.expect(1, refusals=1)


def test_a_stack_that_went_away_before_it_was_read_can_be_asked_for_again(watching, tmp_path):
    write_imagej(watching.folder / "m1" / "a.tif", STACK)
    (source,) = watching.expect(1)
    (watching.folder / "m1").rename(tmp_path / "away")
    with pytest.raises(UnreachableError):
        read_stack(source)
    watching.retry(source.key)
    watching.expect(1)
    (tmp_path / "away").rename(watching.folder / "m1")
    assert_reads_as(watching.expect(2), [STACK[None]] * 2)


def test_a_restart_offers_only_what_is_new_even_if_times_have_changed(incoming):
    write_imagej(incoming / "a_1.tif", STACK)
    write_imagej(incoming / "b.tif", noise(2, 3, 8, 8), "TZYX")
    known = {source.key: source.signature for source in found_in(incoming)[0]}
    os.utime(incoming / "a_1.tif", (1e9, 1e9))
    del known["b.tif#p0t1"]
    write_imagej(incoming / "a_2.tif", STACK + 1)
    with Watching(incoming, known) as watching:
        assert {source.key for source in watching.expect(2)} == {"a_2.tif", "b.tif#p0t1"}


def test_what_is_not_data_is_passed_over(incoming):
    for name in ("._a.tif", "References/a.tif", "run/MIP/a.tif", "ChanA_Preview.tif", "out/a.tif"):
        write_imagej(incoming / name, STACK)
    for name in ("Thumbs.db", "notes.txt", "notes.xml", "out/experiment.sqlite"):
        (incoming / name).write_text("<notes/>")
    (incoming / "run" / "loop").symlink_to(incoming, target_is_directory=True)
    assert found_in(incoming) == ([], [])


@pytest.mark.parametrize(
    ("blank", "allowed", "taken"), [(1, False, 1), (3, False, 0), (3, True, 1)]
)
def test_blank_planes_at_the_end_are_padding_only_if_they_are_few(incoming, blank, allowed, taken):
    write_imagej(incoming / "a.tif", np.concatenate([STACK, 0 * STACK[:blank]]))
    sources, refusals = found_in(incoming, allow_blank_planes=allowed)
    assert (len(sources), len(refusals)) == (taken, 1 - taken)
