"""From two stacks to the stage's axes, and on to an example subscriber that holds the field."""

import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import datetime, timedelta
from runpy import run_path

import numpy as np
import pytest

from algorithms.simulation.series import Simulation, SimulationSettings
from streamer.errors import SpinestreamError
from streamer.settings import load_settings
from streamer.simulator.scanimage import ScanImageWriter
from streamer.simulator.writer import Session
from streamer.stage_axes import settings_text
from tests.support.export import ROOT
from tests.support.service import spinestream, wait_until, write_stack

EXAMPLE = ROOT / "dashboards" / "hold_field.py"
TISSUE = SimulationSettings(seed=1, time_points=6, shape=(12, 256, 256))
# How the view moves in (z, y, x) for a step of the stage in x, y and z. Its x runs down the image.
SWAPPED = np.array([[0, 0, -1], [1, 0, 0], [0, 1, 0]])
ASKEW = np.array([[0, 0, 1], [0.5, 0.866, 0], [0.866, -0.5, 0]])  # by 30 degrees


def scanned(t, drift_um, **view):
    simulation = Simulation(TISSUE)
    return simulation.stack(
        t, replace(simulation.view(t), drift_um=drift_um, rotation_deg=0, **view)
    ).pixels


def stacks_at(folder, rig, *stages_um):
    """ScanImage files, which record the stage."""
    for t, (x, y, z) in enumerate(stages_um):
        session = Session(
            folder, f"at{t}", replace(TISSUE, time_points=1), datetime.now(), 0, (z, y, x)
        )
        writer = ScanImageWriter(session)
        list(writer.write(0, scanned(t, tuple(-rig @ (x, y, z)), warp_um=0), datetime.now()))
        writer.close(True)
    return sorted(folder.glob("at*.tif"))


def test_a_stage_that_lies_askew_needs_a_word_or_a_third_stack(tmp_path):
    paths = stacks_at(tmp_path, ASKEW, (0, 0, 0), (7, 3, 0), (-2, 6, 3))

    def worked_out(count, at=(), mirrored=None):
        text = settings_text(paths[:count], at, mirrored, load_settings(settle_s=0))
        return tomllib.loads(text)["stage"]

    true = {"rotation_deg": pytest.approx(30, abs=3), "x_sign": 1, "y_sign": 1}
    assert worked_out(3) == true | {"z_sign": 1}
    assert worked_out(2, ["10,10,5", "17,13,5"], mirrored=False) == true
    for at, words in (
        ((), "explain this move"),
        (["0,0,0", "70,30,0"], "no turn of the axes"),
        (["0,0,0", "1,0,0"], "only 1.0 um"),
        (["0,0,0", "7;3"], "is no position"),
        (["0,0,0"], "2 stacks and 1"),
    ):
        with pytest.raises(SpinestreamError, match=words):
            worked_out(2, at)


def test_moves_that_are_past_stale_tiny_or_huge_are_not_made():
    def stack(x_um, began_s=60, revised=False):
        acquired = (datetime.now() + timedelta(seconds=began_s)).isoformat()
        move = {"move_x_um": x_um, "move_y_um": 0.0, "move_z_um": None}
        return {
            "type": "stack.analysed",
            "position": "a",
            "revised": revised,
            "acquired": acquired,
        } | move

    events = [
        stack(2),
        stack(3, began_s=-60),
        stack(4, revised=True),
        stack(0.1),
        stack(50),
        stack(None),
        stack(5),
    ]
    assert list(run_path(EXAMPLE)["moves"](events)) == [("a", [2, 0, 0]), ("a", [5, 0, 0])]


@pytest.mark.slow
def test_the_example_holds_a_field_that_would_drift_out_of_view(lab, start_watch, tmp_path):
    worked_out = spinestream("stage-axes", *stacks_at(tmp_path, SWAPPED, (0, 0, 0), (7, 3, 2.5)))
    (config := tmp_path / "rig.toml").write_text(worked_out.stdout)
    watch = start_watch(lab, "--scheduler", lab.scheduler, "--config", config)
    (asked := tmp_path / "moves.txt").touch()
    stage_script = "import sys; open(sys.argv[1], 'a').write(' '.join(sys.argv[3:]) + '\\n')"
    command = [
        sys.executable,
        EXAMPLE,
        *watch.addresses[:2],
        sys.executable,
        "-c",
        stage_script,
        asked,
    ]
    step_um, stage_um = np.array([1.0, -2.0, 2.5]), np.zeros(3)
    with subprocess.Popen(command) as example:
        try:
            for t in range(TISSUE.time_points):
                off_um = t * step_um - SWAPPED @ stage_um
                assert np.abs(off_um - min(t, 1) * step_um).max() < 1  # only the last step is left
                write_stack(lab.incoming / f"dend_t{t}.tif", scanned(t, tuple(off_um)))
                wait_until(lambda t=t: any(e["t"] == t for e in lab.events("stack.analysed")))
                wait_until(lambda t=t: asked.read_text().count("\n") == t)
                stage_um = np.array(asked.read_text().split(), float).reshape(-1, 3).sum(axis=0)
        finally:
            example.kill()
    assert SWAPPED @ stage_um == pytest.approx(5 * step_um, abs=0.7)
