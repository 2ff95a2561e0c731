import http.client
import json
from contextlib import ExitStack
from functools import partial

import pytest
from prometheus_client import CollectorRegistry

from streamer.pipeline.tracks.writer import edit_alone
from streamer.web.app import create_app
from streamer.web.routes import Backend
from streamer.web.server import serve_http
from tests.support.service import PATIENCE_S


@pytest.fixture
def start_web(lab, undisturbed):
    """Serves a copy of the small series. Gives a function that asks it and returns the answer."""
    folder = lab.copy_of(undisturbed).experiment

    def ask(address, path, body=None, **headers):
        connection = http.client.HTTPConnection(address, timeout=PATIENCE_S)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if body is not None:
            body, headers = json.dumps(body), {"Content-Type": "application/json", **headers}
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    with ExitStack() as started:

        def start(token=None):
            backend = Backend(folder, partial(edit_alone, folder), lambda: None)
            app = create_app(backend, CollectorRegistry(), lambda: True, token)
            url = started.enter_context(serve_http(app, "127.0.0.1:0"))
            return partial(ask, url.removeprefix("http://"))

        yield start
