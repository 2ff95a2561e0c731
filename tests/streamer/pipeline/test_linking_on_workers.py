import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest

from streamer.acquisition.watching import scan
from streamer.pipeline.recipes import Detection
from streamer.pipeline.tracks import plan
from streamer.pipeline.tracks.edit_requests import OfStack, Reject
from streamer.pipeline.workers import link_input, linking, tasks
from streamer.settings import load_settings
from streamer.store import images
from streamer.store.records import StoredStack
from tests.support.faults import (
    closed_gate,
    extend_behind_a_gate,
    wait_for_time_point,
    watching,
)
from tests.support.service import PATIENCE_S, wait_until, write_stack


def reject_a_track(lab, service, position):
    track_id = next(e["track_id"] for e in lab.events("spine.found") if e["position"] == position)
    return service.edit(Reject(action="reject", position=position, track_id=track_id))


def test_an_edit_does_not_wait_for_the_link_of_its_position(lab, small_series, monkeypatch):
    lab.add(*small_series[:2])
    lab.run()
    monkeypatch.setattr(linking, "extend", extend_behind_a_gate)
    with watching(lab) as service:
        with closed_gate(lab, "dend") as reached:
            lab.add(small_series[2])
            wait_until(reached)
            rejected = reject_a_track(lab, service, "dend")
            assert len(lab.tables()["stacks"]) == 2
        wait_for_time_point(lab, 2)
    assert str(rejected.track_id) not in {row["track_id"] for row in lab.tables()["spines"]}
    lab.assert_events_fold_to_export()


@pytest.mark.slow
def test_a_position_that_is_linked_again_stalls_no_other(
    lab, undisturbed, other_series, monkeypatch
):
    lab.copy_of(undisturbed)
    monkeypatch.setattr(linking, "extend", extend_behind_a_gate)
    exclusion = OfStack(action="exclude_stack", position="dend", t=1)
    with watching(lab) as service, ThreadPoolExecutor(1) as person:
        assert service.ready.wait(PATIENCE_S)
        with closed_gate(lab, "dend") as reached:
            excluding = person.submit(service.edit, exclusion)
            wait_until(reached)
            lab.add(*other_series)
            wait_until(lambda: len(lab.series().get("other", ())) == 3)
            assert reject_a_track(lab, service, "other").revised
            assert not excluding.done()
        excluding.result(PATIENCE_S)
    lab.assert_events_fold_to_export()

    on_workers = [row for row in lab.tables()["spines"] if row["position"] == "dend"]
    shutil.rmtree(lab.experiment)
    lab.copy_of(undisturbed).edit("exclude_stack", t=1)  # in this process
    assert lab.tables()["spines"] == on_workers


def test_a_task_that_needs_earlier_stacks_gets_them(lab, undisturbed, small_series, monkeypatch):
    monkeypatch.setattr(plan, "_FIRST_SENT", 1)
    lab.add(*small_series)
    assert not lab.run()
    assert lab.tables() == undisturbed.tables()


def test_a_field_is_recognised_behind_more_blank_stacks_than_are_sent(
    lab, small_series, monkeypatch
):
    monkeypatch.setattr(plan, "_FIRST_SENT", 1)
    lab.add_as({"stack_001.tif": small_series[0], "stack_003.tif": small_series[1]})
    blank = np.random.default_rng(0).poisson(3, (1, 10, 192, 192)).astype("u2")
    write_stack(lab.incoming / "stack_002.tif", blank)
    assert not lab.run()
    assert lab.series() == {"stack": [f"stack_00{n}.tif" for n in (1, 2, 3)]}


def test_a_worker_s_warning_reaches_the_service_s_log(lab, undisturbed, small_series, caplog):
    lab.copy_of(undisturbed)
    caplog.set_level("WARNING")  # starting the shared cluster may have silenced it
    shutil.rmtree(max(lab.experiment.glob("images/dend/*")) / "0/0")
    (lab.incoming / "dend_t4.tif").unlink()  # or its image would be stored again
    shutil.copy(small_series[3], lab.incoming / "dend_t5.tif")
    assert not lab.run()
    assert "linked without a look at the pixels" in caplog.text


@pytest.mark.parametrize("steadied", [False, True])
def test_a_link_sees_the_stored_pixels_whether_or_not_they_are_read_again(
    lab, small_series, monkeypatch, steadied
):
    if steadied:
        monkeypatch.setattr(tasks, "steady_frames", lambda _, pixels, __: (pixels + 1, ()))
    lab.add(small_series[0])
    settings, folder = load_settings(settle_s=0), lab.experiment
    (source,), detection = (
        scan(lab.incoming, settings.acquisition, {}),
        Detection.of(settings, folder),
    )
    done = tasks.ingest(tasks.IngestOrder(source, folder, detection, None, None, 0, frozenset()))
    stack = StoredStack(**asdict(done.stack), id=1, analysis_id=1, channel=0, labels="")
    load = (
        link_input.LinkInput(folder, stack, detection, done.detected.observation)
        .observation()
        .image
    )
    reads, read = [], images.read_intact
    monkeypatch.setattr(images, "read_intact", lambda *given: reads.append(given) or read(*given))
    first = load()
    assert len(reads) == steadied
    link_input.make_room(others=0)
    np.testing.assert_array_equal(first.fill.pixels, load().fill.pixels, strict=True)
    assert len(reads) == steadied + 1
