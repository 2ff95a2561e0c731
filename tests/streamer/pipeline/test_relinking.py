import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from streamer.pipeline.recipes import Linking
from streamer.pipeline.stopping import StoppedError
from streamer.pipeline.workers import linking
from streamer.store.catalogue import Catalogue
from streamer.web import pictures
from tests.support.faults import closed_gate, solve_behind_a_gate
from tests.support.service import PATIENCE_S, Lab, spinestream, wait_until


def ids_by_place(tables):
    return {(row["t"], row["x_um"], row["y_um"]): row["track_id"] for row in tables["spines"]}


@pytest.mark.slow
def test_a_relink_keeps_ids_is_not_repeated_and_can_be_undone(lab, undisturbed):
    lab.copy_of(undisturbed)
    assert "re-linked as version 1" in lab.relink().lines[0]
    before, after = ids_by_place(undisturbed.tables()), ids_by_place(lab.tables())
    assert len(before.items() & after.items()) > 0.8 * len(before)
    assert lab.events()[-1]["type"] == "tracks.relinked"
    lab.assert_events_fold_to_export()
    assert lab.relink().lines == ["dend: version 1 is up to date."]

    assert "version 2" in lab.relink(max_distance_um=0.1).lines[0]
    assert lab.events()[-1]["revised"] > 0
    lab.assert_events_fold_to_export()
    assert "back to version 1" in lab.relink(undo=True).lines[0]
    assert ids_by_place(lab.tables()) == after
    assert "back to the live tracks" in lab.relink(undo=True).lines[0]
    assert lab.tables() == undisturbed.tables()
    assert lab.relink(undo=True).lines == ["dend: no re-link to undo."]
    lab.assert_events_fold_to_export()


@pytest.mark.slow
def test_later_and_late_stacks_link_on_and_an_undo_takes_them_in(lab, undisturbed, small_series):
    lab.add(small_series[0], small_series[1], small_series[3])
    lab.run()
    lab.relink()
    for t in (4, 2):
        lab.add(small_series[t])
        lab.run()
        lab.assert_events_fold_to_export()
    assert any(row["sightings"] == "5" for row in lab.tables()["tracks"])
    lab.relink(undo=True)
    assert lab.tables_but_for_ids() == undisturbed.tables_but_for_ids()
    lab.assert_events_fold_to_export()


def test_redetection_needs_no_source_and_resumes_after_a_failure(lab, undisturbed):
    lab.copy_of(undisturbed)
    shutil.rmtree(lab.incoming)
    flags = {"correct_scan": False}
    *sound, damaged = sorted(lab.experiment.glob("images/dend/*"))
    (damaged / "0/0").rename(lab.root / "chunks")
    assert "missing or damaged" in lab.relink(**flags).errors[0]
    assert lab.tables() == undisturbed.tables()

    (lab.root / "chunks").rename(damaged / "0/0")
    for image in sound:  # so that detecting in them again would fail
        shutil.rmtree(image / "0")
    report = lab.relink(**flags)
    assert (report.errors, report.done, report.total) == ([], 10, 10)
    for row in lab.tables()["stacks"]:
        assert "/labels/spines-" in row["labels"]
        assert (lab.experiment / row["labels"]).is_dir()
    lab.assert_events_fold_to_export()
    lab.relink(undo=True)
    assert lab.tables() == undisturbed.tables()


def test_positions_can_be_chosen_and_a_stopped_relink_goes_on(lab, small_series):
    for folder in "abc":
        lab.add(*small_series[:2], folder=folder)
    lab.run()
    assert "no such position" in lab.relink(["dend"]).errors[0]
    assert len(lab.relink(["b/dend"]).lines) == 1
    stop = threading.Event()
    stop.set()
    with pytest.raises(StoppedError):
        lab.relink(stop=stop)
    assert "b/dend: version 1 is up to date." in lab.relink().lines
    relinked = sorted(event["position"] for event in lab.events("tracks.relinked"))
    assert relinked == ["a/dend", "b/dend", "c/dend"]
    lab.assert_events_fold_to_export()


