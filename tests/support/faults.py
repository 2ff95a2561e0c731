"""Tasks that go wrong on a real worker, and a service that is watched from this process."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

from streamer.pipeline.service import open_service
from streamer.pipeline.workers import linking, tasks
from streamer.settings import load_settings
from streamer.store import images
from tests.support.service import PATIENCE_S, wait_until

_ingest, _extend, _solve = tasks.ingest, linking.extend, linking.solve


def ingest_unless_named_bad(order):
    return os._exit(1) if order.source.key.startswith("bad") else _ingest(order)


def ingest_but_die_once_mid_image(order):
    try:
        (order.folder / "died").touch(exist_ok=False)
    except FileExistsError:
        return _ingest(order)
    images._write_labels = lambda *_: os._exit(1)  # the pixels are written by then
    return _ingest(order)


def extend_but_fail_on_t2(method, t, tail, new):
    if new.stack.key.endswith("_t2.tif"):
        raise ArithmeticError("planted")
    return _extend(method, t, tail, new)


def extend_behind_a_gate(method, t, tail, new):
    _pass_gate(new)
    return _extend(method, t, tail, new)


def solve_behind_a_gate(method, inputs, *more):
    """Reports half of the work before the gate, and all of it after."""

    def relink(observations, live, on_progress):
        on_progress(1, 2)
        _pass_gate(inputs[0])
        try:
            on_progress(2, 2)
        except OSError:
            (inputs[0].folder / "dropped").touch()
            raise
        return method.linker().relink(observations, live)

    return _solve(SimpleNamespace(linker=lambda: SimpleNamespace(relink=relink)), inputs, *more)


def _pass_gate(given):
    """A position's task stays on its worker for as long as a file POSITION.gate is there."""
    if (gate := given.folder / f"{given.stack.position}.gate").exists():
        gate.write_text("reached")
        wait_until(lambda: not gate.exists())


@contextmanager
def closed_gate(lab, position):
    """Yields a function that tells whether a task has reached it."""
    (gate := lab.experiment / f"{position}.gate").touch()
    try:
        yield gate.read_text
    finally:
        gate.unlink()


@contextmanager
def watching(lab, prepare=lambda service: None):
    """`prepare` is called on the service's own thread."""
    settings = load_settings(scheduler=lab.scheduler, rescan_s=0.1)
    stop, opened = threading.Event(), []

    def watch():
        with open_service(lab.incoming, lab.experiment, settings) as service:
            opened.append(service)
            prepare(service)
            service.watch(stop)

    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(watch)
        try:
            wait_until(lambda: job.done() or opened)
            yield opened[0]
        finally:
            stop.set()
            job.result(PATIENCE_S)


def kill_a_writer(folder):
    """It leaves a commit in SQLite's log: the row `last` of the table `meta`."""
    code = (
        "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1], isolation_level=None);"
        "db.execute(\"INSERT INTO meta VALUES ('last', 'word')\"); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, folder / "experiment.sqlite"], check=True)


def wait_for_time_point(lab, t):
    wait_until(lambda: any(event["t"] == t for event in lab.events("stack.analysed")))
