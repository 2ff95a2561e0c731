"""The catalogue's tables. Each entry of MIGRATIONS raises the format version by one."""

import sqlite3
import uuid

FORMAT_1 = """
CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE recipes (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
CREATE TABLE sources (
    key TEXT PRIMARY KEY,
    signature TEXT NOT NULL,
    position TEXT NOT NULL,
    incomplete INTEGER NOT NULL DEFAULT 0,
    cause TEXT,
    fix TEXT
);
CREATE TABLE stacks (
    id INTEGER PRIMARY KEY,
    position TEXT NOT NULL,
    key TEXT NOT NULL,
    acquired TEXT,
    counter TEXT NOT NULL,
    finished_s REAL NOT NULL,
    checksum TEXT NOT NULL,
    image TEXT NOT NULL,
    channel_names TEXT NOT NULL,
    superseded INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX stacks_by_position ON stacks (position);
CREATE INDEX stacks_by_key ON stacks (key);
CREATE TABLE analyses (
    id INTEGER PRIMARY KEY,
    stack INTEGER NOT NULL REFERENCES stacks,
    recipe INTEGER NOT NULL REFERENCES recipes,
    channel INTEGER NOT NULL,
    labels TEXT NOT NULL,
    observation BLOB NOT NULL,
    UNIQUE (stack, recipe)
);
CREATE TABLE versions (
    id INTEGER PRIMARY KEY,
    position TEXT NOT NULL,
    number INTEGER NOT NULL,
    parent INTEGER REFERENCES versions,
    inputs TEXT,
    current INTEGER NOT NULL DEFAULT 0,
    UNIQUE (position, number)
);
CREATE TABLE frames (
    version INTEGER NOT NULL REFERENCES versions,
    t INTEGER NOT NULL,
    analysis INTEGER NOT NULL REFERENCES analyses,
    recipe INTEGER NOT NULL REFERENCES recipes,
    frame BLOB NOT NULL,
    PRIMARY KEY (version, t)
);
CREATE TABLE edits (
    id INTEGER PRIMARY KEY,
    position TEXT NOT NULL,
    undone INTEGER NOT NULL DEFAULT 0,
    event TEXT NOT NULL,
    edit BLOB NOT NULL
);
CREATE TABLE patches (
    version INTEGER NOT NULL REFERENCES versions,
    t INTEGER NOT NULL,
    patch BLOB NOT NULL,
    PRIMARY KEY (version, t)
);
CREATE TABLE calls (
    version INTEGER NOT NULL REFERENCES versions,
    t INTEGER NOT NULL,
    track_id INTEGER NOT NULL,
    status TEXT NOT NULL,
    confidence REAL NOT NULL,
    PRIMARY KEY (version, t, track_id)
) WITHOUT ROWID;
CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    position TEXT NOT NULL,
    json TEXT NOT NULL
);
CREATE INDEX events_by_type ON events (type, position);
"""
FORMAT_2 = """
CREATE TABLE published (
    stack INTEGER NOT NULL REFERENCES stacks,
    kind TEXT NOT NULL,
    id INTEGER NOT NULL,
    z_um REAL NOT NULL,
    y_um REAL NOT NULL,
    x_um REAL NOT NULL,
    PRIMARY KEY (stack, kind, id)
) WITHOUT ROWID;
"""
# A reader of an older format finds these empty, since only a writer migrates.
ADDED_TABLES = """
CREATE TABLE placements (
    stack INTEGER PRIMARY KEY REFERENCES stacks,
    field TEXT NOT NULL,
    released TEXT,
    by_person INTEGER NOT NULL,
    named_s REAL,
    json TEXT NOT NULL
);
CREATE TABLE removed (position TEXT PRIMARY KEY, version INTEGER REFERENCES versions);
"""
FORMAT_3 = f"""{ADDED_TABLES}
CREATE INDEX stacks_by_checksum ON stacks (checksum);
CREATE INDEX placements_by_field ON placements (field);
CREATE INDEX placements_by_released ON placements (released);
ALTER TABLE published RENAME TO published_by_stack;
CREATE TABLE published (
    position TEXT NOT NULL,
    stack INTEGER NOT NULL REFERENCES stacks,
    kind TEXT NOT NULL,
    id INTEGER NOT NULL,
    z_um REAL NOT NULL,
    y_um REAL NOT NULL,
    x_um REAL NOT NULL,
    PRIMARY KEY (position, stack, kind, id)
) WITHOUT ROWID;
INSERT INTO published SELECT position, published_by_stack.*
    FROM published_by_stack JOIN stacks ON stacks.id = stack;
DROP TABLE published_by_stack;
"""
# Time points have new fields, which the releases of format 3 would take for damage.
FORMAT_4 = ""
MIGRATIONS = (FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4)
FORMAT_VERSION = len(MIGRATIONS)


def format_version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def migrate(connection: sqlite3.Connection) -> None:
    """Bring the catalogue up to date, all or nothing."""
    if missing := MIGRATIONS[format_version(connection) :]:
        connection.executescript(
            f"""BEGIN IMMEDIATE;
            {"".join(missing)}
            INSERT OR IGNORE INTO meta VALUES ('experiment', '{uuid.uuid4()}');
            PRAGMA user_version = {FORMAT_VERSION};
            COMMIT;"""
        )
