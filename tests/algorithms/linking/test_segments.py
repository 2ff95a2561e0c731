"""A segment runs from fork to fork, and covers the same tissue at every visit."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from algorithms.analysis import analyse
from algorithms.curves import respaced
from algorithms.model.observation import POINT_SPACING_UM, Dendrite, Observation
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import VoxelSize
from tests.support.edits import Desk
from tests.support.phantom import GOOD_QUALITY, make_spine
from tests.support.shared import SHARED

# A Y, with arms of 20, 25 and 30 um.
FORK = np.array([10.0, 30, 25])
ROOT, LEFT, RIGHT = FORK + np.array([[0, 0, -20], [0, -15, 20], [0, 18, 24]])
ARMS = [20, 25, 30]
ASIDE = np.array([0, 0.5, 0])
TRACINGS = {
    "through the left": [(ROOT, FORK, LEFT), (FORK, RIGHT)],
    "through the right": [(RIGHT, FORK, ROOT), (LEFT, FORK)],
    "from tip to tip": [(LEFT, FORK, RIGHT), (ROOT, FORK)],
    "the trunk twice": [(ROOT, FORK, LEFT), (ROOT + ASIDE, FORK + ASIDE, RIGHT)],
}


def traced(name):
    lines = [respaced(np.array(corners), POINT_SPACING_UM) for corners in TRACINGS[name]]
    rng, spines = np.random.default_rng(0), []
    for end in (ROOT, LEFT, RIGHT):
        across = np.cross(end - FORK, [1, 0, 0]) / np.linalg.norm(end - FORK)
        for share in np.linspace(0.2, 0.9, 8) + rng.uniform(-0.03, 0.03, 8):
            foot = FORK + share * (end - FORK)
            apart = [np.linalg.norm(line - foot, axis=1) for line in lines]
            owner = int(np.argmin([each.min() for each in apart]))
            head = foot + rng.choice([-1.5, 1.5]) * across
            spines.append(make_spine(head, foot, owner, apart[owner].argmin() * POINT_SPACING_UM))
    dendrites = tuple(Dendrite(line, np.full(len(line), 0.4)) for line in lines)
    voxel = VoxelSize(1, 0.12, 0.12)
    return Observation((20, 512, 512), voxel, dendrites, tuple(spines), GOOD_QUALITY)


def lengths(time_point):
    total = defaultdict(float)
    for number, dendrite in zip(
        time_point.dendrite_ids, time_point.observation.dendrites, strict=True
    ):
        total[number] += dendrite.length_um
    return total


def spines_on(time_point):
    spines = time_point.observation.spines
    seen = (spines[v.spine] for v in time_point.verdicts if v.spine is not None)
    return Counter(time_point.dendrite_ids[spine.dendrite] for spine in seen)


@pytest.mark.parametrize("first", TRACINGS)
def test_each_arm_keeps_its_id_its_length_and_its_spines_however_it_is_traced(first, link):
    series = link([traced(name) for name in (first, *TRACINGS)])
    arms = sorted(lengths(series[0]), key=lengths(series[0]).get)
    for time_point in series:
        assert set(time_point.dendrite_ids) == set(arms)
        assert [lengths(time_point)[arm] for arm in arms] == pytest.approx(ARMS, rel=0.1)
        assert spines_on(time_point) == dict.fromkeys(arms, 8)


def test_an_exclusion_takes_the_chosen_segment_and_no_other():
    desk = Desk([traced(name) for name in TRACINGS])
    root, left, right = sorted(lengths(desk.time_points[0]), key=lengths(desk.time_points[0]).get)
    desk.do("exclude_dendrite", 1, left)
    for time_point in desk.time_points:
        assert dict(lengths(time_point)) == pytest.approx({root: 20, right: 30}, rel=0.1)
        assert spines_on(time_point) == {root: 8, right: 8}


def test_an_earlier_visit_helps_to_trace_a_stretch_that_was_missed(linker):
    settings = SimulationSettings(seed=2, shape=(10, 320, 320), dendrites=1, branches_per_um=0)
    stacks = map(Simulation(replace(settings, loss_rate=0, gain_rate=0)).stack, (0, 1))
    first, second = (
        analyse(s.pixels, s.voxel, 0, AnalysisSettings(), keep_image=True) for s in stacks
    )
    (whole,) = second.dendrites
    half = len(whole.points_um) // 2
    part = Dendrite(whole.points_um[:half], whole.radius_um[:half], None, whole.brightness[:half])
    spines = tuple(spine for spine in second.spines if spine.along_um < part.length_um)
    before, after = linker.relink([first, replace(second, dendrites=(part,), spines=spines)])
    assert lengths(after)[1] == pytest.approx(whole.length_um, rel=0.15)
    assert spines_on(after)[1] == pytest.approx(spines_on(before)[1], rel=0.15)


@pytest.mark.real_data
@pytest.mark.slow
def test_real_segments_keep_their_lengths(linker):
    stacks = (tifffile.imread(SHARED / f"rr30a/stacks/rr30a_t{t}.tif")[None] for t in range(4))
    voxel, settings = VoxelSize(1, 0.12, 0.12), AnalysisSettings()
    series = linker.relink([analyse(each, voxel, 0, settings, keep_image=True) for each in stacks])
    long = {number: um for number, um in lengths(series[0]).items() if um >= 40}
    assert len(long) >= 5
    for time_point in series:
        assert {number: lengths(time_point)[number] for number in long} == pytest.approx(long, 0.15)
