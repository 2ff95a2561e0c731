"""The linker's sites: opened by a candidate, moved by their heads, and at last forgotten."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from algorithms.evidence.visibility import Places, places_in
from algorithms.model.memory import Features, Memory, Sites, SiteState
from algorithms.model.observation import Spine
from algorithms.model.rows import combined, join, put, take
from algorithms.model.time_point import TimePoint
from algorithms.registration.skeleton import feet_of, in_plane
from algorithms.verdicts.status import unknown
from algorithms.volume import Floats, Integers, Mask

RECENT_SIGHTINGS = 4  # a site's features follow slow change over about this many


@dataclass(frozen=True, eq=False)
class AlignedSpines:
    """One visit's candidates in the common frame."""

    spine: Integers  # the index among the observation's spines
    features: Features
    tangents: Floats  # (n, 3): of the shaft at each foot
    segment: Integers
    shaft_light: Floats


Match = Callable[[Memory, AlignedSpines], Integers]  # the row of each candidate's site, or -1


def aligned_spines(time_point: TimePoint) -> AlignedSpines:
    assert time_point.alignment
    observation, places = time_point.observation, places_in(time_point)
    spines = observation.spines
    features = Features(
        head_um=places.head_um,
        foot_um=places.foot_um,
        log_brightness=np.array([_log_brightness(spine) for spine in spines], float),
        radius_um=np.sqrt(np.array([max(spine.area_um2, 0.01) for spine in spines]) / np.pi),
        confidence=np.array([spine.confidence for spine in spines], float),
    )
    along = feet_of(observation, 1.0) - feet_of(observation, -1.0)
    tangents = in_plane(along @ time_point.alignment.matrix.T)
    return AlignedSpines(np.arange(len(spines)), features, tangents, places.segment, places.light)


def _log_brightness(spine: Spine) -> float:
    """Over the channels in which the shaft shows; a typical spine's if there is none."""
    known = [value for value in spine.relative_brightness if value is not None]
    return float(np.log(max(sum(known) / len(known), 0.02) if known else 0.4))


NO_FEATURES = Features(np.empty((0, 3)), np.empty((0, 3)), *np.empty((3, 0)))


def new_sites(serial: Integers, features: Features) -> Sites:
    zeros = np.zeros(len(serial), int)
    return Sites(
        serial=serial,
        track_id=zeros,
        sightings=zeros,
        anchor_um=features.head_um,
        scatter_um2=zeros.astype(float),
        light=zeros.astype(float),
        absences=zeros,
        state=zeros + SiteState.UNKNOWN,
        segment=zeros,
    )


def opened(memory: Memory, rows: Integers, seen: AlignedSpines) -> tuple[Memory, Integers]:
    """With a new site for each candidate whose row is -1, and the row of every candidate."""
    assert memory.settled
    features = take(seen.features, rows < 0)
    serial = memory.next_serial + np.arange(len(features.head_um))
    grown = replace(
        memory,
        sites=join([memory.sites, new_sites(serial, features)]),
        features=join([memory.features, features]),
        settled=join([memory.settled, unknown(serial)]),
        next_serial=memory.next_serial + len(serial),
    )
    return grown, np.where(rows < 0, len(memory.sites.serial) + np.cumsum(rows < 0) - 1, rows)


def sighted(memory: Memory, rows: Integers, seen: AlignedSpines) -> Memory:
    """Fold one new sighting into each of these rows."""
    old = take(memory.sites, rows)
    count, step = old.sightings + 1, seen.features.head_um - old.anchor_um
    rate = 1 / np.minimum(count, RECENT_SIGHTINGS)

    def followed(mean: Floats, value: Floats) -> Floats:
        return np.asarray(mean + ((value - mean).T * rate).T)

    new = replace(
        old,
        sightings=count,
        anchor_um=old.anchor_um + step / count[:, None],
        scatter_um2=old.scatter_um2 + (step[:, 1:] ** 2).sum(axis=1) * (1 - 1 / count),
        light=followed(old.light, seen.shaft_light),
        segment=np.where(old.segment, old.segment, seen.segment),
    )
    features = combined(followed, take(memory.features, rows), seen.features)
    return replace(
        memory, sites=put(memory.sites, rows, new), features=put(memory.features, rows, features)
    )


def only(memory: Memory, rows: Integers | Mask) -> Memory:
    return replace(
        memory,
        sites=take(memory.sites, rows),
        features=take(memory.features, rows),
        settled=memory.settled and take(memory.settled, rows),
    )


def places_of(memory: Memory) -> Places:
    sites, features = memory.sites, memory.features
    return Places(features.head_um, features.foot_um, sites.light, sites.segment)
