"""A heap of old files keeps no new stack waiting, and fills no log."""

import os
import shutil

import pytest
import tifffile

from streamer.acquisition import completeness
from streamer.acquisition.completeness import HEAP, PendingFiles
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import Refusal
from streamer.pipeline.intake.backlog import Backlog
from streamer.pipeline.journal import MANY, Journal
from streamer.store.catalogue import Catalogue
from streamer.store.folder import open_for_writing
from tests.support.acquisition import noise, stacks_in, write_imagej
from tests.support.faults import wait_for_time_point, watching
from tests.support.service import wait_until

OLD = HEAP + 30


@pytest.fixture(scope="module")
def old_planes(tmp_path_factory):
    """Without a scale."""
    folder = tmp_path_factory.mktemp("old")
    for number in range(OLD):
        tifffile.imwrite(folder / f"img_{number:04}.tif", noise(8, 8, seed=number), metadata=None)
    return folder


def test_a_new_stack_is_offered_first_and_the_old_ones_in_order(tmp_path, old_planes, monkeypatch):
    monkeypatch.setattr(completeness, "_TURN_S", 0.005)
    shutil.copytree(old_planes, tmp_path / "old")
    pending = PendingFiles(tmp_path, AcquisitionSettings(settle_s=0), {})
    pending.notice(pending.listing.rescan(thorough=True))
    assert not pending.look()
    assert HEAP / 2 < pending.behind <= OLD
    write_imagej(tmp_path / "dend_t0.tif", noise(3, 8, 8))
    pending.notice(pending.listing.rescan(thorough=False))
    assert [each.key for each in pending.look()] == ["dend_t0.tif"]
    while not (found := pending.look()):
        assert pending.behind
    assert [each.key for each in found] == [f"old/img_{number:04}.tif" for number in range(OLD)]
    assert not pending.behind


def test_a_new_stack_is_analysed_first(tmp_path):
    for name in ("a_t1", "a_t0", "b_t0", "new_t0"):
        write_imagej(tmp_path / f"{name}.tif", noise(3, 8, 8))
    backlog = Backlog()
    for source in sorted(stacks_in(tmp_path), key=lambda each: each.key):
        backlog.add(source)
    backlog.hurry("new")
    started = [backlog.start_next(lambda source: True).key for _ in range(4)]
    assert started == ["new_t0.tif", "a_t0.tif", "b_t0.tif", "a_t1.tif"]


def test_one_cause_gives_one_refusal_and_an_old_date_no_latency(lab, old_planes, small_series):
    shutil.copytree(old_planes, lab.incoming / "old")
    lab.add(small_series[0])
    os.utime(lab.incoming / small_series[0].name, (86400, 86400))
    with watching(lab) as service:
        wait_for_time_point(lab, 0)
        wait_until(lambda: len(service.journal.refused) == OLD and not service.backlog())
        latency_s = service.metrics.registry.get_sample_value("spinestream_latency_seconds_sum")
    assert 0 < latency_s < 86400
    # The old files are taken in slices, and the event counts those up to its own.
    *single, for_all = lab.events("stack.rejected")
    assert len(single) <= MANY
    with Catalogue(lab.experiment) as catalogue:
        stored = catalogue.sources.refusal(for_all["source"])
    assert f"holds for {OLD - 1} more files" in stored.cause


def test_so_it_does_where_the_files_fail_one_by_one(tmp_path):
    with open_for_writing(tmp_path) as catalogue:
        journal = Journal(catalogue)
        for number in range(50):
            journal.refuse(Refusal(f"{number:02}.tif", "", "p", False, "It is odd.", "Mend it."))
        journal.refuse(Refusal("z.tif", "", "p", False, "It is cut.", "Copy it."))
        assert catalogue.events.newest_seq() == MANY + 2
        *_, many, other = catalogue.sources.refusals()
    assert (many.cause, other.cause) == ("It is odd. This holds for 49 more files.", "It is cut.")
