"""Examples for the net that compares two visits: the same slab on two days, and the day before.

Real changes are few, so most are planted, by erasing a spine from one visit. What must not be
taken for a change comes from real pairs of days, and from imaging each side in its own way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from algorithms.dendrites.centring import centred
from algorithms.dendrites.slab import (
    DEPTHS_UM,
    PIXEL_UM,
    ROWS,
    Slab,
    among_each_other,
    same_tissue,
    straighten_all,
)
from algorithms.detection.net import net_input
from algorithms.simulation.series import Simulation
from algorithms.training.augmentation import blurred, clouds, varied_settings
from algorithms.training.example import Example, Source, log_uniform
from algorithms.training.spine_examples import (
    COLUMNS,
    HEAD_WEIGHT,
    ON_SHAFT_PX,
    SCENE_ROWS,
    SIMULATED_DEPTH_UM,
    SIMULATED_FIELD_UM,
    SpineScene,
    another_depth_sampling,
    another_microscope,
    as_if_stack,
    distorted_crop,
    heat_of,
)
from algorithms.volume import Floats, Integers, Mask, Point, Volume

CHANGE_WEIGHT = 3.0  # of the map of changes at a head, since that is what the net is for
UNSURE = -1  # in place of a track's id: there may be a spine, so the place teaches nothing
ALONE_PX = 0.8 / PIXEL_UM  # a head with no other this near can be erased by itself
ERASED_PX = 0.62 / PIXEL_UM
BARE_SHARE = 0.25  # of a spine's light, at most, is left when it is erased
AS_IMAGED = 0.55  # of the real visits, which differ enough as they are
OBSCURED_WEIGHT = 0.15  # of that map, which is easy and would otherwise drown the others
# Chances that the visit before the pair lacks a spine, where the pair's first visit lacks it, where
# only its second does, and where both have it.
LACKED_EARLIER = (0.85, 0.35, 0.06)


@dataclass(frozen=True, eq=False)
class Visit:
    """One side of a pair."""

    planes: Floats  # as in a Slab; a single one if the image was a single plane
    prominence: Floats
    heads: Floats  # (n, 2): row and column
    tracks: Integers


@dataclass(frozen=True, eq=False)
class PairScene:
    visits: tuple[Visit, Visit]
    in_field: Mask  # of both
    examined: Mask  # for each column
    # The visit before the first and the one after the second, since time may run either way.
    beyond: tuple[Visit | None, Visit | None] = (None, None)


Labels = Mapping[int, Point]  # the head of each track; an id under 0 is unsure


def visit_of(slab: Slab, heads: Labels) -> Visit:
    """The labels are in the frame of the slab's own stack."""
    pixels = slab.pixels_of(np.reshape(list(heads.values()), (-1, 3)))
    level = np.abs(pixels[:, 2]) <= DEPTHS_UM[-1] + 1.5
    tracks = np.maximum(np.array(list(heads), int), UNSURE)
    return Visit(slab.planes, slab.prominence, pixels[level, :2], tracks[level])


def pair_scene(
    slabs: tuple[Slab, Slab], labels: tuple[Labels, Labels], examined: Mask
) -> PairScene:
    """From two slabs of the same tissue. Each visit stands in for the one beyond it."""
    first, second = map(visit_of, slabs, labels)
    in_field = slabs[0].in_field & slabs[1].in_field
    return PairScene((first, second), in_field, examined, (first, second))


def simulated_pairs(rng: np.random.Generator) -> list[PairScene]:
    """The dendrites of one noise-free field, at two visits."""
    pixel_um, z_step_um = log_uniform(rng, 0.1, 0.25), log_uniform(rng, 0.8, 2.0)
    side = round(SIMULATED_FIELD_UM / pixel_um)
    shape = (round(SIMULATED_DEPTH_UM / z_step_um) + 1, side, side)
    settings = replace(
        varied_settings(rng, shape, pixel_um, z_step_um),
        time_points=2,
        loss_rate=0.18,
        gain_rate=0.18,
        drift_um=0,
        rotation_deg=0,
        warp_um=0,
        motility_um=rng.uniform(0, 0.25),
        size_change=rng.uniform(0, 0.45),
    )
    simulation = Simulation(settings)
    first, second = (Volume(simulation.light(t), simulation.view(t).voxel) for t in (0, 1))
    before, after = ({s.track_id: s.head_um for s in simulation.truth(t).spines} for t in (0, 1))
    lines = [each.dendrite for each in simulation.truth(0).dendrites if each.dendrite.length_um > 6]
    slabs = straighten_all(first, [centred(first, line.points_um) for line in lines], SCENE_ROWS)
    others = among_each_other([same_tissue(slab, second, lambda same: same) for slab in slabs])
    return [
        pair_scene(pair, (before, after), np.ones(len(pair[0].radius_um), bool))
        for pair in zip(slabs, others, strict=True)
    ]


