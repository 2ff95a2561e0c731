"""The table of sites by visits, from which every verdict follows.

A *site* is a place on a dendrite at which a spine may be. A *reading* is what one visit shows
there. Each time point stores its own column of the table.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from algorithms.model.rows import combined, put, take
from algorithms.volume import Floats, Integers, Mask

UNSEEN = -1  # in place of a spine's index
LEAST_SCORE, MOST_SCORE = -8.0, 4.0  # no detector is surer than this
UNREAD = 10_000  # in place of `Readings.carried`


@dataclass(frozen=True, eq=False)
class Readings:
    """A row for each site. As a whole table, each array has a second axis for the visits."""

    serial: Integers  # of the site
    spine: Integers  # the index of its head among the observation's spines, or UNSEEN
    head_score: Floats  # the detector's log odds for that head; the least if there is none
    link: Floats  # the chance that this head is the one that the site had before
    place_um: Floats  # where it was read, in the stack's own frame
    carried: Integers  # over how many visits that place was carried from a clear head
    score: Floats  # the net's log odds of a head at that place, which may be a neighbour's
    # These are NaN without pixels. The first two are shares of the nearby shaft's light.
    light: Floats
    noise: Floats  # of the background
    mismatch: Floats  # of the surroundings with the picture from which the place was carried
    in_view: Mask  # an absence would be noticed


def blank(serial: Integers) -> Readings:
    """Of sites that a visit has not been asked about."""

    def full(value: float, kind: str = "f4") -> np.ndarray:
        return np.full(len(serial), value, kind)

    return Readings(
        serial=serial,
        spine=full(UNSEEN, "i4"),
        head_score=full(LEAST_SCORE),
        link=full(1),
        place_um=np.zeros((len(serial), 3), "f4"),
        carried=full(UNREAD, "i2"),
        score=full(LEAST_SCORE),
        light=full(np.nan),
        noise=full(np.nan),
        mismatch=full(np.nan),
        in_view=full(False, "?"),
    )


def of_sites(readings: Readings | None, serial: Integers) -> Readings:
    """The rows of these sites, in this order. A site that has none gets a blank one."""
    if readings is None:
        return blank(serial)
    _, ours, theirs = np.intersect1d(serial, readings.serial, True, return_indices=True)
    return put(blank(serial), ours, take(readings, theirs))


def table_of(columns: Sequence[Readings | None], serial: Integers) -> Readings:
    return combined(lambda *each: np.stack(each, 1), *(of_sites(one, serial) for one in columns))


def score_of(confidence: Floats) -> Floats:
    return np.asarray(np.clip(logit(np.clip(confidence, 0, 1)), LEAST_SCORE, MOST_SCORE))


def root(light: Floats) -> Floats:
    """The scale on which the noise of counted photons is about the same at every brightness."""
    return np.asarray(np.sqrt(light + 0.03))
