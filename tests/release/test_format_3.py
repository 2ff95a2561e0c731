"""Every release must open the third format. What is asserted here holds whatever the nets find.

format_3.zip holds a simulated experiment that release d40ff1e ran, and the tables that it exported.
`dend` has six visits and was re-linked; `other` has three and was not. Both were then edited, as
`assert_edits_hold` tells. It is never made again.
"""

import pytest

from streamer import open_experiment
from streamer.store.catalogue import Catalogue
from streamer.verification import verify
from tests.support import release
from tests.support.export import time_points_of
from tests.support.service import assert_ids_kept

SPLIT_OFF = 1_000_007  # from track 5
# The sightings to which the release gave a negative brightness, by position, t and track.
NEGATIVE = {
    *(("dend", "0", track_id) for track_id in ("10", "11", "12", "25")),
    *(("dend", "1", "25"), ("dend", "2", "12"), ("other", "1", "21")),
}


def corrected(table, row):
    """Those sizes are unknown, and so is every ratio to one of them."""
    if table not in ("spines", "sizes"):
        return row
    unknown = []
    if (row["position"], row["t"], row["track_id"]) in NEGATIVE:
        unknown = [name for name in row if "brightness" in name or "volume" in name]
    if table == "sizes" and (row["position"], "0", row["track_id"]) in NEGATIVE:
        unknown.append("volume_over_baseline")
    return row | dict.fromkeys(unknown, "")


@pytest.fixture
def old(lab):
    return release.unpack(3, lab)


def assert_edits_hold(lab):
    tables = lab.tables()

    def rows(track_id, position="dend"):
        own = (row for row in tables["spines"] if row["position"] == position)
        return {int(row["t"]): row for row in own if row["track_id"] == str(track_id)}

    assert tables["stacks"][4]["flag"] == "excluded"
    assert rows(2).keys() & {1, 2} == {1}  # its loss was confirmed
    assert not rows(3)  # it was rejected as a whole
    assert rows(14).keys() & {1, 2} == {1}  # and this one at t=2
    assert rows(13)[5]["reviewed"] == "true"  # it was added there
    assert (max(rows(5)), min(rows(SPLIT_OFF))) == (2, 3)
    assert [rows(17)[t]["reviewed"] for t in (1, 2)] == ["true", "true"]  # split, and joined again
    assert {row["tag"] for row in rows(7).values()} == {"stimulated"}
    assert rows(8)  # its rejection was undone
    unsure = [e for e in lab.events("spine.") if (e["t"], e["track_id"]) == (5, 16)]
    assert not unsure[-1]["counted"]  # it could not be told
    assert rows(1, "other")[1]["reviewed"] == "true"
    assert ("other", "2") not in {(r["position"], r["dendrite_id"]) for r in tables["dendrites"]}
    assert release.query(lab, "SELECT id FROM edits WHERE undone AND id <= 13") == [11]
    assert not verify(lab.experiment).problems


def stack_of(row):
    return row["position"], row["t"]


def test_it_is_whole_and_gives_the_tables_that_it_gave_without_being_migrated(old):
    assert verify(old.experiment).images == 9
    release.assert_tables_as_released(old, corrected)
    assert_edits_hold(old)
    assert len(open_experiment(old.experiment).table("stacks")["t"]) == 9
    with Catalogue(old.experiment) as catalogue:
        assert len(catalogue.placements.everyone()) == 9
    assert release.query(old, "PRAGMA user_version") == [3]


@pytest.mark.parametrize("position", ["dend", "other"])
def test_its_edits_stay_in_force_through_a_new_edit_and_its_undo(old, position):
    before = old.tables()
    made = old.edit("reject", position, track_id=4)
    assert old.tables()["spines"] != before["spines"]
    assert_edits_hold(old)
    assert release.query(old, "PRAGMA user_version")[0] > 3  # so that the release refuses it
    old.edit("undo", position, edit=made.edit)
    release.assert_tables_as_released(old, corrected)
    old.assert_events_fold_to_export()


def test_a_further_unchanged_stack_brings_no_gain_and_no_loss(old):
    before = old.tables()["spines"]
    release.visit_again(old, "dend", 5)
    release.visit_again(old, "other", 2)
    assert not old.run()
    tables = old.tables()
    release.assert_unchanged_across_the_upgrade(tables, "dend", 6)
    release.assert_unchanged_across_the_upgrade(tables, "other", 3)
    assert_ids_kept(before, tables["spines"], stack_of)
    assert_edits_hold(old)


def test_its_negative_sizes_are_unknown_in_a_replay_and_still_stored_for_the_linker(old):
    assert release.query(old, "SELECT 1 FROM events WHERE json_extract(json, '$.brightness') < 0")
    events = old.events("spine.")
    sizes = [value for event in events for name, value in event.items() if "brightness" in name]
    assert min(size for size in sizes if size is not None) > 0
    old.assert_events_fold_to_export()
    assert min(spine.brightness[0] for spine in time_points_of(old)[0].observation.spines) < 0


def test_its_edits_and_ids_hold_through_a_relink(old):
    before, report = old.tables()["spines"], old.relink()
    assert not report.errors
    assert [line for line in report.lines if "re-linked as version" in line] == report.lines
    assert len(report.lines) == 2
    assert_ids_kept(before, old.tables()["spines"], stack_of)
    assert_edits_hold(old)
    old.assert_events_fold_to_export()


def test_no_stored_field_is_lost_on_the_way_through_today_s_classes(old):
    release.assert_no_stored_field_is_lost(old)
