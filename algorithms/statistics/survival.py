"""How long spines live: the survival curve, persistence, and the lifetime of each track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from algorithms.model.time_point import TimePoint
from algorithms.statistics.presence import Presence, Times, duration_s, presence_of
from algorithms.volume import Floats, Integers, Mask

PERSISTENT_LIFETIME_S = 8 * 24 * 3600.0  # Holtmaat et al. 2005
_HOUR_OF_VISIT_S = 12 * 3600.0  # day 0's visit may be in the evening, and day 8's in the morning
_LONGEST_UNSEEN = 1  # visits in a row; after more, a spine at that place may be another
_WIDEST_GAP = 2.0  # in lifetimes; visits further apart do not tell when a spine was lost
_NEWTON_STEPS, _STEP_SIZES = 100, 0.5 ** np.arange(30)


@dataclass(frozen=True)
class TrackRow:
    track_id: int
    dendrite_id: int  # on which it was seen most often
    first_t: int
    last_t: int
    sightings: int
    gaps: int  # times that it was lost and came back
    formed: bool  # its arrival was seen; otherwise it may be older
    lost: bool  # its final loss was seen; otherwise it may have lived on
    lifetime_s: float | None  # from the first sighting to the last
    persistent: bool | None  # single absences bridged; None if the series cannot tell


def survival(presence: Presence) -> list[float | None]:
    """At each column, the share of the first column's spines never lost so far.

    This is the estimate of Turnbull 1976. A spine that leaves the view for good is censored, as by
    Kaplan and Meier. One that is gone when its place is next in view is lost once, at some time
    between. It is None where no remaining spine was in view, unless the other columns settle it.

    It reads only `present` and `in_view`, so that positions can be pooled. Each of them must first
    be cut by `until_fresh_start`.
    """
    count = presence.present.shape[1]
    cohort = (presence.present[:, :1] & presence.in_view[:, :1]).any(axis=1)
    if not cohort.any():
        return [None] * count
    in_view, absent, columns = presence.in_view[cohort], presence.absent[cohort], np.arange(count)
    gone = np.where(absent.any(axis=1), absent.argmax(axis=1), count)
    last_alive = (columns * (in_view & (columns < gone[:, None]))).max(axis=1)
    starts, ends, shares = _times_of_loss(last_alive, gone)

    # Within one span the data do not say when, so its losses are spread evenly.
    remaining = np.clip((ends - columns[:, None]) / (ends - starts), 0, 1)
    open_share = ((starts < columns[:, None]) & (columns[:, None] < ends)) @ shares
    known = (in_view & (columns <= gone[:, None])).any(axis=0) | (open_share.round(6) == 0)
    curve = (remaining @ shares).round(6).tolist()
    return [alive if is_known else None for alive, is_known in zip(curve, known, strict=True)]


def _times_of_loss(last_alive: Integers, gone: Integers) -> tuple[Integers, Integers, Floats]:
    """Turnbull's spans of time, by their starts and ends, and the share of spines lost in each.

    Each spine was lost after its `last_alive` and by its `gone`. Only the spans from one of the
    former to one of the latter, with neither between, can hold a loss.
    """
    fates, spines = np.unique(np.column_stack([last_alive, gone]), axis=0, return_counts=True)
    marks = np.unique(fates)
    innermost = np.isin(marks[:-1], last_alive) & np.isin(marks[1:], gone)
    starts, ends = marks[:-1][innermost], marks[1:][innermost]
    possible = (fates[:, :1] <= starts) & (ends <= fates[:, 1:])
    return starts, ends, _likeliest_shares(possible, spines / spines.sum())


def _likeliest_shares(possible: Mask, weights: Floats) -> Floats:
    """The shares, adding up to 1, that maximise `weights @ log(possible @ shares)`.

    Each Newton step is a non-negative least squares. Turnbull's own iteration has the same limit,
    but needs thousands of steps where a share tends to 0.
    """
    shares = np.full(possible.shape[1], 1 / possible.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = possible @ shares
        system = np.sqrt(weights)[:, None] * (possible / chances[:, None] - 2)
        system = np.vstack([system, np.ones(len(shares))])
        target, _ = nnls(system, np.append(0 * weights, 1), maxiter=50 * len(shares))
        step = target / target.sum() - shares
        change = np.outer(_STEP_SIZES, possible @ step / chances)
        with np.errstate(divide="ignore"):  # a whole step may leave a spine's fate no chance
            gains = np.log1p(np.maximum(change, -1)) @ weights
        shares += _STEP_SIZES[gains.argmax()] * step
        if gains.max() < 1e-15:
            break
    return shares


def persistent_fraction(presence: Presence, column: int, lifetime_s: float) -> float | None:
    """The survival of this column's spines one lifetime later; None if the series ends before.

    It looks forward only. Counting a spine's past too would favour the middle of a series. Where
    no visit falls on that day, it is read off between the two around it, at a steady rate of loss.
    """
    elapsed_s = presence.times_s[column:] - presence.times_s[column]
    needed_s = _needed_s(presence, lifetime_s)
    if not (elapsed_s >= needed_s).any():
        return None
    off_s = np.nan_to_num(np.abs(elapsed_s - lifetime_s), nan=np.inf)
    is_due = off_s.min() <= lifetime_s - needed_s
    last = int(off_s.argmin() if is_due else (elapsed_s >= needed_s).argmax())
    own, span = presence.until_fresh_start(column), np.s_[:, column : column + last + 1]
    *earlier, after = survival(replace(own, present=own.present[span], in_view=own.in_view[span]))
    if is_due or after is None:
        return after
    known = zip(elapsed_s.tolist(), earlier, strict=False)
    before_s, before = max((s, alive) for s, alive in known if alive is not None and s >= 0)
    if before != after and elapsed_s[last] - before_s > _WIDEST_GAP * lifetime_s:
        return None
    weight = float((lifetime_s - before_s) / (elapsed_s[last] - before_s))
    return round(float(before ** (1 - weight) * after**weight), 6)


def _needed_s(presence: Presence, lifetime_s: float) -> float:
    """Visits are planned by the day, so the hour must not decide; with close visits it may."""
    longest_s = np.nan_to_num(np.diff(presence.times_s)).max(initial=0)
    return float(lifetime_s - min(_HOUR_OF_VISIT_S, lifetime_s / 4, longest_s / 2))


@dataclass(frozen=True, eq=False)
class Persistence:
    """For each spine that is present, by track and column. Where neither holds, nothing tells."""

    persistent: Mask  # seen, without a loss, over the whole lifetime
    transient: Mask  # seen to come and to go within it


def persistence(presence: Presence, lifetime_s: float) -> Persistence:
    """A life runs from one absence to the next. It is persistent if it spans the lifetime."""
    (birth, born), (death, died) = (_ends(presence, slice(None, None, step)) for step in (1, -1))
    life_s, needed_s, present = death - birth, _needed_s(presence, lifetime_s), presence.present
    return Persistence(present & (life_s >= needed_s), present & (life_s < needed_s) & born & died)


def _ends(presence: Presence, order: slice) -> tuple[Floats, Mask]:
    """Going one way through time: when each life began, and whether that beginning was seen."""
    end, seen = np.empty(presence.present.shape), np.empty(presence.present.shape, bool)
    time, bounded = np.full(len(end), np.nan), np.zeros(len(end), bool)
    alive, unseen, absent = np.zeros(len(end), bool), np.zeros(len(end), int), presence.absent
    for column in range(len(presence.t))[order]:
        present = presence.present[:, column]
        time = np.where(present & ~alive, presence.times_s[column], time)
        unseen = np.where(present | absent[:, column], 0, unseen + 1)
        out_of_sight = unseen > _LONGEST_UNSEEN
        alive = (alive | present) & ~absent[:, column] & ~out_of_sight
        bounded = (bounded | absent[:, column]) & ~out_of_sight
        end[:, column], seen[:, column] = time, bounded
    return end, seen


def track_rows(
    time_points: Sequence[TimePoint],
    times_s: Times = None,
    persistent_lifetime_s: float = PERSISTENT_LIFETIME_S,
) -> list[TrackRow]:
    presence = presence_of(time_points, times_s)
    lives = persistence(presence.bridged(longest=1), persistent_lifetime_s)
    persistent = np.asarray(lives.persistent.any(axis=1))
    transient = np.asarray((lives.transient | ~presence.present).all(axis=1))
    rows, absences = [], presence.absent
    for row, track_id in enumerate(presence.track_ids):
        seen, absent = np.flatnonzero(presence.present[row]), absences[row]
        if not len(seen):
            continue
        first, last = seen[0], seen[-1]
        rows.append(
            TrackRow(
                track_id=track_id,
                dendrite_id=int(np.bincount(presence.dendrite[row, seen]).argmax()),
                first_t=presence.t[first],
                last_t=presence.t[last],
                sightings=len(seen),
                gaps=int(np.count_nonzero(np.diff(np.cumsum(absent)[seen]))),
                formed=bool(absent[:first].any()),
                lost=bool(absent[last:].any()),
                lifetime_s=duration_s(presence.times_s[first], presence.times_s[last]),
                persistent=bool(persistent[row]) if persistent[row] or transient[row] else None,
            )
        )
    return rows
