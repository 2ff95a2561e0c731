"""Each published method on the simulator, on a stack and on a single plane."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from algorithms.analysis import analyse
from algorithms.dendrites.slab import straighten
from algorithms.detection.registry import DETECTORS
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.observation import Dendrite
from algorithms.outlines.registry import OUTLINERS
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import Volume, VoxelSize
from tests.support import simulated
from tests.support.simulated import link_counts

PUBLISHED = ("dot", "neuroniq", "curvilinear", "sift-svm")
on_both = pytest.mark.parametrize("depth", [10, 1], ids=["stack", "plane"])


def tissue(depth):
    return SimulationSettings(seed=7, time_points=3, shape=(depth, 256, 256), drift_um=0.4)


@cache
def imaged(depth, t=0):
    return Simulation(tissue(depth)).stack(t)


def analysed(stack, **choices):
    settings = replace(AnalysisSettings(detector="dot"), **choices)
    return analyse(stack.pixels, stack.voxel, 0, settings)


@on_both
@pytest.mark.parametrize("detector", PUBLISHED)
def test_a_detector_finds_the_spines_and_their_lengths(detector, depth):
    seen, truth = analysed(imaged(depth), detector=detector), imaged(depth).truth
    assert simulated.f1(seen, truth) >= 0.7
    errors = [ours.length_um - true.length_um for ours, true in simulated.matched(seen, truth)]
    assert np.median(np.abs(errors)) < 0.35


@pytest.mark.parametrize("length_um", [0.5, 20])
@pytest.mark.parametrize("scene", ["dark", "bare shaft"])
@pytest.mark.parametrize("detector", PUBLISHED)
def test_a_detector_reports_nothing_where_there_is_nothing(detector, scene, length_um):
    profile = np.exp(-(((np.arange(100) - 50) * 0.12) ** 2) / (2 * 0.35**2))
    light = np.broadcast_to((1 + 200 * profile)[:, None], (5, 100, 250))
    pixels = np.random.default_rng(0).poisson(light) * (scene != "dark")
    line = Dendrite(np.linspace([2, 6, 4], [2, 6, 4 + length_um], 9), np.full(9, 0.45))
    heads = DETECTORS[detector](None)(straighten(Volume(pixels, VoxelSize(1, 0.12, 0.12)), line))
    assert not (heads.confidence >= 0.5).any()


@on_both
@pytest.mark.parametrize("outliner", OUTLINERS)
def test_an_outliner_draws_the_true_outline(outliner, depth):
    truth = imaged(depth).truth
    pairs = simulated.matched(analysed(imaged(depth), outliner=outliner), truth)
    assert np.mean([simulated.dice(*pair, truth, tissue(depth)) for pair in pairs]) >= 0.75


@on_both
def test_deconvolution_narrows_the_heads_and_leaves_brightness_and_quality_alone(depth):
    stack = imaged(depth)
    raw, sharp = analysed(stack), analysed(stack, deconvolve=True)
    assert simulated.f1(sharp, stack.truth) >= 0.7
    assert sharp.quality == raw.quality
    before = {true.track_id: ours for ours, true in simulated.matched(raw, stack.truth)}
    ratios = [
        (ours.area_um2 / old.area_um2, ours.brightness[0] / old.brightness[0])
        for ours, true in simulated.matched(sharp, stack.truth)
        if (old := before.get(true.track_id))
    ]
    area, brightness = np.median(ratios, axis=0)
    assert area < 0.9
    assert brightness == pytest.approx(1, abs=0.03)


@on_both
def test_graph_dp_follows_the_spines(depth):
    stacks = [imaged(depth, t) for t in range(3)]
    time_points = LINKERS["graph-dp"](LinkingSettings()).relink(
        [analysed(stack) for stack in stacks]
    )
    counts = link_counts(time_points, [stack.truth for stack in stacks])
    assert counts["right"] >= 20
    assert 2 * counts["right"] / counts["all"] >= 0.9
