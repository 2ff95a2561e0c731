"""The simulated tissue: shafts, their spines over time, and the clutter around them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from algorithms.curves import normals, respaced, smoothed
from algorithms.model.observation import POINT_SPACING_UM, Dendrite, ShapeClass
from algorithms.simulation.emitters import ball, joined, tube
from algorithms.simulation.settings import SimulationSettings
from algorithms.volume import Floats

MARGIN = 0.45  # of the field, so that drift brings more tissue into view

Range = tuple[float, float]
# Usual share of all spines, then the ranges of length, head radius and neck radius in um.
FORMS: dict[ShapeClass, tuple[float, Range, Range, Range]] = {
    "mushroom": (0.40, (1.0, 2.0), (0.29, 0.45), (0.10, 0.17)),
    "thin": (0.33, (0.9, 2.1), (0.20, 0.28), (0.10, 0.15)),
    "stubby": (0.22, (0.55, 0.85), (0.25, 0.36), (0.20, 0.26)),
    "filopodium": (0.05, (2.3, 3.4), (0.16, 0.19), (0.12, 0.15)),
}
HEAD_CLEARANCE_UM = 0.95  # heads nearer than this cannot be told apart, even by eye
RETURNS_WITHIN = 3
USUAL_HEAD_RADIUS_UM = 0.28
CLUSTER_POINTS = 12  # a clustered spine forms up to so far along the shaft from another
SPREAD_UM = 4.0  # over which the growth of a stimulated spine's neighbours falls by 1/e
MAX_TILT = 0.5  # radians out of the image plane; steeper spines hide in the shaft's blur

DEPTH_MARGIN_UM = 4.0
BOUTONS_PER_POINT = 0.03


@dataclass(frozen=True, eq=False)
class ModelShaft:
    dendrite: Dendrite
    dye: Floats  # at each point, relative to a typical shaft


def undulation(rng: np.random.Generator, count: int, scale_um: float) -> Floats:
    """Smooth noise of unit variance along a line."""
    sigma = scale_um / POINT_SPACING_UM
    pad = int(3 * sigma)
    noise = gaussian_filter1d(rng.normal(size=count + 2 * pad), sigma)[pad : pad + count]
    return np.asarray(noise * np.sqrt(2 * np.sqrt(np.pi) * sigma))


def wander(
    rng: np.random.Generator, start_um: Floats, heading: float, length_um: float, extent_um: Floats
) -> Floats:
    """A meandering line that keeps to the middle planes and ends past the field's margin."""
    count = max(8, int(length_um / POINT_SPACING_UM))
    bends = 0.28 * undulation(rng, count, 9.0) + rng.uniform(0.05, 0.3) * undulation(
        rng, count, 1.3
    )
    angle = heading + bends - bends[0]
    yx = start_um[1:] + POINT_SPACING_UM * np.cumsum([np.sin(angle), np.cos(angle)], axis=1).T
    swing = max(0.3 * extent_um[0], 0.25)
    phase = np.arcsin(np.clip((start_um[0] - extent_um[0] / 2) / swing, -1, 1))
    climb = np.cumsum(0.15 * undulation(rng, count, 6.0)) * POINT_SPACING_UM
    z = extent_um[0] / 2 + swing * np.sin(phase + climb / max(swing, 2.0))
    points = np.vstack([start_um, np.column_stack([z, yx])])
    outside = (np.abs(yx / extent_um[1:] - 0.5) > 0.5 + MARGIN).any(axis=1)
    return points[: max(8, int(outside.argmax()))] if outside.any() else points


def line_through_field(rng: np.random.Generator, extent_um: Floats) -> Floats:
    middle = extent_um * rng.uniform(0.25, 0.75, 3)
    heading, length = rng.uniform(0, 2 * np.pi), 2 * extent_um.max()
    back, on = (wander(rng, middle, heading + turn, length, extent_um) for turn in (np.pi, 0))
    return respaced(smoothed(np.vstack([back[:0:-1], on]), 2), POINT_SPACING_UM)


