import json
import math
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest

from algorithms.curation.edits import measure_added
from streamer.errors import SpinestreamError
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.catalogue import Catalogue
from streamer.store.folder import open_for_writing

SCHEMA = json.loads((Path(__file__).parents[3] / "docs/events.schema.json").read_text("utf-8"))


@pytest.fixture
def lab(lab, undisturbed):
    return lab.copy_of(undisturbed)


def steady(lab, sightings=5):
    tracks = lab.tables()["tracks"]
    return [int(row["track_id"]) for row in tracks if int(row["sightings"]) == sightings]


def places(lab, track_id):
    rows = (row for row in lab.tables()["spines"] if row["track_id"] == str(track_id))
    return {int(row["t"]): (float(row["x_um"]), float(row["y_um"])) for row in rows}


def track_at(spines, t, place):
    for row in spines:
        if int(row["t"]) == t and math.dist(place, (float(row["x_um"]), float(row["y_um"]))) < 0.4:
            return int(row["track_id"])
    return None


@pytest.mark.slow
def test_every_edit_changes_the_tables_through_events_and_undo_restores_them(lab):
    first, second, third, *_ = steady(lab)
    lost = lab.events("spine.lost")[-1]
    at_loss = {name: lost[name] for name in ("t", "track_id", "x_um", "y_um", "z_um")}
    states, made = [lab.tables()], []
    for action, fields in [
        ("confirm", {"t": 1, "track_id": first}),
        ("add", at_loss),
        ("reject", {"track_id": second}),
        ("reject", {"t": 2, "track_id": third}),
        ("split", {"t": 3, "track_id": first}),
        ("join", {"t": 2, "track_id": first, "other_t": 3, "other_track_id": 1_000_005}),
        ("exclude_stack", {"t": 1}),
        ("exclude_dendrite", {"t": 0, "dendrite_id": 1}),
    ]:
        made.append(lab.edit(action, **fields))
        states.append(lab.tables())
        assert states[-1]["spines"] != states[-2]["spines"]
        assert (states[-1]["dynamics"] == states[-2]["dynamics"]) == (action == "confirm")
        lab.assert_events_fold_to_export()
    for edit in reversed(made):
        lab.edit("undo", edit=edit.edit)
        states.pop()
        assert lab.tables() == states[-1]
    lab.assert_events_fold_to_export()
    edited = lab.events("tracks.edited")
    assert [event["undo"] for event in edited] == [False] * 8 + [True] * 8
    for event in (*edited, lab.events("spine.revised")[-1]):
        jsonschema.validate(event, SCHEMA)


@pytest.mark.slow
def test_edits_outlast_new_and_late_stacks_detecting_again_and_another_linker(
    tmp_path, scheduler, small_series, lab
):
    (tmp_path / "new").mkdir()
    whole, lab = lab, type(lab)(tmp_path / "new", scheduler)
    false, two_spines = (places(whole, track_id) for track_id in steady(whole)[:2])
    lab.add(small_series[0], *small_series[2:4])
    lab.run()
    spines = lab.tables()["spines"]
    lab.edit("reject", track_id=track_at(spines, 0, false[0]))
    lab.edit("split", t=2, track_id=track_at(spines, 0, two_spines[0]))

    def assert_obeyed():
        spines = lab.tables()["spines"]
        assert [track_at(spines, t, false[t]) for t in range(5)] == [None] * 5
        ids = [track_at(spines, t, two_spines[t]) for t in range(5)]
        assert ids == [ids[0]] * 3 + [1_000_002] * 2
        assert ids[0] not in (None, 1_000_002)
        lab.assert_events_fold_to_export()

    lab.add(small_series[1], small_series[4])
    lab.run()
    assert_obeyed()
    assert not lab.relink(linker="graph-dp", outliner="albf").errors
    assert_obeyed()
    lab.relink(undo=True)
    assert_obeyed()


def test_an_added_spine_is_measured_like_a_detected_one(lab):
    """The detector's candidate is taken away, so the measurement has to come from the image."""
    with Catalogue(lab.experiment) as catalogue:
        version = catalogue.tracks.current("dend")
        point = catalogue.tracks.time_points(version)[0]
        image = LinkInput.of(catalogue, point.stack).image()
    observation = point.observation
    for spine in [spine for spine in observation.spines if spine.confidence > 0.7][:4]:
        others = tuple(other for other in observation.spines if other is not spine)
        added = measure_added(image, replace(observation, spines=others), spine.head_um)
        for name in ("length_um", "area_um2", "brightness", "along_um"):
            assert getattr(added, name) == pytest.approx(getattr(spine, name), rel=0.2)


def test_undoing_an_added_spine_leaves_nothing_of_it(lab, undisturbed):
    x_um, y_um = places(lab, steady(lab)[0])[1]
    added = lab.edit("add", t=1, x_um=x_um + 1.2, y_um=y_um + 1.2)
    x_um, y_um = places(lab, steady(lab)[0])[2]
    more = lab.edit("add", t=2, x_um=x_um + 1.2, y_um=y_um + 1.2, track_id=added.track_id)
    assert places(lab, added.track_id).keys() >= {1, 2}
    assert lab.edit("undo", edit=added.edit).note.endswith(f"with it: {more.edit}.")
    assert lab.tables() == undisturbed.tables()
    lab.assert_events_fold_to_export()


def test_an_edit_that_cannot_be_made_says_why_and_changes_nothing(lab):
    track_id, seq = steady(lab)[0], lab.events()[-1]["seq"]
    for action, fields, cause in [
        ("split", {"t": 0, "track_id": track_id}, "begins at t=0"),
        ("undo", {"edit": 1}, "not in force"),
        ("exclude_stack", {"t": 0, "position": "other"}, "no such position"),
    ]:
        with pytest.raises(SpinestreamError, match=cause):
            lab.edit(action, **fields)
    with open_for_writing(lab.experiment), pytest.raises(SpinestreamError, match="Wait for"):
        lab.edit("exclude_stack", t=0)
    assert lab.events()[-1]["seq"] == seq
    lab.relink()
    with pytest.raises(SpinestreamError, match="linked again"):
        lab.edit("reject", track_id=track_id, seen_seq=seq)
