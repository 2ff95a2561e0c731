"""From the nets' scores to chances: that a spine is there, that it changed, that a link is right.

`python -m benchmarks.calibration` fits the weights, and checks them on labels that it left out.
"""

import math

import numpy as np
from scipy.special import expit, logit

from algorithms.model.observation import SAME_HEAD_UM, Spine
from algorithms.volume import Floats

_EVEN_HEAT = 0.28  # of the pair net, at which a spine is as likely there as not
_SLOPE = 2.0  # as in the detector's confidence
# In log odds. The pair net sees in one visit what the other suggests, so by itself it reports no
# spine. It can only keep one from being called absent.
_MOST_FROM_PAIR = -0.8
# Of its map of the heads that have gone, which stays low on real tissue.
_UNCHANGED = 0.05  # under this it speaks against a change
_CHANGED = 0.12  # from this it speaks for one
_MOST_LASTING = 8.0  # in log odds too; enough to outweigh the odd looks of a blurred spine
# A spine beside an empty place may be the same one moved, or have been given two heads before.
_CLEAR_UM = 2.5  # from here on it does not matter
_CROWDED_COST = 2.0  # in log odds, each time that the distance halves
_USUAL_CROWDING = 0.55  # at which `change_probability` holds as it is: a spine 1.7 um away
_LEAST_CHANCE = 0.005  # no net is surer than this

CHANGE_WEIGHTS = np.array([-0.3, 0.27, 0.56, 0.7])
LINK_WEIGHTS = np.array([1.49, 0.5])


def belief(spine: Spine) -> float:
    """The detector's confidence, or more where the comparison with a neighbouring visit saw it."""
    heats = [heat for heat in spine.heat if not math.isnan(heat)]
    if not (heats and spine.weak):
        return spine.confidence
    # Without NumPy, since this is asked thousands of times for each stack.
    clipped = [min(max(heat, _LEAST_CHANCE), 1 - _LEAST_CHANCE) for heat in heats]
    mean = sum(math.log(heat / (1 - heat)) for heat in clipped) / len(clipped)
    odds = _SLOPE * (mean - math.log(_EVEN_HEAT / (1 - _EVEN_HEAT)))
    return max(spine.confidence, 1 / (1 + math.exp(-min(odds, _MOST_FROM_PAIR))))


def lasting_odds(gone: Floats) -> Floats:
    """What a link gains, in log odds, where the pair net sees the head in the other visit too."""
    return np.asarray(np.nan_to_num(np.clip(-_SLOPE * _log_odds(gone), 0, _MOST_LASTING)))


def unchanged_odds(gone: Floats, clearance_um: Floats) -> Floats:
    """What a change costs more, in log odds, if the pair net sees none or its place is crowded."""
    unseen = np.clip(_log_odds(np.array(_UNCHANGED)) - _log_odds(gone), 0, _MOST_LASTING)
    odds = np.nan_to_num(unseen + _CROWDED_COST * (_crowding(clearance_um) - _USUAL_CROWDING))
    # A blur clears a place of its neighbours too, so only the net can make a change cheaper.
    return np.where(gone < _CHANGED, np.maximum(odds, 0), odds)


def _crowding(clearance_um: Floats) -> Floats:
    """0 at a clear place, and 1 more each time that the distance halves."""
    nearest_um = np.clip(clearance_um, SAME_HEAD_UM, _CLEAR_UM)
    return np.asarray(np.nan_to_num(np.log2(_CLEAR_UM / nearest_um)))


def change_terms(by_presence: Floats, gone: Floats, gain: bool) -> Floats:
    """What `CHANGE_WEIGHTS` weigh.

    Args:
        by_presence: The presence model's chance of the change.
        gone: The pair net's.
        gain: On real tissue, a loss is wrong more often than a gain with the same evidence.
    """
    odds = _log_odds(by_presence), _log_odds(gone)
    return np.stack([np.ones_like(gone), *odds, np.full_like(gone, gain)], axis=-1)


def change_chance(by_presence: Floats, gone: Floats, gain: bool) -> Floats:
    """Where the pictures were not compared, the presence model's chance stands."""
    chance = expit(change_terms(by_presence, gone, gain) @ CHANGE_WEIGHTS)
    return np.where(np.isnan(gone), by_presence, chance)


def link_terms(margin: Floats) -> Floats:
    """What `LINK_WEIGHTS` weigh: by how much a link beats the next best choice."""
    return np.stack([np.ones_like(margin), margin], axis=-1)


def link_chance(margin: Floats) -> Floats:
    return np.asarray(expit(link_terms(margin) @ LINK_WEIGHTS))


def _log_odds(chance: Floats) -> Floats:
    return np.asarray(logit(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE)))
