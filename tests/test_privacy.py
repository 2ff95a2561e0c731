"""Nothing leaves the computer."""

import os
import subprocess
import sys

import pytest

# Stops at the door, so that a failing test does not start the telemetry either.
AT_FIRST_IMPORT = """
import importlib, os, sys

def hook(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)

sys.addaudithook(hook)
importlib.import_module(sys.argv[1])
"""


@pytest.mark.parametrize("setting", [None, "0"])
@pytest.mark.parametrize(
    "module",
    ["algorithms.analysis", "streamer.pipeline.workers.tasks"],
    ids=["a user's program", "a remote worker"],
)
def test_telemetry_is_off_before_onnx_runtime_loads(module, setting):
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    if setting:
        environment["ORT_DISABLE_TELEMETRY"] = setting
    command = [sys.executable, "-c", AT_FIRST_IMPORT, module]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "1"
