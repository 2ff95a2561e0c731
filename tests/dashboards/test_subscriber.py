"""The example subscribers, as programs of their own against the real sockets."""

import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from streamer.events.messages import StackRejected
from streamer.events.publisher import Publisher
from streamer.pipeline.journal import Journal
from streamer.store.folder import open_for_writing
from tests.support.export import ROOT, examples
from tests.support.service import PATIENCE_S

ANY = "tcp://127.0.0.1:*"


@pytest.fixture
def service(undisturbed, tmp_path):
    """The addresses of a finished series' events, and a way to add a live one."""
    shutil.copy(undisturbed.experiment / "experiment.sqlite", tmp_path)
    with open_for_writing(tmp_path) as catalogue, Publisher(tmp_path, ANY, ANY) as publisher:

        def reject():
            fields = {"source": "late.tif", "cause": "Short.", "fix": "Copy.", "incomplete": False}
            with Journal(catalogue).commit() as events:
                events.append(StackRejected(position="late", t=None, **fields))
            publisher.wake()

        yield publisher.events_address, publisher.replay_address, reject


@contextmanager
def lines_of(*arguments):
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        timer = threading.Timer(PATIENCE_S, child.kill)
        timer.start()
        try:
            yield (line.rstrip() for line in child.stdout)
        finally:
            timer.cancel()
            child.kill()


def test_the_subscriber_ends_with_the_exported_totals(undisturbed, service):
    events, replay, reject = service
    reject()
    with lines_of(ROOT / "dashboards" / "subscriber.py", events, replay) as lines:
        printed = list(iter(lines.__next__, "late.tif: Short. Copy."))
    stacks = undisturbed.tables()["stacks"]
    gained = sum(int(row["formed"]) + int(row["reappeared"]) for row in stacks)
    lost = sum(int(row["lost"]) for row in stacks)
    totals = [line for line in printed if line.startswith("dend")]
    assert totals[-1].endswith(f": {gained} gained and {lost} lost in all")


def test_the_plain_pyzmq_example_gets_the_past_and_then_the_live_events(undisturbed, service):
    events, replay, reject = service
    (code,) = examples("Without this package", "developers/events.md")
    code = code.replace("tcp://127.0.0.1:5556", events).replace("tcp://127.0.0.1:5557", replay)
    past = undisturbed.events()
    with lines_of("-c", code) as lines:
        for event in past:
            assert next(lines) == f"{event['seq']} {event['type']} dend {event['t']}"
        reject()
        assert next(lines) == f"{len(past) + 1} stack.rejected late None"
