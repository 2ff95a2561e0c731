"""From the table to the verdicts: whether each spine is there, and the word for what happened."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from algorithms.model.memory import SiteState, Standing
from algorithms.model.observation import Observation
from algorithms.model.readings import Readings, blank
from algorithms.model.rows import combined, put, take
from algorithms.model.time_point import Status, Verdict
from algorithms.verdicts.model import (
    WEIGHTS,
    Chain,
    Weights,
    best_path,
    change_odds,
    odds_so_far,
    presence_odds,
    step_chances,
)
from algorithms.volume import Floats, Integers, Mask

# A decision gives each status as its index here.
STATUSES: tuple[Status | None, ...] = (
    None,
    "found",
    "formed",
    "observed",
    "reappeared",
    "lost",
    "out_of_view",
)
NOTHING, FOUND, FORMED, OBSERVED, REAPPEARED, LOST, OUT_OF_VIEW = range(len(STATUSES))

CERTAIN, _NEVER = 100.0, -1000.0  # log odds
_BELIEVED_OUT_OF_VIEW = -0.7  # the score from which a head counts at a face or in shadow
_STATE_WORTH = 0.25  # of being right about one visit, beside being right about one change


def status_of(state: int, present: bool, in_view: bool, was_in_view: bool) -> Status | None:
    """What to say of a track at one time point; None if there is nothing to say.

    Args:
        state: Its `SiteState` before this time point.
        present: Its spine is there.
        in_view: The stack shows its place.
        was_in_view: The good stack before showed its place.
    """
    if not present:
        if state != SiteState.PRESENT:
            return None
        return "lost" if in_view else "out_of_view"
    if state == SiteState.PRESENT:
        return "observed"
    if state == SiteState.LOST:
        return "reappeared"
    return "formed" if was_in_view else "found"


_BOTH = (False, True)
# The same rule as a table, for all sites at once.
_STATUS_TABLE = np.reshape(
    [STATUSES.index(status_of(*case)) for case in product(SiteState, _BOTH, _BOTH, _BOTH)],
    (len(SiteState), 2, 2, 2),
)


@dataclass(frozen=True, eq=False)
class Decisions:
    """Each is (sites, visits)."""

    present: Mask  # by the model; it is reported only where it has a head of its own
    status: Integers
    confidence: Floats
    in_view: Mask  # the reading's, unless the visit leaves the site undecided
    # Each site's `Standing` after each visit.
    state: Integers
    absences: Integers
    confirmed: Mask
    last_shown: Integers  # the visit that showed the place or a head, counted from 1; 0 for none
    odds: Floats


def unknown(serial: Integers) -> Standing:
    """Of sites that no visit has shown yet."""
    zeros = np.zeros(len(serial), int)
    state, never = zeros + SiteState.UNKNOWN, zeros > 0
    return Standing(zeros, state, zeros, never, never, blank(serial), zeros - CERTAIN)


def decide(
    table: Readings,
    before: Standing,
    fresh_start: Mask,
    change_probability: float,
    max_gap: float,
    marks: Integers | None = None,
    weights: Weights = WEIGHTS,
) -> Decisions:
    """The verdicts on some sites. Each row is decided by itself.

    Args:
        table: The sites' readings at successive good visits.
        before: What was settled before the first of them.
        fresh_start: For each visit, that it is not to be compared with those before.
        change_probability: How readily a change is called.
        max_gap: After more visits in view than this, a spine that comes back is a new one.
        marks: Fixed evidence for each reading: 1 for a spine, -1 for none, and otherwise 0.
        weights: Others than the fitted ones, while those are being fitted.
    """
    marks = np.zeros_like(table.spine) if marks is None else marks
    chain = chain_of(table, before, fresh_start, change_probability, marks, weights)
    chances = step_chances(chain)
    spine, loss, gain = chances[..., 1].sum(axis=-1), chances[..., 1, 0], chances[..., 0, 1]
    # The history that is expected to be right most often, about its changes above all.
    free, ruled_out = (chain.loss == 0) & (chain.gain == 0), chain.loss == _NEVER
    worth = (np.select([ruled_out, free], [_NEVER, 0], 2 * each - 1) for each in (loss, gain))
    of_state = _STATE_WORTH * (2 * spine - 1) * ~ruled_out
    of_state += CERTAIN * marks
    first = _STATE_WORTH * (2 * chances[:, 0, 1].sum(axis=-1) - 1)
    present = best_path(Chain(of_state, next(worth), next(worth), first))[:, 1:]
    was = np.column_stack([before.state == SiteState.PRESENT, present[:, :-1]])
    change = np.where(was, loss, gain)

    # If a spine came or went, but in no one interval more likely than not, the empty visit is open.
    unclear = (was != present) & (change < 0.5) & ~free
    unclear[:, 0] &= before.was_in_view
    undecided = unclear & was
    undecided[:, :-1] |= (unclear & present)[:, 1:]
    reported = present & _has_head(table, marks)
    reported[:, 0] &= ~unclear[:, 0]  # the visit before it is settled, and cannot be left open
    in_view = table.in_view & ~undecided & (reported == present)

    status, state, absences, confirmed = _walk(
        before, reported, in_view, fresh_start, max_gap, marks < 0
    )
    was_in_view = np.column_stack([before.was_in_view, in_view[:, :-1]])
    confidence = np.select(
        [status == OUT_OF_VIEW, (was != present) & was_in_view & ~free, present],
        [1.0, change, spine * np.where(status == OBSERVED, table.link, 1)],
        1 - spine,
    )
    shown, odds = _last_true(~ruled_out)[:, 1:], odds_so_far(chain)[:, 1:]
    standings = state, absences, confirmed, shown, odds
    return Decisions(present, status, confidence.round(3), in_view, *standings)


def chain_of(
    table: Readings,
    before: Standing,
    fresh_start: Mask,
    change_probability: float,
    marks: Integers,
    weights: Weights,
) -> Chain:
    """A visit that shows neither the place nor a head is passed over: the next is compared."""
    presence = presence_odds(table, weights).astype(float)
    head = _has_head(table, marks)
    presence = np.where(table.in_view, presence, np.maximum(presence, 0) * head)
    presence = np.where(marks, CERTAIN * marks, presence)
    shows = table.in_view | head | (marks != 0)

    last = _last_true(shows)[:, :-1]
    earlier = take(_after(before.reading, table), (np.arange(len(last))[:, None], last))
    loss = change_odds(earlier, table, change_probability, weights)
    gain = change_odds(table, earlier, change_probability, weights)
    known = before.confirmed & (before.state != SiteState.UNKNOWN)
    since = _last_true(fresh_start[None])[:, 1:]
    compared = (last >= since) & ((last > 0) | known[:, None])
    loss, gain = (np.where(shows, each * compared, _NEVER) for each in (loss, gain))
    return Chain(presence, loss, gain, before.odds)


def standing_after(
    column: int, table: Readings, before: Standing, decisions: Decisions, track_id: Integers
) -> Standing:
    now = take(decisions, np.s_[:, column])
    rows = np.flatnonzero(now.last_shown)
    reading = put(before.reading, rows, take(table, (rows, now.last_shown[rows] - 1)))
    return Standing(
        track_id, now.state, now.absences, now.in_view, now.confirmed, reading, now.odds
    )


def verdicts_of(
    observation: Observation, decisions: Decisions, readings: Readings, track_id: Integers
) -> tuple[tuple[Verdict, ...], tuple[int, ...]]:
    """From one column: the verdicts, and the lost tracks whose place is out of view."""
    rows = np.flatnonzero(decisions.status)
    columns = (track_id, decisions.status, readings.spine, readings.place_um)
    verdicts = []
    for number, code, index, (z, y, x), confidence, in_view in zip(
        *(each[rows].tolist() for each in (*columns, decisions.confidence, decisions.in_view)),
        strict=True,
    ):
        status, spine = STATUSES[code], index if code < LOST else None
        assert status
        place_um = (z, y, x) if spine is None else observation.spines[spine].head_um
        verdicts.append(Verdict(number, status, spine, place_um, confidence, in_view=in_view))
    hidden = (decisions.state == SiteState.LOST) & ~decisions.in_view
    return tuple(verdicts), tuple(sorted(track_id[hidden].tolist()))


def _has_head(table: Readings, marks: Integers) -> Mask:
    believed = table.in_view | (table.head_score >= _BELIEVED_OUT_OF_VIEW) | (marks > 0)
    return np.asarray((table.spine >= 0) & believed)


def _after(first: Readings, table: Readings) -> Readings:
    return combined(lambda one, rest: np.concatenate([one[:, None], rest], axis=1), first, table)


def _last_true(mask: Mask) -> Integers:
    """Before each column and after the last: the latest that holds, counted from 1, or else 0."""
    numbered = np.pad(mask * np.arange(1, mask.shape[1] + 1), [(0, 0), (1, 0)])
    return np.asarray(np.maximum.accumulate(numbered, axis=1))


def _walk(
    before: Standing,
    reported: Mask,
    in_view: Mask,
    fresh_start: Mask,
    max_gap: float,
    said_empty: Mask,
) -> tuple[Integers, Integers, Integers, Mask]:
    """The statuses, and the standing after each visit. It takes places out of `in_view`."""
    state, absences, confirmed = before.state, before.absences, before.confirmed
    was_in_view, columns = before.was_in_view, []
    for here, visible, fresh, said in zip(
        reported.T, in_view.T, fresh_start, said_empty.T, strict=True
    ):
        # After a fresh start, an old spine can be lost only once it has been seen again.
        confirmed = here | said | (confirmed & ~fresh) | (visible & (state != SiteState.PRESENT))
        visible &= confirmed
        expired = here & (state == SiteState.LOST) & (absences > max_gap)
        state = np.where(expired, SiteState.EMPTY, state)
        status = _STATUS_TABLE[state, 1 * here, 1 * visible, 1 * (was_in_view & ~fresh)]
        absent = np.where(state >= SiteState.PRESENT, SiteState.LOST, SiteState.EMPTY)
        state = np.where(here, SiteState.PRESENT, np.where(visible, absent, state))
        absences, was_in_view = np.where(here, 0, absences + visible), visible
        columns.append((status, state, absences, confirmed))
    status, state, absences, confirmed = map(np.column_stack, zip(*columns, strict=True))
    return status, state, absences, confirmed
