"""A lab's scoring becomes the tracks. The truth is the simulator's, with differences planted."""

import csv
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from roifile import ROI_TYPE, ImagejRoi, roiwrite
from typer.testing import CliRunner

from algorithms.simulation.series import Simulation, SimulationSettings
from streamer import SpinestreamError
from streamer.cli import app
from streamer.validation import validate
from tests.support.service import spinestream
from tests.support.shared import SHARED

PIXEL_UM = 0.12


@pytest.fixture(scope="module")
def truth():
    """By time point: the spines well inside the field, as (name, z, y, x), and the dendrites."""
    settings = {"time_points": 5, "shape": (10, 192, 192), "loss_rate": 0.12, "gain_rate": 0.12}
    series = Simulation(SimulationSettings(seed=1, **settings))
    truths = [series.truth(t) for t in range(5)]
    at_edge = {
        spine.track_id
        for each in truths
        for spine in each.spines
        if not (2 < min(spine.head_um[1:]) <= max(spine.head_um[1:]) < 21)
    }
    return [
        [(f"s{s.track_id}", *s.head_um) for s in each.spines if s.track_id not in at_edge]
        for each in truths
    ], [[(d.number, d.dendrite.points_um) for d in each.dendrites] for each in truths]


@pytest.fixture
def lab(lab, undisturbed):
    return lab.copy_of(undisturbed)


def write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[*header, "z_um", "y_um", "x_um"], *rows])
    return path


def table(lab, spines, times=range(5)):
    rows = ([t, *spine] for t in times for spine in spines[t])
    return write(lab.root / "labels.csv", ["t", "track_id"], rows)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def assert_tracks_are(lab, spines, times=range(5)):
    """Each label has a reviewed row, and the labels of one name share an id of their own."""
    rows, ids = lab.tables()["spines"], {}
    for t in times:
        for name, _, *place in spines[t]:
            own = (row for row in rows if row["t"] == str(t) and row["reviewed"] == "true")
            apart = {math.dist(place, (float(r["y_um"]), float(r["x_um"]))): r for r in own}
            assert min(apart) <= 0.6
            ids.setdefault(name, set()).add(apart[min(apart)]["track_id"])
    assert sorted(map(len, ids.values())) == [1] * len(set.union(*ids.values()))
    assert sum(row["reviewed"] == "true" for row in rows) == sum(len(spines[t]) for t in times)


def test_a_table_becomes_the_tracks_as_one_edit_that_outlasts_a_relink(lab, undisturbed, truth):
    spines, dendrites = truth
    steady = sorted(set.intersection(*({name for name, *_ in each} for each in spines)))
    spines = [
        [spine for spine in each if spine[0] != steady[0] and (spine[0] != steady[1] or t < 3)]
        for t, each in enumerate(spines)
    ]
    rows = ([t, i, *point] for t, own in enumerate(dendrites) for i, line in own for point in line)
    lines = write(lab.root / "lines.csv", ["t", "dendrite"], rows)
    labels = table(lab, spines)
    run("import", lab.experiment, labels, "--dendrites", lines, "--scorer", "Ada")
    assert_tracks_are(lab, spines)
    (edit,) = lab.events("tracks.edited")
    assert not validate(lab.experiment, [labels], lines).disagreements
    lab.relink()
    assert_tracks_are(lab, spines)
    lab.assert_events_fold_to_export()
    lab.relink(undo=True)
    lab.edit("undo", edit=edit["edit"])
    assert lab.tables()["spines"] == undisturbed.tables()["spines"]


def test_without_a_tracing_only_the_labelled_stretches_and_visits_change(lab, undisturbed, truth):
    left = {name for name, *_, x_um in truth[0][0] if x_um < 10}
    spines = [[spine for spine in each if spine[0] in left] for each in truth[0]]
    run("import", lab.experiment, table(lab, spines, (0, 1, 2)))
    assert_tracks_are(lab, spines, (0, 1, 2))
    before, after = (
        [row for row in each.tables()["spines"] if float(row["x_um"]) > 17]
        for each in (undisturbed, lab)
    )
    assert after == before != []


