"""A study with retakes gives the results of the same study without them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile

from streamer.errors import SpinestreamError
from streamer.verification import verify
from tests.support.service import Lab, assert_ids_kept, pixels_of, wait_until, write_stack


@pytest.fixture(scope="module")
def bad(tmp_path_factory, small_series, other_series):
    """Failed attempts at the second visit."""
    folder, pixels = tmp_path_factory.mktemp("bad"), pixels_of(small_series[1])
    blank = np.random.default_rng(0).poisson(3, pixels.shape).astype("u2")
    shifted = np.pad(pixels[..., 60:], [(0, 0)] * 3 + [(0, 60)], constant_values=np.median(pixels))
    return {
        "blank": write_stack(folder / "blank.tif", blank),
        "off centre": write_stack(folder / "shifted.tif", shifted),
        "wrong field": other_series[0],
    }


@pytest.fixture(scope="module")
def clean(tmp_path_factory, scheduler, small_series):
    """The counts of three visits that needed no retake."""
    lab = Lab(tmp_path_factory.mktemp("clean"), scheduler)
    lab.add(*small_series[:3])
    lab.run()
    return counts(lab)


def counts(lab):
    used = (row for row in lab.tables()["stacks"] if not row["flag"])
    return [(row["spines"], row["formed"], row["lost"], row["dendrite_length_um"]) for row in used]


def flags(lab):
    return [row["flag"] for row in lab.tables()["stacks"]]


def one_by_one(lab, files):
    for name, file in files.items():
        lab.add_as({name: file})
        assert not lab.run()


@pytest.mark.parametrize(
    ("stem", "fault", "visit"),
    [
        ("dend", "blank", 1),
        ("dend", "wrong field", 1),
        ("dend", "off centre", 1),
        ("stack", "wrong field", 0),
        ("dend1", "blank", 1),
        ("dend1", "wrong field", 1),
        ("dend1", "wrong field", 0),
    ],
)
@pytest.mark.slow
def test_a_failed_attempt_leaves_no_trace(lab, small_series, bad, clean, stem, fault, visit):
    files = {f"m1/Day{4 * t}/{stem}_002.tif": small_series[t] for t in range(3)}
    files[f"m1/Day{4 * visit}/{stem}_001.tif"] = bad[fault]
    lab.add_as(files)
    assert not lab.run()
    assert lab.series() == {f"m1/{stem}": sorted(files)}
    assert flags(lab) == ["superseded" * (t == visit) for t in range(4)]
    assert counts(lab) == clean
    intervals = [r["interval_s"] for r in lab.tables()["dynamics"] if r["gaps_bridged"] == "false"]
    assert intervals[1:] == [str(4 * 86400)] * 2
    lab.assert_events_fold_to_export()


@pytest.mark.slow
def test_the_order_of_arrival_and_regrouping_change_nothing(
    lab, tmp_path_factory, scheduler, small_series, bad
):
    files = {
        "Day0/dend1_001.tif": small_series[0],
        "Day4/dend1_001.tif": bad["wrong field"],
        "Day4/dend1_002.tif": small_series[1],
        "Day4/dend1_003.tif": bad["off centre"],
        "Day8/dend1_001.tif": small_series[2],
    }
    lab.add_as(files)
    lab.run()
    assert flags(lab) == ["", "superseded", "", "superseded", ""]
    for order in (range(5), (0, 4, 3, 1, 2)):
        resumed = Lab(tmp_path_factory.mktemp("resumed"), scheduler)
        one_by_one(resumed, dict(list(files.items())[i] for i in order))
        assert resumed.tables_but_for_ids() == lab.tables_but_for_ids()
        resumed.assert_events_fold_to_export()
        assert not verify(resumed.experiment, resumed.incoming).problems
    before = lab.tables()
    assert not lab.change("regroup")
    assert lab.tables() == before


@pytest.mark.slow
def test_watching_with_kills_between_attempts_gives_the_same(
    lab, tmp_path_factory, scheduler, start_watch, small_series, bad, clean
):
    files = {
        "m1/Day0/dend_001.tif": bad["wrong field"],
        "m1/Day0/dend_002.tif": small_series[0],
        "m1/Day4/dend_001.tif": bad["off centre"],
        "m1/Day4/dend_002.tif": small_series[1],
        "m1/Day8/dend_001.tif": bad["blank"],
        "m1/Day8/dend_002.tif": small_series[2],
    }
    lab.add_as(files)
    lab.run()
    assert (flags(lab), counts(lab)) == (["superseded", ""] * 3, clean)

    watched, names = Lab(tmp_path_factory.mktemp("watched"), scheduler), list(files)

    def has(kind, name):
        return any(event["source"] == name for event in watched.events(kind))

    for session in (names[:3], names[3:5], names[5:]):
        with start_watch(watched, "--scheduler", scheduler):
            for name in session:
                watched.add_as({name: files[name]})
                wait_until(lambda name=name: has("stack.ingested", name))
            if name == names[-1]:
                wait_until(lambda name=name: has("stack.analysed", name))
    assert watched.tables() == lab.tables()
    watched.assert_events_fold_to_export()


@pytest.mark.slow
def test_a_dendrite_that_was_taken_for_a_wrong_field_gets_its_ids_and_edits_back(
    lab, small_series, other_series
):
    one_by_one(lab, {"Day0/dend_001.tif": other_series[0], "Day0/dend_002.tif": small_series[0]})
    before = [row for row in lab.tables()["spines"] if row["position"] == "Day0/dend"]
    lab.edit("tag", "Day0/dend", t=0, track_id=int(before[0]["track_id"]), tag="mine")
    one_by_one(lab, {"Day4/dend_001.tif": small_series[1]})
    assert flags(lab) == ["superseded", "", ""]
    assert "failed attempt" in lab.events("stack.ingested")[-1]["warnings"][-1]
    one_by_one(lab, {"Day4/dend_002.tif": other_series[1]})
    assert lab.series() == {
        "Day0/dend": ["Day0/dend_001.tif", "Day4/dend_002.tif"],
        "dend": ["Day0/dend_002.tif", "Day4/dend_001.tif"],
    }
    after = [row for row in lab.tables()["spines"] if row["position"] == "Day0/dend"]
    assert_ids_kept(before, after)
    assert {row["track_id"] for row in after if row["tag"]} == {before[0]["track_id"]}
    assert not any(flags(lab))
    lab.assert_events_fold_to_export()


def test_a_later_day_shows_that_the_first_stacks_were_attempts(lab, small_series, bad):
    def take(number, file, minutes):
        when = datetime(2024, 3, 1, 9) + timedelta(minutes=minutes)
        scale = {"PhysicalSizeX": 0.12, "PhysicalSizeY": 0.12, "PhysicalSizeZ": 1.0}
        metadata = {"axes": "ZYX", "AcquisitionDate": when.isoformat(), **scale}
        path = lab.incoming / f"dend1_00{number}.ome.tif"
        tifffile.imwrite(path, pixels_of(file)[0], ome=True, metadata=metadata)
        assert not lab.run()

    take(1, bad["off centre"], 0)
    take(2, small_series[1], 4)
    assert flags(lab) == ["", ""]
    take(3, small_series[2], 4 * 24 * 60)
    assert flags(lab) == ["superseded", "", ""]
    lab.assert_events_fold_to_export()


@pytest.mark.slow
def test_a_person_chooses_another_attempt(lab, small_series, bad, clean):
    lab.add_as(
        {
            "Day0/dendA.tif": small_series[0],
            "Day4/dendA.tif": bad["off centre"],
            "Day4/dendA_retake.tif": small_series[1],
            "Day4/dendA_retake2.tif": bad["blank"],
        }
    )
    lab.run()
    best, chosen = ["", "superseded", "", "superseded"], ["", "", "superseded", "superseded"]
    assert flags(lab) == best
    for t, words in ((2, "is not superseded"), (3, "No dendrite was found")):
        with pytest.raises(SpinestreamError, match=words):
            lab.edit("use_attempt", "dendA", t=t)
    choice = lab.edit("use_attempt", "dendA", t=1)
    assert flags(lab) == chosen
    assert not lab.relink().errors
    one_by_one(lab, {"Day8/dendA.tif": small_series[2]})
    assert flags(lab) == [*chosen, ""]
    assert not lab.relink(undo=True).errors
    assert flags(lab) == [*chosen, ""]
    lab.edit("undo", "dendA", edit=choice.edit)
    assert counts(lab) == clean

    for action, t, expected in (
        ("exclude_stack", 2, ["", "", "excluded", "superseded", ""]),
        ("count_as_visit", 1, ["", "", "", "superseded", ""]),
        ("use_stack", 1, [*chosen, ""]),
    ):
        edit = lab.edit(action, "dendA", t=t)
        assert flags(lab) == expected
        lab.edit("undo", "dendA", edit=edit.edit)
    assert flags(lab) == [*best, ""]
    lab.assert_events_fold_to_export()


def test_a_tag_outlasts_the_attempt_on_which_it_was_given(lab, small_series, bad):
    lab.add_as({"Day0/dendA.tif": small_series[0], "Day4/dendA.tif": bad["off centre"]})
    lab.run()
    rows = lab.tables()["spines"]
    track_id = next(row["track_id"] for row in rows if row["status"] == "observed")
    lab.edit("tag", "dendA", t=1, track_id=int(track_id), tag="stimulated")
    one_by_one(lab, {"Day4/dendA_retake.tif": small_series[1]})
    assert flags(lab) == ["", "superseded", ""]
    assert {row["track_id"] for row in lab.tables()["spines"] if row["tag"]} == {track_id}
    assert not any("does not hold" in row["warnings"] for row in lab.tables()["stacks"])
    lab.assert_events_fold_to_export()


def test_what_a_retake_leaves_behind_is_named_and_comes_back_with_its_attempt(
    lab, small_series, bad
):
    def warnings():
        return [row["warnings"] for row in lab.tables()["stacks"]]

    def spines():
        names = ("t", "track_id", "x_um", "y_um", "dendrite_id", "status", "tag")
        return [[row[name] for name in names] for row in lab.tables()["spines"]]

    one_by_one(lab, {"Day0/dendA.tif": bad["off centre"]})
    row, other = lab.tables()["spines"][:2]
    edits = [
        lab.edit("tag", "dendA", t=0, track_id=int(row["track_id"]), tag="mine"),
        lab.edit("choose", "dendA", t=0, dendrite_id=int(row["dendrite_id"])),
        lab.edit("reject", "dendA", t=0, track_id=int(other["track_id"])),
    ]
    corrected = spines()
    points = [{"x_um": x_um, "y_um": 5.0, "z_um": 1e6} for x_um in (2.0, 12.0)]
    with pytest.raises(SpinestreamError, match="outside the stack"):
        lab.edit("draw_dendrite", "dendA", t=0, points=points)
    one_by_one(lab, {"Day0/dendA_retake.tif": small_series[1]})
    assert flags(lab) == ["superseded", ""]
    assert len(spines()) > len(corrected)
    assert "edit 1 (tag), 2 (choose), 3 (reject)" in warnings()[1]
    assert "3 (reject)" in lab.events("stack.analysed")[-1]["warnings"][-1]

    choice = lab.edit("use_attempt", "dendA", t=0)
    assert spines() == corrected
    lab.edit("undo", "dendA", edit=choice.edit)
    for edit in edits:
        assert "does not hold" in warnings()[1]
        lab.edit("undo", "dendA", edit=edit.edit)
    assert "does not hold" not in warnings()[1]
    lab.assert_events_fold_to_export()


@pytest.mark.parametrize("name", ["dendA.tif", "dend_001.tif"])
@pytest.mark.slow
def test_a_wrong_first_field_is_flagged_once_two_visits_agree(lab, small_series, bad, clean, name):
    files = [bad["wrong field"], *small_series[:3]]
    lab.add_as({f"Day{4 * t}/{name}": file for t, file in enumerate(files)})
    lab.run()
    assert flags(lab) == ["other_field", "", "", ""]
    assert counts(lab) == clean
    lab.assert_events_fold_to_export()