def seen_twice(scene: SpineScene) -> PairScene:
    """One real image on both sides, which are then made to differ."""
    visit = Visit(scene.planes, scene.prominence, scene.heads, np.arange(len(scene.heads)))
    return PairScene((visit, visit), scene.in_field, scene.examined, (visit, visit))


def pair_source(
    scenes: Sequence[PairScene],
    erased: float,
    with_earlier: float,
    *,
    simulated: bool = False,
    background_weight: float = 1.0,
) -> Source:
    """Examples of these scenes.

    Args:
        scenes: Each is drawn in proportion to its examined length.
        erased: The share of the lasting spines that is erased from each side.
        with_earlier: The share of examples that show the visit before the pair, if there is one.
        simulated: The scenes are free of noise.
        background_weight: Of the places without a label.
    """
    lengths = np.array([scene.examined.sum() for scene in scenes])
    chances = lengths / lengths.sum()

    def example(rng: np.random.Generator) -> Example:
        scene = scenes[rng.choice(len(scenes), p=chances)]
        twice = scene.visits[0] is scene.visits[1]
        order = rng.choice([-1, 1])
        pair, beyond = scene.visits[::order], scene.beyond[::order][0]
        beyond = beyond if rng.random() < with_earlier else None
        third = [beyond] if beyond and beyond is not pair[0] else []
        (ours, theirs, *third), known = _crop(rng, scene, [*pair, *third])
        if len(ours.planes) == 1 and rng.random() < 0.6:
            stack, aside = as_if_stack(rng, ours.planes), np.abs(ours.heads[:, 0] - ROWS / 2)
            ours = theirs = replace(_some(ours, aside > ON_SHAFT_PX), planes=stack)
        earlier, whole = third[0] if third else ours, ours.tracks
        ours = _erased(rng, ours, theirs, erased)
        theirs = _erased(rng, theirs, ours, erased)
        theirs = _warped(rng, theirs, rng.uniform(0.5, 2.2) if twice else rng.uniform(0, 1.2))
        flat = len(ours.planes) == 1 or rng.random() < 0.1
        (seen, hidden), (other, other_hidden) = (
            _imaged(rng, visit, flat, simulated, twice) for visit in (ours, theirs)
        )
        past = np.zeros_like(seen)
        if beyond:
            earlier = _leading_up_to(rng, earlier, whole, ours.tracks, theirs.tracks)
            earlier = _warped(rng, earlier, rng.uniform(0, 1.2) if third else rng.uniform(1, 2.5))
            past, _ = _imaged(rng, earlier, flat, simulated, twice)
        for planes in (seen, other, past):
            planes[:-1] *= known[0]

        unsure = np.vstack([each.heads[each.tracks == UNSURE] for each in (ours, theirs)])
        clear = heat_of(unsure) < 0.03
        targets, weights = [], []
        for own, rest, own_hidden, rest_hidden in (
            (ours, theirs, hidden, other_hidden),
            (theirs, ours, other_hidden, hidden),
        ):
            sure = own.tracks != UNSURE
            spine = heat_of(own.heads[sure])
            gone = heat_of(own.heads[sure & ~np.isin(own.tracks, rest.tracks)])
            shown = known[0] * known[1] * np.maximum(clear, spine > 0.2) * (1 - own_hidden)
            targets += [spine, gone, own_hidden]
            weights += [
                shown * (background_weight + (1 + HEAD_WEIGHT - background_weight) * spine),
                shown * (1 - rest_hidden) * (background_weight + CHANGE_WEIGHT * spine),
                OBSCURED_WEIGHT * known[0],
            ]
        return Example(np.vstack([seen, other, past]), np.array(targets), np.array(weights))

    return example


