import asyncio
import os
import re
import shutil
import time

import dask
import pytest
from distributed import KilledWorker

from streamer import SpinestreamError
from streamer.acquisition.watching import scan
from streamer.pipeline.intake.ingest import Intake
from streamer.pipeline.recipes import Linking
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.cluster import explain, start_workers
from streamer.settings import Settings, load_settings
from streamer.store.folder import open_for_writing
from tests.support.faults import ingest_unless_named_bad
from tests.support.service import PATIENCE_S, Lab


def test_a_worker_that_cannot_see_a_folder_is_named(scheduler, tmp_path):
    with (
        pytest.raises(SpinestreamError, match=r"tcp://127.0.0.1:\d+: This worker cannot see"),
        start_workers(Settings(scheduler=scheduler), [tmp_path / "unmounted"]),
    ):
        pass


@pytest.mark.slow
def test_a_task_that_hangs_is_ended_and_the_one_queued_behind_it_is_done(capfd):
    async def hang_and_add(workers):
        holds_the_gil = workers.run(re.match, "(a+)+$", "a" * 99 + "b")
        jobs = asyncio.gather(holds_the_gil, workers.run(sum, [1, 2]), return_exceptions=True)
        return await asyncio.wait_for(jobs, PATIENCE_S)

    with start_workers(Settings(workers=1, task_timeout_s=0.3), []) as workers:
        hung, total = asyncio.run(hang_and_add(workers))
        time.sleep(0.5)  # a task that has ended leaves no timer running
    assert isinstance(hung, KilledWorker)
    assert "--workers" not in explain("a.tif", hung).fix  # there is only one
    assert total == 3
    assert capfd.readouterr().err.count("Timeout (") == 3


@pytest.mark.slow
def test_a_worker_that_is_slow_to_start_again_is_waited_for():
    async def crash_and_add(workers):
        with pytest.raises(KilledWorker):
            await workers.run(os._exit, 1)
        return await workers.run(sum, [1, 2])

    # On a busy PC a start outlasts Dask's patience, as every start does here.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        start_workers(Settings(workers=1), []) as workers,
    ):
        assert asyncio.run(asyncio.wait_for(crash_and_add(workers), PATIENCE_S)) == 3


@pytest.mark.slow
def test_a_stack_that_always_crashes_its_worker_is_set_aside(tmp_path, small_series, monkeypatch):
    lab = Lab(tmp_path, scheduler=None)
    shutil.copy(small_series[0], lab.incoming / "bad_t0.tif")
    lab.add(*small_series[:2])
    monkeypatch.setattr(tasks, "ingest", ingest_unless_named_bad)
    assert lab.run(workers=1) == {"bad_t0.tif"}
    (rejected,) = lab.events("stack.rejected")
    assert "died on every try" in rejected["cause"]
    assert [row["source"] for row in lab.tables()["stacks"]] == ["dend_t0.tif", "dend_t1.tif"]


@pytest.mark.slow
def test_linking_takes_the_turn_of_one_local_worker(tmp_path, small_series):
    lab, settings = Lab(tmp_path, scheduler=None), load_settings(workers=2, settle_s=0)
    lab.add(*small_series[:4])
    sources = sorted(scan(lab.incoming, settings.acquisition, {}), key=lambda each: each.key)

    async def started_at_once(writer, workers):
        async with asyncio.timeout(PATIENCE_S), asyncio.TaskGroup() as group:
            intake, writer.workers = Intake(writer, workers, settings, group), workers
            running = intake.backlog.running
            async with writer.holding("dend"):
                intake.offer(sources[:2])
                before = len(running)
                while running:
                    await asyncio.sleep(0.05)
                intake.offer(sources[2:])
                return before, len(running)

    with (
        open_for_writing(lab.experiment) as catalogue,
        TrackWriter(catalogue, Linking.of(settings)) as writer,
        start_workers(settings, []) as workers,
    ):
        assert asyncio.run(started_at_once(writer, workers)) == (2, 1)
    assert lab.series() == {"dend": [f"dend_t{t}.tif" for t in range(4)]}
