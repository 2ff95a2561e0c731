"""Each trouble is planted in a clean stack, which is then the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates, shift

from algorithms.analysis import analyse
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.observation import heads_of
from algorithms.quality.cleaning import cleaned
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation
from algorithms.volume import VoxelSize
from tests.support.conditions import CONDITIONS, USUAL, imaged
from tests.support.shared import SHARED
from tests.support.simulated import reported

VOXEL = VoxelSize(1, 0.12, 0.12)
SETTINGS = replace(USUAL, seed=3, dendrites=2, background=0.05, offset=200, specks_per_1000_um3=6)
SHAFT, TOP = SETTINGS.photons * SETTINGS.gain, SETTINGS.full_scale
CLEAN = Simulation(SETTINGS).stack(0).pixels
BRIGHTEST = int(CLEAN[0, 2:-2].std(axis=(1, 2)).argmax()) + 2
Z, Y, X = np.indices(CLEAN.shape[1:])
BAND = (Y >= 100) & (Y < 130) & (np.abs(Z - BRIGHTEST) <= 1)
RNG = np.random.default_rng(0)


def observed(pixels):
    return analyse(pixels, VOXEL, 0, AnalysisSettings())


def length_um(observation):
    return sum(line.length_um for line in observation.dendrites)


def error(pixels):
    """What differs from the clean stack, beyond the noise."""
    return gaussian_filter(pixels[0].astype(float) - CLEAN[0], (0, 1.5, 1.5)).std()


@pytest.fixture(scope="module")
def plain():
    return observed(CLEAN)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_clean_stack_is_left_as_it_is(condition):
    stack = imaged(condition, 0)
    result = cleaned(stack.pixels, stack.voxel, 0)
    assert result.channels is stack.pixels
    assert (result.notes, result.spoiled) == ([], [])


@pytest.mark.real_data
@pytest.mark.parametrize("t", range(4))
def test_real_stacks_and_their_close_ups_on_a_level_dendrite_are_left_as_they_are(t):
    import tifffile

    whole = tifffile.imread(SHARED / f"rr30a/stacks/rr30a_t{t}.tif")[None]
    for pixels in (whole, whole[..., 146:274, 536:664].copy(), whole[:, ::2, 60:360, 450:750]):
        result = cleaned(pixels, replace(VOXEL, z_um=48 / pixels.shape[1]), 0)
        assert result.channels is pixels
        assert not result.notes


@pytest.mark.parametrize(
    ("cause", "where", "value"),
    [
        ("border", Y < 40 + Z, 0),
        ("border", X > 210, TOP),
        ("border", X < 45, np.nan),
        ("border", np.hypot(Y - 128, X - 128) > 128, 0),
        ("border", (np.abs(Y - 230) < 6) & (np.abs(X - 90) < 70), 3 * SHAFT),
        ("flash", BAND, TOP),
        ("flash", BAND & (X > 150), TOP),
        ("flash", Z == BRIGHTEST, CLEAN + RNG.normal(SHAFT, 60, CLEAN.shape)),
        ("dark", BAND, RNG.normal(200, 2, CLEAN.shape)),
        ("dark", Z > BRIGHTEST, RNG.normal(200, 2, CLEAN.shape)),
    ],
)
def test_what_is_not_the_tissue_is_unknown_and_is_not_traced(plain, cause, where, value):
    seen = observed(np.where(where, value, CLEAN).astype(np.float32))
    (spoiled,) = seen.spoiled
    assert spoiled.cause == cause
    well_inside = gaussian_filter(where * 1.0, (0, 3, 3)) > 0.9
    assert spoiled.holds(np.argwhere(well_inside) * VOXEL.zyx_um).mean() > 0.9
    far = gaussian_filter(where * 1.0, (1, 5, 5)) < 0.01
    assert not spoiled.holds(np.argwhere(far) * VOXEL.zyx_um).any()
    assert length_um(seen) < 1.1 * length_um(plain)
    hidden = spoiled.holds(heads_of(seen))
    assert all(s.relative_brightness == (None,) for s in np.array(seen.spines)[hidden])


def test_gated_lines_are_told_on_a_faint_background():
    pixels = Simulation(replace(SETTINGS, background=0.005)).stack(0).pixels
    (spoiled,) = cleaned(np.where(BAND, 200, pixels), VOXEL, 0).spoiled
    assert spoiled.holds(np.array([[BRIGHTEST, 115, 128]]) * VOXEL.zyx_um).all()


def dimmed(share):
    pixels = CLEAN.astype(float)
    photons = np.rint((pixels[0, BRIGHTEST] - 200) / SETTINGS.gain).clip(0).astype(int)
    pixels[0, BRIGHTEST] = 200 + SETTINGS.gain * RNG.binomial(photons, share)
    return pixels


def moved(down_um, right_um):
    """The light moves, and the noise is drawn afresh."""
    light = Simulation(replace(SETTINGS, photons=6000, gain=0.08)).stack(0).pixels[0] - 200.0
    light = map_coordinates(
        light, [Z, Y + down_um / 0.12, X + right_um / 0.12], order=1, mode="nearest"
    )
    return 200.0 + SETTINGS.gain * RNG.poisson(light.clip(0) / SETTINGS.gain)[None]


PHASE = RNG.random(len(Z))[Z]
BEAT = np.sin(2 * np.pi * Y / 33)
BREATH = np.exp(-((((Y / 170 + PHASE) % 1 - 0.5) / 0.15) ** 2))


@pytest.mark.parametrize(
    ("word", "spoil", "left"),
    [
        ("ripple", lambda: CLEAN + 70 * np.sin(2 * np.pi * (X / 11.3 + Y * PHASE / 9)), 0.15),
        ("ripple", lambda: CLEAN + 70 * np.sin(2 * np.pi * (Y / 19 + PHASE)), 0.15),
        ("stray light", lambda: CLEAN + 80.0 * BAND, 0.15),
        ("dark", lambda: dimmed(0.25), 0.4),
        ("heartbeat", lambda: moved(0.2 * BEAT, 0.4 * BEAT), 0.7),
        ("breathing", lambda: moved(0.7 * BREATH, -0.9 * BREATH), 0.8),
    ],
)
def test_what_can_be_corrected_is_and_its_cause_is_named(word, spoil, left):
    pixels = spoil()
    result = cleaned(pixels, VOXEL, 0)
    assert result.notes
    assert all(word in note for note in result.notes)
    assert error(result.channels) < left * error(pixels)


@pytest.mark.parametrize("pixels", [(200 - CLEAN.astype(np.int16)), TOP - CLEAN, -1.0 * CLEAN])
def test_a_negative_signal_gives_the_same_spines(plain, pixels):
    seen = observed(pixels)
    assert seen.inverted
    assert "negative" in seen.warnings[0]
    assert heads_of(seen) == pytest.approx(heads_of(plain), abs=0.05)


@pytest.mark.parametrize(("photons", "causes"), [(2, ["noise"]), (12, [])])
def test_too_few_photons_are_named(photons, causes):
    stack = Simulation(replace(USUAL, photons=photons, gain=1, offset=0)).stack(0)
    assert [each.cause for each in observed(stack.pixels).spoiled] == causes


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.slow
def test_noise_does_not_read_low_on_a_saturated_shaft_that_was_interpolated(order):
    def clarity(top):
        pixels = shift(
            CLEAN.clip(0, top).astype(float), (0, 0, 0.3, 0.4), order=order, mode="nearest"
        )
        quality = observed(pixels).quality
        return quality.signal / quality.noise

    assert not clarity(200 + 0.7 * SHAFT) > 1.1 * clarity(TOP)


def test_granules_are_no_spines_but_a_marker_of_synapses_changes_nothing(plain):
    points = np.zeros(CLEAN.shape[1:])
    points.flat[np.random.default_rng(1).integers(points.size, size=60)] = 1
    glow = gaussian_filter(points, (1, 2.8, 2.8))
    glow *= 0.7 * SHAFT / np.median(glow[points > 0])
    pixels = np.stack([CLEAN[0] + glow, RNG.normal(100 + 1.5 * glow, 5)])
    seen = observed(pixels)
    assert [each.cause for each in seen.spoiled] == ["granule"]
    assert len(reported(observed(pixels[:1]))) > len(reported(plain)) + 2
    assert len(reported(seen)) <= len(reported(plain)) + 1
    with_image = analyse(pixels, seen.voxel, 0, AnalysisSettings(), keep_image=True)
    (relinked,) = LINKERS["ilp"](LinkingSettings()).relink([with_image])
    assert len(relinked.verdicts) <= len(reported(plain)) + 1

    marked = observed(Simulation(replace(SETTINGS, channels=2)).stack(0).pixels)
    assert not marked.spoiled
