"""Runs that share a name are told apart by the stage."""

import shutil
from datetime import datetime, timedelta

from algorithms.simulation.settings import SimulationSettings
from streamer.simulator.bruker import BrukerWriter
from streamer.simulator.writer import Session
from tests.support.acquisition import noise, stacks_in

SETTINGS = SimulationSettings(shape=(2, 16, 16), pixel_size_um=4)


def visit(folder, name, hours, x_um):
    time = datetime(2024, 3, 14, 9) + timedelta(hours=hours)
    writer = BrukerWriter(Session(folder, name, SETTINGS, time, stage_um=(0, 0, x_um)))
    list(writer.write(0, noise(1, 2, 16, 16, seed=hours), time))
    writer.close(finished=True)


def positions(folder, **options):
    return [source.position for source in stacks_in(folder, **options)]


def test_a_vendors_name_is_split_by_the_stage_and_drift_is_forgiven(tmp_path):
    for hours, x_um in [(0, 100), (1, 900), (24, 112), (25, 885)]:
        visit(tmp_path, "ZSeries", hours, x_um)
    assert positions(tmp_path) == ["ZSeries", "ZSeries@x900y0z0"] * 2


def test_fields_keep_their_names_after_a_restart_with_the_disk_cleared(tmp_path):
    visit(tmp_path, "ZSeries", 0, 100)
    visit(tmp_path, "ZSeries", 1, 900)
    known = {source.key: source.signature for source in stacks_in(tmp_path)}
    for run in list(tmp_path.iterdir()):
        shutil.rmtree(run)
    visit(tmp_path, "ZSeries", 24, 905)
    assert positions(tmp_path, known=known) == ["ZSeries@x900y0z0"]


def test_a_persons_name_holds_when_the_animal_is_mounted_again(tmp_path):
    visit(tmp_path, "dend1", 0, 100)
    visit(tmp_path, "dend1", 24, 3000)
    assert positions(tmp_path) == ["dend1", "dend1"]


def test_but_not_when_the_stage_moves_within_a_session(tmp_path):
    visit(tmp_path, "m1", 0, 100)
    visit(tmp_path, "m1", 1, 3000)
    assert positions(tmp_path) == ["m1", "m1@x3000y0z0"]
