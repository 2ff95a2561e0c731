import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from streamer import open_experiment
from tests.support.service import PATIENCE_S, assert_folds_to, read_table, spinestream
from tests.support.watch_process import ANY_PORTS, read_until


def copy_slowly(source, folder):
    data = source.read_bytes()
    with (folder / source.name).open("wb", buffering=0) as file:
        for start in range(0, len(data), 200_000):
            file.write(data[start : start + 200_000])
            time.sleep(0.05)


def test_help_imports_nothing_heavy():
    code = "import sys, streamer.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE_S)
    assert not {"numpy", "pydantic", "zmq", "distributed", "fastapi"} & set(loaded.split())
    assert "relink" in spinestream("--help").stdout


def test_an_error_is_one_line(tmp_path):
    result = spinestream("status", tmp_path)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "not an experiment" in result.stderr


@pytest.mark.slow
def test_run_on_its_own_workers_then_status_and_export(lab, undisturbed, small_series):
    lab.add(*small_series)
    (lab.incoming / "[red]_t0.tif").write_bytes(small_series[0].read_bytes()[:300_000])
    result = spinestream("run", lab.incoming, lab.experiment, "--workers", 1)
    assert (result.returncode, result.stdout) == (1, "Stacks processed: 5. Refused: 1.\n")
    assert "dend t=4 (dend_t4.tif): " in result.stderr
    assert all(" dend" in line or "[red]" in line for line in result.stderr.splitlines())

    status = spinestream("status", lab.experiment).stdout
    assert "dend: 5 time points, live tracks" in status
    assert "Incomplete: [red]_t0.tif" in status
    assert spinestream("export", lab.experiment, lab.root / "out").returncode == 0
    tables = {path.stem: read_table(path) for path in (lab.root / "out").glob("*.csv")}
    assert tables == undisturbed.tables()


@pytest.mark.slow
def test_watch_through_a_kill_and_a_relink(lab, undisturbed, small_series, start_watch):
    watch = start_watch(lab, "--scheduler", lab.scheduler)
    stream = watch.subscribe()
    for file in small_series[:3]:
        copy_slowly(file, lab.incoming)
    events = read_until(stream, type="stack.analysed", t=1)
    watch.process.kill()
    watch.process.wait(PATIENCE_S)

    watch = start_watch(lab, "--scheduler", lab.scheduler, "--poll", addresses=watch.addresses)
    for file in small_series[3:]:
        copy_slowly(file, lab.incoming)
    events += read_until(stream, type="stack.analysed", t=4)
    assert lab.tables() == undisturbed.tables()
    assert_folds_to(events, lab.tables()["spines"])
    assert sum(event["type"] == "stack.ingested" for event in events) == 5
    metrics = watch.get("/metrics")[1]
    assert f'spinestream_spines{{position="dend"}} {events[-1]["spines"]}.0' in metrics
    assert 'spinestream_stage_seconds_count{stage="detect"}' in metrics
    assert json.loads(spinestream("status", lab.experiment, "--json").stdout)["running"]

    (lab.root / "tight.toml").write_text("[linking]\nmax_distance_um = 0.1\n")
    result = spinestream("relink", lab.experiment, "--config", lab.root / "tight.toml")
    assert "dend: re-linked as version 1" in result.stdout, result.stderr
    assert "dend: re-linked as version 1" in watch.log
    events += read_until(stream, type="tracks.relinked")
    assert lab.tables()["spines"] != undisturbed.tables()["spines"]
    assert_folds_to(events, lab.tables()["spines"])

    sockets = ("--events", watch.addresses[0], "--replay", watch.addresses[1])
    tail = spinestream("tail", *sockets, "--json", "--timeout", 2)
    assert list(map(json.loads, tail.stdout.splitlines())) == events


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_stops_watch_cleanly_in_mid_work(lab, small_series, start_watch, number):
    lab.add(*small_series)
    watch = start_watch(lab, "--scheduler", lab.scheduler)
    watch.process.send_signal(number)
    assert watch.process.wait(PATIENCE_S) == 0
    assert watch.log.endswith("Stopped.\n"), watch.log
    assert not lab.events("stack.rejected")


@pytest.mark.slow
def test_the_demo_opens_its_dashboard_and_runs_to_its_end(monkeypatch):
    browser = f"'{sys.executable}' -c 'import sys; print(\"opened\", sys.argv[1])' %s"
    monkeypatch.setenv("BROWSER", browser)
    events, replay, http = ANY_PORTS
    ports = ("--events", events, "--replay", replay, "--http", http)
    result = spinestream(
        "demo", "--time-points=2", "--interval=0", "--exit", "--workers=1", "--open", *ports
    )
    assert result.returncode == 0, result.stderr
    assert "opened http://127.0.0.1:" in result.stdout
    assert " t=1 (" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.slow
def test_the_demo_s_export_shows_each_effect_that_it_planted(tmp_path):
    events, replay, http = ANY_PORTS
    ports = ("--events", events, "--replay", replay, "--http", http)
    result = spinestream("demo", "--folder", tmp_path, "--interval=0", "--exit", *ports)
    assert result.returncode == 0, result.stderr
    experiment = open_experiment(tmp_path / "experiment")

    def mean(table, column, which="t >= 0"):
        return pd.DataFrame(experiment.table(table)).query(which).groupby("group")[column].mean()

    def effect(*arguments):
        return mean(*arguments).diff().treated

    assert effect("animals", "turnover") > 0.04
    assert effect("cohorts", "survival", "cohort == 'new' and day - end_day == 2") > 0.1
    small, large = (mean("fates", "survival", f"day == 10 and quartile == {n}") for n in (1, 4))
    assert (large - small).treated > 0.2
    excess = mean("clustering", "clustered_fraction") - mean("clustering", "clustered_chance")
    assert excess.treated > 0.08
    assert effect("filopodia", "fraction") > 0.02
    assert effect("animals", "size_tagged_stimulated", "t > 1") > 0.6
    assert effect("animals", "size_2_to_5_um_away", "t > 1") > 0.1
    assert effect("animals", "size_further_away", "t > 1") == pytest.approx(0, abs=0.15)
