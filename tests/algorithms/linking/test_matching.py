"""The evidence for a link, and the stages that use it."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms.linking.costs import (
    Comparison,
    compare,
    disc_overlap,
    graph_similarity,
    spatial_similarity,
    strays,
)
from algorithms.linking.live import link_in_order
from algorithms.linking.settings import LinkingSettings
from algorithms.model.memory import Features
from tests.support.cases import SPINE, TISSUE, observations_of
from tests.support.phantom import Visit, make_spine

ALONG_X = np.array([[0.0, 0, 1]])


def features(head=(0, 0.5, 0), foot=(0, 0, 0), brightness=0.0):
    return Features(*(np.array([value], float) for value in (head, foot, brightness, 0.4, 0.9)))


def test_disc_overlap_by_hand():
    overlap = disc_overlap(np.array([0, 1, 3, 0.5]), np.ones(4), np.array([1, 1, 1, 0.5]))
    lens = 2 * np.pi / 3 - np.sqrt(3) / 2
    assert overlap == pytest.approx([1, lens / (2 * np.pi - lens), 0, 0.25])


def test_a_lone_candidate_without_overlap_is_still_worth_linking():
    similarity = spatial_similarity(
        np.array([0]), features(), features(head=(0, 0.5, 1)), gate_um=1.5
    )
    assert similarity == pytest.approx([1 - 1 / 2.5])


@pytest.mark.parametrize(
    "rival",
    [
        features(head=(0, -0.3, 0)),
        features(head=(0, 1.3, 0), foot=(0, 0, 1.2)),
        features(head=(3, 1.3, 0)),
        features(head=(0, 1.3, 0), brightness=1.5),
    ],
    ids=["side", "base", "depth", "brightness"],
)
def test_each_cue_decides_between_equally_near_candidates(rival):
    def ratio(seen, cues):
        return compare(features(), seen, np.array([1.4]), ALONG_X).log_ratio(cues=cues)[0]

    alike = features(head=(0, 1.3, 0))
    assert ratio(alike, cues=False) == pytest.approx(ratio(rival, cues=False))
    assert ratio(alike, cues=True) > ratio(rival, cues=True) + 0.5


def test_the_scatter_of_each_cue_is_measured_from_the_links_of_each_segment():
    segment = np.arange(4000) % 2
    spread = np.array([[0.5, 0.15, 0.3, 1.0, 0.2], [0.2, 0.3, 0.6, 0.5, 0.4]])[segment]
    differences = 1.4 * spread * np.random.default_rng(0).standard_t(4, (4000, 5))
    pairs = Comparison(differences, np.full(4000, 1.4), np.zeros(4000))
    assert pairs.scatter(np.ones(4000, bool), segment) == pytest.approx(spread, rel=0.1)


def test_the_trajectory_check_is_strict_only_where_a_track_is_long_and_steady():
    step = np.tile([0, 1.0, 0], (3, 1))
    cut = strays(step, np.array([1, 30, 30]), np.array([0, 0.5, 10]), usual_um=0.25)
    assert cut.tolist() == [False, True, False]


def test_local_graphs_by_hand():
    neighbours = np.array([[0, 0, -2.0], [0, 0, 2.0]])
    spine, now = np.zeros((2, 3)), np.array([[0, 5, 0.0], [0, 5, 1.0]])
    similarity = graph_similarity(spine, now, neighbours, neighbours + np.array([0, 5, 0]))
    assert similarity == pytest.approx([0, -2 / 8])


def moved(observation, index, step_um, **changes):
    spine = observation.spines[index]
    spines = list(observation.spines)
    spines[index] = replace(spine, head_um=tuple(np.add(spine.head_um, step_um)), **changes)
    return replace(observation, spines=tuple(spines))


def test_a_planted_false_link_is_cut(linker):
    """Among restless spines a steady one goes, and another forms 1.3 um farther out."""
    foot = TISSUE.lines[TISSUE.owner[SPINE]][TISSUE.point[SPINE]]
    outward = (TISSUE.heads[SPINE] - foot) * [0, 1, 1]
    observations = []
    for t in range(20):
        observation, truth = TISSUE.observe(Visit(jitter_um=0.3, seed=t))
        index = truth.index(SPINE)
        head = TISSUE.heads[SPINE] + 1.3 * (t == 19) * outward / np.linalg.norm(outward)
        observations.append(moved(observation, index, head - observation.spines[index].head_um))

    def status(linker):
        time_point = link_in_order(linker, observations)[-1]
        return next(v.status for v in time_point.verdicts if v.spine == index)

    assert status(linker) == "formed"
    unchecked = replace(linker, match=replace(linker.match, trajectory_check=False))
    assert status(unchecked) == "observed"


def test_a_nearer_speck_does_not_take_a_track_from_its_spine(link):
    observations, indices = observations_of("###")
    spine = observations[1].spines[indices[1]]
    speck = make_spine(spine.head_um, spine.base_um, spine.dendrite, spine.along_um, 0.1, 0.05)
    shifted = moved(observations[1], indices[1], (0, 0, 0.4))
    observations[1] = replace(shifted, spines=(*shifted.spines, speck))
    seen = {v.spine: v.status for v in link(observations)[1].verdicts}
    assert seen[indices[1]] == "observed"
    assert len(shifted.spines) not in seen


@pytest.mark.parametrize(
    "bad",
    [
        {"max_distance_um": 0},
        {"max_distance_um": float("nan")},
        {"max_gap": -1},
        {"max_gap": 1.5},
        {"change_probability": 0.9},
        {"max_rotation_deg": "ten"},
        {"warp_spacing_um": True},
        {"edge_margin_um": -1},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        LinkingSettings(**bad)
