"""Serves the stored event log: live on a PUB socket, and from any `seq` on a REP socket."""

import logging
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import zmq
from pydantic import ValidationError

from streamer.errors import SpinestreamError
from streamer.events.keys import SERVICE, admits, read_key
from streamer.events.messages import Heartbeat, now
from streamer.events.replay import ReplayHeader, ReplayRequest
from streamer.store.catalogue import Catalogue

log = logging.getLogger(__name__)

HEARTBEAT_S = 1.0
PAGE = 1000
MAX_REQUEST_BYTES = 4096
_ON_THIS_COMPUTER = ("tcp://127.", "tcp://[::1]", "ipc://", "inproc://")


class Publisher:
    """Reads the catalogue on its own thread, so it can send nothing that is not committed."""

    def __init__(self, folder: Path, events: str, replay: str, keys: Path | None = None) -> None:
        self._folder, self._keys = folder, keys
        self._key = read_key(keys / SERVICE) if keys else None
        self._stopping = threading.Event()
        with Catalogue(folder) as catalogue:
            self._sent = catalogue.events.newest_seq()
        with ExitStack() as opened:
            self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            opened.callback(self._context.destroy, linger=1000)
            # First, since ZeroMQ admits every key while nobody answers at this address.
            self._doorman = self._context.socket(zmq.REP)
            self._doorman.bind("inproc://zeromq.zap.01")
            self._live = self._bind(zmq.PUB, events, "--events")
            self._replay = self._bind(zmq.REP, replay, "--replay")
            self._woken = self._context.socket(zmq.PULL)
            self._woken.bind("inproc://wake")
            self._waker = self._context.socket(zmq.PUSH)
            self._waker.connect("inproc://wake")
            self._opened = opened.pop_all()
        self.events_address = self._live.getsockopt_string(zmq.LAST_ENDPOINT)
        self.replay_address = self._replay.getsockopt_string(zmq.LAST_ENDPOINT)
        self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.wake()
        self._thread.join(timeout=30)
        self._opened.close()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def wake(self) -> None:
        """Say that new events are committed. Call it from one thread only."""
        if self._waker.poll(0, zmq.POLLOUT):
            self._waker.send(b"")

    def _bind(self, kind: int, address: str, flag: str) -> "zmq.Socket[bytes]":
        socket = self._context.socket(kind)
        socket.maxmsgsize = MAX_REQUEST_BYTES
        socket.ipv6 = "[" in address
        # Room for a few stacks' events in one burst; but few pages for an asker that never reads.
        socket.sndhwm = 10_000 if kind == zmq.PUB else 16
        if self._key:
            socket.curve_server, socket.curve_secretkey = True, self._key.secret
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            socket.close()
            raise SpinestreamError(
                address,
                f"Cannot listen here ({zmq.strerror(error.errno or 0)}).",
                f"Give {flag} a free address, in the form tcp://127.0.0.1:PORT.",
            ) from error
        bound = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        if not self._key and not bound.startswith(_ON_THIS_COMPUTER):
            log.warning("Anyone who can reach %s can read the events. See --keys.", bound)
        return socket

    def _serve(self) -> None:
        poller = zmq.Poller()
        for socket in (self._replay, self._woken, self._doorman):
            poller.register(socket, zmq.POLLIN)
        beat_due = 0.0
        with Catalogue(self._folder) as catalogue:
            while not self._stopping.is_set():
                ready = dict(poller.poll(max(0, int(1000 * (beat_due - time.monotonic())) + 1)))
                if self._woken in ready:
                    self._woken.recv()
                self._publish(catalogue)
                if self._replay in ready:
                    with suppress(zmq.Again):  # ZeroMQ drops a request that has no envelope
                        request = self._replay.recv_multipart(zmq.NOBLOCK)
                        self._replay.send_multipart(_answer(catalogue, request))
                if self._doorman in ready:
                    self._doorman.send_multipart(self._verdict(self._doorman.recv_multipart()))
                if time.monotonic() >= beat_due:
                    beat = Heartbeat(seq=self._sent, time=now(), experiment=catalogue.experiment_id)
                    self._live.send_multipart([b"heartbeat", beat.to_json().encode()])
                    beat_due = time.monotonic() + HEARTBEAT_S
            self._publish(catalogue)

    def _verdict(self, request: list[bytes]) -> list[bytes]:
        """Answer ZeroMQ's question whether to admit a peer (ZAP, RFC 27). Its key comes last."""
        admitted = self._keys and request[5] == b"CURVE" and admits(self._keys, request[-1])
        return [*request[:2], b"200" if admitted else b"400", b"", b"", b""]

    def _publish(self, catalogue: Catalogue) -> None:
        while events := catalogue.events.read(self._sent + 1, PAGE):
            for event in events:
                topic = f"{event.type}/{event.position}"
                self._live.send_multipart([topic.encode(), event.json.encode()])
            self._sent = events[-1].seq


def _answer(catalogue: Catalogue, frames: list[bytes]) -> list[bytes]:
    events, error = [], None
    with catalogue.transaction():
        newest = catalogue.events.newest_seq()
        try:
            request = ReplayRequest.model_validate_json(frames[0])
        except ValidationError:
            error = 'Send a JSON object such as {"from_seq": 1, "limit": 1000}.'
        else:
            events = catalogue.events.read(request.from_seq, min(request.limit, PAGE))
    header = ReplayHeader(experiment=catalogue.experiment_id, newest_seq=newest, error=error)
    return [header.model_dump_json().encode(), *(event.json.encode() for event in events)]
