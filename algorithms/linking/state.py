"""The linker's state: sites are opened by a candidate, moved by their spines, and forgotten."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from algorithms.linking.confidence import belief
from algorithms.linking.status import current_state, is_reported
from algorithms.model.alignment import Alignment
from algorithms.model.memory import Features, Memory, Sites, SiteState, Window
from algorithms.model.observation import DETECTION_THRESHOLD, Observation, Spine, heads_of
from algorithms.registration.skeleton import feet_of, in_plane
from algorithms.volume import Floats, Integers, Mask

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Table = TypeVar("Table", bound="DataclassInstance")


RECENT_SIGHTINGS = 4  # a site's features follow slow change over about this many


def take(table: Table, rows: Integers | Mask | tuple[slice, slice]) -> Table:
    return replace(table, **{f.name: getattr(table, f.name)[rows] for f in fields(table)})


def join(tables: Sequence[Table], axis: int = 0) -> Table:
    columns = {
        f.name: np.concatenate([getattr(table, f.name) for table in tables], axis=axis)
        for f in fields(tables[0])
    }
    return replace(tables[0], **columns)


@dataclass(frozen=True, eq=False)
class AlignedSpines:
    features: Features
    tangents: Floats  # (n, 3): of the shaft at each foot, in the common frame


def aligned_spines(observation: Observation, alignment: Alignment) -> AlignedSpines:
    spines = observation.spines
    features = Features(
        head_um=alignment.to_reference(heads_of(observation)),
        foot_um=alignment.to_reference(feet_of(observation)),
        log_brightness=np.array([_log_brightness(spine) for spine in spines], float),
        radius_um=np.sqrt(np.array([max(spine.area_um2, 0.01) for spine in spines]) / np.pi),
        confidence=np.array([belief(spine) for spine in spines], float),
    )
    along = feet_of(observation, 1.0) - feet_of(observation, -1.0)
    return AlignedSpines(features, in_plane(along @ alignment.matrix.T))


def _log_brightness(spine: Spine) -> float:
    """Over the channels in which the shaft shows; a typical spine's if there is none."""
    known = [value for value in spine.relative_brightness if value is not None]
    return float(np.log(max(sum(known) / len(known), 0.02) if known else 0.4))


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
        was_in_view=zeros.astype(bool),
        confirmed=zeros == 0,
        segment=zeros,
    )


def empty_window(rows: int) -> Window:
    whole, real = np.empty((rows, 0), int), np.empty((rows, 0))
    places, gone = np.empty((rows, 0, 3)), np.empty((rows, 0, 2))
    return Window(whole, whole > 0, real, places, whole, real, whole > 0, gone, gone, real)


def sighted(
    sites: Sites, features: Features, rows: Integers, seen: Features, light: Floats
) -> tuple[Sites, Features]:
    """Fold one new sighting into each of these rows."""
    count, anchor, scatter = (
        sites.sightings.copy(),
        sites.anchor_um.copy(),
        sites.scatter_um2.copy(),
    )
    count[rows] += 1
    step = seen.head_um - anchor[rows]
    anchor[rows] += step / count[rows, None]
    scatter[rows] += (step[:, 1:] ** 2).sum(axis=1) * (1 - 1 / count[rows])
    rate = 1 / np.minimum(count[rows], RECENT_SIGHTINGS)
    means = {field.name: getattr(features, field.name).copy() for field in fields(features)}
    for name, mean in means.items():
        mean[rows] += ((getattr(seen, name) - mean[rows]).T * rate).T
    usual = sites.light.copy()
    usual[rows] += (light - usual[rows]) * rate
    confirmed = sites.confirmed.copy()
    confirmed[rows] |= seen.confidence >= DETECTION_THRESHOLD
    sites = replace(
        sites,
        sightings=count,
        anchor_um=anchor,
        scatter_um2=scatter,
        light=usual,
        confirmed=confirmed,
    )
    return sites, Features(**means)


def settle(memory: Memory, keep: int) -> Memory:
    """Close all but the last `keep` columns of the window to revision."""
    count = len(memory.times) - keep
    if count <= 0:
        return memory
    closed = take(memory.window, np.s_[:, :count])
    sites = replace(
        memory.sites,
        state=current_state(memory.sites, closed),
        was_in_view=closed.in_view[:, -1],
        absences=absences(memory.sites, closed),
    )
    window = take(memory.window, np.s_[:, count:])
    return replace(memory, sites=sites, window=window, times=memory.times[count:])


def absences(sites: Sites, window: Window) -> Integers:
    """The time points in view since each site was last reported, to the end of the window."""
    count = sites.absences
    for status, in_view in zip(window.status.T, window.in_view.T, strict=True):
        count = np.where(is_reported(status), 0, count + in_view)
    return count


def forget(memory: Memory, max_gap: int) -> Memory:
    """Drop the sites that can no longer matter, which keeps a long series as quick as a short."""
    sites, window = memory.sites, memory.window
    may_return = (sites.state == SiteState.LOST) & (absences(sites, window) <= max_gap)
    keep = (sites.state == SiteState.PRESENT) | may_return | (window.spine >= 0).any(axis=1)
    return replace(
        memory,
        sites=take(sites, keep),
        features=take(memory.features, keep),
        window=take(window, keep),
    )
