"""A real `spinestream watch` or `serve`, on free loopback ports."""

import re
import subprocess
import tempfile
import urllib.error
import urllib.request
from pathlib import Path

from streamer import subscribe
from tests.support.service import COMMAND, PATIENCE_S, wait_until

ANY_PORTS = ("tcp://127.0.0.1:*", "tcp://127.0.0.1:*", "127.0.0.1:0")


class WatchProcess:
    def __init__(self, lab, *flags, addresses=ANY_PORTS, serve=False):
        events, replay, http = addresses
        with tempfile.NamedTemporaryFile(dir=lab.root, suffix=".log", delete=False) as log:
            self._log = Path(log.name)
            ports = ("--events", events, "--replay", replay, "--http", http)
            verb = ["serve"] if serve else ["watch", lab.incoming]
            command = [*COMMAND, *verb, lab.experiment, *ports, *flags]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def __enter__(self):
        try:
            pattern = r"Events at (\S+), replay at (\S+), web at (\S+)"
            self.addresses = wait_until(lambda: self._running() and re.search(pattern, self.log))
            self.addresses = self.addresses.groups()
            wait_until(lambda: self._running() and self.get("/healthz")[0] == 200)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait(PATIENCE_S)

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8")

    def get(self, route):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(self.addresses[2] + route, timeout=PATIENCE_S) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""

    def subscribe(self, **options):
        return subscribe(*self.addresses[:2], timeout_s=PATIENCE_S, **options)

    def _running(self):
        assert self.process.poll() is None, self.log
        return True


def read_until(stream, **fields):
    """The events up to and including the first one with these fields."""
    events = []
    for event in stream:
        events.append(event)
        if fields.items() <= event.items():
            return events
    raise AssertionError(f"no event with {fields}")
