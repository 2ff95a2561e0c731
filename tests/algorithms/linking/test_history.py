"""A linker's result depends on nothing but the frames that it is given."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytest

from algorithms.linking.identities import Ids, dendrite_claims, keep_ids, track_claims
from algorithms.linking.live import link_in_order
from tests.support.cases import observations_of
from tests.support.phantom import Tissue, Visit

TISSUE = Tissue(seed=4, field_um=35, dendrites=2)


def flickering(t):
    confidence = np.random.default_rng(t).choice([0, 0.3, 0.55, 0.9], 200, p=[0.1, 0.1, 0.1, 0.7])
    visit = Visit((0, t / 2, 0), confidence=dict(enumerate(confidence)), specks=10, seed=t)
    return TISSUE.observe(visit)[0]


OBSERVATIONS = [flickering(t) for t in range(10)]


@pytest.fixture(scope="module")
def time_points(linker):
    return link_in_order(linker, OBSERVATIONS)


def verdicts(time_points):
    return [time_point.verdicts for time_point in time_points]


def ids(time_points):
    return [{v.spine: v.track_id for v in f.verdicts if v.spine is not None} for f in time_points]


def under_ids_of(old, new):
    tracks, dendrites = (
        [claim for t, time_point in enumerate(old) for claim in claims(t, time_point)]
        for claims in (track_claims, dendrite_claims)
    )
    last = old[-1]
    return keep_ids(
        new, Ids(tracks, set(), last.next_track_id), Ids(dendrites, set(), last.next_dendrite_id)
    )


class Stored(Sequence):
    """Hands out copies, as storage does, and notes what was read."""

    def __init__(self, time_points):
        self.time_points, self.read = time_points, set()

    def __len__(self):
        return len(self.time_points)

    def __getitem__(self, t):
        self.read.add(range(len(self))[t])
        return copy.deepcopy(self.time_points[t])


def test_only_the_end_of_the_history_is_read(linker, time_points):
    history = Stored(link_in_order(linker, OBSERVATIONS[:-1]))
    changes = linker.extend(history, OBSERVATIONS[-1])
    assert history.read == {6, 7, 8}  # two that may be revised, and the one before
    assert verdicts(changes) == verdicts(time_points[-len(changes) :])


def test_a_late_stack_gives_the_tracks_of_one_that_came_in_time(linker, time_points):
    without = link_in_order(linker, OBSERVATIONS[:5] + OBSERVATIONS[6:])
    assert verdicts(link_in_order(linker, OBSERVATIONS[5:], without[:5])) == verdicts(time_points)


def test_a_relink_reads_no_more_sites_at_a_late_visit_than_at_an_early_one(linker):
    time_points = linker.relink([TISSUE.observe(Visit(specks=20, seed=t))[0] for t in range(40)])
    early, late = (len(time_points[t].readings.serial) for t in (15, 35))
    assert late < 1.3 * early


def test_a_relink_is_the_same_with_or_without_the_live_time_points_and_tells_its_progress(linker):
    told = []
    anew = linker.relink(OBSERVATIONS, on_progress=lambda done, total: told.append(done / total))
    live = link_in_order(linker, OBSERVATIONS[:6])
    assert verdicts(linker.relink(OBSERVATIONS, live)) == verdicts(anew)
    assert told == sorted(told)
    assert len(told) > len(OBSERVATIONS)
    assert told[-1] == 1


def test_every_track_tells_a_possible_story(link):
    allowed = {
        None: {"found", "formed"},
        "lost": {"reappeared"},
    }
    last = {}
    for time_point in link(OBSERVATIONS):
        now = {verdict.track_id: verdict.status for verdict in time_point.verdicts}
        spines = [verdict.spine for verdict in time_point.verdicts if verdict.spine is not None]
        assert len(now) == len(time_point.verdicts)
        assert len(set(spines)) == len(spines)
        assert {track for track, status in last.items() if status != "lost"} <= now.keys()
        for track, status in now.items():
            assert status in allowed.get(last.get(track), {"observed", "lost", "out_of_view"})
        assert all(0 <= verdict.confidence <= 1 for verdict in time_point.verdicts)
        last |= now


def test_later_stacks_link_on_from_a_relink_under_the_kept_ids(linker):
    observations, _ = observations_of("#.###")
    old = link_in_order(linker, observations[:4])
    renumbered = [replace(each, spines=each.spines[::-1]) for each in observations[:4]]
    kept = under_ids_of(old, linker.relink(renumbered))
    (time_point,) = linker.extend(kept, observations[4])
    assert ids([time_point]) == ids(link_in_order(linker, observations)[4:])


def test_ids_are_kept_through_redetection_and_new_ones_are_unused(linker):
    observations, indices = observations_of("####")
    old = link_in_order(linker, observations_of("....")[0])
    redetected = [
        replace(
            each,
            spines=tuple(
                replace(s, head_um=tuple(np.add(s.head_um, 0.1))) for s in each.spines[1:]
            ),
        )
        for each in observations
    ]
    new = under_ids_of(old, linker.relink(redetected))
    added = ids(new)[0][indices[0] - 1]
    assert added == old[-1].next_track_id == new[-1].next_track_id - 1
    assert [i for i in ids(new)[0].values() if i != added] == list(ids(old)[0].values())[1:]
    assert new[-1].dendrite_ids == old[-1].dendrite_ids


def test_a_relink_that_changes_nothing_keeps_every_id(time_points):
    assert verdicts(under_ids_of(time_points, time_points)) == verdicts(time_points)