def roi(name, z_um, y_um, x_um, kind, **where):
    centre = np.array([x_um, y_um]) / PIXEL_UM
    corners = centre + 0.5 + 3 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    made = ImagejRoi.frompoints(centre[None] if kind == ROI_TYPE.POINT else corners, name=name)
    made.roitype = kind
    if where:
        made.c_position, made.z_position, made.t_position = 1, round(z_um) + 1, where["t"] + 1
    else:
        made.position = round(z_um) + 1
    return made


@pytest.mark.parametrize("layout", ["a set for each stack", "one hyperstack"])
def test_roi_sets_are_read_by_their_names(lab, truth, layout):
    (folder := lab.root / "rois").mkdir()
    spines = truth[0]
    if layout == "one hyperstack":
        rois = [roi(*each, ROI_TYPE.POINT, t=t) for t in range(5) for each in spines[t]]
        roiwrite(folder / "RoiSet.zip", rois, name=[str(i) for i in range(len(rois))])
    for t in range(5) if layout != "one hyperstack" else ():
        roiwrite(folder / f"dend_t{t}_RoiSet.zip", [roi(*s, ROI_TYPE.POLYGON) for s in spines[t]])
    run("import", lab.experiment, folder)
    assert_tracks_are(lab, spines)


@pytest.mark.parametrize(
    ("file", "names", "words"),
    [
        ("t0.zip", ["0005-0100-0100"], "has not been named"),
        ("t0.zip", ["a", "a"], "occurs twice"),
        ("RoiSet.zip", ["a"], "Nothing tells the time point"),
        ("t7.zip", ["a"], "no time point 7"),
        ("t0.zip", [], "no readable ROI set"),
    ],
)
def test_a_bad_roi_set_is_named(undisturbed, tmp_path, file, names, words):
    if rois := [roi(name, 4, 12, 12, ROI_TYPE.POINT) for name in names]:
        roiwrite(tmp_path / file, rois, name=[str(i) for i in range(len(rois))])
    else:
        (tmp_path / file).write_bytes(b"PK")
    with pytest.raises(SpinestreamError, match=f"{file}.*{words}"):
        validate(undisturbed.experiment, [tmp_path / file])


@pytest.mark.parametrize("command", ["import", "compare"])
def test_pixels_given_for_micrometres_are_refused(lab, truth, command):
    pixels = [[(i, z, y / PIXEL_UM, x / PIXEL_UM) for i, z, y, x in each] for each in truth[0]]
    with pytest.raises(SpinestreamError, match=r"labels.csv.*outside the field.*not in pixels"):
        run(command, lab.experiment, table(lab, pixels))
    assert not lab.events("tracks.edited")


@pytest.mark.slow
def test_a_running_service_takes_the_import_on(lab, truth, start_watch):
    start_watch(lab, "--scheduler", lab.scheduler)
    result = spinestream("import", lab.experiment, table(lab, truth[0]))
    assert result.returncode == 0, result.stderr
    assert_tracks_are(lab, truth[0])


@pytest.mark.real_data
@pytest.mark.slow
def test_the_real_labels_are_what_is_published_after_a_relink(tmp_path, scheduler, undisturbed):
    lab, data = type(undisturbed)(tmp_path, scheduler), SHARED / "rr30a"
    lab.add(*sorted((data / "stacks").glob("*.tif")))
    lab.run()
    run("import", lab.experiment, data / "spines.csv")
    lab.relink()
    run("export", lab.experiment, tmp_path / "out", "--proofread-only", "--tables-only")
    command = [sys.executable, SHARED.parent / "tools/score.py", tmp_path / "out/spines.csv", data]
    scores = json.loads(subprocess.check_output(command))
    assert min(scores["f1"], scores["change_f1"]) >= 0.97