def _crop(
    rng: np.random.Generator, scene: PairScene, visits: Sequence[Visit]
) -> tuple[list[Visit], Floats]:
    """The visits, all cut alike; then where they are in the field, and examined."""
    masks = np.broadcast_arrays(scene.in_field, scene.examined)
    layers = [*(plane for visit in visits for plane in visit.planes), *masks]
    uncut = np.vstack([visit.heads for visit in visits])
    cut, heads = distorted_crop(rng, layers, uncut, scene.examined)
    column = int(uncut[np.abs(heads[:, 1] - COLUMNS / 2).argmin(), 1]) if len(heads) else 0
    ends = np.cumsum([len(visit.heads) for visit in visits])
    cropped = [
        _some(
            Visit(planes, visit.prominence.take([column], mode="clip"), own, visit.tracks),
            np.abs(own[:, 1] - COLUMNS / 2) < COLUMNS / 2 + 20,
        )
        for visit, planes, own in zip(
            visits, np.split(cut[:-2], len(visits)), np.split(heads, ends[:-1]), strict=True
        )
    ]
    return cropped, cut[-2:]


def _some(visit: Visit, which: Mask) -> Visit:
    return replace(visit, heads=visit.heads[which], tracks=visit.tracks[which])


def _erased(rng: np.random.Generator, visit: Visit, other: Visit, share: float) -> Visit:
    """Spines are covered with bare tissue from farther along; so are some bare places."""
    if not share:
        return visit
    apart = np.linalg.norm(visit.heads[:, None] - visit.heads, axis=2)
    alone = (apart < ALONE_PX).sum(axis=1) == 1
    lasting = np.isin(visit.tracks, other.tracks) & (visit.tracks != UNSURE)
    aside = np.abs(visit.heads[:, 0] - ROWS / 2) > ON_SHAFT_PX
    planes, kept = visit.planes.copy(), np.ones(len(visit.heads), bool)
    for i in np.flatnonzero(alone & lasting & aside & (rng.random(len(kept)) < share)):
        kept[i] = not _cover(rng, planes, visit.heads[i], np.delete(visit.heads, i, axis=0))
    bare = rng.uniform([ROWS / 4, 0], [3 * ROWS / 4, COLUMNS])
    if abs(bare[0] - ROWS / 2) > ON_SHAFT_PX and not _near(visit.heads, bare):
        _cover(rng, planes, bare, visit.heads)
    return replace(_some(visit, kept), planes=planes)


def _leading_up_to(
    rng: np.random.Generator, earlier: Visit, whole: Integers, first: Integers, second: Integers
) -> Visit:
    """The visit before a pair, in which a new spine is seldom there, and a passing one often not.

    `whole`, `first` and `second` are the tracks of the pair's first visit before any was erased,
    and those of both visits after that.
    """
    had, tracks = np.isin(earlier.tracks, whole), earlier.tracks
    lacked = [had & ~np.isin(tracks, first), had & ~np.isin(tracks, second)]
    chance = np.select(lacked, LACKED_EARLIER[:2], LACKED_EARLIER[2])
    aside = np.abs(earlier.heads[:, 0] - ROWS / 2) > ON_SHAFT_PX
    planes = earlier.planes.copy()
    for i in np.flatnonzero(aside & (tracks != UNSURE) & (rng.random(len(tracks)) < chance)):
        _cover(rng, planes, earlier.heads[i], np.delete(earlier.heads, i, axis=0))
    return replace(earlier, planes=planes)


def _near(heads: Floats, place: Floats) -> bool:
    return bool((np.linalg.norm(heads - place, axis=1) < 1.5 * ALONE_PX).any())


def _cover(rng: np.random.Generator, planes: Floats, head: Floats, others: Floats) -> bool:
    """In place. False if the crop has no bare stretch to take the tissue from."""
    rows, columns = np.ogrid[:ROWS, :COLUMNS]
    on_neck = np.clip(rows, min(head[0], ROWS / 2), max(head[0], ROWS / 2))
    apart = np.hypot(rows - on_neck, columns - head[1])
    mask = np.clip(2.5 - 1.5 * apart / ERASED_PX, 0, 1) * (np.abs(rows - ROWS / 2) > 2)
    mask *= (rows - ROWS / 2) * (head[0] - ROWS / 2) > 0
    for row, column in others[np.linalg.norm(others - head, axis=1) < 4 * ERASED_PX]:
        own = np.hypot(rows - head[0], columns - head[1])
        mask *= np.clip(0.5 + (np.hypot(rows - row, columns - column) - own) / 3, 0, 1)
    if not mask.any():
        return False
    picture = planes.max(axis=0)
    shifts = [s for s in range(-48, 49, 4) if abs(s) > 10 and 8 < head[1] - s < COLUMNS - 8]
    light = [float((np.roll(picture, shift, axis=1) * mask).sum()) for shift in shifts]
    if not shifts or min(light) > 0.95 * (own_light := (picture * mask).sum()):
        return False
    # Not always the darkest, since a real spine leaves its neighbours' glow behind.
    dark = np.flatnonzero(light <= min(light) + BARE_SHARE * abs(own_light - min(light)))
    bare = np.roll(planes, shifts[rng.choice(dark)], axis=2)
    planes += ((bare - planes) * mask).astype(np.float32)
    return True


