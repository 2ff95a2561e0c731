"""Tasks that go wrong on a real worker, and a service that is watched from this process."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from streamer.pipeline.service import open_service
from streamer.pipeline.workers import tasks
from streamer.settings import load_settings
from streamer.store import images
from tests.support.service import PATIENCE_S, wait_until

_ingest = tasks.ingest


def ingest_unless_named_bad(order):
    return os._exit(1) if order.source.key.startswith("bad") else _ingest(order)


def ingest_but_die_once_mid_image(order):
    try:
        (order.folder / "died").touch(exist_ok=False)
    except FileExistsError:
        return _ingest(order)
    images._write_labels = lambda *_: os._exit(1)  # the pixels are written by then
    return _ingest(order)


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


def wait_for_time_point(lab, t):
    wait_until(lambda: any(event["t"] == t for event in lab.events("stack.analysed")))
