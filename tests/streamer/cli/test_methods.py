"""The published methods through the service and its commands."""

import json
import sys
from collections import Counter

import pytest
from typer.testing import CliRunner

from algorithms.simulation.series import Simulation, SimulationSettings
from streamer.cli import app
from tests.support.service import spinestream, write_stack

CHOICES = [
    {"detector": "neuroniq", "outliner": "albf", "linker": "graph-dp"},
    {"detector": "curvilinear", "outliner": "levelset3d", "linker": "graph-dp", "deconvolve": True},
    {"detector": "sift-svm", "outliner": "watershed", "linker": "ilp", "deconvolve": False},
]


def tracks(lab):
    """For each position, the heads of the tracks that were seen at both time points."""
    lab.assert_events_fold_to_export()
    rows = lab.tables()["spines"]
    seen = Counter((row["position"], row["track_id"]) for row in rows)
    whole = [row for row in rows if seen[row["position"], row["track_id"]] == 2]
    return {p: {r["x_um"] for r in whole if r["position"] == p} for p in ("dend", "plane")}


@pytest.mark.slow
def test_each_method_runs_and_relinks_stacks_and_planes(lab, small_series):
    lab.add(*small_series[:2])
    flat = Simulation(SimulationSettings(seed=7, shape=(1, 192, 192), drift_um=0.2))
    for t in range(2):
        write_stack(lab.incoming / f"plane_t{t}.tif", flat.stack(t).pixels)
    assert not lab.run(**CHOICES[0])
    results = [tracks(lab)]
    for choice in CHOICES[1:]:
        assert not lab.relink(**choice).errors
        results.append(tracks(lab))
    for position in ("dend", "plane"):
        heads = [frozenset(result[position]) for result in results]
        assert min(map(len, heads)) >= 10
        assert len(set(heads)) == len(CHOICES)


@pytest.mark.slow
def test_a_classifier_is_trained_without_pytorch_and_then_used(lab, tmp_path, monkeypatch):
    noisy = Simulation(SimulationSettings(seed=3, shape=(8, 320, 320), photons=8)).stack(0)
    write_stack(lab.incoming / "dend_t0.tif", noisy.pixels)
    lab.run(detector="dot")
    rows = ["dend,0,{},{},{}".format(*spine.head_um) for spine in noisy.truth.spines]
    labels, model = tmp_path / "labels.csv", tmp_path / "ours.json"
    labels.write_text("\n".join(["position,t,z_um,y_um,x_um", *rows]), encoding="utf-8")

    monkeypatch.setitem(sys.modules, "torch", None)
    train = ["train", lab.experiment, model, "--labels", labels, "--detector", "sift-svm"]
    assert CliRunner().invoke(app, list(map(str, train)), catch_exceptions=False).exit_code == 0
    assert len(json.loads(model.read_bytes())["weights"]) == 128

    flags = ["--detector", "sift-svm", "--model", model, "--no-deconvolve", "--linker", "graph-dp"]
    done = spinestream("relink", lab.experiment, *flags, "--scheduler", lab.scheduler)
    assert done.returncode == 0, done.stderr
    assert len(lab.tables()["spines"]) == pytest.approx(len(rows), rel=0.4)
    (kept,) = (lab.experiment / "models").glob("*.json")
    assert kept.read_bytes() == model.read_bytes()

    lab.run(detector="sift-svm", model=model)
    done = spinestream("relink", lab.experiment, "--detector", "dot", "--scheduler", lab.scheduler)
    assert done.returncode == 0, done.stderr  # the remembered classifier is not forced on `dot`
