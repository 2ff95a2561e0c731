import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from streamer.pipeline.stopping import StoppedError
from streamer.store.catalogue import Catalogue
from streamer.web import pictures
from tests.support.service import Lab


def ids_by_place(tables):
    return {(row["t"], row["x_um"], row["y_um"]): row["track_id"] for row in tables["spines"]}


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
    assert (report.errors, report.done, report.total) == ([], 6, 6)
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


def test_a_relink_needs_no_second_look_at_the_pixels_and_gives_the_same(
    lab, undisturbed, scheduler, tmp_path_factory
):
    anew = Lab(tmp_path_factory.mktemp("anew"), scheduler).copy_of(undisturbed)
    with closing(sqlite3.connect(anew.experiment / "experiment.sqlite")) as db, db:
        db.execute("UPDATE frames SET recipe = (SELECT recipe FROM analyses)")  # as if of old
    anew.relink()

    lab.copy_of(undisturbed).scheduler = None  # and no worker is started for so little
    for image in lab.experiment.glob("images/dend/*"):
        shutil.rmtree(image / "0")
    assert not lab.relink().errors
    assert lab.tables() == anew.tables()


def test_each_analysis_has_its_preview_before_anyone_asks(lab, undisturbed):
    lab.copy_of(undisturbed).relink(correct_scan=False)
    with Catalogue(lab.experiment) as catalogue:
        redetected = catalogue.tracks.stacks(catalogue.tracks.current("dend"))
        stacks = [*catalogue.stacks.of_position("dend"), *redetected]
    assert len(list((lab.experiment / "previews").iterdir())) == len(stacks) == 10
    kept = pictures.projection(lab.experiment, stacks[0].analysis_id, False)
    shutil.rmtree(lab.experiment / "previews")
    assert pictures.projection(lab.experiment, stacks[0].analysis_id, False) == kept
