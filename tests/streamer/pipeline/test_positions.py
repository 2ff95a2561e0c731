"""`spinestream positions`: every change works without the files, and loses nothing."""

import json
import shutil
from dataclasses import astuple

import numpy as np
import pytest

from streamer import open_experiment
from streamer.store.images import read_image
from streamer.verification import verify
from tests.support.service import assert_ids_kept, pixels_of, spinestream, wait_until, write_stack

SOURCES = [f"dend_t{t}.tif" for t in range(5)]


@pytest.fixture
def edited(lab, undisturbed):
    """The small series with one track rejected, and the microscope's disk cleared."""
    lab.copy_of(undisturbed)
    track = next(row for row in lab.tables()["tracks"] if row["sightings"] == "5")
    lab.rejected = [row for row in lab.tables()["spines"] if row["track_id"] == track["track_id"]]
    lab.edit("reject", track_id=int(track["track_id"]))
    shutil.rmtree(lab.incoming)
    lab.incoming.mkdir()
    return lab


def assert_sound(lab, scale=1):
    lab.assert_events_fold_to_export()
    assert not verify(lab.experiment).problems
    tables = lab.tables()
    sources = {(row["position"], row["t"]): row["source"] for row in tables["stacks"]}
    for gone in getattr(lab, "rejected", ()):
        for row in tables["spines"]:
            if sources[row["position"], row["t"]] == SOURCES[int(gone["t"])]:
                apart = (float(row[axis]) - scale * float(gone[axis]) for axis in ("x_um", "y_um"))
                assert np.hypot(*apart) > 0.3


def without_position(tables):
    return {name: [row | {"position": ""} for row in rows] for name, rows in tables.items()}


def test_a_renamed_position_keeps_everything_and_draws_its_later_stacks(edited, small_series):
    edited.relink()
    before = edited.tables()
    assert not edited.change("rename", "dend", "Maus 3/=Ä'")
    assert without_position(edited.tables()) == without_position(before)
    (event,) = edited.events("position.changed")
    assert (event["action"], event["stacks"], event["other_stacks"]) == ("renamed", 0, 5)
    assert not edited.relink(undo=True).errors
    write_stack(edited.incoming / "dend_t5.tif", pixels_of(small_series[4]) + 1)
    edited.run()
    assert edited.series() == {"Maus 3/=Ä'": [*SOURCES, "dend_t5.tif"]}
    assert_sound(edited)
    edited.edit("undo", "Maus 3/=Ä'", edit=1)


def test_a_split_and_a_merge_bring_back_the_tracks_and_their_ids(edited):
    before, shape = edited.tables(), edited.tables_but_for_ids()
    assert not edited.change("split", "dend", "later", t=3)
    assert edited.series() == {"dend": SOURCES[:3], "later": SOURCES[3:]}
    assert_sound(edited)
    assert not edited.change("merge", "later", "dend")
    assert edited.tables_but_for_ids()["spines"] == shape["spines"]
    assert_ids_kept(before["spines"], edited.tables()["spines"])
    assert_sound(edited)
    edited.edit("undo", edit=1)
    assert len(edited.tables()["spines"]) == len(before["spines"]) + 5


def test_a_stack_is_moved_out_and_regrouping_leaves_it_there(edited):
    assert not edited.change("move", "dend", "odd", t=0)
    assert not edited.change("regroup")
    assert edited.series() == {"dend": SOURCES[1:], "odd": SOURCES[:1]}
    assert_sound(edited)


def test_a_removed_position_comes_back_as_it_was(edited, other_series):
    edited.add(other_series[0])
    edited.run()
    before = edited.tables()
    assert not edited.change("remove", "dend")
    edited.run()
    assert open_experiment(edited.experiment).positions == ["other"]
    assert_sound(edited)
    assert "has this name already" in edited.change("rename", "other", "dend")[0]
    assert not edited.change("restore", "dend")
    assert edited.tables() == before
    assert_sound(edited)


