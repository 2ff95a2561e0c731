import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from streamer import SpinestreamError, open_experiment
from streamer.export.tracked_spines import track_labels
from streamer.store.folder import open_for_writing
from tests.support.export import build_experiment, examples, time_points_of
from tests.support.service import PATIENCE_S, pixels_of


@pytest.fixture
def experiment(undisturbed):
    return open_experiment(str(undisturbed.experiment))


def run_example(code, folder):
    names = {}
    exec(code.replace('"EXPERIMENT"', repr(str(folder))), names)
    return names


@pytest.mark.parametrize("name", ["spines", "tracks", "dendrites", "dynamics", "stacks"])
def test_a_table_is_the_exported_one(experiment, exported, name):
    table, written = pd.DataFrame(experiment.table(name)), pd.read_csv(exported / f"{name}.csv")
    assert list(table) == list(written)
    numbers = written.select_dtypes("number").dropna(axis=1, how="all")
    assert np.allclose(table[numbers.columns].astype(float), numbers, equal_nan=True)


def test_an_image_is_as_acquired_and_cannot_be_written(experiment, small_series):
    image = experiment.image("dend", -1)
    assert np.array_equal(image, pixels_of(small_series[-1]))
    with pytest.raises(ValueError, match="read-only"):
        image[0, 0, 0, 0] = 1


def test_each_head_lies_in_the_label_of_its_track(experiment):
    for t, rows in pd.DataFrame(experiment.table("spines", "dend")).groupby("t"):
        labels = experiment.labels("dend", np.int64(t))
        heads = (rows[["z_um", "y_um", "x_um"]].to_numpy() / experiment.voxel_um("dend", t)).round()
        assert labels[tuple(heads.astype(int).T)].tolist() == rows.track_id.tolist()
        assert set(np.unique(labels)) == {0, *rows.track_id}


def test_labels_follow_the_verdicts_and_not_the_detector(undisturbed):
    time_point = time_points_of(undisturbed)[0]
    weak = tuple(replace(spine, confidence=0.2) for spine in time_point.observation.spines)
    only = (replace(time_point.verdicts[0], track_id=70_000),)
    time_point = replace(
        time_point, observation=replace(time_point.observation, spines=weak), verdicts=only
    )
    assert np.unique(track_labels(time_point)).tolist() == [0, 70_000]


def test_it_follows_a_writer_and_sees_only_what_is_committed(undisturbed, tmp_path):
    build_experiment(tmp_path, undisturbed, {})
    experiment = open_experiment(tmp_path)
    with open_for_writing(tmp_path) as catalogue:
        with catalogue.transaction():
            catalogue.stacks.add(time_points_of(undisturbed)[0].stack)
            assert experiment.positions == []
        assert experiment.positions == ["dend"]
        assert experiment.table("spines")["track_id"] == []


def test_mistakes_are_named(experiment, tmp_path):
    for mistake, message in (
        (lambda: open_experiment(tmp_path), "not an experiment"),
        (lambda: experiment.table("spine"), "Choose one of: spines, "),
        (lambda: experiment.table("spines", "x"), "no such position"),
        (lambda: experiment.image("x", 0), "no such position"),
        (lambda: experiment.labels("dend", 5), "no time point 5. It has 5"),
    ):
        with pytest.raises(SpinestreamError, match=message):
            mistake()
    assert not list(tmp_path.iterdir())


def test_importing_loads_nothing_heavy():
    code = "import sys, streamer.cli; print(*{'numpy', 'zarr', 'matplotlib'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code], timeout=PATIENCE_S).strip()


def test_the_notebook_example(undisturbed):
    (code,) = examples("A notebook")
    names = run_example(code, undisturbed.experiment)
    assert len(names["sizes"]) == 5
    assert names["inside"].mean() > names["pixels"].mean()
