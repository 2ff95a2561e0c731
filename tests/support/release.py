"""The experiments that releases made, in tests/release, and the tables that they exported."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np

from algorithms.model.edit import Amendment, Edit
from algorithms.model.observation import Observation
from algorithms.model.time_point import TimePoint
from streamer import open_experiment
from streamer.store import codec
from tests.support.service import read_table, write_stack

# The rest of a time point is the linker's own, and may go.
PUBLISHED = {
    *("flag", "alignment", "report", "verdicts", "dendrite_ids", "hidden_lost_tracks"),
    *("next_track_id", "next_dendrite_id", "fresh_start"),
}


def unpack(number, lab):
    shutil.unpack_archive(Path(__file__).parents[1] / f"release/format_{number}.zip", lab.root)
    return lab


def query(lab, statement):
    with closing(sqlite3.connect(lab.experiment / "experiment.sqlite")) as db, db:
        return [value for (value,) in db.execute(statement)]


def assert_tables_as_released(lab, corrected=lambda table, row: row):
    tables = lab.tables()
    assert len(read_table(lab.root / "export" / "spines.csv")) > 10
    for path in (lab.root / "export").glob("*.csv"):
        for old, new in zip(read_table(path), tables[path.stem], strict=True):
            assert corrected(path.stem, old).items() <= new.items()  # columns may have been added


def visit_again(lab, position, t):
    """Offer the pixels of time point `t` as the next, with a little noise."""
    last = open_experiment(lab.experiment).image(position, t)
    noise = np.random.default_rng(0).integers(0, 2, last.shape, last.dtype)
    write_stack(lab.incoming / f"{position}_t{t + 1}.tif", last[:] ^ noise)


def assert_unchanged_across_the_upgrade(tables, position, t):
    """No gain or loss is reported. But none could have been, so the counts are empty, not 0."""

    def rows(table):
        return [row for row in tables[table] if (row["position"], row["t"]) == (position, str(t))]

    (stack,) = rows("stacks")
    assert [stack[name] for name in ("flag", "formed", "reappeared", "lost")] == [""] * 4
    assert not rows("changes")
    assert {(row["gained"], row["lost"]) for row in rows("dendrites")} == {("", "")}
    assert {(row["lost"], row["survival"]) for row in rows("dynamics")} == {("", "")}


def assert_no_stored_field_is_lost(lab):
    for kind, statement, omitted in (
        (Observation, "SELECT observation FROM analyses", {}),
        (TimePoint, "SELECT frame FROM frames", {"observation": None}),
        (Edit, "SELECT edit FROM edits", {}),
        (Amendment, "SELECT patch FROM patches", {}),
    ):
        stored = query(lab, statement)
        assert stored
        for data in stored:
            again = codec.encode(codec.decode(kind, data, **omitted))
            old, new = (dict(_leaves(json.loads(zlib.decompress(d)))) for d in (data, again))
            if kind is TimePoint:
                old = {path: value for path, value in old.items() if path[0] in PUBLISHED}
            assert old.items() <= new.items()


def _leaves(value, path=()):
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*path, name))
    else:
        yield path, json.dumps(value)  # so that NaN equals itself
