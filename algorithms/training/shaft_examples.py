"""Examples for the shaft net: simulated scenes, and real ones, so that it meets real clutter.

Real shafts are model-labelled. A net that has seen only the simulator traces the stack. Its bright
dendrites, and those that carry labelled spines, are taken as right; its faint, bare ones as wrong;
the rest is left undecided.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from algorithms.dendrites.shaft_map import PIXEL_UM, PLANES, coarsen, normalised, with_neighbours
from algorithms.dendrites.slab import straighten
from algorithms.dendrites.tracing import trace_dendrites
from algorithms.nets.runtime import Net
from algorithms.simulation.series import Simulation
from algorithms.training.augmentation import blurred, clouds, hazy, noisy, varied_settings
from algorithms.training.example import Example, log_uniform
from algorithms.training.labelled import LabelledStack, beside
from algorithms.volume import Floats

CROP = 80
SCENE_SHAPE = (7, 128, 128)
LINE_WIDTH_UM = 0.42
LINE_DEPTH_UM = 1.7

BRIGHT, FAINT = 0.45, 0.2  # of the brightest dendrite
SPINE_REACH_UM = 3.5
LEAST_SPINY_SHARE = 0.3
UNDECIDED_PIXELS = (1, 13, 13)


@dataclass(frozen=True, eq=False)
class ShaftScene:
    """A stack on the coarse grid, with its centre lines drawn and where they can be trusted."""

    values: Floats
    target: Floats
    weight: Floats


def centre_line_target(
    points_um: Floats, shape: tuple[int, ...], spacing_um: Floats, origin_um: Floats
) -> Floats:
    grid = origin_um + np.indices(shape).reshape(3, -1).T * spacing_um
    widths = np.array([2 * LINE_DEPTH_UM, LINE_WIDTH_UM, LINE_WIDTH_UM])
    distance, nearest = KDTree(points_um / widths).query(grid / widths, distance_upper_bound=3.5)
    near = np.isfinite(distance)
    dz, dy, dx = (grid[near] - points_um[nearest[near]]).T
    target = np.zeros(len(grid), np.float32)
    # Flat in z, so that a shaft midway between two coarse planes is sure in both.
    target[near] = np.exp(-(dy**2 + dx**2) / (2 * LINE_WIDTH_UM**2) - (dz / LINE_DEPTH_UM) ** 4 / 2)
    return target.reshape(shape)


def simulated_scene(rng: np.random.Generator, dendrites: bool) -> ShaftScene:
    """Noise-free light of either dendrites or clutter, to be mixed afresh for each example."""
    settings = varied_settings(rng, SCENE_SHAPE, PIXEL_UM, rng.uniform(1.3, 2.1))
    if dendrites:
        settings = replace(settings, axons=0, specks_per_1000_um3=0)
    else:
        settings = replace(settings, dendrites=0, shaft_radius_um=0.4)
    simulation = Simulation(settings)
    lines = [seen.dendrite.points_um for seen in simulation.truth(0).dendrites]
    points = np.concatenate([np.empty((0, 3)), *lines])
    target = centre_line_target(points, SCENE_SHAPE, simulation.view(0).voxel.zyx_um, np.zeros(3))
    return ShaftScene(simulation.light(0), target, np.ones_like(target))


def _crop(rng: np.random.Generator, scene: ShaftScene, zoom: float, project: bool) -> Floats:
    """Neighbouring planes, then the target and its weight, turned and zoomed at random."""
    on_shaft = scene.target[:, ::3, ::3].sum(axis=(1, 2), dtype=float)
    on_shaft += 0.5 * on_shaft.mean() + 1e-6
    z = int(rng.choice(len(on_shaft), p=on_shaft / on_shaft.sum()))
    layers = [*with_neighbours(scene.values, z), scene.target[z], scene.weight[z]]
    if project:
        layers = [scene.values.max(0)] * PLANES + [scene.target.max(0), scene.weight.min(0)]
    height, width = layers[0].shape
    margin = np.minimum(0.35 * CROP, [width / 2, height / 2])
    centre = rng.uniform(margin, [width, height] - margin)
    matrix = cv2.getRotationMatrix2D(tuple(centre), rng.uniform(0, 360), zoom)
    matrix[:, 2] += CROP / 2 - centre
    crop = np.stack(
        [cv2.warpAffine(a, matrix, (CROP, CROP), borderMode=cv2.BORDER_REFLECT) for a in layers]
    )
    return crop[:, ::-1] if rng.random() < 0.5 else crop


def _cell_bodies(rng: np.random.Generator) -> Floats:
    blobs = clouds(rng, (CROP, CROP), rng.uniform(10, 30)) - rng.uniform(0.9, 1.6)
    grain = np.exp(rng.uniform(0, 0.5) * clouds(rng, (CROP, CROP), rng.uniform(2, 5)))
    nuclei = rng.uniform(0, 0.7) * np.clip(3 * blobs - 1.2, 0, 1) * (rng.random() < 0.5)
    bodies = np.clip(blobs * rng.uniform(2, 8), 0, 1) - nuclei
    return np.asarray(bodies * grain * log_uniform(rng, 0.05, 1.5))


def _dark_border(rng: np.random.Generator) -> Floats:
    """Averaging frames that were shifted into register leaves one."""
    ramp = np.clip((np.arange(CROP) - rng.uniform(-2, 6)) / rng.uniform(1, 8), 0, 1)
    return np.rot90(np.tile(ramp, (CROP, 1)), int(rng.integers(4))).astype(np.float32)


def mixed_example(
    rng: np.random.Generator, dendrites: Sequence[ShaftScene], clutter: Sequence[ShaftScene]
) -> Example:
    kind = rng.choice(["stack", "plane", "projection"], p=[0.55, 0.3, 0.15])
    planes = np.zeros((PLANES, CROP, CROP), np.float32)
    target = np.zeros((CROP, CROP), np.float32)
    count = rng.choice(4, p=[0.12, 0.53, 0.27, 0.08])
    for number in range(count):
        scene = dendrites[int(rng.integers(len(dendrites)))]
        crop = _crop(rng, scene, log_uniform(rng, 0.75, 1.5), kind == "projection")
        shading = np.exp(rng.uniform(0, 0.6) * clouds(rng, target.shape, rng.uniform(20, 60)))
        planes += crop[:PLANES] * shading * (log_uniform(rng, 0.12, 1) if number else 1)
        target = np.maximum(target, crop[PLANES])
    for _ in range(rng.choice(3, p=[0.15, 0.55, 0.3])):
        scene = clutter[int(rng.integers(len(clutter)))]
        crop = _crop(rng, scene, log_uniform(rng, 0.8, 1.4), rng.random() < 0.35)
        planes += crop[:PLANES] * log_uniform(rng, 0.2, 2.2)
    if rng.random() < 0.35:
        planes += _cell_bodies(rng)
    if rng.random() < 0.4:  # aberrations draw the focus out in depth
        planes += rng.uniform(0.1, 0.5) * blurred(planes[[1, 0, 1]] + planes[[1, 2, 1]], 1.5) / 2
    if rng.random() < 0.3:
        planes = blurred(planes, rng.uniform(0.5, 1.5))
    if rng.random() < 0.5:
        planes = hazy(rng, planes, PIXEL_UM)
    if rng.random() < 0.12:
        planes = (planes + rng.uniform(0, 1)) * _dark_border(rng)
    planes = noisy(rng, planes, log_uniform(rng, 12, 8000))
    if rng.random() < 0.3:
        planes = np.minimum(planes, np.median(planes) + log_uniform(rng, 0.25, 1))
    if kind != "stack":
        planes = planes[[1] * PLANES]
    # Elsewhere in a large field there may be something brighter than all of this.
    seen = normalised(planes)
    dimmed = np.arcsinh(np.sinh(2 * seen) * log_uniform(rng, 0.12, 1.3)) / 2
    return _cut_short(rng, dimmed if rng.random() < 0.6 else seen, target, np.ones_like(target))


def real_example(rng: np.random.Generator, scenes: Sequence[ShaftScene]) -> Example:
    """From a scene whose values are already normalised."""
    scene = scenes[int(rng.integers(len(scenes)))]
    crop = _crop(rng, scene, log_uniform(rng, 0.7, 1.3), project=False)
    planes: Floats = np.sinh(2 * crop[:PLANES]) / 15
    if rng.random() < 0.5:
        planes = noisy(rng, planes, log_uniform(rng, 100, 8000))
    if len(scene.values) == 1:
        planes = planes[[1] * PLANES]
    seen = np.arcsinh(15 * log_uniform(rng, 0.5, 1.5) * planes) / 2
    return _cut_short(rng, seen, crop[PLANES], crop[PLANES + 1])


def _cut_short(rng: np.random.Generator, planes: Floats, target: Floats, weight: Floats) -> Example:
    """Now and then blank all but a corner, as if the field were only a few microns wide."""
    if rng.random() < 0.1:
        keep = np.zeros((CROP, CROP), np.float32)
        keep[: rng.integers(22, CROP), : rng.integers(22, CROP)] = 1
        planes, weight = planes * keep, weight * keep
    return Example(planes, target, weight)


def model_labelled_scene(stack: LabelledStack, net: Net) -> ShaftScene:
    dendrites = trace_dendrites(stack.volume, net)
    greys = [float(np.median(straighten(stack.volume, d).shaft_grey)) for d in dendrites]
    right: list[Floats] = [np.empty((0, 3))]
    undecided = right.copy()
    for dendrite, grey in zip(dendrites, greys, strict=True):
        spiny = beside(dendrite.points_um, stack.heads_um, SPINE_REACH_UM).mean()
        if grey >= BRIGHT * max(greys) or (spiny >= LEAST_SPINY_SHARE and grey >= 0.1 * max(greys)):
            right.append(dendrite.points_um)
        elif grey >= FAINT * max(greys):
            undecided.append(dendrite.points_um)
    traced = np.concatenate(right)
    # A labelled spine with no shaft beside it shows a dendrite that the net missed.
    undecided.append(stack.heads_um[~beside(stack.heads_um, traced, SPINE_REACH_UM)])
    undecided += [line[[0, -1]] for line in right[1:]]  # and a tracing may stop short

    coarse = coarsen(stack.volume)

    def drawn(points: Floats) -> Floats:
        return centre_line_target(points, coarse.values.shape, coarse.spacing_um, coarse.origin_um)

    target = drawn(traced)
    unsure = maximum_filter(drawn(np.concatenate(undecided)), UNDECIDED_PIXELS) > 0.3
    weight = (~unsure | (target > 0.1)).astype(np.float32)
    return ShaftScene(normalised(coarse.values), target, weight)
