from dataclasses import replace

import numpy as np
import pytest

from algorithms.analysis import analyse, prepared
from algorithms.curves import respaced
from algorithms.detection.candidates import Candidates
from algorithms.measurement.measuring import measure_spines
from algorithms.measurement.shape import shape_class
from algorithms.model.observation import Dendrite
from algorithms.outlines.watershed import outline_by_watershed
from algorithms.quality.image import saturation_level
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import VoxelSize
from tests.support import simulated

SETTINGS = SimulationSettings(seed=3, time_points=1, shape=(10, 256, 256), dendrites=1, gain=2)


def observed(settings, t=0):
    stack = Simulation(settings).stack(t)
    return analyse(stack.pixels, stack.voxel, 0, AnalysisSettings()), stack.truth


def test_a_drawn_mushroom_has_its_drawn_sizes():
    y, x = np.indices((240, 240)) * 0.05
    head = np.hypot(y - 7.5, x - 6) <= 0.5
    neck = (np.abs(x - 6) <= 0.16) & (y > 6) & (y < 7.5)
    shaft = np.abs(y - 5.5) <= 0.5
    fill = 100 + 1000 * np.maximum(shaft, 0.8 * (head | neck))
    channels = np.array([fill, 10 + 50 * head])[:, None]
    stack, _ = prepared(channels, VoxelSize(1, 0.05, 0.05), 0, AnalysisSettings(correct_scan=False))
    points = respaced(np.array([[0, 5.5, 0], [0, 5.5, 12]]), 0.25)
    dendrite = Dendrite(points, np.full(len(points), 0.5))
    candidate = Candidates(np.array([[0, 7.5, 6]]), np.array([0]), np.array([0.9]))

    (spine,) = measure_spines(stack, [dendrite], candidate, outline_by_watershed)

    assert spine.base_um == pytest.approx((0, 6, 6), abs=0.1)
    assert spine.tip_um == pytest.approx((0, 8, 6), abs=0.1)
    assert (spine.along_um, spine.length_um) == pytest.approx((6, 2), abs=0.1)
    assert (spine.head_width_um, spine.neck_length_um) == pytest.approx((1, 1), abs=0.15)
    assert spine.neck_width_um == pytest.approx(0.35, abs=0.07)
    assert spine.area_um2 == pytest.approx(np.pi / 4 + 0.35, rel=0.15)
    assert spine.perimeter_um == pytest.approx(np.pi + 2, rel=0.15)
    assert spine.volume_um3 == pytest.approx(np.pi / 6 + np.pi * 0.175**2, rel=0.25)
    with_neck = 1 + 0.35 * 0.2 / (np.pi / 4)  # its first 0.2 um lie within the aperture
    assert spine.brightness == pytest.approx((800 * with_neck, 50), rel=0.02)
    assert spine.relative_brightness == (pytest.approx(0.8 * with_neck, rel=0.02), None)
    assert spine.shape == "mushroom"


def test_outlines_and_lengths_agree_with_the_simulator():
    scores = []
    for settings in (replace(SETTINGS, seed=seed) for seed in (1, 2, 3, 4)):
        observation, truth = observed(settings)
        scores += [
            (simulated.dice(found, true, truth, settings), abs(found.length_um - true.length_um))
            for found, true in simulated.matched(observation, truth)
        ]
    dice, length_error = np.transpose(scores)
    assert len(scores) >= 60
    assert dice.mean() >= 0.82
    assert np.median(length_error) <= 0.2


def test_gain_scales_brightness_but_not_relative_brightness():
    dim, bright = (
        {true.track_id: found for found, true in simulated.matched(*observed(settings))}
        for settings in (SETTINGS, replace(SETTINGS, gain=6))
    )
    assert len(dim.keys() & bright.keys()) >= 10
    for track in dim.keys() & bright.keys():
        assert bright[track].brightness[0] == pytest.approx(3 * dim[track].brightness[0], rel=0.1)
        assert bright[track].relative_brightness == pytest.approx(
            dim[track].relative_brightness, 0.1
        )


def test_only_clipped_heads_are_flagged():
    assert not any(spine.saturated for spine in observed(SETTINGS)[0].spines)
    clipped, _ = observed(replace(SETTINGS, full_scale=80))
    spines = sorted(simulated.reported(clipped), key=lambda spine: spine.brightness)
    assert spines[-1].saturated
    assert not spines[0].saturated
    assert clipped.quality.saturated_fraction > 0.8


def paired(first, second, size):
    """The median ratio of a size, over the spines found in both of two (observation, truth)."""
    a, b = ({t.track_id: size(f) for f, t in simulated.matched(*each)} for each in (first, second))
    ratios = [b[track] / a[track] for track in a.keys() & b.keys() if a[track] and b[track]]
    assert len(ratios) >= 25
    return np.median(ratios)


@pytest.mark.parametrize("size", [lambda s: s.volume_um3, lambda s: s.relative_brightness[0]])
@pytest.mark.slow
def test_a_growth_by_half_is_measured(size):
    settings = SimulationSettings(seed=1, time_points=2, shape=(14, 300, 300), growth=1.5)
    before, after = (observed(settings, t) for t in (0, 1))
    assert 1.4 <= paired(before, after, size) <= 1.6


def test_a_saturated_shaft_does_not_inflate_relative_brightness():
    settings = SimulationSettings(seed=1, time_points=1, shape=(14, 400, 400))
    whole, clipped = observed(settings), observed(replace(settings, full_scale=370))
    assert clipped[0].quality.saturated_fraction > 0.5
    ratio = paired(whole, clipped, lambda s: not s.saturated and s.relative_brightness[0])
    assert ratio == pytest.approx(1, abs=0.1)


def test_a_shaft_that_is_saturated_in_its_only_plane_gives_no_relative_brightness():
    observation, _ = observed(replace(SETTINGS, shape=(1, 256, 256), full_scale=80))
    assert {spine.relative_brightness for spine in observation.spines} == {(None,)}
    assert np.isnan(observation.quality.noise)


def test_head_widths_are_finer_than_a_pixel():
    widths = [spine.head_width_um for spine in simulated.reported(observed(SETTINGS)[0])]
    assert len(set(np.round(widths, 2))) > 0.6 * len(widths) > 6


def test_twelve_bit_data_saturates_below_its_type():
    noise = np.random.default_rng(0).normal(3000, 500, (2, 64, 64)).astype(np.uint16)
    assert saturation_level(noise) == np.inf
    assert saturation_level(np.minimum(noise, 4095)) == 4095
    sparse = np.minimum(np.tile(noise[:, :8, :8] + 200, (20, 1, 1)), 4095)  # a few in each plane
    assert saturation_level(sparse) == 4095


@pytest.mark.parametrize(
    ("length_um", "head_um", "shape"),
    [(1.4, 0.9, "mushroom"), (0.6, 0.7, "stubby"), (1.5, 0.45, "thin"), (3, 0.35, "filopodium")],
)
def test_shape_classes(length_um, head_um, shape):
    assert shape_class(length_um, head_um, np.pi / 6 * head_um**3) == shape


def test_planted_shapes_are_told_apart():
    found, truth = observed(replace(SETTINGS, seed=11, shape=(12, 384, 384), dendrites=2))
    heads = ([spine.head_um for spine in each.spines] for each in (found, truth))
    pairs = simulated.pair_points(*heads, simulated.MATCH_UM)
    right = [found.spines[i].shape == truth.spines[j].shape for i, j in pairs]
    assert len(right) > 40
    assert np.mean(right) >= 0.75
