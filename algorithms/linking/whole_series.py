"""The links of a whole series as one 0-1 programme, with gaps and weak candidates.

Every candidate has one link out and one link in. A track scores its candidates' evidence and its
links' likeness, less the cost of each gain and loss in view. Measured from the state in which
every candidate stands alone, that is a matching:

    link a -> b    likeness(a, b) + the cost of the loss and the gain that it saves - its gap
    link a -> a    leaves a out: the cost of its gain and loss - its evidence
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from algorithms.linking.assignment import Matcher, best_matching
from algorithms.linking.costs import compare
from algorithms.linking.live import LiveLinker
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.state import RECENT_SIGHTINGS, candidates_of, join, take
from algorithms.linking.status import change_cost, evidence_of
from algorithms.linking.tracks import Links, Timeline, empty_memory, flagged_frame, record, resumed
from algorithms.linking.visibility import view
from algorithms.model.memory import Looks, Memory
from algorithms.model.observation import Observation
from algorithms.model.time_point import Frame
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import close_pairs
from algorithms.volume import Floats, Integers, Mask

_ROUNDS = 2  # the second compares spines by the tracks that the first found
_FADING = 0.5  # a candidate outweighs the rest of its track, so a false link cannot hold itself up
_GAP_STEP_COST = 0.1  # of two gaps, the shorter is bridged


@dataclass(frozen=True, eq=False)
class _HalfTracks:
    """For each candidate, its track up to it, or from it on."""

    looks: Looks
    sightings: Floats
    open_ended: Mask  # it looks like a spine, and nothing sure comes next


def solve_series(series: Sequence[Links], settings: LinkingSettings) -> list[Links]:
    """Better links for the good stacks of one field, starting from those given."""
    candidates = [candidates_of(links.observation, links.alignment) for links in series]
    looks = join([each.looks for each in candidates])
    tangents = np.concatenate([each.tangents for each in candidates])
    starts = np.cumsum([0, *(len(links.serial) for links in series)])
    time = np.repeat(np.arange(len(series)), np.diff(starts))
    cost = change_cost(settings.change_probability)
    alone = evidence_of(looks.confidence) - cost * _changes_in_view(series, looks, starts, settings)
    doubtful = np.flatnonzero(alone < 0)

    track = np.concatenate([links.serial for links in series])
    for _ in range(_ROUNDS):
        past, future = (_half_tracks(looks, track, sign * time) for sign in (1, -1))
        pairs = list(_possible_links(series, starts, past, future, settings))
        a, b, gap = np.concatenate([np.empty((3, 0), int), *pairs], axis=1)
        widen = np.sqrt(1 / past.sightings[a] + 1 / future.sightings[b])
        compared = compare(take(past.looks, a), take(future.looks, b), widen, tangents[b])
        sure = np.minimum(looks.confidence[a], looks.confidence[b]) >= 0.5
        likeness = compared.log_ratio(compared.scatter(sure & (track[a] == track[b])))
        reward = likeness + 2 * cost - cost * (gap > 0) - _GAP_STEP_COST * gap
        chosen = best_matching(
            np.append(a, doubtful), np.append(b, doubtful), np.append(reward, -alone[doubtful])
        )[: len(a)]
        track = np.arange(len(time))
        for first, second in zip(a[chosen].tolist(), b[chosen].tolist(), strict=True):
            track[second] = track[first]  # links come in order of time
    return [
        Links(links.observation, links.alignment, serial, hindsight=True)
        for links, serial in zip(series, np.split(track, starts[1:-1]), strict=True)
    ]


def _changes_in_view(
    series: Sequence[Links], looks: Looks, starts: Integers, settings: LinkingSettings
) -> Integers:
    """Of the time points before and after each candidate, how many show its place."""
    count = np.zeros(starts[-1], int)
    for t, links in enumerate(series):
        rows = np.r_[
            starts[max(t - 1, 0)] : starts[t], starts[t + 1] : starts[min(t + 2, len(series))]
        ]
        margin_um = settings.edge_margin_um
        count[rows] += view(links.observation, links.alignment, take(looks, rows), margin_um)[1]
    return count


def _half_tracks(looks: Looks, track: Integers, time: Integers) -> _HalfTracks:
    """Means over each candidate and the few before it in its track, as `time` runs."""
    order = np.lexsort((time, track))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    back = rank[:, None] - np.arange(RECENT_SIGHTINGS)
    members = order[np.maximum(back, 0)]
    own = (back >= 0) & (track[members] == track[:, None])
    weights = own * looks.confidence[members].clip(0.05) * _FADING ** np.arange(RECENT_SIGHTINGS)
    weights /= weights.sum(axis=1, keepdims=True)
    means = Looks(
        *(
            np.einsum("nk,nk...->n...", weights, getattr(looks, f.name)[members])
            for f in fields(looks)
        )
    )
    after = order[np.minimum(rank + 1, len(order) - 1)]
    goes_on = (track[after] == track) & (time[after] == time + 1) & (looks.confidence[after] >= 0.5)
    return _HalfTracks(means, 1 / (weights**2).sum(axis=1), ~goes_on & (means.confidence >= 0.4))


def _possible_links(
    series: Sequence[Links],
    starts: Integers,
    past: _HalfTracks,
    future: _HalfTracks,
    settings: LinkingSettings,
) -> Iterator[Integers]:
    """For each time point, the links into it: from, to, and the time points in view between."""
    waiting, gaps = np.empty(0, int), np.empty(0, int)
    for t in range(1, len(series)):
        before, now = np.arange(starts[t - 1], starts[t]), np.arange(starts[t], starts[t + 1])
        for tails, skipped, heads in (
            (before, np.zeros_like(before), now),
            (waiting, gaps, now[future.open_ended[now]]),
        ):
            i, j = close_pairs(
                past.looks.head_um[tails], future.looks.head_um[heads], settings.max_distance_um
            )
            yield np.array([tails[i], heads[j], skipped[i]])
        ended = before[past.open_ended[before]]
        waiting, gaps = np.append(waiting, ended), np.append(gaps, np.zeros_like(ended))
        stack, places = series[t], take(past.looks, waiting)
        gaps = gaps + view(stack.observation, stack.alignment, places, settings.edge_margin_um)[1]
        waiting, gaps = waiting[gaps <= settings.max_gap], gaps[gaps <= settings.max_gap]


class IlpLinker:
    def __init__(self, settings: LinkingSettings) -> None:
        registrar = Registrar(settings.max_rotation_deg, settings.warp_spacing_um)
        self.live = LiveLinker(settings, registrar, Matcher(settings))

    def extend(self, history: Sequence[Frame], observation: Observation) -> list[Frame]:
        return self.live.extend(history, observation)

    def relink(self, observations: Sequence[Observation]) -> list[Frame]:
        settings = self.live.settings
        solve = partial(solve_series, settings=settings)
        return improved(self.live.relink(observations), solve, settings)


def improved(
    frames: Sequence[Frame],
    improve: Callable[[list[Links]], list[Links]],
    settings: LinkingSettings,
) -> list[Frame]:
    """New frames from the links that `improve` makes of each field's good stacks."""
    fields: dict[int, dict[int, Links]] = {}
    for t, frame in enumerate(frames):
        if frame.memory and frame.alignment:
            spine = frame.memory.ledger.spine[:, -1]
            serial = frame.memory.sites.serial[spine >= 0][np.argsort(spine[spine >= 0])]
            links = Links(frame.observation, frame.alignment, serial)
            fields.setdefault(frame.memory.field, {})[t] = links
    better: dict[int, Links] = {}
    for series in fields.values():
        better |= dict(zip(series, improve(list(series.values())), strict=True))

    timeline = Timeline(frames.__getitem__, 0)
    memories: dict[int, Memory | None] = {}
    last_field = None
    for t, frame in enumerate(frames):
        if frame.memory is None:
            timeline.put({t: flagged_frame(timeline, frame.observation, frame.flag or "blank")})
            continue
        field = frame.memory.field
        memory = memories.get(field) or empty_memory(frame.observation, t)
        if field != last_field:
            memory = resumed(memory, frame.memory.other_fields)
        timeline.put(record(timeline, memory, better[t], settings))
        memories[field], last_field = timeline[t].memory, field
    return list(timeline)
