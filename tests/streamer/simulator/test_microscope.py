import threading
from contextlib import closing
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from algorithms.simulation.series import Simulation, SimulationSettings
from streamer.cli import app
from streamer.errors import SpinestreamError
from streamer.readers.tiff import read_tiff
from streamer.simulator.microscope import WRITERS, acquire
from streamer.simulator.writer import Session
from tests.support.acquisition import Watching, assert_reads_as, noise, stacks_in
from tests.support.service import read_table
from tests.support.watch_process import read_until

SMALL = SimulationSettings(time_points=2, shape=(4, 24, 32), channels=2)


@pytest.mark.parametrize("format", WRITERS)
def test_each_time_point_is_offered_after_its_last_plane_and_before_the_run_ends(tmp_path, format):
    series = noise(2, 2, 4, 24, 32)
    with Watching(tmp_path, settle_s=3600) as watching:
        writer = WRITERS[format](Session(tmp_path, "dend", SMALL, datetime.now()))
        for t, stack in enumerate(series):
            slices = writer.write(t, stack, datetime.now())
            next(slices), next(slices)
            watching.expect(t)
            list(slices)
            watching.expect(t + 1)
        writer.close(finished=True)
        sources = watching.expect(2)
    assert_reads_as(sources, series)
    assert {(source.position, source.voxel_um) for source in sources} == {("dend", (1, 0.12, 0.12))}


def test_scanimage_closes_a_file_only_when_the_next_begins(tmp_path):
    writer = WRITERS["scanimage"](Session(tmp_path, "dend", SMALL, datetime.now()))
    series = noise(2, 2, 4, 24, 32)
    list(writer.write(0, series[0], datetime.now()))
    (first,) = tmp_path.iterdir()
    assert read_tiff(first).is_cut  # its last page points on
    next(writer.write(1, series[1], datetime.now()))
    assert not read_tiff(first).is_cut
    writer.close(finished=False)


@pytest.mark.slow
def test_watch_gives_the_same_tracks_from_every_format(lab, start_watch):
    settings = SimulationSettings(seed=1, time_points=3, shape=(8, 160, 160), loss_rate=0.15)
    watch = start_watch(lab, "--scheduler", lab.scheduler)
    with closing(watch.subscribe()) as events:
        for format in WRITERS:
            acquire(lab.incoming / format, settings, interval_s=0.3, format=format)
            read_until(events, type="stack.analysed", position=f"{format}/dendrite", t=2)
    assert len(lab.events("stack.ingested")) == 3 * len(WRITERS)
    assert not lab.events("stack.rejected")
    tracks = {format: [] for format in WRITERS}
    for row in lab.tables()["spines"]:
        columns = [row[name] for name in ("t", "track_id", "x_um", "y_um", "z_um")]
        tracks[row["position"].split("/")[0]].append(columns)
    assert len(tracks["imagej"]) > 15
    assert all(own == tracks["imagej"] for own in tracks.values())


def test_the_command_writes_the_series_and_its_truth(tmp_path):
    flags = ["--time-points", "2", "--size", "128", "--planes", "6", "--interval", "0"]
    assert CliRunner().invoke(app, ["simulate", str(tmp_path), *flags]).exit_code == 0
    stacks = [
        Simulation(SimulationSettings(time_points=2, shape=(6, 128, 128))).stack(t) for t in (0, 1)
    ]
    assert_reads_as(stacks_in(tmp_path), [stack.pixels for stack in stacks])
    rows = [row for row in read_table(tmp_path / "truth/spines.csv") if row["t"] == "1"]
    tips = [(float(row["tip_y_um"]), float(row["tip_x_um"])) for row in rows]
    assert tips
    np.testing.assert_allclose(
        tips, [spine.tip_um[1:] for spine in stacks[1].truth.spines], atol=1e-3
    )
    assert {row["t"] for row in read_table(tmp_path / "truth/dendrites.csv")} == {"0", "1"}


def test_it_stops_when_told_and_never_overwrites_a_series(tmp_path):
    stop = threading.Event()
    acquire(tmp_path, replace(SMALL, time_points=9), stop=stop, on_stack=lambda t: stop.set())
    assert len(stacks_in(tmp_path)) == 1
    with pytest.raises(SpinestreamError, match="already"):
        acquire(tmp_path, SMALL)