@pytest.mark.slow
def test_a_relink_gives_the_same_with_and_without_the_live_time_points(
    lab, undisturbed, scheduler, tmp_path_factory
):
    anew = Lab(tmp_path_factory.mktemp("anew"), scheduler).copy_of(undisturbed)
    with closing(sqlite3.connect(anew.experiment / "experiment.sqlite")) as db, db:
        db.execute("UPDATE frames SET recipe = (SELECT recipe FROM analyses)")  # as if of old
    anew.relink()

    assert not lab.copy_of(undisturbed).relink().errors
    assert lab.tables() == anew.tables()


def test_each_analysis_has_its_preview_before_anyone_asks(lab, undisturbed):
    lab.copy_of(undisturbed).relink(correct_scan=False)
    with Catalogue(lab.experiment) as catalogue:
        redetected = catalogue.tracks.stacks(catalogue.tracks.current("dend"))
        stacks = [*catalogue.stacks.of_position("dend"), *redetected]
    assert len(list((lab.experiment / "previews").glob("*.png"))) == len(stacks) == 10
    kept = pictures.projection(lab.experiment, stacks[0].analysis_id, False)
    shutil.rmtree(lab.experiment / "previews")
    assert pictures.projection(lab.experiment, stacks[0].analysis_id, False) == kept


def test_progress_shows_within_a_position_and_a_stop_frees_the_worker(
    lab, undisturbed, monkeypatch
):
    monkeypatch.setattr(linking, "solve", solve_behind_a_gate)
    shown, stop = [], threading.Event()
    with ThreadPoolExecutor(1) as thread, closed_gate(lab.copy_of(undisturbed), "dend"):
        job = thread.submit(
            lab.relink, on_progress=lambda r: shown.append((r.done, r.total)), stop=stop
        )
        wait_until(lambda: (2, 5) in shown or job.done())
        stop.set()
        with pytest.raises(StoppedError):
            job.result(PATIENCE_S)
    wait_until((lab.experiment / "dropped").exists)
    assert lab.tables() == undisturbed.tables()
    assert not any((lab.experiment / "partial").iterdir())


@pytest.mark.slow
def test_a_relink_by_another_recipe_is_not_up_to_date(lab, undisturbed, monkeypatch):
    recipe = Linking.recipe
    with monkeypatch.context() as patch:
        patch.setattr(Linking, "recipe", lambda self: recipe(self) | {"model": "an older one"})
        assert "version 1" in lab.copy_of(undisturbed).relink().lines[0]
    assert "re-linked as version 2" in lab.relink().lines[0]


@pytest.mark.slow
def test_a_needless_relink_loads_neither_dask_nor_the_nets_but_damage_is_repaired(lab, undisturbed):
    lab.copy_of(undisturbed).relink()
    command = [sys.executable, "-X", "importtime", "-m", "streamer", "relink", lab.experiment]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=True)
    assert result.stdout == "dend: version 1 is up to date.\n"
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert imported & {"sqlite3", "dask", "onnxruntime", "skimage", "pulp", "zarr"} == {"sqlite3"}

    before = lab.tables()["spines"]
    with closing(sqlite3.connect(lab.experiment / "experiment.sqlite")) as db, db:
        db.execute("UPDATE frames SET frame = x'00' WHERE t = 2")
    assert not lab.relink().errors
    assert lab.tables()["spines"] == before


@pytest.mark.slow
def test_an_experiment_that_fails_does_not_stop_the_others(lab, undisturbed):
    first, absent, last = (
        lab.copy_of(undisturbed).experiment,
        lab.root / "absent",
        lab.root / "last",
    )
    shutil.copytree(first, last)
    result = spinestream("relink", first, absent, last, "--scheduler", lab.scheduler)
    assert (result.returncode, result.stdout.count("re-linked as version 1")) == (1, 2)
    assert f"{absent}: This is not an experiment" in result.stderr
    assert f"{absent}: 1 of the 3 experiments had errors" in result.stderr
    result = spinestream("relink", first, last, first)
    assert (result.returncode, result.stdout.count("is up to date")) == (0, 2)
