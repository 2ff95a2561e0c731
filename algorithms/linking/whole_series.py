"""The links of a whole series as one 0-1 programme, with gaps and weak candidates.

Every candidate has one link out and one link in. A track scores its candidates' evidence and its
links' likeness, less the cost of each gain and loss in view. Measured from the state in which
every candidate stands alone, that is a matching:

    link a -> b    likeness(a, b) + the cost of the loss and the gain that it saves - its gap
    link a -> a    leaves a out: the cost of its gain and loss - its evidence
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from algorithms.linking.assignment import Matcher, best_matching
from algorithms.linking.confidence import lasting_odds
from algorithms.linking.costs import compare
from algorithms.linking.live import LiveLinker
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.state import RECENT_SIGHTINGS, aligned_spines, join, take
from algorithms.linking.status import change_cost, evidence_of
from algorithms.linking.tracks import (
    LazySeries,
    Links,
    empty_memory,
    flagged_time_point,
    record,
    resumed,
    serial_in,
)
from algorithms.linking.visibility import places_in, view_of
from algorithms.model.memory import Features, Memory
from algorithms.model.observation import DETECTION_THRESHOLD, SAME_HEAD_UM, Observation
from algorithms.model.time_point import TimePoint
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import FAINT, close_pairs
from algorithms.volume import Floats, Integers, Mask

_ROUNDS = 2  # the second compares spines by the tracks that the first found
_FADING = 0.5  # a candidate outweighs the rest of its track, so a false link cannot hold itself up
_GAP_STEP_COST = 0.1  # of two gaps, the shorter is bridged
_MOST_PASSED = 5  # later tracks that may end at a track's place while it still waits for a link

_InView = Callable[[int, Features, Integers], Mask]  # whether a visit shows these rows


@dataclass(frozen=True, eq=False)
class _HalfTracks:
    """For each candidate, its track up to it, or from it on."""

    features: Features
    sightings: Floats
    open_ended: Mask  # it looks like a spine, and nothing sure comes next


def solve_series(visits: Sequence[Links], settings: LinkingSettings) -> list[Links]:
    """Better links for the good stacks of one field, starting from those given."""
    candidates = [aligned_spines(links.observation, links.alignment) for links in visits]
    features = join([each.features for each in candidates])
    tangents = np.concatenate([each.tangents for each in candidates])
    starts = np.cumsum([0, *(len(links.serial) for links in visits)])
    time = np.repeat(np.arange(len(visits)), np.diff(starts))
    cost = change_cost(settings.change_probability)
    places = join([places_in(links.time_point) for links in visits])

    def in_view(t: int, means: Features, rows: Integers) -> Mask:
        where = replace(
            take(places, rows), head_um=means.head_um[rows], foot_um=means.foot_um[rows]
        )
        return view_of(visits[t].time_point, where, settings.edge_margin_um).in_view

    alone = evidence_of(features.confidence) - cost * _changes_in_view(in_view, features, starts)
    doubtful = np.flatnonzero(alone < 0)

    gone = np.reshape([s.gone for links in visits for s in links.observation.spines], (-1, 2))
    from_before, goes_on = lasting_odds(gone).T

    track = np.concatenate([links.serial for links in visits])
    for _ in range(_ROUNDS):
        past, future = (_half_tracks(features, track, sign * time) for sign in (1, -1))
        pairs = list(_possible_links(in_view, starts, past, future, settings))
        a, b, gap = np.concatenate([np.empty((3, 0), int), *pairs], axis=1)
        widen = np.sqrt(1 / past.sightings[a] + 1 / future.sightings[b])
        compared = compare(take(past.features, a), take(future.features, b), widen, tangents[b])
        sure = np.minimum(features.confidence[a], features.confidence[b]) >= DETECTION_THRESHOLD
        likeness = compared.log_ratio(compared.scatter(sure & (track[a] == track[b])))
        reward = likeness + 2 * cost - cost * (gap > 0) - _GAP_STEP_COST * gap
        reward += (gap == 0) * (goes_on[a] + from_before[b]) / 2
        chosen = best_matching(
            np.append(a, doubtful), np.append(b, doubtful), np.append(reward, -alone[doubtful])
        )[: len(a)]
        track = np.arange(len(time))
        for first, second in zip(a[chosen].tolist(), b[chosen].tolist(), strict=True):
            track[second] = track[first]  # links come in order of time
    return [
        Links(links.time_point, serial, hindsight=True)
        for links, serial in zip(visits, np.split(track, starts[1:-1]), strict=True)
    ]


def _changes_in_view(in_view: _InView, features: Features, starts: Integers) -> Integers:
    """Of the time points before and after each candidate, how many show its place."""
    count, last = np.zeros(starts[-1], int), len(starts) - 1
    for t in range(last):
        rows = np.r_[starts[max(t - 1, 0)] : starts[t], starts[t + 1] : starts[min(t + 2, last)]]
        count[rows] += in_view(t, features, rows)
    return count


def _half_tracks(features: Features, track: Integers, time: Integers) -> _HalfTracks:
    """Means over each candidate and the few before it in its track, as `time` runs."""
    order = np.lexsort((time, track))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    back = rank[:, None] - np.arange(RECENT_SIGHTINGS)
    members = order[np.maximum(back, 0)]
    own = (back >= 0) & (track[members] == track[:, None])
    weights = own * features.confidence[members].clip(0.05) * _FADING ** np.arange(RECENT_SIGHTINGS)
    weights /= weights.sum(axis=1, keepdims=True)
    means = Features(
        *(
            np.einsum("nk,nk...->n...", weights, getattr(features, f.name)[members])
            for f in fields(features)
        )
    )
    after = order[np.minimum(rank + 1, len(order) - 1)]
    goes_on = (
        (track[after] == track)
        & (time[after] == time + 1)
        & (features.confidence[after] >= DETECTION_THRESHOLD)
    )
    return _HalfTracks(means, 1 / (weights**2).sum(axis=1), ~goes_on & (means.confidence >= FAINT))


def _possible_links(
    in_view: _InView,
    starts: Integers,
    past: _HalfTracks,
    future: _HalfTracks,
    settings: LinkingSettings,
) -> Iterator[Integers]:
    """For each time point, the links into it: from, to, and the time points in view between."""
    waiting, gaps, passed = np.empty((3, 0), int)
    for t in range(1, len(starts) - 1):
        before, now = np.arange(starts[t - 1], starts[t]), np.arange(starts[t], starts[t + 1])
        for tails, skipped, heads in (
            (before, np.zeros_like(before), now),
            (waiting, gaps, now[future.open_ended[now]]),
        ):
            i, j = close_pairs(
                past.features.head_um[tails],
                future.features.head_um[heads],
                settings.max_distance_um,
            )
            yield np.array([tails[i], heads[j], skipped[i]])
        ended = before[past.open_ended[before]]
        # Out of view no gap grows, so the ends at one place would pile up through a long series.
        head_um = past.features.head_um
        passed[close_pairs(head_um[waiting], head_um[ended], SAME_HEAD_UM)[0]] += 1
        waiting = np.append(waiting, ended)
        gaps, passed = (np.append(each, np.zeros_like(ended)) for each in (gaps, passed))
        gaps = gaps + in_view(t, past.features, waiting)
        kept = (gaps <= settings.max_gap) & (passed <= _MOST_PASSED)
        waiting, gaps, passed = waiting[kept], gaps[kept], passed[kept]


class IlpLinker:
    def __init__(self, settings: LinkingSettings) -> None:
        registrar = Registrar(settings.max_rotation_deg, settings.warp_spacing_um)
        self.live = LiveLinker(settings, registrar, Matcher(settings))

    def extend(self, history: Sequence[TimePoint], observation: Observation) -> list[TimePoint]:
        return self.live.extend(history, observation)

    def relink(
        self,
        observations: Sequence[Observation],
        live: Sequence[TimePoint] = (),
        on_progress: Callable[[int, int], None] | None = None,
    ) -> list[TimePoint]:
        settings = self.live.settings
        solve = partial(solve_series, settings=settings)
        return replay(self.live.relink(observations, live, on_progress), solve, settings)


def replay(
    time_points: Sequence[TimePoint],
    improve: Callable[[list[Links]], list[Links]],
    settings: LinkingSettings,
) -> list[TimePoint]:
    """New time points from the links that `improve` makes of each field's good stacks."""
    fields: dict[int, dict[int, Links]] = {}
    for time_point in time_points:
        if known := time_point.memory:
            # A comparison adds candidates to the stack before, which only this memory knows.
            for time in known.times[-2:]:
                links = Links(time_points[time], serial_in(known, time))
                fields.setdefault(known.field, {})[time] = links
    better: dict[int, Links] = {}
    for visits in fields.values():
        better |= dict(zip(visits, improve(list(visits.values())), strict=True))

    series = LazySeries(time_points.__getitem__, 0)
    memories: dict[int, Memory | None] = {}
    last_field = None
    for t, time_point in enumerate(time_points):
        if time_point.memory is None:
            series.put(
                {t: flagged_time_point(series, time_point.observation, time_point.flag or "blank")}
            )
            continue
        field = time_point.memory.field
        memory = memories.get(field) or empty_memory(time_point.observation, t)
        if field != last_field:
            memory = resumed(memory, time_point.memory.other_fields)
        memory = replace(memory, atlas=time_point.memory.atlas, baseline=time_point.memory.baseline)
        series.put(record(series, memory, better[t], settings))
        memories[field], last_field = series[t].memory, field
    return list(series)
