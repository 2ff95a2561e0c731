"""The names of our two packages are common ones."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize("name", ["algorithms.py", "algorithms/__init__.py"])
@pytest.mark.parametrize("start", [("-m", "streamer", "--help"), ("-c", "import streamer")])
def test_another_algorithms_is_named(tmp_path, name, start):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    result = subprocess.run([sys.executable, *start], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert f"{name.rpartition('/')[2]}: Python finds this `algorithms` before" in result.stderr
    assert ("Traceback" in result.stderr) == (start[0] == "-c")
