"""What a linker carries from one time point to the next, so that it need not read the whole past.

A site becomes a *track*, with an id, when a spine is first reported there.
"""

import dataclasses
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from algorithms.model.readings import Readings
from algorithms.volume import Floats, Integers, Mask, Point

SHAFT_STEP_UM = 1.0


class SiteState(IntEnum):
    """A site when it was last in view."""

    UNKNOWN = 0
    EMPTY = 1  # and never reported
    PRESENT = 2
    LOST = 3


@dataclass(frozen=True, eq=False)
class Features:
    """Where spines are in the common frame and what they look like, one a row."""

    head_um: Floats  # (n, 3)
    foot_um: Floats  # (n, 3): the centre line under the base
    log_brightness: Floats  # relative to the shaft
    radius_um: Floats  # of the disc with the outline's area
    confidence: Floats


@dataclass(frozen=True, eq=False)
class Sites:
    serial: Integers  # rising, and never reused within a field
    track_id: Integers  # 0 until the site is reported
    sightings: Integers
    anchor_um: Floats  # (n, 3): the mean of all its heads
    scatter_um2: Floats  # the sum of their squared distances from it, in the plane
    light: Floats  # its shaft's brightness over the stack's signal, at its latest sightings
    absences: Integers  # time points in view since it was last reported
    state: Integers  # its `SiteState` after the newest time point
    # The id of the segment on which it was first seen; 0 if that is not known.
    segment: Integers = dataclasses.field(metadata={"if_absent": lambda sites: 0 * sites["serial"]})


@dataclass(frozen=True, eq=False)
class Standing:
    """What is settled about each site before the visits that are to be decided."""

    track_id: Integers
    state: Integers
    absences: Integers
    was_in_view: Mask  # at the good time point before
    confirmed: Mask  # its state was seen since the last fresh start
    reading: Readings  # the latest that showed the place or a head
    odds: Floats  # the log odds of a spine then, from all the visits up to it


@dataclass(frozen=True, eq=False)
class Shaft:
    """Points about SHAFT_STEP_UM apart on the centre lines."""

    points_um: Floats  # (n, 3)
    tangents: Floats  # (n, 3): unit vectors in the image plane
    branch: Integers  # (n,)


@dataclass(frozen=True, eq=False)
class Atlas:
    """The segments of a field in its common frame, each as it was first seen."""

    shaft: Shaft  # its branches are the ids of the segments
    misses: Integers  # stacks in a row that held the point and did not trace it
    first_count: int  # so many points at the start come from the first stack
    drawn: Mask = dataclasses.field(  # only a person's drawing has shown the point so far
        metadata={"if_absent": lambda atlas: np.zeros(len(atlas["misses"]), bool)}
    )


@dataclass(frozen=True)
class Baseline:
    """The usual quality of a field's good stacks, NaN where unknown, and facts of the first."""

    stacks: int
    signal: float
    signal_to_noise: float
    sharpness: float
    spines_per_um: float
    first_signal: float
    first_extent_um: Point


@dataclass(frozen=True, eq=False)
class Memory:
    sites: Sites
    # Of each site, weighted toward the latest time points at which it was seen.
    features: Features = dataclasses.field(metadata={"stored_as": "looks"})
    times: tuple[int, ...]  # the indices in the history of the time points that may be revised
    atlas: Atlas
    baseline: Baseline
    next_serial: int
    field: int  # the index in the history of the first stack of this field of view
    other_fields: tuple[int, ...]  # the last time point of each field that was shown before
    settled: Standing | None = None  # before `times`; None in formats 1 to 3
