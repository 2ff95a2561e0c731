"""The tissue never changes, so the advice depends on the imaging alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import affine_transform, gaussian_filter, rotate

from algorithms.analysis import analyse
from algorithms.linking.best_attempt import best_attempt
from algorithms.linking.live import link_in_order
from algorithms.linking.recognition import recognise_field
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.observation import Guidance
from algorithms.model.time_point import counted_changes
from algorithms.quality.advice import advice_for
from algorithms.registration.register import Registrar
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import VoxelSize
from tests.support.shared import SHARED

VOXEL = VoxelSize(1, 0.12, 0.12)
STILL = SimulationSettings(
    seed=5, shape=(10, 288, 288), axons=0, loss_rate=0, gain_rate=0, return_rate=0, drift_um=0.3
)
LINKER = next(iter(LINKERS.values()))(LinkingSettings())


def observed(pixels):
    return analyse(pixels, VOXEL, 0, AnalysisSettings(), keep_image=True)


@pytest.fixture(scope="module")
def first():
    return link_in_order(LINKER, [observed(Simulation(STILL).stack(0).pixels)])


@pytest.fixture(scope="module")
def second():
    return Simulation(STILL).stack(1).pixels


def linked(first, pixels, **guidance):
    return link_in_order(LINKER, [replace(observed(pixels), guidance=Guidance(**guidance))], first)


def smeared(pixels):
    lower = np.arange(pixels.shape[2])[:, None] > 144
    return np.where(lower, gaussian_filter(pixels, (0, 0, 2.5, 2.5)), pixels)


def flashed(pixels):
    return np.where((np.arange(288) % 96 > 60)[:, None], STILL.full_scale, pixels).astype("u2")


@pytest.mark.parametrize("top", [4095, 250])
def test_a_good_stack_is_kept_though_its_shafts_are_saturated(first, second, top):
    series = linked(first, second.clip(0, top))
    assert (series[1].observation.quality.saturated_fraction > 0.5) == (top == 250)
    assert [advice_for(each).word for each in series] == ["keep", "keep"]
    assert advice_for(series[0]).judged == 1
    assert advice_for(series[1]).judged > 0.9


@pytest.mark.parametrize("superseded", [False, True])
def test_a_smeared_half_is_named_where_it_is_and_the_stack_is_still_used(first, second, superseded):
    _, new = linked(first, smeared(second), superseded=superseded)
    assert new.flag == ("superseded" if superseded else None)
    advice, shafts = advice_for(new), first[0].observation.dendrites
    assert advice.word == "retake"
    lower = np.concatenate([line.points_um[:, 1] for line in shafts]) > 144 * VOXEL.y_um
    assert advice.judged == pytest.approx(1 - lower.mean(), abs=0.15)
    blurred = [each for each in new.coverage.poor if each.cause == "blurred"]
    assert min(each.points_um[:, 1].min() for each in blurred) > 144 * VOXEL.y_um - 3
    named = advice.reason.split("blurred, on segment")[1].split(".")[0]
    assert all(str(each.segment) in named for each in blurred)


def test_a_good_attempt_that_another_replaced_is_still_to_be_kept(first, second):
    assert advice_for(linked(first, second, superseded=True)[1]).word == "keep"
    assert advice_for(linked([], second, superseded=True)[0]).word == "keep"
    assert advice_for(linked(first, 0 * second, superseded=True)[1]).word == "retake"


def test_flashes_blame_their_own_visit_and_lose_no_spine(first, second):
    series = linked(linked(first, flashed(second)), Simulation(STILL).stack(2).pixels)
    assert [each.flag for each in series] == [None] * 3
    assert [advice_for(each).word for each in series] == ["keep", "retake", "keep"]
    assert "flashes" in advice_for(series[1]).reason
    assert not any(map(counted_changes, series))
    assert best_attempt([observed(second), observed(flashed(second))], [], Registrar()) == 0


def test_a_stack_with_too_few_photons_counts_only_if_a_person_says_so():
    noisy = Simulation(replace(STILL, photons=3, gain=1, offset=0)).stack(0).pixels
    (new,), (forced,) = linked([], noisy), linked([], noisy, forced=True)
    assert "too few photons" in advice_for(new).reason
    assert not any(verdict.in_view for verdict in new.verdicts)
    assert any(verdict.in_view for verdict in forced.verdicts)


def test_no_dendrite_is_followed_into_a_blank_border(first, second):
    _, new = linked(first, second * (np.arange(288) < 200))
    assert max(line.points_um[:, 2].max() for line in new.observation.dendrites) < 200 * 0.12 + 1
    assert not counted_changes(new)


def zoomed(pixels, zoom):
    scale = np.array([1, 1 / zoom, 1 / zoom])
    return affine_transform(pixels[0], scale, (1 - scale) * 144, order=0, mode="nearest")[None]


@pytest.mark.parametrize(
    ("change", "mirrored", "zoom", "turn_deg"),
    [
        (lambda pixels: rotate(pixels, 55, (2, 3), False, order=0), False, 1, 55),
        (lambda pixels: pixels[..., ::-1], True, 1, 0),
        (lambda pixels: pixels[..., ::-1, :], True, 1, 0),
        (lambda pixels: zoomed(pixels, 1.25), False, 1.25, 0),
    ],
)
@pytest.mark.slow
def test_a_turned_mirrored_or_zoomed_stack_is_linked_so(
    first, second, change, mirrored, zoom, turn_deg
):
    before, new = linked(first, change(second))
    assert (new.alignment.mirrored, new.alignment.zoom) == (mirrored, pytest.approx(zoom, abs=0.07))
    assert abs(new.report.rotation_deg) == pytest.approx(turn_deg, abs=3)
    assert len(counted_changes(new)) <= 1
    assert sum(v.status == "observed" for v in new.verdicts) > 0.6 * len(before.verdicts)
    seen, known = (each.observation.detected for each in (new, before))
    assert recognise_field(seen, [[known]], True, LinkingSettings()) == 0


@pytest.mark.parametrize("seed", [6, 7])
def test_another_field_is_not_taken_for_a_view_of_this_one(first, seed):
    _, new = linked(first, Simulation(replace(STILL, seed=seed)).stack(0).pixels)
    assert new.flag == "other_field"
    assert (advice_for(new).word, advice_for(new).judged) == ("retake", 0)


@pytest.mark.parametrize("seed", range(4))
def test_no_dendrite_has_left_a_small_first_stack(seed):
    small = replace(STILL, seed=seed, shape=(5, 110, 110), dendrites=1)
    (only,) = linked([], Simulation(small).stack(0).pixels)
    assert only.report.dendrite_out_of_view == 0
    assert advice_for(only).judged == 1


@pytest.mark.real_data
@pytest.mark.slow
def test_the_smeared_visit_of_a_real_series_is_the_one_to_retake():
    import tifffile

    paths = sorted((SHARED / "rr30a/stacks").glob("*.tif"))
    stacks = [analyse(tifffile.imread(p)[None], VOXEL, 0, AnalysisSettings()) for p in paths]
    series = link_in_order(LINKER, stacks)
    assert [advice_for(each).word for each in series] == ["keep", "keep", "retake", "keep"]
    assert not series[2].flag
