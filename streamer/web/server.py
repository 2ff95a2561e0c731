"""Runs the web server on a thread of its own."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from streamer.errors import SpinestreamError


@contextmanager
def serve_http(app: FastAPI, address: str) -> Iterator[str]:
    """Yields the URL, which tells the port if `address` asked for any free one with 0."""
    config = uvicorn.Config(
        app, log_config=None, log_level="error", lifespan="off", timeout_graceful_shutdown=2
    )
    server = uvicorn.Server(config)

    def serve(listener: socket.socket) -> None:
        # The usual loop on Windows stops listening for good when one connection fails at its start.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(server.serve([listener]))

    with _listen(address) as listener:
        host, port = listener.getsockname()[:2]
        thread = threading.Thread(target=serve, args=(listener,), name="http", daemon=True)
        thread.start()
        try:
            yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        finally:
            server.should_exit = True
            thread.join(timeout=10)


def _listen(address: str) -> socket.socket:
    host, _, port = address.removeprefix("http://").rpartition(":")
    fix = "Give --http a free address, in the form 127.0.0.1:PORT."
    if not port.isdecimal() or int(port) > 65535:
        raise SpinestreamError(address, "This has no valid port.", fix)
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]") or "127.0.0.1", int(port)), family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise SpinestreamError(address, f"Cannot listen here ({reason}).", fix) from error
