"""An incoming folder and its experiment, driven as a user would."""

import csv
import json
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import tifffile
from pydantic import TypeAdapter

from streamer.export.everything import export_all
from streamer.export.tables import BEYOND_EVENTS
from streamer.pipeline.jobs import carry_out
from streamer.pipeline.recipes import remembered
from streamer.pipeline.requests import PositionsRequest, RelinkRequest
from streamer.pipeline.service import open_service
from streamer.pipeline.tracks.edit_requests import EditRequest
from streamer.pipeline.tracks.writer import edit_alone
from streamer.settings import load_settings
from streamer.store.catalogue import Catalogue

PATIENCE_S = 240
COMMAND = (sys.executable, "-m", "streamer")


def spinestream(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=PATIENCE_S)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def write_stack(path, pixels, pixel_size_um=0.12):
    """(c, z, y, x) pixels as an ImageJ TIFF."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scale = {"unit": "um", "spacing": 1.0} if pixel_size_um else {}
    tifffile.imwrite(
        path,
        np.moveaxis(pixels, 0, 1),
        imagej=True,
        resolution=(1 / pixel_size_um,) * 2 if pixel_size_um else None,
        metadata={"axes": "ZCYX", **scale},
    )
    return path


def pixels_of(path):
    return tifffile.imread(path)[np.newaxis]


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def fold(events):
    """The rule that docs/developers/events.md gives to subscribers."""
    rows = {}
    for event in events:
        if event["type"].startswith("spine."):
            key = event["position"], event["t"], event["track_id"]
            if event["status"] is None:
                del rows[key]
            else:
                rows[key] = event
    return [rows[key] for key in sorted(rows) if rows[key]["status"] != "lost"]


def assert_folds_to(events, spines):
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert spines
    for event, row in zip(fold(events), spines, strict=True):
        shared = {name: text for name, text in row.items() if name not in BEYOND_EVENTS}
        assert {name: _as_text(event.get(name)) for name in shared} == shared


def _as_text(value):
    if isinstance(value, bool):
        return json.dumps(value)
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def assert_ids_kept(before, after, stack_of=lambda row: row["t"], same_head_um=0.6):
    """Of two spines.csv: an id is on the spine that it was on, wherever both list it."""
    now = {(stack_of(row), row["track_id"]): row for row in after}
    both = [(row, now[key]) for row in before if (key := (stack_of(row), row["track_id"])) in now]
    assert len(both) > 0.7 * len(before)
    for old, new in both:
        moved = (float(old[axis]) - float(new[axis]) for axis in ("x_um", "y_um"))
        assert np.hypot(*moved) < same_head_um, (old, new)


def _renumbered(tables):
    """Tracks and segments numbered by where they first show, and the rows in that order."""

    def numbers(rows, name, *by):
        order = sorted(rows, key=lambda row: [float(row[column]) for column in by])
        return {old: new for new, old in enumerate(dict.fromkeys(row[name] for row in order))}

    names = {
        "track_id": numbers(tables["spines"], "track_id", "t", "x_um", "y_um"),
        "dendrite_id": numbers(tables["dendrites"], "dendrite_id", "t", "length_um"),
    }

    def renamed(table, row):
        row = row | {name: new.get(row[name]) for name, new in names.items() if name in row}
        if table == "stacks":
            row["out_of_view"] = sorted(names["track_id"][i] for i in row["out_of_view"].split())
        return row

    return {
        table: sorted((renamed(table, row) for row in rows), key=repr)
        for table, rows in tables.items()
    }


class Lab:
    """Runs the pipeline in this process, which spares each test the start-up."""

    def __init__(self, root, scheduler):
        self.root, self.scheduler = root, scheduler
        self.incoming, self.experiment = root / "incoming", root / "experiment"
        self.incoming.mkdir()

    def add(self, *files, folder="."):
        (self.incoming / folder).mkdir(exist_ok=True)
        for file in files:
            shutil.copy2(file, self.incoming / folder)

    def add_as(self, files):
        """`files` gives the file to copy to each path."""
        for name, file in files.items():
            (self.incoming / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(file, self.incoming / name)

    def copy_of(self, other):
        shutil.copytree(other.incoming, self.incoming, dirs_exist_ok=True)
        shutil.copytree(other.experiment, self.experiment)
        return self

    def run(self, **flags):
        """Returns the sources that were refused."""
        settings = load_settings(scheduler=self.scheduler, settle_s=0, **flags)
        with open_service(self.incoming, self.experiment, settings) as service:
            service.run(_after_patience(), lambda done, total: None)
            return service.journal.refused

    def relink(
        self, positions=None, undo=False, on_progress=None, stop=None, redetect=False, **flags
    ):
        with Catalogue(self.experiment) as catalogue:
            base = remembered(catalogue)
        settings = load_settings(None, base, scheduler=self.scheduler, **flags)
        request = RelinkRequest.asking(
            settings, load_settings(base=base), positions, redetect, undo
        )
        on_progress = on_progress or (lambda report: None)
        return carry_out(self.experiment, request, on_progress, stop or _after_patience())

    def change(self, action, position="", other=None, pattern=None, **fields):
        """As `spinestream positions` does. Returns the errors."""
        settings = load_settings(scheduler=self.scheduler, position_pattern=pattern)
        request = PositionsRequest(
            action=action, settings=settings, position=position, other=other, **fields
        )
        return carry_out(self.experiment, request, lambda report: None, _after_patience()).errors

    def series(self):
        """The sources of each position, in time order."""
        series = {}
        for row in self.tables()["stacks"]:
            series.setdefault(row["position"], []).append(row["source"])
        return series

    def edit(self, action, position="dend", **fields):
        request = {"action": action, "position": position, **fields}
        return edit_alone(self.experiment, TypeAdapter(EditRequest).validate_python(request))

    def events(self, kind=""):
        with Catalogue(self.experiment) as catalogue:
            stored = catalogue.events.read(1, 10**6)
        return [json.loads(event.json) for event in stored if event.type.startswith(kind)]

    def tables(self):
        with Catalogue(self.experiment) as catalogue:
            export_all(catalogue, self.root / "tables", 8, lambda line: None, tables_only=True)
        return {path.stem: read_table(path) for path in (self.root / "tables").glob("*.csv")}

    def tables_but_for_ids(self):
        """Ids go by the order of arrival, since one that was published stays. Nothing else does."""
        return _renumbered(self.tables())

    def assert_events_fold_to_export(self):
        tables = self.tables()
        assert_folds_to(self.events(), tables["spines"])
        newest = {(e["position"], e["t"]): e for e in self.events("stack.analysed")}
        for row in tables["stacks"]:
            event = newest[row["position"], int(row["t"])]
            for name in ("source", "spines", "formed", "lost", "labels"):
                assert _as_text(event[name]) == row[name]


def _after_patience():
    stop = threading.Event()
    timer = threading.Timer(PATIENCE_S, stop.set)
    timer.daemon = True
    timer.start()
    return stop
