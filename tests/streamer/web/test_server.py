import asyncio
import errno
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import uvicorn
from fastapi import FastAPI

from streamer.pipeline import service as service_module
from streamer.pipeline.service import open_service
from streamer.settings import load_settings
from streamer.web import server
from tests.support.service import PATIENCE_S, wait_until


class LikeProactor(asyncio.SelectorEventLoop):
    """After one failed accept, it closes the listening socket."""

    def _accept_connection(self, protocol_factory, sock, *arguments):
        self._stop_serving(sock)


def test_the_server_outlives_a_connection_that_fails_as_it_is_accepted(monkeypatch):
    monkeypatch.setattr(uvicorn.Config, "get_loop_factory", lambda _: LikeProactor, raising=False)
    monkeypatch.setattr(asyncio.events, "new_event_loop", LikeProactor)
    failures = [ConnectionResetError(errno.ECONNRESET, "The network name is no longer available")]

    def accept(listener, real=server.socket.socket.accept):
        if failures:
            raise failures.pop()
        return real(listener)

    monkeypatch.setattr(server.socket.socket, "accept", accept)
    with server.serve_http(FastAPI(), "127.0.0.1:0") as url:
        web = HTTPConnection(url.removeprefix("http://"), timeout=PATIENCE_S)
        web.request("GET", "/docs")
        assert web.getresponse().status == 200
        web.close()
    assert not failures


def test_the_service_is_not_healthy_while_its_loop_is_held_up(lab, small_series, monkeypatch):
    monkeypatch.setattr(service_module, "STALLED_S", 2.0)
    stop, free = threading.Event(), threading.Event()

    def check(service):
        try:
            wait_until(service.is_healthy)
            lab.add(small_series[0])
            wait_until(lambda: not service.is_healthy())
            assert service.ready.is_set()
            free.set()
            wait_until(service.is_healthy)
        finally:
            free.set()
            stop.set()

    settings = load_settings(scheduler=lab.scheduler)
    with (
        open_service(lab.incoming, lab.experiment, settings) as service,
        ThreadPoolExecutor() as pool,
    ):
        service.journal.listeners.append(lambda events: free.wait(PATIENCE_S))
        checked = pool.submit(check, service)
        service.watch(stop)
        checked.result()
