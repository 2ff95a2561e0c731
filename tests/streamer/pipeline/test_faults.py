import random
import shutil
import socket
import subprocess
from contextlib import suppress
from functools import partial

import pytest

from streamer import SpinestreamError
from streamer.export.overview import overview
from streamer.pipeline import full_disk
from streamer.pipeline.workers.cluster import Workers
from streamer.store.folder import open_for_writing
from streamer.verification import verify
from tests.support.faults import kill_a_writer, wait_for_time_point, watching
from tests.support.kills import survive_kills
from tests.support.service import spinestream, wait_until


@pytest.mark.slow
def test_kills_at_random_moments_change_nothing(tmp_path, scheduler):
    tally = survive_kills(tmp_path, kills=5, seed=1, flags=["--scheduler", scheduler])
    assert tally["events"] > 20


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_any_order_of_arrivals_and_restarts_gives_the_same_tracks(
    lab, undisturbed, small_series, seed
):
    rng = random.Random(seed)
    files = rng.sample(small_series, len(small_series))
    while files:
        lab.add(*(files.pop() for _ in range(min(len(files), rng.randint(1, 3)))))
        assert not lab.run()
        lab.assert_events_fold_to_export()
    assert lab.tables_but_for_ids() == undisturbed.tables_but_for_ids()


@pytest.fixture
def small_disk(lab):
    lab.experiment.mkdir()
    try:
        command = ["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", lab.experiment]
        subprocess.run(command, check=True, capture_output=True, timeout=60)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("mounting a small disk needs Linux and root")
    yield lab.experiment
    subprocess.run(["umount", "--lazy", lab.experiment], check=True, timeout=60)


@pytest.mark.slow
def test_a_full_disk_is_waited_out(lab, small_disk, start_watch, small_series, undisturbed):
    lab.add(small_series[0])
    watch = start_watch(lab, "--scheduler", lab.scheduler)
    wait_for_time_point(lab, 0)
    ballast = small_disk / "ballast"
    ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - 100_000))
    lab.add(*small_series[1:])
    wait_until(lambda: "is full" in watch.log or watch.process.poll() is not None)
    wait_until(lambda: watch.get("/healthz")[0] == 503)
    assert next(watch.subscribe())["seq"] == 1
    ballast.unlink()
    wait_for_time_point(lab, 4)
    assert watch.get("/healthz")[0] == 200
    assert "Traceback" not in watch.log
    assert not lab.events("stack.rejected")
    assert lab.tables() == undisturbed.tables()
    assert not verify(lab.experiment, lab.incoming).problems


@pytest.mark.parametrize("killed", [False, True])
def test_on_a_full_disk_readers_work_and_writers_say_so(lab, small_disk, undisturbed, killed):
    shutil.copytree(undisturbed.experiment, small_disk, dirs_exist_ok=True)
    if killed:
        kill_a_writer(small_disk)
    with suppress(OSError), (small_disk / "ballast").open("wb", buffering=0) as ballast:
        while ballast.write(bytes(4096)):
            pass
    assert overview(small_disk)["positions"][0]["time_points"] == 5
    assert not verify(small_disk).problems
    assert lab.tables() == undisturbed.tables()
    changes = (lab.relink, partial(lab.change, "rename", "dend", "other"))
    for change in () if killed else changes:  # a killed writer's log has room to spare
        with pytest.raises(SpinestreamError, match="disk is full"):
            change()


def test_a_catalogue_that_cannot_grow_is_waited_out(
    lab, small_series, undisturbed, monkeypatch, caplog
):
    async def room(folder, longest_s):
        limits.pop()(10**9)

    def limit_the_catalogue(service):
        limits.append(lambda n: service.catalogue._db.execute(f"PRAGMA max_page_count = {n}"))
        limits[0](50)

    limits = []
    monkeypatch.setattr(full_disk, "_room", room)
    lab.add(*small_series)
    with watching(lab, limit_the_catalogue):
        wait_for_time_point(lab, 4)
    assert "is full" in caplog.text
    assert lab.tables() == undisturbed.tables()
    lab.assert_events_fold_to_export()


def test_a_source_that_is_away_when_its_turn_comes_is_tried_again(lab, small_series, monkeypatch):
    run, away = Workers.run, lab.root / "away"

    async def run_while_away(workers, *arguments, **options):
        monkeypatch.setattr(Workers, "run", run)
        (lab.incoming / "m1").rename(away)
        try:
            return await run(workers, *arguments, **options)
        finally:
            away.rename(lab.incoming / "m1")

    monkeypatch.setattr(Workers, "run", run_while_away)
    lab.add(small_series[0], folder="m1")
    with watching(lab):
        wait_for_time_point(lab, 0)
    (rejected,) = lab.events("stack.rejected")
    assert "cannot be opened" in rejected["cause"]
    assert not verify(lab.experiment).problems


@pytest.mark.slow
def test_a_second_service_and_a_port_in_use_are_each_one_line(lab):
    free = ("--events=tcp://127.0.0.1:*", "--replay=tcp://127.0.0.1:*")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        http = f"--http=127.0.0.1:{taken.getsockname()[1]}"
        with open_for_writing(lab.experiment):
            second = spinestream("watch", lab.incoming, lab.experiment, *free, http)
        in_use = spinestream("watch", lab.incoming, lab.experiment, *free, http)
    for result, words in ((second, "already writing"), (in_use, "Give --http a free address")):
        assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
        assert words in result.stderr
