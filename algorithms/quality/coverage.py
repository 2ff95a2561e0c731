"""A stack against its field's earlier ones: how it has moved, and which stretches are poor."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
from scipy.spatial import KDTree

from algorithms.curves import runs
from algorithms.model.alignment import Alignment, reversed_in_z, rigid_fit
from algorithms.model.coverage import Cause, Coverage, PoorStretch
from algorithms.model.memory import Memory, Shaft
from algorithms.model.observation import Observation, extent_um
from algorithms.model.rows import take
from algorithms.model.time_point import RigReport, TimePoint
from algorithms.registration.skeleton import close_pairs, inside, shaft_of
from algorithms.volume import DEPTH_WEIGHT, Floats, Mask

DEEPLY_SHADED = 0.25  # of a stretch's usual light, each against its own stack's signal
UNALIGNED_UM = 2.5  # from a knot at which the pictures did not match
# Shares of a stretch's usual sharpness. Good visits differ by about a tenth. A blurred stretch
# falls under the first, and goes on for as long as it stays under the second.
_BLURRED, _SOFT = 0.8, 0.85
_SAME_SHAFT_UM = 2.0
_FEWEST_POINTS = 3  # a micrometre apart; fewer are the end of a branch, or a fork
_CAUSES: tuple[Cause, ...] = get_args(Cause)


def rig_report(observation: Observation, alignment: Alignment, memory: Memory) -> RigReport:
    points, extent = shaft_of(observation).points_um, extent_um(observation)
    upright = reversed_in_z(points, extent[0]) if alignment.reversed_in_z else points
    motion = rigid_fit(upright, alignment.to_reference(points), alignment)
    # Mirrored about one axis is mirrored about the other, and turned half way round.
    turn_deg = (90 - motion.rotation_deg) % 180 - 90 if motion.mirrored else 0 - motion.rotation_deg
    first_middle = np.array(memory.baseline.first_extent_um) / 2
    z, y, x = (motion.to_stack(first_middle) - extent / 2).tolist()
    first = alignment.to_stack(_reference(memory, np.zeros(3)).points_um)
    z = -z if alignment.reversed_in_z else z
    return RigReport(
        drift_um=(z, y, x),
        rotation_deg=turn_deg,
        relative_signal=observation.quality.signal / memory.baseline.first_signal,
        dendrite_out_of_view=float(1 - inside(first, extent, -observation.voxel.zyx_um / 2).mean()),
    )


def coverage_of(
    observation: Observation,
    alignment: Alignment,
    memory: Memory,
    earlier: Sequence[TimePoint],
    margin_um: float,
) -> Coverage:
    """Judge each micrometre of the reference's dendrite.

    Args:
        observation: The stack, with all the dendrite that could be followed in it.
        alignment: Its map to the common frame.
        memory: Of its field.
        earlier: The field's latest good visits, which say what is usual for each stretch.
        margin_um: How near a face of a stack a place is out of view.
    """
    first_extent, extent = np.array(memory.baseline.first_extent_um), extent_um(observation)
    shaft = _reference(memory, np.minimum(margin_um, first_extent / 4))
    points = alignment.to_stack(shaft.points_um)
    traced, light, sharpness = _along(observation, alignment, shaft.points_um)
    before = [_along(v.observation, v.alignment, shaft.points_um) for v in earlier if v.alignment]
    usual_light, usual_sharpness = _median([b[1] for b in before]), _median([b[2] for b in before])
    unaligned, _ = close_pairs(shaft.points_um, alignment.unaligned_um, UNALIGNED_UM)
    soft = sharpness < _SOFT * usual_sharpness
    for run in runs(soft):
        soft[run] = (sharpness < _BLURRED * usual_sharpness)[run].any()

    # The first cause that holds is given. Half the margin, so that a place on it does not flicker.
    found: list[tuple[Cause, Mask]] = [
        ("outside", ~inside(points, extent, np.minimum(margin_um, extent / 4) / 2)),
        *((each.cause, each.holds(points)) for each in observation.spoiled),
        ("dim", ~traced | (light < DEEPLY_SHADED * usual_light)),
        ("blurred", soft),
        ("unaligned", np.bincount(unaligned, minlength=len(points)) > 0),
    ]
    cause = np.select([mask for _, mask in found], [_CAUSES.index(name) for name, _ in found], -1)
    jumps = np.linalg.norm(np.diff(shaft.points_um, axis=0), axis=1) > _SAME_SHAFT_UM
    breaks = np.flatnonzero(jumps | (np.diff(cause) != 0) | (np.diff(shaft.branch) != 0)) + 1
    poor = (
        PoorStretch(
            int(shaft.branch[at[0]]),
            _CAUSES[cause[at[0]]],
            points[at].round(2),
            len(at) / len(cause),
        )
        for at in np.split(np.arange(len(cause)), breaks)
        if cause[at[0]] >= 0
    )
    return Coverage(
        tuple(each for each in poor if each.cause != "dim" or len(each.points_um) >= _FEWEST_POINTS)
    )


def _reference(memory: Memory, margin_um: Floats) -> Shaft:
    """The first stack's dendrite. A tracing runs on a little past the faces, which is left out."""
    shaft = take(memory.atlas.shaft, np.s_[: memory.atlas.first_count])
    within = inside(shaft.points_um, np.array(memory.baseline.first_extent_um), margin_um)
    return take(shaft, within) if within.any() else shaft


def _along(
    observation: Observation, alignment: Alignment, common_um: Floats
) -> tuple[Mask, Floats, Floats]:
    """Whether a stack's shaft is traced at each point, and its light and sharpness, or else NaN."""
    own = (observation.detected or observation).dendrites
    points = alignment.to_stack(common_um) * DEPTH_WEIGHT
    traced = KDTree(shaft_of(observation).points_um * DEPTH_WEIGHT).query(points)[0]

    def nearest(name: str) -> Floats:
        known = [line for line in own if getattr(line, name) is not None]
        if not known:
            return np.full(len(points), np.nan)
        tree = KDTree(np.concatenate([line.points_um for line in known]) * DEPTH_WEIGHT)
        apart, at = tree.query(points)
        values = np.concatenate([getattr(line, name) for line in known])
        return np.where(apart <= _SAME_SHAFT_UM, values[at], np.nan)

    light = nearest("brightness") / observation.quality.signal
    return traced <= _SAME_SHAFT_UM, light, nearest("sharpness") * alignment.zoom


def _median(values: Sequence[Floats]) -> Floats | float:
    """Of those that are known; NaN where none is, which then shows no fault."""
    if not values:
        return np.nan
    known = np.isfinite(values).any(axis=0)
    return np.where(known, np.nanmedian(np.where(known, values, 0), axis=0), np.nan)
