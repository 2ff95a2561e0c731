"""Which of the known fields a snapshot shows, and where in it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from algorithms.locating.candidates import Candidate, candidates
from algorithms.locating.pictures import Chart, chart_of
from algorithms.locating.tiles import Match, Tiles, match, tiles_of
from algorithms.model.alignment import rigid_fit, rotation
from algorithms.parallel import each
from algorithms.volume import Floats, Volume

CONVINCING = 0.7  # evidence; other tissue scores 0.1 on average, and rarely over 0.5
_BEYOND_DOUBT = 1.0
_AS_SURE = 0.9  # of the best evidence
_USUAL_TURNS_DEG, _OTHER_TURNS_DEG = (0.0, 15.0), (15.0, 180.0)
_TRIED_BEYOND_ONE_A_FIELD = 6
_NEARLY_AS_GOOD = 0.6  # of the best candidate's score
# The tissue's tilt and stretch between visits, over the error of one tile's place: (z, y, x).
_SLOPE_PER_UM = np.array([0.05, 0.008, 0.008])


@dataclass(frozen=True, eq=False)
class KnownField:
    """A position's first good stack. Spines come and go, so its newest may be more alike."""

    first: Chart
    # Loads that one, and the map from its places to those of the first; None if there is none.
    load_newest: Callable[[], tuple[Chart, Callable[[Floats], Floats]] | None] = lambda: None

    @cached_property
    def newest(self) -> tuple[Chart, Callable[[Floats], Floats]] | None:
        return self.load_newest()


@dataclass(frozen=True, eq=False)
class Location:
    field: int  # its index among those that were searched
    centre_um: Floats  # (z, y, x): the snapshot's middle, in the field's first stack
    rotation_deg: float  # how far the tissue is turned in the snapshot, from x toward y
    drift_um: Floats  # where the first stack's middle is, from the snapshot's and in its axes
    evidence: float
    zoom: float = 1.0  # the snapshot's true pixel size over its stated one


def locate(snapshot: Volume, fields: Sequence[KnownField]) -> list[Location]:
    """The fields that it is sure to show, the nearest first.

    Args:
        snapshot: One plane or a coarse stack of the cell fill, at any turn. It may be at half the
            zoom that it states, since a setting can override the files' pixel size.
        fields: Where to look.
    """
    for zoom, turns_deg in ((1, _USUAL_TURNS_DEG), (1, _OTHER_TURNS_DEG), (2, _USUAL_TURNS_DEG)):
        chart = chart_of(Volume(snapshot.pixels, snapshot.voxel.widened(zoom)))
        # A stack may have been scanned from the bottom up.
        ways = [tiles_of(chart)] + ([tiles_of(chart.reversed())] if len(chart.light) > 1 else [])
        if len(ways[0].indices) < 2:
            continue
        for stacks in _stacks_to_try(fields):
            if found := _search(ways, fields, stacks, turns_deg):
                return [replace(one, zoom=zoom) for one in found]
    return []


_Stacks = dict[int, tuple[Chart, Callable[[Floats], Floats]]]


def _stacks_to_try(fields: Sequence[KnownField]) -> Iterator[_Stacks]:
    yield {number: (field.first, lambda um: um) for number, field in enumerate(fields)}
    yield {number: field.newest for number, field in enumerate(fields) if field.newest}


def _search(
    ways: Sequence[Tiles],
    fields: Sequence[KnownField],
    stacks: _Stacks,
    turns_deg: tuple[float, float],
) -> list[Location]:
    snapshot = ways[0].snapshot

    def propose(number: int) -> list[tuple[int, Candidate]]:
        return [(number, one) for one in candidates(snapshot, stacks[number][0], turns_deg)]

    def check(proposal: tuple[int, Candidate]) -> Location | None:
        number, candidate = proposal
        stack, to_first = stacks[number]
        stack = replace(stack)  # so that its structure, which is large, is not kept for every field
        matches = (match(tiles, stack, candidate.alignment(tiles.snapshot)) for tiles in ways)
        best = max(filter(None, matches), key=lambda one: one.evidence, default=None)
        if not best or best.evidence < CONVINCING:
            return None
        best = best._replace(found_um=to_first(best.found_um))
        return _location(number, best, snapshot.middle_um, fields[number].first.middle_um)

    proposed = [own for own in each(propose, stacks) if own]
    least = _NEARLY_AS_GOOD * max((own[0][1].score for own in proposed), default=0)
    others = sorted((one for own in proposed for one in own[1:]), key=lambda one: -one[1].score)
    found: dict[int, Location] = {}
    for proposals in ([own[0] for own in proposed], others[:_TRIED_BEYOND_ONE_A_FIELD]):
        likely = [one for one in proposals if one[1].score >= least and one[0] not in found]
        checked = sorted(filter(None, each(check, likely)), key=lambda one: one.evidence)
        found |= {one.field: one for one in checked}
        if any(_is_inside(one, fields[one.field].first) for one in found.values()):
            break
    radius_um = float(snapshot.middle_um[1:].mean())
    # A field that merely passes must not win over a surer one by being nearer.
    surest = max((one.evidence for one in found.values()), default=0)
    least = min(_BEYOND_DOUBT, _AS_SURE * surest)
    shown = (one for one in found.values() if one.evidence >= least)
    return sorted(shown, key=lambda one: _distance_um(one, radius_um))


def _location(number: int, matched: Match, middle_um: Floats, their_middle_um: Floats) -> Location:
    """A turn and a shift, and then as much tilt and stretch as the tiles bear out."""
    rigid = rigid_fit(matched.own_um, matched.found_um)
    left_um = matched.found_um - rigid.to_reference(matched.own_um)
    terms = np.column_stack([np.ones(len(left_um)), (matched.own_um - middle_um)[:, 1:]])
    weighted = terms.T * matched.weights
    corrections_um = [
        np.linalg.solve(weighted @ terms + np.diag([0, 1, 1]) / slope**2, weighted @ left)[0]
        for slope, left in zip(_SLOPE_PER_UM, left_um.T, strict=True)
    ]
    centre_um = rigid.to_reference(middle_um) + corrections_um
    drift_um = rotation(-np.radians(rigid.rotation_deg)) @ (their_middle_um - centre_um)
    return Location(number, centre_um, -rigid.rotation_deg, drift_um, matched.evidence)


def _is_inside(location: Location, stack: Chart) -> bool:
    return bool((np.abs(location.centre_um - stack.middle_um) <= stack.middle_um)[1:].all())


def _distance_um(location: Location, radius_um: float) -> float:
    """How far the snapshot's edge would have to move."""
    turned_um = np.radians(abs(location.rotation_deg)) * radius_um
    return float(np.linalg.norm(location.drift_um) + turned_um)
