import numpy as np
import pytest

from algorithms.nets.runtime import Net, shipped_model
from algorithms.training.example import Example

pytestmark = pytest.mark.train


@pytest.mark.parametrize(("role", "count"), [("spines", 8), ("shafts", 3)])
@pytest.mark.slow
def test_onnx_runtime_computes_what_pytorch_does(role, count):
    import torch

    from algorithms.training import unet

    weights = unet.from_onnx(shipped_model(role))
    planes = np.random.default_rng(0).random((count, 32, 48), np.float32)
    expected = torch.sigmoid(unet.forward(weights, torch.from_numpy(planes)[None]))[0, 0].numpy()
    maps = Net(unet.to_onnx(weights, role), role)(planes)
    # Near 0, the chances are rounded to single precision about a half.
    assert maps == pytest.approx(expected, rel=1e-3, abs=1e-7)


def test_idle_channels_change_nothing():
    from algorithms.training import unet

    narrow = unet.new_weights(3, (8, 16, 16, 16), 0)
    wide = unet.padded(narrow, unet.new_weights(3, (16, 16, 32, 32), 1))
    planes = np.random.default_rng(0).random((3, 32, 48), np.float32)
    first, second = (Net(unet.to_onnx(each, "shafts"), "shafts")(planes) for each in (narrow, wide))
    assert second == pytest.approx(first, rel=1e-3)


def test_fitting_learns_to_mark_bright_pixels():
    from algorithms.training import unet
    from algorithms.training.fitting import Schedule, fit

    def source(rng):
        bright = np.float32(rng.random((16, 16)) < 0.2)
        return Example(bright[None], bright, np.ones_like(bright))

    start = unet.new_weights(1, (16, 8, 8, 8), 0)
    weights = fit(start, source, Schedule(150, 2e-2, batch=4))
    example = source(np.random.default_rng(99))
    marked = Net(unet.to_onnx(weights, "spines"), "spines")(example.planes) > 0.5
    assert (marked == example.target).mean() > 0.97
