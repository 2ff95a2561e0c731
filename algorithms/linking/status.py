"""The status of each track at each time point: first whether its spine is there, then the word.

Presence is a hidden Markov chain of two states. A path scores the evidence of the time points at
which it is present, less a cost for each change. So a weak candidate is believed between two clear
ones, and a doubtful one alone is not. `status_of` then names what happened, for the linkers and for
a person's corrections alike.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logit, softmax

from algorithms.linking.confidence import change_chance, unchanged_odds
from algorithms.model.memory import Sites, SiteState, Window
from algorithms.model.observation import DETECTION_THRESHOLD
from algorithms.model.time_point import Status, Verdict
from algorithms.volume import Floats, Integers, Mask

# A window stores each status as its index here.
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

# Evidence is in log odds that a spine is there.
UNSEEN_EVIDENCE = -4.0  # about one clear spine in fifty leaves no candidate at all
_FAINT_MISSED = 0.5  # a spine at the detector's threshold is missed one time in twelve
_USUALLY_UNSEEN = 0.15  # of the spines, at the next visit
_NEIGHBOURS_ASSUMED = 4  # so that one missing neighbour does not make a wave
_SLOPE = 2.0  # detectors' scores are milder than probabilities
_SURE = 8.0  # no single stack says more than this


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


def is_reported(status: Integers) -> Mask:
    return (status >= FOUND) & (status <= REAPPEARED)


def next_state(state: Integers, reported: Mask, in_view: Mask) -> Integers:
    absent = np.where(state >= SiteState.PRESENT, SiteState.LOST, SiteState.EMPTY)
    return np.where(reported, SiteState.PRESENT, np.where(in_view, absent, state))


def current_state(sites: Sites, window: Window) -> Integers:
    """Each site's `SiteState` at the end of the window."""
    state = sites.state
    for status, in_view in zip(window.status.T, window.in_view.T, strict=True):
        state = next_state(state, is_reported(status), in_view)
    return state


def evidence_of(confidence: Floats) -> Floats:
    """Log odds of a spine; even the faintest candidate says more than none where one was clear."""
    odds = _SLOPE * logit(np.clip(confidence, 1e-6, 1 - 1e-6))
    evidence: Floats = np.clip(odds, UNSEEN_EVIDENCE + 0.5, _SURE)
    return evidence


def unseen_evidence(
    confidence: Floats, neighbours: Integers, unseen_neighbours: Integers
) -> Floats:
    """Log of the chance that a spine is there and leaves no candidate.

    That is likelier if it was always faint, or if its neighbours have vanished too.
    """
    excess = (unseen_neighbours - _USUALLY_UNSEEN * neighbours) / (neighbours + _NEIGHBOURS_ASSUMED)
    missed = np.exp(UNSEEN_EVIDENCE) + np.maximum(excess, 0) ** 2
    evidence: Floats = np.log(
        missed + _FAINT_MISSED * np.minimum(1 - confidence, 1 - DETECTION_THRESHOLD) ** 3
    )
    return evidence


def change_cost(change_probability: float) -> float:
    return float(-logit(change_probability))


def best_path(evidence: Floats, prior: Floats, cost: float | Floats) -> Mask:
    """Viterbi's path for each row.

    `prior` is the log odds of presence in the first column. `cost` is one for all changes, or
    (2, rows, columns): that of a loss and that of a gain, in the interval that ends at each column.
    """
    loss, gain = np.broadcast_to(cost, (2, *evidence.shape))
    lead = np.empty_like(evidence)  # of the best path that is present here over the best absent
    for t in range(evidence.shape[1]):
        carried = np.clip(lead[:, t - 1], -gain[:, t], loss[:, t]) if t else prior
        lead[:, t] = evidence[:, t] + carried
    present = lead >= 0
    for t in range(evidence.shape[1] - 1, 0, -1):
        present[:, t - 1] = lead[:, t - 1] + np.where(present[:, t], gain[:, t], -loss[:, t]) >= 0
    return present


