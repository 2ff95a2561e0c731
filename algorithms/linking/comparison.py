"""Looking at two neighbouring visits together, wherever a spine seems to have come or gone.

Every candidate of both visits gets the pair net's heat. Where a candidate has no partner in the
other visit, its place there is read too, and becomes a candidate if it shows anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from algorithms.detection.candidates import with_depth
from algorithms.detection.pairs import BEFORE, HEADS, NOW, PairMaps, PastVisit, compare_slabs
from algorithms.linking.confidence import belief
from algorithms.linking.tracks import Links
from algorithms.linking.visibility import is_obscured
from algorithms.model.observation import Image, extent_um, heads_of
from algorithms.model.time_point import TimePoint
from algorithms.nets.runtime import load_net
from algorithms.parallel import each
from algorithms.registration.skeleton import inside
from algorithms.volume import DEPTH_WEIGHT, Floats

_AT_HEAD_UM = 0.25  # the two nets put one head up to this far apart
_SOUGHT_WITHIN_UM = 0.55  # of where a missing head is expected ...
_ANOTHER_S_UM = 0.5  # ... but not this near a head that is already known
_RIM, _BESIDE_UM = 1.2, 0.2  # a spot with a hotter one so near is the rim of another head
_WORTH_SEEKING = 0.3  # the belief in a candidate from which its partner is sought
_FAINTEST_HEAT = 0.2  # under this the place is empty
_CLEAR = 0.75  # of the detector's confidence; a fainter head alone makes no gain or loss anyway
_NOT_GONE = 0.08  # of the net's map of the heads that have gone
_OBSCURED = 0.5  # of the net's chance
_OBSCURED_GRID_PX = 4

_Map = Callable[[Floats], Floats]


def compared(before: Links, now: Links, earlier: TimePoint | None) -> Links:
    """`now` after the comparison, with the revised `before`; unchanged without both images.

    `earlier` is the good time point before `before`. The comparison can do without its image.
    """
    oldest, old, new = map(_image_of, (earlier, before.time_point, now.time_point))
    if not (old and new):
        return now
    to_before, to_now = _carrier(now, before.time_point), _carrier(before, now.time_point)
    past = [PastVisit(old.fill, to_before)]
    if earlier and oldest:
        past.append(PastVisit(oldest.fill, _carrier(now, earlier)))
    maps = compare_slabs(load_net("changes"), new.fill, now.observation.dendrites, past)
    first = _Visit(before, old, maps, BEFORE, to_now, to_before).as_linked().with_heat()
    second = _Visit(now, new, maps, NOW, np.asarray, np.asarray).with_heat()
    now, before = each(lambda pair: pair[0].completed(pair[1]), [(second, first), (first, second)])
    return replace(now, before=before)


def _image_of(time_point: TimePoint | None) -> Image | None:
    load = time_point.observation.image if time_point else None
    return load() if load else None


def _carrier(source: Links, target: TimePoint) -> _Map:
    """From places in one stack to the same tissue in another."""
    assert target.alignment
    to_stack = target.alignment.to_stack
    return lambda places_um: to_stack(source.alignment.to_reference(places_um))


@dataclass(frozen=True, eq=False)
class _Visit:
    links: Links
    image: Image
    maps: PairMaps
    side: int
    to_maps: _Map
    from_maps: _Map

    @property
    def heads_um(self) -> Floats:
        return self.to_maps(heads_of(self.links.observation))

    def as_linked(self) -> "_Visit":
        """Without the candidates from a comparison with a stack that no longer comes next."""
        old, count = self.links.time_point.retracing, len(self.links.serial)
        if old is None or len(old.owner) == count:
            return self
        links = self._retraced(
            spines=old.spines[: count - len(old.owner)],
            owner=old.owner[:count],
            along_um=old.along_um[:count],
            compared=None if old.compared is None else old.compared[:count],
        )
        return replace(self, links=links)

    def with_heat(self) -> "_Visit":
        heat = self.maps.heat(self.side, self.heads_um, _disc(_AT_HEAD_UM)).max(axis=1)
        spines = self.links.observation.spines
        compared = np.reshape([(spine.heat, spine.gone) for spine in spines], (-1, 2, 2))
        compared[..., 1 - self.side] = heat
        return replace(self, links=self._retraced(compared=compared.astype("f4")))

    def completed(self, other: "_Visit") -> Links:
        """With a candidate for each of the other's that had no partner, if the place shows one."""
        worth = np.array(
            [belief(s) >= _WORTH_SEEKING for s in other.links.observation.spines], bool
        )
        alone = worth & ~np.isin(other.links.serial, self.links.serial)
        heads_um, heat = self._sought(other.heads_um[alone])
        observation = self.links.observation
        shows = heat[:, HEADS] >= _FAINTEST_HEAT
        shows &= inside(heads_um, extent_um(observation), -observation.voxel.zyx_um)
        hidden = self.maps.obscured_um(self.side, _OBSCURED, _OBSCURED_GRID_PX)
        # In a blur, the net sees whatever the other visit suggests.
        shows &= ~is_obscured(self.to_maps(heads_um), hidden)
        links = self._with_spines(heads_um[shows], heat[shows]) if shows.any() else self.links
        links = replace(links, serial=np.append(links.serial, other.links.serial[alone][shows]))
        hidden = self.from_maps(np.vstack([hidden, other.undecided_um(links)]))
        hidden = np.vstack([links.time_point.obscured_um, hidden]).astype("f4")
        return Links(replace(links.time_point, obscured_um=hidden), links.serial)

    def undecided_um(self, other: Links) -> Floats:
        """Its clear heads that the net neither sees in the other visit nor takes for gone."""
        seen = [not s.weak or s.heat[self.side] >= _FAINTEST_HEAT for s in other.observation.spines]
        undecided = [
            spine.confidence >= _CLEAR and spine.gone[1 - self.side] < _NOT_GONE
            for spine in self.links.observation.spines
        ]
        partnered = np.isin(self.links.serial, other.serial[np.array(seen, bool)])
        return np.asarray(self.heads_um[np.array(undecided, bool) & ~partnered])

    def _sought(self, expected_um: Floats) -> tuple[Floats, Floats]:
        """The hottest free spot near each place, in this stack's frame, and its own heat."""
        steps = _disc(_SOUGHT_WITHIN_UM)
        places, heat = expected_um[:, None] + steps, self.maps.heat(self.side, expected_um, steps)
        apart, _ = KDTree(self.heads_um * DEPTH_WEIGHT).query(places * DEPTH_WEIGHT)
        heat = np.nan_to_num(heat) * (apart >= _ANOTHER_S_UM)[..., None]
        best = np.arange(len(heat)), heat[..., HEADS].argmax(axis=1)
        places, heat = places[best], heat[best]
        beside = self.maps.heat(self.side, places, _disc(_BESIDE_UM))[..., HEADS].max(axis=1)
        return self.from_maps(places), heat * (beside <= _RIM * heat[:, HEADS])[:, None]

    def _with_spines(self, heads_um: Floats, heat: Floats) -> Links:
        observation, old = self.links.observation, self.links.time_point.retracing
        assert old is not None
        assert old.compared is not None
        heads_um = with_depth(self.image.fill, heads_um)
        found = self.image.measure(observation, heads_um, np.zeros(len(heads_um)))
        compared = np.full((len(found), 2, 2), np.nan, "f4")
        compared[..., 1 - self.side] = heat
        return self._retraced(
            spines=old.spines + found,
            owner=np.append(old.owner, [spine.dendrite for spine in found]),
            along_um=np.append(old.along_um, [spine.along_um for spine in found]),
            compared=np.concatenate([old.compared, compared]),
        )

    def _retraced(self, **changes: Any) -> Links:
        time_point = self.links.time_point
        assert time_point.retracing
        retracing = replace(time_point.retracing, **changes)
        observation = retracing.of(time_point.observation)
        return replace(
            self.links, time_point=replace(time_point, observation=observation, retracing=retracing)
        )


def _disc(radius_um: float) -> Floats:
    """(n, 3): steps in the plane, a tenth of a micrometre apart."""
    grid = np.mgrid[0:1, -8:9, -8:9].reshape(3, -1).T / 10
    return np.asarray(grid[np.linalg.norm(grid, axis=1) <= radius_um])
