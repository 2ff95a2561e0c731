from dataclasses import replace

import numpy as np
import pytest

from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from tests.support.cases import CASES, SPINE, TISSUE, observations_of


def told(time_points, indices):
    """The verdicts on the story's spine, and on all the others."""
    ids = {
        verdict.track_id
        for time_point, index in zip(time_points, indices, strict=True)
        for verdict in time_point.verdicts
        if index is not None and verdict.spine == index
    }
    own = [[v for v in time_point.verdicts if v.track_id in ids] for time_point in time_points]
    return own, [
        v for time_point in time_points for v in time_point.verdicts if v.track_id not in ids
    ]


def statuses(own):
    return " ".join("+".join(v.status for v in verdicts) or "-" for verdicts in own)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_named_case(name, link):
    story, expected = CASES[name]
    observations, indices = observations_of(story)
    own, others = told(link(observations), indices)
    assert statuses(own) == expected
    assert not {"formed", "lost", "reappeared"} & {verdict.status for verdict in others}


@pytest.mark.parametrize(
    ("story", "before", "after"),
    [("w#", "-", "found observed"), ("..?#", "- - -", "- - formed observed")],
)
def test_a_later_stack_revises_an_earlier_verdict(story, before, after, linker):
    observations, indices = observations_of(story)
    history = link_in_order(linker, observations[:-1])
    assert statuses(told(history, indices[:-1])[0]) == before
    changes = linker.extend(history, observations[-1])
    assert len(changes) == 2
    assert statuses(told([*history[:-1], *changes], indices)[0]) == after


def test_a_weak_candidate_where_a_spine_is_out_of_view_does_not_make_it_lost(link):
    observations, indices = observations_of("#w")
    spines = observations[1].spines
    faint = replace(spines[indices[1]], confidence=0.1)
    depth = int(faint.head_um[0]) + 1  # the stack now ends at the spine
    spines = (*spines[: indices[1]], faint, *spines[indices[1] + 1 :])
    observations[1] = replace(observations[1], shape=(depth, 512, 512), spines=spines)
    assert statuses(told(link(observations), indices)[0]) == "found out_of_view"


@pytest.mark.parametrize(
    ("story", "dim", "expected"),
    [
        ("#.#", 1, "found out_of_view observed"),
        ("#w#", 1, "found observed observed"),
        (".##", 0, "- found observed"),
    ],
)
def test_a_stretch_in_shadow_shows_no_gain_or_loss(story, dim, expected, link):
    observations, indices = observations_of(story)
    spines = tuple(
        replace(spine, brightness=(0.3 * spine.brightness[0],))
        if np.linalg.norm(spine.head_um - TISSUE.heads[SPINE]) < 6
        else spine
        for spine in observations[dim].spines
    )
    observations[dim] = replace(observations[dim], spines=spines)
    assert statuses(told(link(observations), indices)[0]) == expected


def test_nothing_is_revised_without_cause(linker):
    observations, _ = observations_of("##..#")
    announced = [link_in_order(linker, observations[: t + 1])[t].verdicts for t in range(5)]
    assert [each.verdicts for each in link_in_order(linker, observations)] == announced


def test_a_spine_gone_for_longer_than_max_gap_is_new():
    linker = LINKERS["ilp"](LinkingSettings(max_gap=2))
    for story, last in (("#..#", "reappeared"), ("#...#", "formed")):
        observations, indices = observations_of(story)
        for time_points in (link_in_order(linker, observations), linker.relink(observations)):
            assert told(time_points, indices)[0][-1][0].status == last


def test_confidence_follows_the_evidence(linker):
    def confidence(story, t):
        observations, indices = observations_of(story)
        return told(linker.relink(observations), indices)[0][t][0].confidence

    assert confidence("##...", 2) > 0.9 > confidence("##.##", 2)
    assert confidence("..###", 2) > 0.9 > confidence("..?##", 2)


def test_a_lost_spine_is_placed_where_it_was_expected(link):
    observations, indices = observations_of("##.")
    _, seen, lost = (verdicts[0] for verdicts in told(link(observations), indices)[0])
    assert seen.place_um == observations[1].spines[indices[1]].head_um
    assert lost.spine is None
    assert lost.place_um[1:] == pytest.approx((seen.place_um[1] + 0.3, seen.place_um[2]), abs=0.3)