def test_regrouping_follows_a_new_pattern_and_goes_back(lab, small_series):
    lab.add_as(
        {f"{name}/x.tif": file for name, file in zip(("eins", "zwei"), small_series, strict=False)}
    )
    lab.run()
    assert "matches no file" in lab.change("regroup", pattern="absent")[0]
    assert not lab.change("regroup", pattern=r"/(x)")
    assert lab.series() == {"x": ["eins/x.tif", "zwei/x.tif"]}
    assert_sound(lab)
    assert not lab.change("regroup")
    assert list(lab.series()) == ["eins/x", "zwei/x"]
    assert_sound(lab)


def test_a_wrong_scale_is_corrected_with_the_ids_the_edits_and_the_stacks_to_come(
    lab, undisturbed, small_series
):
    for file in small_series[:4]:
        write_stack(lab.incoming / file.name, pixels_of(file), 0.15)
    lab.run()
    track = next(row["track_id"] for row in lab.tables()["tracks"] if row["sightings"] == "4")
    lab.rejected = [row for row in lab.tables()["spines"] if row["track_id"] == track]
    lab.edit("reject", track_id=int(track))
    before = lab.tables()["spines"]
    assert not lab.change("correct", "dend", pixel_size_um=0.12)
    scaled = [row | {axis: 0.8 * float(row[axis]) for axis in ("x_um", "y_um")} for row in before]
    assert_ids_kept(scaled, lab.tables()["spines"])
    assert_sound(lab, scale=0.8)

    write_stack(lab.incoming / "dend_t4.tif", pixels_of(small_series[4]), 0.15)
    lab.run()
    for ours, right in zip(lab.tables()["stacks"], undisturbed.tables()["stacks"], strict=True):
        assert float(ours["dendrite_length_um"]) == pytest.approx(
            float(right["dendrite_length_um"]), rel=1e-3
        )
        assert astuple(read_image(lab.experiment, ours["image"])[1]) == pytest.approx(
            (1, 0.12, 0.12)
        )


def test_a_wrong_channel_is_corrected(lab, small_series, other_series):
    for t in range(3):
        both = np.concatenate([pixels_of(small_series[t]), pixels_of(other_series[t])])
        write_stack(lab.incoming / f"dend_t{t}.tif", both)
        if t == 1:
            lab.run(channel="1")
            assert not lab.change("correct", "dend", channel="2")
    lab.run()
    assert [(row["channel"], row["flag"]) for row in lab.tables()["stacks"]] == [("2", "")] * 3
    assert_sound(lab)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("rename", "absent", "a"), "no such position"),
        (("rename", "dend", "a\nb"), "cannot be a name"),
        (("merge", "dend", "absent"), "no such position"),
        (("merge", "dend", "dend"), "named twice"),
        (("split", "dend", "a"), "no time point"),
        (("restore", "dend"), "No such position has been removed"),
        (("correct", "dend"), "nothing to correct"),
    ],
)
def test_a_change_that_cannot_be_made_changes_nothing(lab, undisturbed, change, words):
    lab.copy_of(undisturbed)
    (error,) = lab.change(*change)
    assert words in error
    assert lab.events() == undisturbed.events()


@pytest.mark.slow
def test_the_command_reaches_a_running_service(edited, start_watch, scheduler):
    start_watch(edited, "--scheduler", scheduler)
    done = spinestream("positions", "move", edited.experiment, "dend", 4, "last")
    assert (done.returncode, done.stdout) == (0, "dend_t4.tif: moved from dend to last.\n")
    wait_until(lambda: edited.series() == {"dend": SOURCES[:4], "last": SOURCES[4:]})
    listed = json.loads(spinestream("positions", edited.experiment, "--json").stdout)
    assert [len(position["stacks"]) for position in listed] == [4, 1]
    assert spinestream("positions", edited.experiment, "remove", "nothing").returncode == 1
    assert_sound(edited)
