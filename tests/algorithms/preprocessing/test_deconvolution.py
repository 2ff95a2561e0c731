from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import convolve

from algorithms.model.observation import Dendrite
from algorithms.preprocessing import deconvolution
from algorithms.preprocessing.deconvolution import deconvolved, richardson_lucy
from algorithms.settings import AnalysisSettings
from algorithms.volume import Volume, VoxelSize

PERFECT = AnalysisSettings(imaging_depth_um=0)
VOXEL = VoxelSize(1, 0.12, 0.12)
ZERO = np.zeros(1)


def test_the_path_difference():
    # At the rim sqrt(n^2 - 1.2^2) is 0.5 in the medium and 0.9 in the tissue.
    optics = AnalysisSettings(
        numerical_aperture=1.2, immersion_index=1.3, tissue_index=1.5, imaging_depth_um=10
    )
    paths = deconvolution.path_difference_um(optics, np.array([2.0]), np.array([0.0, 1.0]))
    assert paths[0] == pytest.approx([10 * 0.2 + 2 * 1.3, 10 * 0.4 + 2 * 0.5])


def test_a_perfect_focus_is_the_airy_pattern():
    radii = np.array([0, 0.2572, 0.6098]) * 0.92 / 0.9  # the centre, half height, the dark ring
    assert deconvolution.intensity(PERFECT, ZERO, radii)[0] == pytest.approx([1, 0.5, 0], abs=1e-3)


@pytest.mark.parametrize("layer", [{"imaging_depth_um": 400}, {"uncorrected_glass_um": 170}])
def test_a_mismatched_layer_dims_the_focus_and_the_spread_stays_centred_on_it(layer):
    optics = replace(PERFECT, **layer)
    focus = np.array([deconvolution.best_focus_um(optics)])
    assert 0.1 < deconvolution.intensity(optics, focus, ZERO)[0, 0] < 0.8
    spread = deconvolution.point_spread(optics, VOXEL, depth=20)
    assert spread.argmax() == spread.size // 2
    assert spread.sum() == pytest.approx(1)


def test_one_richardson_lucy_step():
    # Blurred again, 1 2 1 is 1 1.5 1, so the ratios 1 4/3 1 are blurred to 5/6 7/6 5/6.
    image = np.array([[[0.0, 0, 1, 2, 1, 0, 0]]])
    after = richardson_lucy(image, np.array([[[0.25, 0.5, 0.25]]]), 1)
    assert after[0, 0] == pytest.approx([0, 0, 5 / 6, 7 / 3, 5 / 6, 0, 0], abs=1e-6)


@pytest.mark.parametrize("depth", [1, 5])
def test_two_close_points_are_parted_across_a_tile_border_and_keep_their_light(depth):
    scene = np.zeros((depth, 30, 260), np.float32)
    scene[depth // 2, 15, [190, 193]] = 1000
    spread = deconvolution.point_spread(PERFECT, VOXEL, depth)
    blurred = convolve(scene, spread) - 500  # some detectors have a negative offset
    line = Dendrite(np.array([[0, 1.8, 20], [0, 1.8, 26]]), np.ones(2))
    optics = replace(PERFECT, deconvolution_steps=40)
    sharp = deconvolved(Volume(blurred, VOXEL), [line], optics).pixels + 500
    before, after = (image[depth // 2, 15, 190:194] for image in (blurred + 500, sharp))
    assert before[1] > 0.95 * before[0]
    assert after[1:3].max() < 0.8 * after[[0, 3]].min()
    assert sharp.sum() == pytest.approx(2000, rel=0.05)


@pytest.mark.parametrize(
    "wrong", [{"numerical_aperture": 1.4}, {"wavelength_um": 920}, {"tissue_index": float("nan")}]
)
def test_impossible_optics_are_refused(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} must be from"):
        AnalysisSettings(**wrong)
