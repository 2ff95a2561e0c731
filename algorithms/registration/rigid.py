"""The rigid move between two stacks: a coarse search by voting, then ICRP.

ICRP is registration by iterative closest reciprocal points (Li et al. 2011, section V-A). It needs
a near start, so first every pair of like points votes for the shift between them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from algorithms.model.alignment import Alignment, rotation
from algorithms.model.memory import SHAFT_STEP_UM, Shaft
from algorithms.registration.skeleton import ShaftIndex, Skeleton, dot, normals, resemblance
from algorithms.volume import Floats, Integers, Mask

_MAX_VOTERS = 200
_VOTING_PARALLEL = np.cos(np.radians(20))
_SHAFT_BIN_UM = 1.5
_SPINE_BIN_UM = 0.5
_DEPTH_BIN_UM = 1.0

_STEPS = 12
_REACH_UM = 3.0
_EPSILON_UM = 1.5 * SHAFT_STEP_UM
_PAIRED_PARALLEL = np.cos(np.radians(35))
_SETTLED_UM = 0.03
_DAMPING = 0.02  # per pair: what the shafts leave open, as a slide along a straight one, stays put


def shaft_guesses(
    source: Skeleton, target: Skeleton, angles_deg: Sequence[float], count: int
) -> list[Alignment]:
    """The turns and shifts that lay most centre line on parallel centre line, best first."""
    voters = slice(None, None, len(source.shaft.branch) // _MAX_VOTERS + 1)
    guesses = []
    for angle in angles_deg:
        matrix = rotation(np.radians(angle))
        tangents = source.shaft.tangents[voters] @ matrix.T
        i, j = np.nonzero(np.abs(tangents @ target.shaft.tangents.T) > _VOTING_PARALLEL)
        shifts = target.shaft.points_um[j] - (source.shaft.points_um[voters] @ matrix.T)[i]
        for votes, shift in _peaks(shifts, np.ones(len(i)), _SHAFT_BIN_UM, min(count, 2)):
            guesses.append((votes, Alignment(matrix, shift)))
    return [guess for _, guess in sorted(guesses, key=lambda pair: -pair[0])[:count]]


def spine_guesses(
    source: Skeleton, target: Skeleton, rigid: Alignment, count: int
) -> list[Alignment]:
    """Shifts that lay most spines on like spines: a straight shaft cannot tell these apart."""
    marks, others = source.turned(rigid).landmarks, target.landmarks
    voters = np.argsort(-marks.weight, kind="stable")[: _MAX_VOTERS // 2]
    i, j = (
        np.repeat(voters, len(others.weight)),
        np.tile(np.arange(len(others.weight)), len(voters)),
    )
    votes = resemblance(marks, others, i, j) * marks.weight[i] * others.weight[j]
    alike = votes > 0.05
    shifts = others.heads_um[j[alike]] - marks.heads_um[i[alike]]
    peaks = _peaks(shifts, votes[alike], _SPINE_BIN_UM, count)
    return [Alignment(rigid.matrix, rigid.offset_um + shift) for _, shift in peaks]


def _peaks(shifts: Floats, votes: Floats, bin_um: float, count: int) -> list[tuple[float, Floats]]:
    """The most voted shifts in the plane, each with its most voted shift in z."""
    if not len(votes):
        return []
    y, x = (np.rint(shifts[:, axis] / bin_um).astype(int) for axis in (1, 2))
    low_y, low_x = y.min(), x.min()
    y, x = y - low_y, x - low_x
    height, width = y.max() + 1, x.max() + 1
    tally = np.bincount(y * width + x, votes, height * width).reshape(height, width)
    tally = ndimage.gaussian_filter(tally, 0.8, mode="constant", radius=2)
    peaks = []
    for _ in range(count):
        row, column = divmod(int(tally.argmax()), width)
        near = (np.abs(y - row) <= 1) & (np.abs(x - column) <= 1)
        if not near.any():
            break
        agree = np.flatnonzero(near)[_commonest_depth(shifts[near, 0], votes[near])]
        shift = np.average(shifts[agree], axis=0, weights=votes[agree])
        peaks.append((float(votes[agree].sum()), shift))
        tally[max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3] = -1
    return peaks


def _commonest_depth(depths_um: Floats, votes: Floats) -> Mask:
    """Which votes lie within 3 um of the most voted shift in z."""
    level = np.rint((depths_um - depths_um.min()) / _DEPTH_BIN_UM).astype(int)
    tally = ndimage.gaussian_filter1d(np.bincount(level, votes), 1.5, mode="constant")
    agree: Mask = np.abs(level - tally.argmax()) * _DEPTH_BIN_UM <= 3
    return agree


def reciprocal_pairs(
    source: ShaftIndex, target: ShaftIndex, rigid: Alignment
) -> tuple[Integers, Integers]:
    """Pairs whose target point leads back to within epsilon of the source point."""
    points = source.shaft.points_um
    j, close = target.beside(rigid.to_reference(points), _REACH_UM)
    back = points[source.nearest(rigid.to_stack(target.shaft.points_um[j]))] - points
    turn = dot(source.shaft.tangents @ rigid.matrix.T, target.shaft.tangents[j])
    i = np.flatnonzero(
        close & (dot(back, back) <= _EPSILON_UM**2) & (np.abs(turn) > _PAIRED_PARALLEL)
    )
    return i, j[i]


def icrp(source: ShaftIndex, target: ShaftIndex, rigid: Alignment) -> Alignment:
    """Improve a rigid guess until the centre lines stop moving."""
    for _ in range(_STEPS):
        i, j = reciprocal_pairs(source, target, rigid)
        if len(i) < 3:
            break
        points = rigid.to_reference(source.shaft.points_um[i])
        step = _step(points, target.shaft, j)
        rigid = Alignment(step.matrix @ rigid.matrix, step.to_reference(rigid.offset_um))
        if np.abs(step.to_reference(points) - points).max() < _SETTLED_UM:
            break
    return rigid


def _step(points: Floats, target: Shaft, j: Integers) -> Alignment:
    """The small move that best closes the distances from the points to the target's lines."""
    across, gap = normals(target.tangents[j]), target.points_um[j] - points
    centre = points.mean(axis=0)
    arm = normals(points - centre)
    radius = np.sqrt(dot(arm, arm).mean()) + 1e-9
    design = np.column_stack([across[:, 1:], dot(across, arm) / radius])
    distance = dot(gap, across)
    weighted = design.T / (1 + distance**2)
    y, x, turn = np.linalg.solve(
        weighted @ design + _DAMPING * len(j) * np.eye(3), weighted @ distance
    )
    matrix = rotation(turn / radius)
    return Alignment(matrix, centre - matrix @ centre + [np.median(gap[:, 0]), y, x])
