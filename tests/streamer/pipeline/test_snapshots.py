"""Snapshots among stacks: each is located and stored, and no series is taken for them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from algorithms.simulation.series import Simulation, SimulationSettings
from streamer.acquisition.inspection import inspect_path
from streamer.acquisition.settings import AcquisitionSettings
from streamer.store.previews import PREVIEWS
from streamer.verification import verify
from tests.support.service import pixels_of, spinestream, write_stack

SMALL = SimulationSettings(
    seed=1, time_points=5, shape=(10, 192, 192), loss_rate=0.12, gain_rate=0.12
)
MIDDLE_UM = 191 * 0.12 / 2
NUMBERS = ("x_um", "y_um", "z_um", "move_x_um", "move_y_um", "move_z_um")


def moved(y_um, x_um, t=1):
    """A stack of the small series' tissue, which has drifted so far in the image."""
    simulation = Simulation(SMALL)
    view = replace(simulation.view(t), drift_um=(0, y_um, x_um), rotation_deg=0)
    return simulation.stack(t, view).pixels


def wide(t):
    settings = replace(SMALL, shape=(10, 192, 460), dendrites=3, drift_um=0, rotation_deg=0)
    return Simulation(settings).stack(t).pixels


def plane(y_um, x_um, t=1):
    return moved(y_um, x_um, t)[:, 5:6]


def write_coarse(path, pixels):
    described = {"axes": "ZYX", "unit": "um", "spacing": 3.0}
    tifffile.imwrite(
        path, pixels[0, 2::3], imagej=True, resolution=(1 / 0.12,) * 2, metadata=described
    )


@pytest.fixture
def known(lab, undisturbed):
    return lab.copy_of(undisturbed)


def test_the_command_gives_the_place_and_the_move_or_says_that_it_finds_none(known, other_series):
    snapshot = write_stack(known.root / "look.tif", plane(-2, 4), pixel_size_um=None)
    config = known.root / "rig.toml"
    config.write_text("[stage]\nrotation_deg = 90\nz_sign = -1\n")
    (next((known.experiment / PREVIEWS).glob("*.npz"))).write_bytes(b"PK damaged")
    found = json.loads(
        spinestream("locate", known.experiment, snapshot, "--json", "--config", config).stdout
    )
    assert found["position"] == "dend"
    expected = [MIDDLE_UM - 4, MIDDLE_UM + 2, 5, -2, -4, 0.5]
    assert [found[name] for name in NUMBERS] == pytest.approx(expected, abs=0.8)

    other = write_stack(known.root / "other.tif", pixels_of(other_series[0])[:, 5:6])
    result = spinestream("locate", known.experiment, other)
    assert result.returncode == 1
    assert "other.tif shows none of the positions" in result.stdout


def test_snapshots_are_located_and_stored_and_make_no_position(known, other_series):
    write_stack(known.incoming / "dend_t5.tif", plane(0, 5))
    write_stack(known.incoming / "look_001.tif", plane(3, -2))
    write_stack(known.incoming / "look_002.tif", plane(-2, 1))
    write_coarse(known.incoming / "quick.tif", moved(2, 2))
    write_stack(known.incoming / "snap.tif", pixels_of(other_series[0])[:, 5:6])
    assert not known.run()
    events = {event["source"]: event for event in known.events("snapshot.located")}
    moves = {key: [event["move_y_um"], event["move_x_um"]] for key, event in events.items()}
    assert moves == {
        "dend_t5.tif": pytest.approx([0, 5], abs=0.8),
        "look_001.tif": pytest.approx([3, -2], abs=0.8),
        "look_002.tif": pytest.approx([-2, 1], abs=0.8),
        "quick.tif": pytest.approx([2, 2], abs=0.8),
        "snap.tif": [None, None],
    }
    assert (events["snap.tif"]["found"], events["snap.tif"]["position"]) == (False, "")
    assert "snap" not in inspect_path(known.incoming, AcquisitionSettings(settle_s=0))["positions"]
    assert known.series() == {"dend": [f"dend_t{t}.tif" for t in range(5)]}
    known.run()
    assert len(known.events("snapshot.located")) == 5

    report = verify(known.experiment, known.incoming)
    assert (report.problems, report.images, report.sources) == ([], 10, 10)
    shutil.rmtree(known.experiment / events["snap.tif"]["image"])
    assert "snap.tif" in " ".join(map(str, verify(known.experiment, known.incoming).problems))
    known.run()
    assert not verify(known.experiment, known.incoming).problems


@pytest.mark.slow
def test_what_only_the_newest_stack_shows_is_placed_in_the_first(lab):
    """The field has crept so far that the snapshot lies beyond the first stack."""
    for t in range(4):
        write_stack(lab.incoming / f"dend_t{t}.tif", wide(t)[..., 64 * t : 64 * t + 256])
    write_stack(lab.incoming / "snap.tif", wide(4)[:, 5:6, :, 260:])
    lab.run()
    (event,) = lab.events("snapshot.located")
    assert [event["x_um"], event["y_um"]] == pytest.approx([359.5 * 0.12, MIDDLE_UM], abs=1)


def test_a_snapshot_waits_for_the_first_stack_of_its_batch(lab, small_series):
    lab.add(small_series[0])
    write_stack(lab.incoming / "a_look.tif", plane(1, 3))
    lab.run()
    assert [event["position"] for event in lab.events("snapshot.located")] == ["dend"]
    assert list(lab.series()) == ["dend"]


@pytest.mark.slow
def test_series_of_planes_are_analysed_beside_the_stacks(known, other_series):
    series = {
        "uncaging": {f"uncaging_t{t}.tif": plane(0, 3 * t, t) for t in range(2)},
        "lapse": {f"lapse_00{t}.tif": plane(1, 0.3 * t, t) for t in range(3)},
        "new": {f"new_00{t}.tif": pixels_of(other_series[t])[:, 5:6] for t in range(2)},
    }
    for files in series.values():
        for name, pixels in files.items():
            write_stack(known.incoming / name, pixels)
    movie = np.concatenate([plane(-3, 0, t)[0] for t in (2, 3)])
    scale = {"resolution": (1 / 0.12,) * 2, "metadata": {"axes": "TYX", "unit": "um"}}
    tifffile.imwrite(known.incoming / "snap_movie.tif", movie, imagej=True, **scale)
    assert not known.run()
    found = known.series()
    assert {name: found[name] for name in series} == {n: list(own) for n, own in series.items()}
    assert len(found["snap_movie"]) == 2
    assert not verify(known.experiment, known.incoming).problems


def test_thin_stacks_that_are_all_called_snap_are_stacks(lab):
    for t in range(2):
        write_stack(lab.incoming / f"Snap-00{t}.tif", moved(0, t, t)[:, 2:9])
    lab.run()
    assert [len(own) for own in lab.series().values()] == [2]


def test_without_stacks_no_plane_is_a_snapshot_unless_the_setting_says_so(lab):
    for t in range(2):
        write_stack(lab.incoming / f"Snap-00{t}.tif", plane(0, t, t))
    lab.run()
    assert [len(own) for own in lab.series().values()] == [2]
    write_stack(lab.incoming / "where_t0.tif", plane(2, -3))
    lab.run(snapshot_pattern="^where")
    (event,) = lab.events("snapshot.located")
    assert [event["move_y_um"], event["move_x_um"]] == pytest.approx([2, -3], abs=0.8)
    assert len(lab.series()) == 1
