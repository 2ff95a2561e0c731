"""With the pixels, a verdict rests on both pictures and not on the detector's points alone."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from algorithms.analysis import analyse
from algorithms.evidence.hindsight import looked_at_again
from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.alignment import Alignment
from algorithms.model.observation import Guidance
from algorithms.model.readings import table_of
from algorithms.model.time_point import counted_changes
from algorithms.registration.by_image import corrected_by_image
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import DEPTH_WEIGHT, VoxelSize
from tests.support.shared import SHARED

STILL = SimulationSettings(
    seed=2, shape=(12, 320, 320), dendrites=1, axons=0, loss_rate=0, gain_rate=0, return_rate=0
)
VOXEL = VoxelSize(1, 0.12, 0.12)


def observed(pixels):
    return analyse(pixels, VOXEL, 0, AnalysisSettings(), keep_image=True)


@pytest.fixture(scope="module")
def stacks():
    return [Simulation(STILL).stack(t) for t in range(3)]


@pytest.fixture(scope="module")
def observations(stacks):
    return [observed(stack.pixels) for stack in stacks]


def apart_um(place, other):
    return np.linalg.norm(np.subtract(place, other) * DEPTH_WEIGHT)


def inner_mushroom(stack):
    mushrooms = (spine for spine in stack.truth.spines if spine.shape == "mushroom")
    return min(mushrooms, key=lambda spine: apart_um(spine.head_um, (5.5, 19, 19)))


@pytest.mark.parametrize("t", range(3))
@pytest.mark.slow
def test_a_spine_that_the_detector_missed_is_seen_and_measured(stacks, observations, link, t):
    track = inner_mushroom(stacks[0]).track_id
    head = next(spine.head_um for spine in stacks[t].truth.spines if spine.track_id == track)
    whole = observations[t]
    missed = min(whole.spines, key=lambda spine: apart_um(spine.head_um, head))
    without = replace(whole, spines=tuple(s for s in whole.spines if s is not missed))
    series = [without if each is whole else each for each in observations]

    time_points = link(series)
    (verdict,) = (v for v in time_points[t].verdicts if apart_um(v.place_um, head) < 0.5)
    spine = time_points[t].observation.spines[verdict.spine]
    assert verdict.status == ("observed" if t else "found")
    assert spine.volume_um3 == pytest.approx(missed.volume_um3, rel=0.25)
    assert verdict.track_id not in {v.track_id for f in time_points for v in counted_changes(f)}

    by_points = LINKERS["ilp"](LinkingSettings(compare=False)).relink(series)
    assert not [v for v in by_points[t].verdicts if v.spine and apart_um(v.place_um, head) < 0.5]


def test_a_late_stack_follows_one_that_was_compared_with_another(stacks, observations, linker):
    head = inner_mushroom(stacks[0]).head_um
    spines = tuple(s for s in observations[0].spines if apart_um(s.head_um, head) > 0.6)
    first, late, third = replace(observations[0], spines=spines), *observations[1:]
    kept = link_in_order(linker, [first, third])[:1]
    assert len(kept[0].observation.spines) > len(first.spines)

    time_points = link_in_order(linker, [late, third], kept)
    (verdict,) = (v for v in time_points[0].verdicts if apart_um(v.place_um, head) < 0.5)
    assert all(verdict.track_id in {v.track_id for v in each.verdicts} for each in time_points)
    assert not [v for each in time_points for v in counted_changes(each)]


def test_planted_changes_are_found_and_are_surer_than_false_ones(link):
    series = Simulation(replace(STILL, loss_rate=0.2, gain_rate=0.2, dendrites=2))
    first, second = (series.stack(t) for t in (0, 1))
    before, after = link([observed(first.pixels), observed(second.pixels)])
    heads = {v.track_id: v.place_um for v in before.verdicts}
    planted = [
        (lost, spine.head_um)
        for lost, stack, other in ((True, first, 1), (False, second, 0))
        for spine in stack.truth.spines
        if spine.track_id not in series.present(other)
    ]
    right, wrong = [], []
    for v in counted_changes(after):
        place = heads[v.track_id] if v.status == "lost" else v.place_um
        real = any(lost == (v.status == "lost") and apart_um(place, h) < 0.8 for lost, h in planted)
        (right if real else wrong).append(v.confidence)
    inside = sum(all(3 < um < 35 for um in head[1:]) for _, head in planted)
    assert len(right) >= 0.85 * inside > 5
    assert len(wrong) <= 0.2 * len(right)
    assert np.median(right) > max([0.7, *wrong])


def test_the_rim_of_a_neighbour_does_not_stand_in_for_a_lost_spine(link):
    series = Simulation(replace(STILL, seed=7, loss_rate=0.2, dendrites=2, time_points=2))
    first, second = (series.stack(t) for t in (0, 1))
    before, after = link([observed(first.pixels), observed(second.pixels)])
    lost = {v.track_id for v in counted_changes(after) if v.status == "lost"}
    places = [v.place_um for v in before.verdicts if v.track_id in lost]
    gone = [s.head_um for s in first.truth.spines if s.track_id not in series.present(1)]
    inside = [head for head in gone if all(3 < um < 35 for um in head[1:])]
    assert len(inside) >= 8
    assert [head for head in inside if min(apart_um(head, p) for p in places) > 0.8] == []


def test_a_place_lost_in_blur_is_out_of_view_and_not_empty(stacks, observations, link):
    track = inner_mushroom(stacks[0]).track_id
    head = next(spine.head_um for spine in stacks[1].truth.spines if spine.track_id == track)
    y, x = np.indices(STILL.shape[1:]) * 0.12
    share = np.clip(5.5 - np.hypot(y - head[1], x - head[2]), 0, 1)
    pixels = stacks[1].pixels.astype(np.float32)
    clouded = pixels + share * (gaussian_filter(pixels, (0, 0, 9, 9)) - pixels)
    time_points = link([observations[0], observed(clouded), observations[2]])
    nearby = [v for v in time_points[1].verdicts if apart_um(v.place_um, head) < 3]
    assert nearby
    assert not [v for v in nearby if v.counted and v.status != "observed"]
    assert "out_of_view" in {v.status for v in nearby}


@pytest.mark.parametrize("t", range(2))
@pytest.mark.slow
def test_a_visit_without_any_candidate_or_without_its_image_is_still_linked(observations, link, t):
    for change in ({"spines": ()}, {"image": lambda: None}):
        series = [replace(o, **change) if i == t else o for i, o in enumerate(observations)]
        time_points = link(series)
        assert len(time_points) == 3
        assert sum(v.spine is not None for v in time_points[2].verdicts) > 10


def test_single_planes_are_compared_too(stacks, link):
    time_points = link([observed(stack.pixels.max(axis=1, keepdims=True)) for stack in stacks])
    assert not np.isnan(time_points[2].readings.light).any()
    assert sum(len(counted_changes(each)) for each in time_points) <= 1
    assert sum(v.counted for v in time_points[2].verdicts) > 10


def test_the_pixels_align_a_slide_along_the_shaft(stacks, observations):
    moved = observed(np.roll(stacks[0].pixels, (20, -30), axis=(2, 3)))
    alignment = corrected_by_image(moved, Alignment(), observations[0], Alignment())
    heads = np.array([spine.head_um for spine in stacks[0].truth.spines])
    inner = heads[((heads[:, 1:] > 7) & (heads[:, 1:] < 32)).all(axis=1)]
    errors = alignment.to_reference(inner + np.array([0, 2.4, -3.6])) - inner
    assert len(inner) > 5
    assert np.linalg.norm(errors[:, 1:], axis=1).max() < 0.4


def test_other_tissue_is_marked_as_unaligned(observations):
    noise = np.random.default_rng(0).poisson(30, (1, *STILL.shape)).astype(np.uint16)
    empty = replace(observed(noise), quality=observations[0].quality)
    alignment = corrected_by_image(observations[0], Alignment(), empty, Alignment())
    assert alignment.unaligned_length_um >= 15
    assert not len(alignment.knots_um)


@pytest.mark.real_data
@pytest.mark.slow
def test_the_largest_spine_of_a_real_branch_that_slid_keeps_its_track(linker):
    def whole(t):
        parts = (SHARED / f"rr30a/{part}/rr30a_t{t}.tif" for part in ("stacks", "below"))
        return observed(np.concatenate([tifffile.imread(part) for part in parts])[None])

    time_points = linker.relink([whole(0), whole(1)])
    before, after = (
        min(time_point.verdicts, key=lambda v, head=head: apart_um(v.place_um, head))
        for time_point, head in zip(time_points, [(64, 53, 28.9), (58, 53, 22.4)], strict=True)
    )
    assert (after.track_id, after.status) == (before.track_id, "observed")


def calls_in(time_points):
    """(the visit that shows it, the other, its head) for each counted change."""
    calls = []
    for t, time_point in enumerate(time_points):
        for v in counted_changes(time_point):
            seen, other = (t - 1, t) if v.status == "lost" else (t, t - 1)
            (head,) = (e.place_um for e in time_points[seen].verdicts if e.track_id == v.track_id)
            calls.append((seen, other, head))
    return calls


@pytest.fixture(scope="module")
def changing():
    series = Simulation(replace(STILL, loss_rate=0.15, gain_rate=0.15, dendrites=2))
    return [series.stack(t).pixels for t in range(3)]


@pytest.mark.parametrize("way", ["mirrored", "backwards"])
@pytest.mark.slow
def test_the_same_tissue_gives_the_same_calls(changing, linker, way):
    plain = calls_in(linker.relink([observed(pixels) for pixels in changing]))
    if way == "mirrored":
        other = calls_in(linker.relink([observed(pixels[..., ::-1]) for pixels in changing]))
        other = [(a, b, (z, y, 319 * 0.12 - x)) for a, b, (z, y, x) in other]
    else:
        other = calls_in(linker.relink([observed(pixels) for pixels in changing[::-1]]))
        other = [(2 - a, 2 - b, head) for a, b, head in other]
    same = sum(any(c[:2] == d[:2] and apart_um(c[2], d[2]) < 0.8 for d in other) for c in plain)
    assert 2 * same / (len(plain) + len(other)) >= 0.87
    assert len(plain) > 15


def test_a_thorough_tracing_is_the_same_in_the_mirror(changing):
    plain, mirrored = (
        np.vstack([line.points_um for line in observed(pixels).image().trace(thorough=True)])
        for pixels in (changing[0], changing[0][..., ::-1])
    )
    mirrored[:, 2] = 319 * 0.12 - mirrored[:, 2]
    assert len(mirrored) == pytest.approx(len(plain), rel=0.01)
    assert np.percentile(KDTree(plain).query(mirrored)[0], 95) < 0.15


def test_a_relink_finds_a_segment_that_the_first_tracing_missed(changing, linker):
    whole = [observed(pixels) for pixels in changing]
    own = tuple(spine for spine in whole[0].spines if spine.dendrite == 0)
    series = [replace(whole[0], dendrites=whole[0].dendrites[:1], spines=own), *whole[1:]]
    live = link_in_order(linker, series)
    first, _, last = linker.relink(series, live)
    assert set(live[0].dendrite_ids) < set(live[2].dendrite_ids)
    assert set(first.dendrite_ids) == set(last.dendrite_ids) == set(live[2].dendrite_ids)
    assert len(first.verdicts) == pytest.approx(sum(not s.weak for s in whole[0].spines), rel=0.1)


def test_no_second_head_is_measured_above_or_below_a_spine(observations, linker):
    (first,) = link_in_order(linker, observations[:1])
    heads_um = np.array([v.place_um for v in first.verdicts])
    image, deeper = first.observation.image(), np.array([4, 0, 0])
    without, above = (
        looked_at_again(first, image, places_um)[0].observation.spines
        for places_um in (np.empty((0, 3)), np.vstack([heads_um + deeper, heads_um - deeper]))
    )
    assert len(above) == len(without) > 10


def test_every_site_is_read_at_every_visit_whether_or_not_it_has_a_head(changing, link):
    time_points = link([observed(pixels) for pixels in changing])
    serial = np.unique(np.concatenate([each.readings.serial for each in time_points]))
    table = table_of([each.readings for each in time_points], serial)
    assert np.isfinite(table.light).all()
    assert (table.in_view & (table.spine < 0)).sum() > 15


@pytest.mark.slow
def test_drawing_a_dendrite_changes_no_call_on_the_others(changing, link):
    """A second field lies beside the first, and its tracing is taken away."""
    calm = {"drift_um": 0, "rotation_deg": 0, "warp_um": 0, "branches_per_um": 0}
    beside = Simulation(replace(STILL, **calm))
    both = [np.concatenate([a, beside.stack(t).pixels], axis=3) for t, a in enumerate(changing)]
    line_um = beside.truth(0).dendrites[0].dendrite.points_um + np.array([0, 0, 320 * 0.12])
    guidance = Guidance(edits=(1,), drawn_um=(line_um[line_um[:, 2] > 50],))
    left = [observed(pixels) for pixels in changing]
    plain = [
        replace(o, shape=(12, 320, 640), image=observed(p).image)
        for o, p in zip(left, both, strict=True)
    ]
    before, after = link(plain), link([replace(each, guidance=guidance) for each in plain])
    assert len(after[0].dendrite_ids) > len(before[0].dendrite_ids)
    assert [call for call in calls_in(after) if call[2][2] < 45] == calls_in(before)
    assert len(calls_in(before)) > 15
