import subprocess
import sys

import pytest

from algorithms.nets.runtime import shipped_model
from tests.support.service import spinestream


def train(lab, model, labels, *flags):
    return spinestream("train", lab.experiment, model, "--labels", labels, *flags)


@pytest.fixture(scope="module")
def exported(undisturbed):
    undisturbed.tables()
    return undisturbed.root / "tables/spines.csv"


@pytest.mark.slow
@pytest.mark.train
def test_an_exported_table_trains_a_model_that_run_loads(undisturbed, exported, lab, small_series):
    model = lab.root / "ours.onnx"
    assert train(undisturbed, model, exported, "--steps", 10).returncode == 0
    assert model.read_bytes() != shipped_model("spines")
    lab.add(small_series[0])
    assert not lab.run(model=model)
    usual = [row for row in undisturbed.tables()["spines"] if row["t"] == "0"]
    spines = lab.tables()["spines"]
    assert len(spines) == pytest.approx(len(usual), rel=0.25)
    assert [row["x_um"] for row in spines] != [row["x_um"] for row in usual]


def test_without_pytorch_the_message_says_what_to_install(undisturbed, exported, tmp_path):
    program = "import sys; sys.modules['torch'] = None; from streamer.cli import main; main()"
    arguments = ["train", undisturbed.experiment, tmp_path / "ours.onnx", "--labels", exported]
    command = [sys.executable, "-c", program, *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "[train]" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("row", "cause"), [("dend,9", "no time point 9"), ("other,0", "no position 'other'")]
)
def test_labels_of_a_stack_that_is_not_there_are_refused(undisturbed, tmp_path, row, cause):
    labels = tmp_path / "labels.csv"
    labels.write_text(f"position,t,x_um,y_um,z_um\n{row},1,1,1\n")
    assert cause in train(undisturbed, tmp_path / "ours.onnx", labels).stderr


def test_an_earlier_model_is_never_replaced(undisturbed, exported, tmp_path):
    model = tmp_path / "ours.onnx"
    model.write_bytes(b"weeks of work")
    assert "exists" in train(undisturbed, model, exported).stderr
    assert model.read_bytes() == b"weeks of work"