def step_probabilities(evidence: Floats, prior: Floats, cost: float | Floats) -> Floats:
    """P(state before, state now) for each row and column: (rows, columns, 2, 2), 1 is present."""
    loss, gain = np.broadcast_to(cost, (2, *evidence.shape))

    def carried(odds: Floats, into: Floats, out_of: Floats) -> Floats:
        return np.asarray(np.logaddexp(odds, -into) - np.logaddexp(odds - out_of, 0))

    before, after = np.empty_like(evidence), evidence.copy()
    settled = (prior <= -gain[:, 0]) | (prior >= loss[:, 0])
    before[:, 0] = np.where(settled, np.sign(prior) * 2 * _SURE, prior)
    for t in range(1, evidence.shape[1]):
        ahead = carried(before[:, t - 1], gain[:, t - 1], loss[:, t - 1])
        before[:, t] = ahead + evidence[:, t - 1]
        after[:, -t - 1] += carried(after[:, -t], loss[:, -t], gain[:, -t])
    scores = np.stack([np.zeros_like(after), after - gain, before - loss, before + after], axis=-1)
    probabilities: Floats = softmax(scores, axis=-1).reshape(*evidence.shape, 2, 2)
    return probabilities


def judge(sites: Sites, window: Window, cost: float, announced: bool) -> Window:
    """Decide every column afresh.

    An `announced` verdict that stands keeps its confidence, so that it is not announced again.
    """
    gone, clearance_um = (np.moveaxis(each, -1, 0) for each in (window.gone, window.clearance_um))
    costs = np.maximum(cost + unchanged_odds(gone, clearance_um), 0)
    prior = np.where(sites.state == SiteState.PRESENT, costs[0, :, 0], -costs[1, :, 0])
    prior[sites.state == SiteState.UNKNOWN] = 0
    reported = best_path(window.evidence, prior, costs) & (window.spine >= 0) & window.shown
    status = _statuses(sites, reported, window.in_view)
    steps = step_probabilities(window.evidence, prior, costs)
    gain = change_chance(steps[..., 0, 1], gone[1], gain=True)
    loss = change_chance(steps[..., 1, 0], gone[0], gain=False)
    present = steps[..., 1].sum(axis=-1)
    confidence = np.select(
        [(status == FORMED) | (status == REAPPEARED), status == LOST, status == OUT_OF_VIEW],
        [gain, loss, 1.0],
        present * window.link,
    ).round(3)
    if announced:
        confidence = np.where(status == window.status, window.confidence, confidence)
    return replace(window, status=status, confidence=confidence)


def _statuses(sites: Sites, reported: Mask, in_view: Mask) -> Integers:
    status = np.zeros(reported.shape, int)
    state, was_in_view = sites.state, sites.was_in_view
    for t, (here, visible) in enumerate(zip(reported.T, in_view.T, strict=True)):
        status[:, t] = _STATUS_TABLE[state, 1 * here, 1 * visible, 1 * was_in_view]
        state, was_in_view = next_state(state, here, visible), visible
    return status


def verdicts_of(sites: Sites, window: Window, column: int) -> list[Verdict]:
    rows = np.flatnonzero(window.status[:, column])
    return [
        Verdict(
            track_id, status, spine if code < LOST else None, (z, y, x), confidence, in_view=in_view
        )
        for track_id, code, spine, (z, y, x), confidence, in_view in zip(
            sites.track_id[rows].tolist(),
            window.status[rows, column].tolist(),
            window.spine[rows, column].tolist(),
            window.place_um[rows, column].tolist(),
            window.confidence[rows, column].tolist(),
            window.in_view[rows, column].tolist(),
            strict=True,
        )
        if (status := STATUSES[code])
    ]


def hidden_lost_tracks(sites: Sites, window: Window, column: int) -> tuple[int, ...]:
    known = (sites.state >= SiteState.PRESENT) | window.status[:, :column].any(axis=1)
    hidden = ~window.in_view[:, column] & (window.status[:, column] == NOTHING)
    return tuple(sorted(sites.track_id[known & hidden].tolist()))
