"""Libraries and programs that are too large for the dev extra. `.ci/run` installs them all."""

import os
import shutil
import signal
import subprocess
from importlib.util import find_spec

import pytest

from tests.support.service import PATIENCE_S


def require(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def require_modules(*names):
    for name in names:
        require(find_spec(name), name)


def on_a_virtual_screen(command, **variables):
    require(shutil.which("xvfb-run"), "xvfb-run")
    with subprocess.Popen(
        ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1280x1024x24", *command],
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=PATIENCE_S)
        except subprocess.TimeoutExpired:  # a dialog waits; end the screen with the program
            os.killpg(process.pid, signal.SIGTERM)
            raise
    assert process.returncode == 0, output
