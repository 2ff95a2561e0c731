import numpy as np
import pytest

from algorithms import parallel
from algorithms.analysis import NO_DENDRITE, analyse, warm_up
from algorithms.nets.runtime import shipped_model
from algorithms.outlines.painting import paint_labels
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import VoxelSize
from streamer.store import codec
from tests.support import simulated
from tests.support.conditions import CONDITIONS, imaged

VOXEL = VoxelSize(1, 0.12, 0.12)


def analysed(pixels, voxel=VOXEL):
    return analyse(pixels, voxel, 0, AnalysisSettings())


def heads(observation):
    return np.array([spine.head_um for spine in simulated.reported(observation)])


@pytest.fixture(scope="module")
def usual():
    stack = imaged("usual", seed=1)
    return stack, analysed(stack.pixels)


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.slow
def test_the_default_needs_no_setting_but_the_voxel_size(condition):
    stacks = [imaged(condition, seed) for seed in (1, 2)]
    results = [(analysed(stack.pixels, stack.voxel), stack.truth) for stack in stacks]
    assert simulated.pooled_f1(results) >= 0.8
    for result in results:
        assert simulated.length_ratio(*result) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "change",
    [
        lambda pixels: pixels.astype(np.int16) - 3000,
        lambda pixels: pixels.astype(np.float32) * 1e-6,
        lambda pixels: pixels.astype(np.float64) * 40 + 1e4,
    ],
    ids=["negative baseline", "tiny floats", "huge floats"],
)
def test_gain_offset_and_type_change_nothing(usual, change):
    stack, plain = usual
    assert heads(analysed(change(stack.pixels))) == pytest.approx(heads(plain), abs=0.03)


def test_pixels_that_are_not_numbers_are_survived(usual):
    stack, plain = usual
    pixels = stack.pixels.astype(np.float32)
    pixels[..., 0, :5] = np.nan, np.inf, -np.inf, np.nan, np.nan
    assert heads(analysed(pixels)) == pytest.approx(heads(plain), abs=0.05)


@pytest.mark.parametrize(
    "pixels",
    [
        np.zeros((1, 5, 128, 128), np.uint16),
        np.full((1, 1, 128, 128), 255, np.uint8),
        np.ones((1, 1, 1, 1), np.uint8),
        np.random.default_rng(0).poisson(0.05, (1, 8, 256, 256)).astype(np.uint8),
        np.random.default_rng(0).normal(100, 10, (1, 1, 512, 512)),
        np.random.default_rng(0).poisson(9, (1, 2, 3, 300)),
        Simulation(SimulationSettings(dendrites=0, axons=0, shape=(8, 256, 256))).stack(0).pixels,
    ],
    ids=["black", "white", "one pixel", "dark counts", "noise", "sliver", "specks"],
)
def test_an_image_without_a_dendrite_gives_no_spines_and_says_so(pixels):
    observation = analysed(pixels)
    assert (observation.dendrites, observation.spines) == ((), ())
    assert NO_DENDRITE in observation.warnings


@pytest.mark.parametrize(("pixel_um", "outcome"), [(0.35, "missed"), (1.2, "none were looked for")])
def test_coarse_pixels_give_a_warning(pixel_um, outcome):
    stack = Simulation(SimulationSettings(pixel_size_um=pixel_um, shape=(4, 64, 64))).stack(0)
    warning = analysed(stack.pixels, stack.voxel).warnings[0]
    assert "too coarse" in warning
    assert outcome in warning


def test_labels_mark_each_reported_head_and_no_weak_one(usual):
    _, observation = usual
    labels = paint_labels(observation)
    reported = [index + 1 for index, spine in enumerate(observation.spines) if not spine.weak]
    at_heads = labels[tuple(np.rint(heads(observation) / VOXEL.zyx_um).astype(int).T)]
    assert at_heads.tolist() == reported
    assert np.unique(labels).tolist() == [0, *reported]


@pytest.mark.parametrize(
    ("model", "cause"),
    [(b"text", "not an ONNX"), (shipped_model("shafts"), "not a spinestream")],
    ids=["text", "another net"],
)
def test_a_wrong_model_is_refused_before_any_stack(model, cause):
    with pytest.raises(ValueError, match=cause):
        warm_up(AnalysisSettings(), model)


def test_the_shipped_weights_are_small():
    assert len(shipped_model("shafts")) + len(shipped_model("spines")) < 3_000_000


def test_threads_change_nothing():
    stack = imaged("crossing dendrites", seed=2)
    with parallel.threads(3):
        threaded = analysed(stack.pixels)
    assert codec.encode(threaded) == codec.encode(analysed(stack.pixels))
