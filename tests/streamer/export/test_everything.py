"""Whole exports of awkward experiments."""

import errno
import os
import re
import shutil
import sys
from dataclasses import replace

import geff
import numpy as np
import pytest
from roifile import roiread

from algorithms.simulation.series import Simulation
from algorithms.simulation.settings import SimulationSettings
from streamer import open_experiment
from streamer.export.out_folder import extended_path, folder_name
from streamer.pipeline.tracks.edit_requests import ExcludeDendrite, OfStack, Reject
from streamer.pipeline.tracks.writer import edit_alone
from tests.support.export import Page, build_experiment, export, files_in, flagged, time_points_of
from tests.support.service import read_table, write_stack

MARKUP = '=<script>alert("$\\x$")</script>/../{{ 1 }}'
TABLES = {
    *(f"{name}.csv" for name in ("spines", "tracks", "dendrites", "dynamics", "changes", "sizes")),
    *("stacks.csv", "intervals.csv", "cohorts.csv", "fates.csv", "clustering.csv", "filopodia.csv"),
}


@pytest.fixture(scope="module")
def awkward(undisturbed, tmp_path_factory):
    root = tmp_path_factory.mktemp("awkward")
    time_points = time_points_of(undisturbed)
    nothing = {"verdicts": (), "hidden_lost_tracks": ()}
    bare = [replace(each, **nothing) for each in time_points[3:]]
    positions = {
        MARKUP: [time_points[0]],
        "dend": [flagged(time_points[1])],
        "Dend": [flagged(time_points[2]), *bare],
    }
    experiment = build_experiment(root / "experiment", undisturbed, positions)
    shutil.rmtree(experiment / time_points[0].stack.image)
    return root / "out", export(experiment, root / "out")


def test_names_stay_text_and_each_has_its_own_folder(awkward):
    out, _ = awkward
    index = read_table(out / "positions/index.csv")
    assert [row["position"] for row in index] == [f"'{MARKUP}", "Dend", "dend"]
    folders = {path.name.lower() for path in (out / "positions").iterdir() if path.is_dir()}
    assert folders == {row["folder"].lower() for row in index}
    assert len(folders) == 3
    page = Page(out / "report.html")
    assert MARKUP in page.texts
    assert "script" not in {tag for tag, _ in page.tags}


def test_flagged_stacks_are_listed_and_have_no_shapes(awkward):
    out, _ = awkward
    assert [path.name for path in (out / "positions/dend").iterdir()] == ["tracks.geff"]
    assert len(geff.read(out / "positions/dend/tracks.geff")[0]) == 0
    spineless = files_in(out / "positions" / folder_name("Dend"))
    assert {name for name in spineless if not name.startswith("tracks.geff")} == {
        "dendrites/t001.swc",
        "dendrites/t002.swc",
        "field.svg",
        "dynamics.svg",
    }
    page = Page(out / "report.html")
    assert page.texts.count("Left out: defocused") == 2
    assert "leave out 2 stacks (defocused: 2)" in page.text


def test_a_missing_image_costs_only_its_pictures(awkward):
    out, told = awkward
    assert "The image is missing" in told[0]
    assert {"rois/t000.zip", "sizes.svg"} < files_in(out / "positions" / folder_name(MARKUP))


def test_an_empty_experiment_replaces_a_full_export(undisturbed, exported, tmp_path):
    out = shutil.copytree(exported, tmp_path / "out")
    export(build_experiment(tmp_path / "empty", undisturbed, {}), out)
    assert files_in(out) == {*TABLES, "report.html", "positions/index.csv"}
    assert "no stacks yet" in Page(out / "report.html").text


def test_tables_only_leaves_nothing_older_beside_them(undisturbed, exported, tmp_path):
    out = shutil.copytree(exported, tmp_path / "out")
    export(undisturbed.experiment, out, tables_only=True)
    assert files_in(out) == TABLES
    assert (out / "spines.csv").read_bytes() == (exported / "spines.csv").read_bytes()


def test_corrections_reach_every_file(lab, undisturbed):
    lab.copy_of(undisturbed)
    before = [row for row in undisturbed.tables()["spines"] if row["t"] == "0"]
    rejected, *kept = (int(row["track_id"]) for row in before if row["dendrite_id"] != "1")
    others = sorted(
        {row["dendrite_id"] for row in undisturbed.tables()["dendrites"] if row["t"] == "0"} - {"1"}
    )
    for request in (
        Reject(position="dend", action="reject", track_id=rejected),
        ExcludeDendrite(position="dend", action="exclude_dendrite", t=0, dendrite_id=1),
        OfStack(position="dend", action="exclude_stack", t=3),
    ):
        edit_alone(lab.experiment, request)
    export(lab.experiment, lab.root / "out")
    folder = lab.root / "out/positions/dend"

    assert [int(roi.name[6:]) for roi in roiread(folder / "rois/t000.zip")] == kept
    assert set(open_experiment(lab.experiment).labels("dend", 0).flat) == {0, *kept}
    nodes = geff.read(folder / "tracks.geff")[0].nodes.values()
    assert [node["track_id"] for node in nodes if node["t"] == 0] == kept
    assert {node["t"] for node in nodes} == {0, 1, 2, 4}
    assert not list(folder.glob("*/t003.*"))
    swc = (folder / "dendrites/t000.swc").read_text("ascii")
    assert sorted(set(re.findall(r"dendrite_id (\d+)", swc))) == others
    text = Page(lab.root / "out/report.html").text
    assert "by hand (spines rejected: 1, dendrites excluded: 1, stacks excluded: 1)" in text


def test_one_plane_in_two_channels_is_reported_as_it_was_last_detected(lab):
    simulation = Simulation(SimulationSettings(seed=1, time_points=1, shape=(10, 192, 192)))
    plane = simulation.stack(0).pixels.max(1, keepdims=True)
    write_stack(lab.incoming / "flat_t0.tif", np.vstack([np.ones_like(plane), plane]))
    lab.run(channel="2")
    lab.relink(detector="dot")
    export(lab.experiment, lab.root / "out")
    rois = roiread(lab.root / "out/positions/flat/rois/t000.zip")
    assert {roi.position for roi in rois} == {2}  # ImageJ opens the two channels as plain pages
    page = Page(lab.root / "out/report.html")
    assert "1 image stack from 1 position (pixel size 0.12 µm; single planes) was" in page.text
    assert "in channel 2 by a multiscale dot-enhancement filter" in page.text
    assert "registered" not in page.text
    assert page.texts[page.texts.index("analysis.detector") + 1] == "dot"


def test_an_export_needs_no_hard_links_and_only_short_paths(awkward, tmp_path, monkeypatch):
    """exFAT has no hard links, and Windows allows 260 characters."""
    written, recording = [], True

    def no_link(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    def record(event, arguments):
        if recording and event in ("open", "os.mkdir", "os.rename"):
            written.extend(str(path) for path in arguments[:2] if str(out) in str(path))

    out = tmp_path / "out"
    monkeypatch.setattr(os, "link", no_link)
    sys.addaudithook(record)
    export(awkward[0].parent / "experiment", out)
    recording = False
    assert files_in(out) == files_in(awkward[0])
    assert any("tracks.geff" in path for path in written)
    assert max(map(len, written)) - len(str(out)) <= 130


def test_windows_is_given_paths_in_the_form_that_has_no_limit():
    assert extended_path(r"D:\out") == r"\\?\D:\out"
    assert extended_path(r"\\server\share\out") == r"\\?\UNC\server\share\out"
    assert extended_path(r"\\?\D:\out") == r"\\?\D:\out"
