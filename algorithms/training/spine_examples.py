"""Examples for the spine net: straightened dendrites, simulated or labelled, and crops of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from algorithms.dendrites.centring import centred
from algorithms.dendrites.slab import DEPTHS_UM, PIXEL_UM, ROWS, straighten_all
from algorithms.detection.net import net_input
from algorithms.model.observation import Dendrite
from algorithms.nets.runtime import Net
from algorithms.simulation.series import Simulation
from algorithms.training.augmentation import blurred, clouds, hazy, noisy, varied_settings
from algorithms.training.example import Example, Source, log_uniform
from algorithms.training.labelled import LabelledStack
from algorithms.training.necks import with_swollen_necks
from algorithms.volume import Floats, Mask, Volume

SCENE_ROWS = 112  # more than a detector sees, to leave room for turning and zooming
SIMULATED_FIELD_UM, SIMULATED_DEPTH_UM = 30.0, 9.0

COLUMNS = 80
HEAD_SIGMA_PX = 0.26 / PIXEL_UM
HEAD_WEIGHT = 2.0  # extra, since heads are rare
NECK_WEIGHT = 1.5  # extra too, so that one spine gets one head
SPOT_WEIGHT = 2.0  # of a place that a person judged by itself
ON_SHAFT_PX = 0.7 / PIXEL_UM


@dataclass(frozen=True, eq=False)
class SpineScene:
    planes: Floats  # as in a Slab; a single one if the image was a single plane
    in_field: Mask
    heads: Floats  # (n, 2): row and column
    examined: Mask  # for each column
    prominence: Floats
    judged: Mask | None = None  # for each pixel, if only spots were examined


def spine_scenes(stack: LabelledStack, dendrites: Sequence[Dendrite]) -> list[SpineScene]:
    scenes = []
    for slab in straighten_all(stack.volume, dendrites, SCENE_ROWS):
        examined, judged = stack.examined(slab.centres_um), None
        if stack.judged_um is not None:
            rows, columns = np.indices(slab.in_field.shape, float).reshape(2, -1)
            judged = stack.judged(slab.places_um(rows, columns)).reshape(slab.in_field.shape)
            examined = np.asarray(judged.any(axis=0))
        if not examined.any():
            continue
        heads, height_um = np.split(slab.pixels_of(stack.heads_um), [2], axis=1)
        level = np.abs(height_um[:, 0]) <= DEPTHS_UM[-1] + 0.5
        planes = slab.planes[:1] if len(stack.volume.pixels) == 1 else slab.planes
        scene = SpineScene(planes, slab.in_field, heads[level], examined, slab.prominence, judged)
        scenes.append(scene)
    return scenes


def simulated_scenes(rng: np.random.Generator) -> list[SpineScene]:
    """The dendrites of one noise-free stack; noise is added afresh to each example."""
    pixel_um, z_step_um = log_uniform(rng, 0.1, 0.25), log_uniform(rng, 0.8, 2.0)
    side = round(SIMULATED_FIELD_UM / pixel_um)
    shape = (round(SIMULATED_DEPTH_UM / z_step_um) + 1, side, side)
    simulation = Simulation(varied_settings(rng, shape, pixel_um, z_step_um))
    volume, truth = Volume(simulation.light(0), simulation.view(0).voxel), simulation.truth(0)
    lines = [seen.dendrite.points_um for seen in truth.dendrites if seen.dendrite.length_um > 6]
    heads = np.array([spine.head_um for spine in truth.spines]).reshape(-1, 3)
    stack = LabelledStack(volume, heads, np.concatenate([np.empty((0, 3)), *lines]))
    return spine_scenes(stack, [centred(volume, line) for line in lines])


def spine_source(
    scenes: Sequence[SpineScene], *, simulated: bool = False, background_weight: float = 1.0
) -> Source:
    """A background weight below 1 suits labels that leave visible spines out."""
    lengths = np.array([scene.examined.sum() for scene in scenes])
    chances = lengths / lengths.sum()

    def example(rng: np.random.Generator) -> Example:
        scene = scenes[rng.choice(len(scenes), p=chances)]
        counts = scene.examined if scene.judged is None else SPOT_WEIGHT * scene.judged
        layers = [*scene.planes, *np.broadcast_arrays(scene.in_field, counts, scene.prominence)]
        cut, heads = distorted_crop(rng, layers, scene.heads, scene.examined)
        (*layers, in_field, examined, prominence), heads = cut, heads[_in_crop(heads)]
        planes, necks = with_swollen_necks(rng, np.array(layers), heads)
        if len(planes) > 1:
            planes = another_depth_sampling(rng, planes)
        elif rng.random() < 0.25:
            planes = as_if_stack(rng, planes)
            # A stack's labeller counts only the spines that stand out sideways.
            heads = heads[np.abs(heads[:, 0] - ROWS / 2) > ON_SHAFT_PX]
        planes = another_microscope(rng, planes, simulated) * in_field
        if simulated and rng.random() < 0.4:  # a dim dendrite can have spines too
            prominence = prominence * rng.uniform(0.15, 1)
        planes = net_input(planes, prominence[ROWS // 2])
        target = heat_of(heads)
        weight = background_weight + (1 + HEAD_WEIGHT - background_weight) * target
        weight += NECK_WEIGHT * heat_of(necks[::2])
        return Example(planes, target, weight * examined * in_field)

    return example


def unchanged_elsewhere(source: Source, start: Net) -> Source:
    """Where nobody looked, the net is held to its own first answer.

    Reviewed places are the doubtful ones, so by themselves they teach it to doubt every spine.
    """

    def example(rng: np.random.Generator) -> Example:
        judged = source(rng)
        target = np.where(judged.weight > 0, judged.target, start(judged.planes))
        return Example(judged.planes, target, np.where(judged.weight > 0, judged.weight, 1))

    return example


def distorted_crop(
    rng: np.random.Generator, layers: Sequence[Floats], heads: Floats, examined: Mask
) -> tuple[Floats, Floats]:
    """A piece of a scene, mirrored, sheared, stretched and bent at random; and its heads."""
    rows = len(layers[0])
    zoom = log_uniform(rng, 0.78, 1.28) * np.exp(rng.normal(0, 0.07, 2)) * rng.choice([-1, 1], 2)
    shear = rng.normal(0, 0.15)
    centre = (rows - 1) / 2 + rng.normal(0, 0.5), rng.choice(np.flatnonzero(examined))
    columns = np.arange(COLUMNS) - (COLUMNS - 1) / 2
    bend = rng.uniform(0, 1.5) * np.sin(columns / rng.uniform(5, 20) + rng.uniform(0, 7))

    down = (np.arange(ROWS) - (ROWS - 1) / 2)[:, None] + bend
    row_map = (centre[0] + zoom[0] * down).astype(np.float32)
    column_map = (centre[1] + zoom[1] * columns + shear * down).astype(np.float32)
    first = max(0, int(column_map.min()) - 1)
    window = np.s_[:, first : int(column_map.max()) + 3]
    cut = np.stack(
        [
            cv2.remap(
                layer[window].astype(np.float32), column_map - first, row_map, cv2.INTER_LINEAR
            )
            for layer in layers
        ]
    )

    head_down = (heads[:, 0] - centre[0]) / zoom[0]
    head_column = (heads[:, 1] - centre[1] - shear * head_down) / zoom[1]
    head_row = head_down - np.interp(head_column, columns, bend) + (ROWS - 1) / 2
    return cut, np.column_stack([head_row, head_column - columns[0]])


def _in_crop(heads: Floats) -> Mask:
    return np.asarray(np.abs(heads[:, 1] - (COLUMNS - 1) / 2) < COLUMNS / 2 + 6)


def another_depth_sampling(rng: np.random.Generator, planes: Floats) -> Floats:
    chance = rng.random()
    if chance < 0.1:
        return np.asarray(planes.max(axis=0, keepdims=True))
    if chance < 0.18:
        return np.asarray(planes[2:5].mean(axis=0, keepdims=True))
    depths = DEPTHS_UM * rng.choice([-1, 1]) * log_uniform(rng, 0.7, 1.35) + rng.normal(0, 0.3)
    if rng.random() < 0.15:  # the dendrite lies at the top or bottom of the stack
        depths = np.minimum(depths, rng.uniform(0.3, 2))
    depths = np.clip(depths, DEPTHS_UM[0], DEPTHS_UM[-1])
    shares = np.maximum(1 - np.abs(depths[:, None] - DEPTHS_UM), 0).astype(np.float32)
    return np.tensordot(shares, planes, 1)


def as_if_stack(rng: np.random.Generator, plane: Floats) -> Floats:
    """Let a single plane fade and blur with depth, so that its spines teach about stacks too."""
    focus = rng.uniform(0, 0.8) * clouds(rng, plane.shape, 20)
    focus *= np.minimum(np.abs(np.arange(ROWS) - ROWS / 2) / 12, 1)[:, None]
    defocus = ((DEPTHS_UM[:, None, None] - focus) / rng.uniform(0.9, 1.8)) ** 2
    glow = rng.uniform(0.1, 0.4) * blurred(plane, 4) * np.exp(-defocus / 12)
    return np.asarray(plane * np.exp(-defocus / 2) + glow * (1 - np.exp(-defocus / 2)), np.float32)


def another_microscope(rng: np.random.Generator, planes: Floats, simulated: bool) -> Floats:
    if rng.random() < 0.25:
        planes = blurred(planes, log_uniform(rng, 0.5, 2.4))
    if rng.random() < (0.5 if simulated else 0.15):
        planes = hazy(rng, planes, PIXEL_UM)
    if simulated or rng.random() < 0.4:
        planes = noisy(rng, planes, log_uniform(rng, 6 if simulated else 15, 1000))
    planes = planes - np.percentile(planes[len(planes) // 2, ::3, ::3], 30)
    shaft = np.percentile(planes[len(planes) // 2, ROWS // 2 - 2 : ROWS // 2 + 2], 65)
    planes = planes / max(shaft, 0.4) * log_uniform(rng, 0.7, 1.4)
    if rng.random() < 0.22:  # a saturated shaft
        planes = np.minimum(planes * log_uniform(rng, 1, 2.6), 1)
    return np.asarray(planes, np.float32)


def heat_of(heads: Floats) -> Floats:
    rows, columns = (
        np.exp(-((np.arange(count) - centres[:, None]) ** 2) / (2 * HEAD_SIGMA_PX**2), dtype="f4")
        for count, centres in zip((ROWS, COLUMNS), heads.T, strict=True)
    )
    return np.asarray((rows[:, :, None] * columns[:, None]).max(axis=0, initial=0), np.float32)
