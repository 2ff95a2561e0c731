"""What a release offered keeps working. Each interface_*.txt is `offered()` at that release."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from prometheus_client import CollectorRegistry

from algorithms.simulation.series import SimulationSettings
from streamer.cli import app
from streamer.events.schema import json_schema
from streamer.export.tables import columns
from streamer.pipeline.metrics import Metrics
from streamer.settings import Settings
from streamer.web.app import create_app
from streamer.web.routes import Backend

HERE = Path(__file__).parent


def offered():
    """One line for each command with its flags, setting, event field, column, metric and route."""
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for each in command.params for flag in each.opts)
    for name, value in Settings().model_dump().items():
        yield from (f"setting {name}.{each}" for each in value) if isinstance(value, dict) else ()
        yield f"setting {name}"
    for index, field in enumerate(dataclasses.fields(SimulationSettings)):
        yield f"simulation {index} {field.name}"
    for event, definition in json_schema()["$defs"].items():
        for name, field in definition["properties"].items():
            for option in field.get("anyOf", [field]):
                for value in option.get("enum", [option.get("const", option.get("type"))]):
                    yield f"event {event}.{name} {json.dumps(value)}"
    for table, names in columns(1).items():
        yield from (f"column {table} {name}" for name in names)
    yield from (f"metric {metric.name}" for metric in Metrics(HERE).registry.collect())
    web = create_app(Backend(HERE, None, None), CollectorRegistry(), None, None)
    for path, methods in web.openapi()["paths"].items():
        for method, route in methods.items():
            yield f"route {method} {path}"
            yield from (f"route {method} {path} {p['name']}" for p in route.get("parameters", ()))


@pytest.mark.parametrize("release", ["831433c", "d40ff1e"])
def test_all_that_was_offered_is_offered_still(release):
    released = (HERE / f"interface_{release}.txt").read_text("utf-8").splitlines()
    assert len(released) > 500
    assert set(released) - set(offered()) == set()


def test_a_program_written_against_the_release_runs(tmp_path):
    command = [sys.executable, HERE / "program_831433c.py", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert result.stdout == "It ran.\n", result.stderr
