from dataclasses import replace

import imagecodecs
import numpy as np
import pytest

from algorithms.analysis import analyse
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import VoxelSize
from tests.support.shared import SHARED


@pytest.mark.real_data
def test_fields_of_axons_have_next_to_no_spines():
    """The shipped net has seen these. The benchmark leaves each out."""
    counts = []
    for path in sorted((SHARED / "axons").glob("*.jpg")):
        pixels = np.atleast_3d(imagecodecs.imread(path))[None, None, ..., 0]
        found = analyse(pixels, VoxelSize(1, 0.147, 0.147), 0, AnalysisSettings())
        counts.append(sum(not spine.weak for spine in found.spines))
    assert len(counts) == 8
    assert max(counts) <= 5


@pytest.mark.parametrize(("spines_per_um", "warned"), [(0.01, True), (0.5, False)])
def test_a_line_without_spines_gets_a_warning(spines_per_um, warned):
    settings = SimulationSettings(seed=2, shape=(10, 320, 320), dendrites=1, axons=0)
    stack = Simulation(replace(settings, spines_per_um=spines_per_um)).stack(0)
    found = analyse(stack.pixels, stack.voxel, 0, AnalysisSettings())
    assert found.dendrites
    assert any("axon" in warning for warning in found.warnings) == warned
