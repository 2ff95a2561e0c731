"""Fields of axons as counter-examples: their boutons and crossings are no spines."""

from dataclasses import replace

import cv2
import numpy as np

from algorithms.dendrites.branches import joined_branches
from algorithms.dendrites.centring import centred
from algorithms.dendrites.paths import centre_line_pieces
from algorithms.dendrites.shaft_map import shaft_map
from algorithms.nets.runtime import Net
from algorithms.training.example import log_uniform
from algorithms.training.labelled import LabelledStack
from algorithms.training.spine_examples import SpineScene, spine_scenes

SHORTEST_LINE_UM = 8.0


def axon_scenes(field: LabelledStack, shaft_net: Net) -> list[SpineScene]:
    """Along every line that the shaft net draws, whether or not it would pass for a dendrite."""
    lines = joined_branches(centre_line_pieces(shaft_map(field.volume, shaft_net)))
    shafts = (centred(field.volume, line) for line in lines if len(line) > 2)
    return spine_scenes(field, [each for each in shafts if each.length_um >= SHORTEST_LINE_UM])


def among_axons(
    rng: np.random.Generator, plane: LabelledStack, field: LabelledStack
) -> LabelledStack:
    """Real spines with axons laid over them, so that a net cannot go by a field's grain alone."""
    (own,), (other,) = (np.asarray(each.volume.pixels, np.float32) for each in (plane, field))
    zoom = field.volume.voxel.x_um / plane.volume.voxel.x_um
    other = cv2.resize(np.rot90(other, int(rng.integers(4))), None, fx=zoom, fy=zoom)
    other = np.pad(other, [(0, size) for size in own.shape], mode="reflect")
    top, left = rng.integers(np.subtract(other.shape, own.shape))
    other = other[top : top + own.shape[0], left : left + own.shape[1]]
    spans = [np.percentile(each, 99.5) - np.median(each) for each in (own, other)]
    mixed = own + log_uniform(rng, 0.1, 0.5) * spans[0] / spans[1] * other
    return replace(plane, volume=replace(plane.volume, pixels=mixed[None]))
