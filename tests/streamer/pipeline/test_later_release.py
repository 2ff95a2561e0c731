"""What another release stored, and this one does not know, is no damage and is not lost."""

import json
import sqlite3
import zlib
from contextlib import closing

import pytest

from streamer import SpinestreamError
from streamer.events.wording import describe
from streamer.store.codec import stored_fields
from streamer.verification import verify
from tests.support.release import query

RESULTS = {"analyses": "observation", "frames": "frame", "edits": "edit", "patches": "patch"}


@pytest.fixture
def lab(lab, undisturbed, caplog):
    caplog.set_level("WARNING")  # starting the shared cluster may have silenced it
    tracks = lab.copy_of(undisturbed).tables()["tracks"]
    lab.edit("reject", track_id=next(int(r["track_id"]) for r in tracks if r["sightings"] == "5"))
    return lab


def rewrite(lab, table, change):
    def changed(data):
        return zlib.compress(json.dumps(change(stored_fields(data))).encode())

    with closing(sqlite3.connect(lab.experiment / "experiment.sqlite")) as db, db:
        db.create_function("changed", 1, changed)
        assert db.execute(
            f"UPDATE {table} SET {RESULTS[table]} = changed({RESULTS[table]})"
        ).rowcount


def with_novelty(value):
    """At every depth."""
    if isinstance(value, dict):
        return {name: with_novelty(item) for name, item in value.items()} | {"novelty": 7}
    return list(map(with_novelty, value)) if isinstance(value, list) else value


def edits_after_rescaling_and_splitting(lab):
    (before,) = map(stored_fields, query(lab, "SELECT edit FROM edits"))
    assert not lab.change("correct", "dend", z_step_um=1.1)
    assert not lab.change("split", "dend", "rest", t=3)
    assert query(lab, "SELECT position FROM edits WHERE NOT undone") == ["dend", "rest"]
    edits = list(map(stored_fields, query(lab, "SELECT edit FROM edits")))
    for edit in edits:
        z_um = 1.1 * before["marks"][0]["place_um"][0]
        assert edit["marks"][0]["place_um"][0] == pytest.approx(z_um)
    return edits


@pytest.mark.slow
def test_unknown_fields_change_nothing_and_stay_in_an_edit(lab, caplog):
    before = lab.tables()
    for table in RESULTS:
        rewrite(lab, table, with_novelty)
    query(lab, "UPDATE recipes SET json = json_set(json, '$.analysis.novelty', 7)")
    novelties = "json_set(value, '$.novelty', 7, '$.linking.novelty', 7)"
    query(lab, f"UPDATE meta SET value = {novelties} WHERE name = 'settings'")
    assert lab.tables() == before
    assert not lab.relink().errors
    assert not lab.run()
    assert "damaged" not in caplog.text
    assert set(query(lab, "SELECT labels FROM analyses")) == {"spines"}
    for edit in edits_after_rescaling_and_splitting(lab):
        assert edit["novelty"] == edit["marks"][0]["novelty"] == 7


@pytest.mark.slow
def test_an_edit_of_an_unknown_action_waits_for_a_later_release(lab, caplog):
    rewrite(lab, "edits", lambda edit: edit | {"action": "prune"})
    query(lab, "UPDATE edits SET event = json_set(event, '$.action', 'prune')")
    assert not lab.relink().errors
    assert "edit 1 is kept, but has no effect" in caplog.text
    assert "prune" in describe(json.loads(query(lab, "SELECT event FROM edits")[0]))
    with pytest.raises(SpinestreamError, match="later release"):
        lab.edit("undo", edit=1)
    assert [edit["action"] for edit in edits_after_rescaling_and_splitting(lab)] == ["prune"] * 2

    rewrite(lab, "edits", lambda edit: {"action": "prune", "marks": "of another shape"})
    assert not lab.run()
    assert query(lab, "SELECT undone FROM edits") == [0, 0]
    assert not verify(lab.experiment).problems
