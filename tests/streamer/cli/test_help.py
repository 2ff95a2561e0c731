import os
import re
import subprocess

import pytest

from algorithms.detection.registry import DETECTORS
from algorithms.linking.registry import LINKERS
from algorithms.outlines.registry import OUTLINERS
from streamer.cli import options
from tests.support.service import COMMAND, PATIENCE_S, spinestream


def test_the_choices_are_those_that_exist():
    for text, table in [
        (options.DETECTORS, DETECTORS),
        (options.OUTLINERS, OUTLINERS),
        (options.LINKERS, LINKERS),
    ]:
        assert re.split(", | or ", text) == list(table)


@pytest.mark.parametrize("command", ["watch", "run", "relink"])
def test_help_lists_the_choices_and_gives_a_switch_no_value(command):
    text = re.sub(r"(?<=-)\n +", "", spinestream(command, "--help").stdout)
    assert all(name in text for name in (*DETECTORS, *OUTLINERS, *LINKERS))
    assert "--deconvolve / --no-deconvolve" in text
    assert "bool" not in text


def test_no_command_has_its_summary_cut_off():
    for words in ([], ["positions"]):
        assert "..." not in spinestream(*words, "--help").stdout.partition("Commands:")[2]


def test_a_missing_dll_is_answered_with_the_runtime_to_install(tmp_path):
    cause = "DLL load failed while importing onnxruntime_pybind11_state: The module was not found."
    (tmp_path / "onnxruntime.py").write_text(f"raise ImportError({cause!r})")
    result = subprocess.run(
        [*COMMAND, "run", tmp_path, tmp_path / "experiment"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert result.returncode == 1
    assert "Visual C++ Redistributable" in result.stderr
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