def grow_shafts(rng: np.random.Generator, settings: SimulationSettings) -> list[ModelShaft]:
    extent = np.maximum(settings.extent_um, [0, 1, 1])
    shafts: list[ModelShaft] = []
    for number in range(settings.dendrites):
        radius = settings.shaft_radius_um * (rng.uniform(0.8, 1.15) if number else 1)
        dye = rng.uniform(0.6, 1.1) if number else 1
        trunk = line_through_field(rng, extent)
        parent = len(shafts)
        shafts.append(_shaft(rng, trunk, radius, dye, None))
        for _ in range(rng.poisson(settings.branches_per_um * len(trunk) * POINT_SPACING_UM)):
            fork = rng.integers(1, len(trunk))
            _, dy, dx = trunk[fork] - trunk[fork - 1]
            heading = np.arctan2(dy, dx) + rng.choice([-1, 1]) * rng.uniform(0.6, 1.3)
            branch = wander(rng, trunk[fork], heading, rng.uniform(15, 80), extent)
            thinner = max(radius * rng.uniform(0.7, 0.9), 0.25)
            shafts.append(_shaft(rng, respaced(branch, POINT_SPACING_UM), thinner, dye, parent))
    return shafts


def _shaft(
    rng: np.random.Generator, points: Floats, radius_um: float, dye: float, parent: int | None
) -> ModelShaft:
    count = len(points)
    swelling = 0.06 * undulation(rng, count, 1.2) + 0.06 * undulation(rng, count, 8.0)
    shading = 0.15 * undulation(rng, count, 8.0)
    return ModelShaft(Dendrite(points, radius_um * np.exp(swelling), parent), dye * np.exp(shading))


@dataclass(frozen=True, eq=False)
class ModelSpine:
    track_id: int
    shaft: int
    shape: ShapeClass
    base_um: Floats
    head_um: Floats
    head_radius_um: float
    neck_radius_um: float
    dye: float
    point: int  # of its shaft's centre line
    stimulated: bool = False
    potentiation: float = 1.0  # its volume after the stimulus, over that before

    @property
    def tip_um(self) -> Floats:
        reach = self.head_um - self.base_um
        return self.head_um + reach * self.head_radius_um / np.linalg.norm(reach)

    @cached_property
    def emitters(self) -> Floats:
        reach = self.head_um - self.base_um
        reach_um = float(np.linalg.norm(reach))
        neck_end = self.base_um + max(reach_um - 0.8 * self.head_radius_um, 0.1) * reach / reach_um
        neck = tube(np.array([self.base_um, neck_end]), self.neck_radius_um, self.dye)
        return joined([neck, ball(self.head_um, self.head_radius_um, self.dye)])


def at_visit(
    rng: np.random.Generator, spine: ModelSpine, settings: SimulationSettings, t: int
) -> ModelSpine:
    """With its head moved and its volume changed, as the settings ask."""
    volume = settings.growth**t * np.exp(rng.normal(0, settings.size_change))
    volume *= spine.potentiation if t > settings.stimulus_after else 1
    step = rng.normal(0, settings.motility_um, 3)
    if volume == 1 and not step.any():
        return spine
    reach_um = float(np.linalg.norm(spine.head_um - spine.base_um))
    return replace(
        spine,
        head_um=spine.head_um + step * min(reach_um, 1.2),
        head_radius_um=spine.head_radius_um * volume ** (1 / 3),
        neck_radius_um=spine.neck_radius_um * volume ** (1 / 2),
    )


