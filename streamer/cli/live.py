"""The sockets and the dashboard, as `watch`, `demo` and `serve` run them."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from prometheus_client import CollectorRegistry

from streamer.cli.terminal import log_to_file, log_to_terminal
from streamer.events.publisher import Publisher
from streamer.pipeline.service import Service, open_service
from streamer.pipeline.tracks.writer import edit_alone
from streamer.settings import Settings
from streamer.web.app import create_app
from streamer.web.guard import token_for
from streamer.web.routes import Backend
from streamer.web.server import serve_http

log = logging.getLogger(__name__)


@contextmanager
def live_service(incoming: Path, folder: Path, settings: Settings) -> Iterator[tuple[Service, str]]:
    """Yields the service and the dashboard's URL."""
    log_to_terminal()
    token = token_for(settings.http)
    with ExitStack() as stack:
        service = stack.enter_context(open_service(incoming, folder, settings))
        stack.enter_context(log_to_file(folder))
        publisher = Publisher(folder, settings.events, settings.replay, settings.keys)
        stack.enter_context(publisher)

        def is_healthy() -> bool:
            return service.is_healthy() and publisher.alive

        service.metrics.ready.set_function(is_healthy)
        service.journal.listeners.insert(0, lambda _: publisher.wake())
        app = create_app(
            Backend(folder, service.edit, lambda: service.backlog(), service.watching),
            service.metrics.registry,
            is_healthy,
            token,
        )
        url = stack.enter_context(serve_http(app, settings.http))
        _announce(publisher, url)
        yield service, url
        log.info("Stopped.")


@contextmanager
def finished_experiment(folder: Path, settings: Settings) -> Iterator[None]:
    """The publisher finds new events at its next heartbeat, whichever process stored them."""
    log_to_terminal()
    token = token_for(settings.http)
    with Publisher(folder, settings.events, settings.replay, settings.keys) as publisher:
        backend = Backend(folder, partial(edit_alone, folder), lambda: None)
        app = create_app(backend, CollectorRegistry(), lambda: publisher.alive, token)
        with serve_http(app, settings.http) as url:
            _announce(publisher, url)
            log.info("Serving %s. Press Ctrl+C to stop.", folder)
            yield
    log.info("Stopped.")


def _announce(publisher: Publisher, url: str) -> None:
    addresses = (publisher.events_address, publisher.replay_address, url)
    log.info("Events at %s, replay at %s, web at %s", *addresses)
