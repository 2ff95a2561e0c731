"""Published ids outlast late stacks, and good stacks outlast bad stacks and damaged rows."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
import tifffile

from streamer.errors import SpinestreamError
from streamer.verification import verify
from tests.support.service import assert_ids_kept, pixels_of, write_stack
from tests.support.shared import SHARED


def spines_by_source(lab):
    tables = lab.tables()
    sources = {row["t"]: row["source"] for row in tables["stacks"]}
    return [row | {"source": sources[row["t"]]} for row in tables["spines"]]


@pytest.mark.slow
def test_an_id_keeps_its_spine_through_late_stacks_relinks_and_undos(lab, small_series):
    lab.add(*small_series[2:])
    lab.run()
    published = [spines_by_source(lab)]
    for step in (
        lambda: (lab.add(small_series[0]), lab.run()),
        lab.relink,
        lambda: (lab.add(small_series[1]), lab.run()),
        lambda: lab.relink(undo=True),
        lambda: lab.edit("exclude_stack", t=0),
    ):
        step()
        now = spines_by_source(lab)
        for before in published:
            assert_ids_kept(before, now, lambda row: row["source"])
        published.append(now)
    lab.assert_events_fold_to_export()


@pytest.mark.parametrize(("table", "column"), [("analyses", "observation"), ("frames", "frame")])
@pytest.mark.slow
def test_a_damaged_row_is_made_again_from_its_image(lab, undisturbed, small_series, table, column):
    lab.add(*small_series[:4])
    lab.run()
    with closing(sqlite3.connect(lab.experiment / "experiment.sqlite")) as db, db:
        row = f"rowid = (SELECT max(rowid) FROM {table})" if table == "analyses" else "t = 3"
        assert db.execute(f"UPDATE {table} SET {column} = x'00ff' WHERE {row}").rowcount == 1
    lab.add(small_series[4])
    assert not lab.run()
    for name in ("spines", "dynamics"):
        assert lab.tables_but_for_ids()[name] == undisturbed.tables_but_for_ids()[name]
    assert not verify(lab.experiment).problems
    lab.assert_events_fold_to_export()


DAMAGE = [
    "UPDATE stacks SET counter = '{' WHERE id = 2",
    "UPDATE stacks SET acquired = 'x', finished_s = 'y', checksum = '' WHERE id = 3",
    "UPDATE stacks SET channel_names = '7', image = 'nowhere' WHERE id = 4",
    "UPDATE stacks SET key = CAST(x'ff00' AS TEXT), position = x'01' WHERE id = 1",
    "UPDATE recipes SET json = '{' || id",
    "UPDATE meta SET value = '[' WHERE name = 'settings'",
    "UPDATE sources SET signature = x'ff' WHERE rowid = 1",
]


def damage(lab, *statements):
    with closing(sqlite3.connect(lab.experiment / "experiment.sqlite")) as db, db:
        for statement in statements:
            assert db.execute(statement).rowcount


def test_damage_to_any_small_row_costs_nothing(lab, undisturbed, small_series):
    lab.add(*small_series[:4])
    lab.run()
    damage(lab, *DAMAGE)
    with pytest.raises(SpinestreamError, match="damaged"):
        lab.tables()
    lab.add(small_series[4])
    assert not lab.run()
    assert lab.tables() == undisturbed.tables()
    assert not verify(lab.experiment).problems


def test_a_stack_without_its_counter_keeps_its_place(lab, undisturbed):
    """The images of format 1 do not record it."""
    lab.copy_of(undisturbed)
    for path in lab.experiment.glob("images/*/*/.zattrs"):
        path.write_text(path.read_text().replace('"counter"', '"other"'))
    damage(lab, "UPDATE stacks SET counter = 'x' WHERE key IN ('dend_t0.tif', 'dend_t3.tif')")
    lab.run()
    assert lab.tables() == undisturbed.tables()


def test_a_damaged_edit_is_undone_aloud_and_the_others_hold(lab, undisturbed):
    lab.copy_of(undisturbed)
    first, second, third = (int(row["track_id"]) for row in lab.tables()["tracks"][:3])
    for track_id in (first, second, third):
        lab.edit("reject", track_id=track_id)
    damage(lab, "UPDATE edits SET edit = x'00' WHERE id = 1", "UPDATE edits SET event = '{'")
    assert not lab.run()
    tracks = {int(row["track_id"]) for row in lab.tables()["tracks"]}
    assert tracks & {first, second, third} == {first}
    undone = lab.events("tracks.edited")[-1]
    assert (undone["edit"], undone["undo"], undone["track_id"]) == (1, True, first)
    lab.assert_events_fold_to_export()


def test_a_damaged_event_stops_no_repair(lab, undisturbed):
    lab.copy_of(undisturbed)
    damage(lab, "UPDATE events SET json = '{' WHERE seq = 9", "UPDATE frames SET frame = x'00'")
    assert not lab.run()
    assert lab.tables()["spines"] == undisturbed.tables()["spines"]


@pytest.mark.slow
def test_an_excluded_stack_leaves_no_trace(lab, small_series, other_series, tmp_path, scheduler):
    lab.add(*(small_series[t] for t in (0, 1, 3, 4)))
    write_stack(lab.incoming / "dend_t2.tif", pixels_of(other_series[0]))
    lab.run()
    assert [row["flag"] for row in lab.tables()["stacks"]] == ["", "", "other_field", "", ""]

    write_stack(lab.incoming / "dend_t2.tif", np.roll(pixels_of(small_series[2]), 20, axis=3) // 2)
    lab.run()
    lab.edit("exclude_stack", t=2)
    (tmp_path / "other").mkdir()
    without = type(lab)(tmp_path / "other", scheduler)
    without.add(*(small_series[t] for t in (0, 1, 3, 4)))
    without.run()

    def results(lab):
        ids = ("t", "track_id", "dendrite_id")
        rows = spines_by_source(lab)
        return sorted([v for name, v in row.items() if name not in ids] for row in rows)

    assert results(lab) == results(without)


@pytest.mark.real_data
def test_turning_down_a_saturating_gain_loses_no_stack(lab):
    for visit, (t, gain) in enumerate([(0, 32), (1, 14), (3, 9)]):
        stack = tifffile.imread(SHARED / f"rr30a/stacks/rr30a_t{t}.tif")[
            26:48, 600:984, 380:764
        ].astype(np.uint16)
        write_stack(lab.incoming / f"dend_t{visit}.tif", np.minimum(stack * gain, 4095)[None])
    lab.run()
    stacks = lab.tables()["stacks"]
    assert [row["flag"] for row in stacks] == ["", "", ""]
    assert float(stacks[0]["saturated_fraction"]) > 0.7
    assert stacks[0]["noise"] == "" or float(stacks[0]["noise"]) > 0