def spine_history(
    rng: np.random.Generator, shafts: list[ModelShaft], settings: SimulationSettings
) -> list[list[ModelSpine]]:
    """The spines present at each time point."""
    length_um = sum(shaft.dendrite.length_um for shaft in shafts)
    usual = round(settings.spines_per_um * length_um)
    present = _sprout(rng, shafts, usual, [], 1, replace(settings, clustering=0))
    present, formed = _with_stimulus(present, settings), list[ModelSpine]()
    born = len(present)
    history = [present]
    for _ in range(1, settings.time_points):
        recent = {
            spine.track_id: spine for past in history[-RETURNS_WITHIN - 1 :] for spine in past
        }
        alive = {spine.track_id for spine in present}
        present = [
            spine
            for track_id, spine in sorted(recent.items())
            if rng.random()
            < (
                _stays(spine, spine in formed, settings)
                if track_id in alive
                else settings.return_rate
            )
        ]
        count = rng.binomial(usual, settings.gain_rate)
        formed = _sprout(rng, shafts, count, list(recent.values()), born + 1, settings)
        born += len(formed)
        present = present + formed
        history.append(present)
    return history


def _stays(spine: ModelSpine, is_new: bool, settings: SimulationSettings) -> float:
    """The chance that it is still there at the next time point."""
    if is_new and settings.new_loss_rate is not None:
        return 1 - settings.new_loss_rate
    frailty = float((USUAL_HEAD_RADIUS_UM / spine.head_radius_um) ** settings.loss_by_size)
    return 1 if spine.stimulated else 1 - settings.loss_rate * frailty


def _with_stimulus(spines: list[ModelSpine], settings: SimulationSettings) -> list[ModelSpine]:
    centre = np.divide(settings.extent_um, 2)
    mushrooms = (spine for spine in spines if spine.shape == "mushroom")
    nearest = sorted(mushrooms, key=lambda spine: np.linalg.norm(spine.head_um - centre))
    chosen = nearest[: settings.stimulated]

    def potentiated(spine: ModelSpine) -> ModelSpine:
        steps = (abs(spine.point - each.point) for each in chosen if each.shaft == spine.shaft)
        apart_um = POINT_SPACING_UM * min(steps, default=np.inf)
        share = 1 if spine in chosen else 0.7 * np.exp(-apart_um / SPREAD_UM)
        growth = 1 + (settings.potentiation - 1) * share
        return replace(spine, stimulated=spine in chosen, potentiation=growth)

    return [potentiated(spine) for spine in spines]


def _sprout(
    rng: np.random.Generator,
    shafts: list[ModelShaft],
    count: int,
    neighbours: list[ModelSpine],
    first_id: int,
    settings: SimulationSettings,
) -> list[ModelSpine]:
    if not count:
        return []
    axes = np.concatenate([shaft.dendrite.points_um for shaft in shafts])
    radii = np.concatenate([shaft.dendrite.radius_um for shaft in shafts])
    shares = np.array([len(shaft.dye) for shaft in shafts]) / len(axes)
    heads = np.array([spine.head_um for spine in neighbours]).reshape(-1, 3)
    sprouted: list[ModelSpine] = []
    for _ in range(6 * count):
        number = int(rng.choice(len(shafts), p=shares))
        beside = None
        if sprouted and settings.clustering and rng.random() < settings.clustering:
            number, beside = sprouted[-1].shaft, sprouted[-1].point
        spine = _grow(rng, shafts[number], number, first_id + len(sprouted), settings, beside)
        crowded = (_seen_distances(heads, spine.head_um) < HEAD_CLEARANCE_UM).any()
        buried = (_seen_distances(axes, spine.head_um) < radii + 0.2).any()
        if not crowded and not buried:
            sprouted.append(spine)
            heads = np.vstack([heads, spine.head_um])
        if len(sprouted) == count:
            break
    return sprouted


def _seen_distances(points_um: Floats, to_um: Floats) -> Floats:
    """Distances as the microscope resolves them: depth counts for little."""
    return np.asarray(np.linalg.norm((points_um - to_um) * [0.2, 1, 1], axis=1))


