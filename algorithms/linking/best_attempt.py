"""Which of the attempts at a visit is used."""

from collections.abc import Callable, Sequence

import numpy as np

from algorithms.linking.segments import with_drawn
from algorithms.model.alignment import Alignment
from algorithms.model.observation import Observation, extent_um
from algorithms.quality.baseline import baseline_of, fault, is_blank
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import inside, shaft_of, skeleton_of

_WITNESSES = 3  # other visits, so that one of a wrong field is outvoted
# Attempts are as good as the best if they reach these shares of it.
_IN_VIEW, _SHARPNESS, _SIGNAL_TO_NOISE = 0.93, 0.85, 0.8


def witnesses(visit: int, visits: int) -> list[int]:
    """The visits against which one's attempts are judged: the last before it, or else the first."""
    first = max(0, visit - _WITNESSES)
    return [other for other in range(visits)[first : first + _WITNESSES + 1] if other != visit]


def best_attempt(
    attempts: Sequence[Observation], others: Sequence[Sequence[Observation]], registrar: Registrar
) -> int:
    """The index of the attempt to use.

    It shows the field of the other visits, has no fault, has the most of their dendrite in view,
    has the fewest artefacts, is the sharpest and is the least noisy, in that order. Of equals it is
    the last, since a person saw a reason to take it.

    Args:
        attempts: The stacks of one visit, in time order.
        others: The stacks of each of its `witnesses`.
        registrar: Lays one stack on another.
    """
    seen = {i: each for i, each in enumerate(map(with_drawn, attempts)) if not is_blank(each)}
    if len(seen) < 2:
        return max(seen, default=len(attempts) - 1)
    others = [[each for each in map(with_drawn, visit) if not is_blank(each)] for visit in others]
    shares = {
        i: [max((_in_view(each, own, registrar) for each in visit), default=0) for visit in others]
        for i, own in seen.items()
    }
    quality, left = {i: baseline_of(each) for i, each in seen.items()}, list(seen)

    def best_by(merit: Callable[[int], float], share: float = 1.0) -> list[int]:
        """An unknown merit, which is NaN, rules out no attempt."""
        return [i for i in left if not any(merit(i) < share * merit(other) for other in left)]

    left = best_by(lambda i: sum(map(bool, shares[i])), 0.6)
    left = best_by(lambda i: not any(fault(quality[i], quality[other]) for other in left))
    left = best_by(lambda i: sum(shares[i]), _IN_VIEW)
    left = best_by(lambda i: _unspoiled(seen[i]), _IN_VIEW)
    left = best_by(lambda i: quality[i].sharpness, _SHARPNESS)
    return best_by(lambda i: quality[i].signal_to_noise, _SIGNAL_TO_NOISE)[-1]


def _unspoiled(attempt: Observation) -> float:
    """The share of its dendrite that no artefact spoils."""
    points = shaft_of(attempt).points_um
    return float(1 - np.any([each.holds(points) for each in attempt.spoiled], axis=0).mean())


def _in_view(other: Observation, attempt: Observation, registrar: Registrar) -> float:
    """The share of the other stack's dendrite that lies in the attempt; 0 in another field."""
    target, extent = skeleton_of(other), extent_um(attempt)
    if not (alignment := registrar.seek(skeleton_of(attempt), extent, target, [Alignment()])):
        return 0.0
    points = alignment.to_stack(target.shaft.points_um)
    return float(inside(points, extent, -attempt.voxel.zyx_um / 2).mean())
