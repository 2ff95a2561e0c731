"""Filling the table: every site is read at every visit, whether or not a detector fired there.

A clear head is read where it is. From there its place is carried from visit to visit, forward and
backward alike, so a site without a clear head is read where the nearest visit with one puts it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from algorithms.detection.scores import scores_at
from algorithms.evidence.light import read_light
from algorithms.evidence.visibility import SHADED, Places, in_view, shaft_light
from algorithms.model.observation import Image, Observation, heads_of
from algorithms.model.readings import UNREAD, Readings, blank, of_sites
from algorithms.model.rows import put, take
from algorithms.model.time_point import TimePoint
from algorithms.quality.coverage import DEEPLY_SHADED
from algorithms.volume import Floats, Integers, Mask

# In place of `carried`, for a site that no clear head places: any clear head outranks them.
_FROM_WEAK_HEAD, _FROM_MEMORY = 1000, 2000
_BLURRED = 0.4  # of the steepness of the stack's own shafts


def image_of(observation: Observation) -> Image | None:
    return observation.image() if observation.image else None


def sightings(
    observation: Observation, spine: Integers, serial: Integers, score: Floats, link: Floats
) -> Readings:
    """What matching knows of a visit: the head that each of these sites has there."""
    return replace(
        blank(serial),
        spine=spine,
        head_score=score,
        link=link,
        place_um=heads_of(observation)[spine],
        carried=np.where(score >= 0, 0, _FROM_WEAK_HEAD),
        score=score,
    )


def filled(
    visits: Sequence[TimePoint],
    images: Sequence[Image | None],
    serial: Integers,
    places: Places,
    margin_um: float,
) -> list[TimePoint]:
    """Successive good visits, each with a reading of every site.

    Args:
        visits: The last is new, and has only its `sightings`. The others have been filled before.
        images: The pixels of each. Without them, a reading holds only what the detector found.
        serial: The sites to read.
        places: Where each of them is.
        margin_um: How near a face of a stack a place is out of view.
    """
    both = zip(visits, images, strict=True)
    *earlier, new = (_Visit(*each, serial, places, margin_um) for each in both)
    carried = new.carry_from(earlier[-1]) if earlier else np.zeros(len(serial), bool)
    new.read(~carried)
    source, better = new, np.ones(len(serial), bool)
    for visit in reversed(earlier):
        unread = visit.readings.carried == UNREAD
        better = visit.carry_from(source, (better & bool(visit.image)) | unread)
        visit.read(unread & ~better)
        source = visit
    return [visit.result() for visit in (*earlier, new)]


class _Visit:
    """One column of the table, while it is being filled."""

    def __init__(
        self,
        time_point: TimePoint,
        image: Image | None,
        serial: Integers,
        places: Places,
        margin_um: float,
    ) -> None:
        assert time_point.alignment
        self.time_point, self.alignment, self.image = time_point, time_point.alignment, image
        self.readings = of_sites(time_point.readings, serial)
        self._places, self._margin_um, self._changed = places, margin_um, False

    def result(self) -> TimePoint:
        readings = self.readings if self._changed else self.time_point.readings
        return replace(self.time_point, readings=readings)

    def read(self, rows: Mask) -> None:
        """At their own heads, or where the sites are remembered to be."""
        if rows.any():
            old = take(self.readings, rows)
            own = old.carried < UNREAD
            remembered_um = self.alignment.to_stack(self._places.head_um[rows])
            new = self._at(rows, np.where(own[:, None], old.place_um, remembered_um))
            self._put(rows, replace(new, carried=np.where(own, old.carried, _FROM_MEMORY)))

    def carry_from(self, source: "_Visit", among: Mask | bool = True) -> Mask:
        """Read the sites that a neighbouring visit places at least as well. Returns which."""
        carried = source.readings.carried + 1
        rows: Mask = among & (carried <= self.readings.carried) & (carried < UNREAD)
        is_clear = carried < _FROM_WEAK_HEAD
        # Fitting the two pictures takes most of the time, and a weak head is not worth it.
        for some, fitted in ((rows & is_clear, source), (rows & ~is_clear, None)):
            if some.any():
                theirs_um, old = source.readings.place_um[some], take(self.readings, some)
                places_um = self.alignment.to_stack(source.alignment.to_reference(theirs_um))
                new = replace(self._at(some, places_um, fitted), carried=carried[some])
                self._put(some, _mean_where_tied(old, new))
        return rows

    def _put(self, rows: Mask, readings: Readings) -> None:
        self.readings, self._changed = put(self.readings, rows, readings), True

    def _at(self, rows: Mask, places_um: Floats, source: "_Visit | None" = None) -> Readings:
        observation, old = self.time_point.observation, take(self.readings, rows)
        image, other = self.image, source.image if source else None
        shaded = DEEPLY_SHADED if image else SHADED
        shown = in_view(self.time_point, take(self._places, rows), self._margin_um, shaded)
        if not image:
            return replace(old, place_um=places_um, in_view=shown)
        like = None
        if source and other:
            turn = np.linalg.inv(source.alignment.matrix) @ self.alignment.matrix
            like = other.fill, source.readings.place_um[rows], turn[1:, 1:]
        shaft_grey = shaft_light(observation, places_um) * observation.quality.signal
        seen = read_light(image.fill, places_um, shaft_grey, like)
        mapped = scores_at((observation.detected or observation).dendrites, seen.place_um)
        return replace(
            old,
            place_um=seen.place_um,
            score=np.maximum(old.head_score, mapped),
            light=seen.light,
            noise=seen.noise,
            mismatch=seen.mismatch,
            in_view=shown & ~(seen.sharpness < _BLURRED * observation.quality.sharpness),
        )


def _mean_where_tied(old: Readings, new: Readings) -> Readings:
    """Halfway between two heads, neither has the better claim to place the site."""
    tied = (new.carried == old.carried) & np.isfinite(old.light)
    means = {
        name: np.where(tied, (getattr(old, name) + getattr(new, name)) / 2, getattr(new, name))
        for name in ("score", "light", "noise", "mismatch")
    }
    return replace(new, **means)