def _grow(
    rng: np.random.Generator,
    shaft: ModelShaft,
    number: int,
    track_id: int,
    settings: SimulationSettings,
    beside: int | None,
) -> ModelSpine:
    """`beside` is a point of the shaft, close to which it is to form."""
    others = (1 - settings.filopodia) / (1 - FORMS["filopodium"][0])
    shares = [settings.filopodia if n == "filopodium" else others * f[0] for n, f in FORMS.items()]
    shape = list(FORMS)[rng.choice(len(FORMS), p=shares)]
    length, head_radius, neck_radius = (rng.uniform(*limits) for limits in FORMS[shape][1:])
    points = shaft.dendrite.points_um
    at = int(rng.integers(len(points) - 1))
    if beside is not None:
        first, end = max(beside - CLUSTER_POINTS, 0), min(beside + CLUSTER_POINTS, len(points) - 1)
        at = int(rng.integers(first, end))
    outward = rng.choice([-1, 1]) * normals(points[at : at + 2])[0]
    onward = (points[at + 1] - points[at]) / POINT_SPACING_UM
    tilt = rng.uniform(-MAX_TILT, MAX_TILT)
    outward = np.cos(tilt) * outward + np.sin(tilt) * np.array([1, 0, 0])
    direction = outward + np.clip(rng.normal(0, 0.35), -0.8, 0.8) * onward
    direction /= np.linalg.norm(direction)

    base = points[at] + shaft.dendrite.radius_um[at] * outward
    head = base + (length - head_radius) * direction
    dye = shaft.dye[at] * rng.uniform(settings.dimmest_spine, 1.6)
    return ModelSpine(track_id, number, shape, base, head, head_radius, neck_radius, dye, at)


def swellings(rng: np.random.Generator, shafts: list[ModelShaft], per_um: float) -> Floats:
    """Beads, slight bumps, and spines that point at the objective and so hide behind the shaft."""
    parts = []
    for shaft in shafts:
        for at in rng.integers(len(shaft.dye), size=rng.poisson(per_um * shaft.dendrite.length_um)):
            radius, size = shaft.dendrite.radius_um[at], rng.uniform(0.2, 0.42)
            offset = rng.uniform(-1, 1, 3) * [radius + 0.8, *[max(radius - 0.6 * size, 0.1)] * 2]
            parts.append(ball(shaft.dendrite.points_um[at] + offset, size, shaft.dye[at]))
    return joined(parts)


def axons(rng: np.random.Generator, settings: SimulationSettings) -> Floats:
    parts = []
    for _ in range(settings.axons):
        points = line_through_field(rng, np.maximum(settings.extent_um, [0, 1, 1]))
        points[:, 0] += rng.uniform(-0.2, 0.2) * settings.extent_um[0]
        dye = rng.uniform(0.5, 1.1)
        parts.append(tube(points, rng.uniform(0.08, 0.14), dye))
        boutons = points[rng.random(len(points)) < BOUTONS_PER_POINT]
        parts += [ball(centre, rng.uniform(0.2, 0.38), dye) for centre in boutons]
    return joined(parts)


def specks(rng: np.random.Generator, settings: SimulationSettings) -> Floats:
    """Lone granules, and clumps of them like those in a cell body."""
    extent = np.array(settings.extent_um)
    margin = np.array([DEPTH_MARGIN_UM, *(MARGIN * extent[1:])])
    expected = settings.specks_per_1000_um3 * np.prod(extent + 2 * margin) / 1000
    parts = []
    for centre in rng.uniform(-margin, extent + margin, (rng.poisson(expected), 3)):
        granules = rng.integers(3, 14) if rng.random() < 0.08 else 1
        for offset in rng.normal(0, 0.35 * np.sqrt(granules), (granules, 3)):
            parts.append(ball(centre + offset, rng.uniform(0.15, 0.45), rng.lognormal(-0.6, 0.6)))
    return joined(parts)