def _warped(rng: np.random.Generator, visit: Visit, size_px: float) -> Visit:
    """What registration leaves, and the spines' own movement. The shaft stays in the middle."""
    down, right = (size_px * clouds(rng, (ROWS, COLUMNS), rng.uniform(10, 30)) for _ in "yx")
    rows, columns = np.indices((ROWS, COLUMNS), np.float32)
    down *= np.minimum(0.25 + np.abs(rows - ROWS / 2) / 12, 1)
    maps = (columns + right).astype("f4"), (rows + down).astype("f4")
    planes = [cv2.remap(p, *maps, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT) for p in visit.planes]
    row, column = np.clip(visit.heads.astype(int), 0, [ROWS - 1, COLUMNS - 1]).T
    heads = visit.heads - np.column_stack([down[row, column], right[row, column]])
    return replace(visit, planes=np.array(planes), heads=heads)


def _imaged(
    rng: np.random.Generator, visit: Visit, flat: bool, simulated: bool, twice: bool
) -> tuple[Floats, Floats]:
    """The net's input for one side, and where that is too obscured to tell."""
    planes = visit.planes
    if flat:
        planes = planes.max(axis=0, keepdims=True)
    else:
        while len(planes := another_depth_sampling(rng, visit.planes)) == 1:
            pass
    if twice or simulated:  # spines change their brightness, and a tilt moves it between them
        aside = np.minimum(np.abs(np.arange(ROWS) - ROWS / 2) / 8, 1)[:, None]
        planes = planes * np.exp(rng.uniform(0, 0.45) * clouds(rng, planes.shape, 10) * aside)
    elif rng.random() < AS_IMAGED:
        return net_input(planes * log_uniform(rng, 0.75, 1.35), visit.prominence), 0 * planes[0]
    if rng.random() < 0.17:  # a clouded window
        haze = rng.uniform(0.1, 0.5)
        soft = blurred(planes, rng.uniform(1, 3.6))
        planes = (1 - haze) * soft + haze * blurred(planes.mean(axis=0, keepdims=True), 8)
    planes, hidden = _obscured(rng, planes.astype(np.float32))
    planes = another_microscope(rng, planes, simulated or (twice and rng.random() < 0.6))
    prominence = visit.prominence * (
        rng.uniform(0.15, 1) if simulated and rng.random() < 0.4 else 1
    )
    return net_input(planes, prominence), hidden


def _obscured(rng: np.random.Generator, planes: Floats) -> tuple[Floats, Floats]:
    """Now and then a part is lost to blur, shadow, glare, or another dendrite across it."""
    rows, columns = np.indices((ROWS, COLUMNS), np.float32)
    if rng.random() > 0.12:
        return planes, 0 * rows
    turn, kind = rng.normal(0, 0.6), rng.integers(4)
    across = (columns - rng.uniform(0, COLUMNS)) * np.cos(turn) + (rows - ROWS / 2) * np.sin(turn)
    if kind == 0:
        width = rng.uniform(3, 6)
        depth = np.exp(
            -(((DEPTHS_UM[: len(planes)] * (len(planes) > 1) - rng.uniform(-1, 1)) / 2) ** 2)
        )
        shaft = rng.uniform(0.8, 2) * depth[:, None, None] * np.exp(-((across / width) ** 2) / 2)
        return (planes + shaft).astype("f4"), (np.abs(across) < 1.5 * width).astype("f4")
    if kind == 1:
        apart = np.hypot(rows - rng.uniform(0, ROWS), across) / rng.uniform(12, 30)
        glare = np.clip(2.5 - 2 * apart, 0, 1)
        return np.maximum(planes, glare * rng.uniform(0.8, 1.5)).astype("f4"), (glare > 0.6).astype(
            "f4"
        )
    part = np.clip(0.5 + (rng.uniform(10, 50) - np.abs(across)) / 12, 0, 1)
    spoilt = blurred(planes, rng.uniform(7, 12)) if kind == 2 else planes * rng.uniform(0, 0.06)
    return (planes + part * (spoilt - planes)).astype("f4"), (part > 0.8).astype("f4")
