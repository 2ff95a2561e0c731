"""From a few clicks to a dendrite's centre line, as far as a shaft shows there."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from algorithms.curves import normals, respaced, running_median, runs, smoothed
from algorithms.dendrites.tracing import SHORTEST_BRANCH_UM
from algorithms.model.observation import POINT_SPACING_UM
from algorithms.profiles import MEDIAN_STEP_PER_SIGMA
from algorithms.sampling import sample
from algorithms.volume import Floats, Integers, Mask, Volume

_STEP_UM = 0.2  # across the line
_REACH, _SIDE = 6, 8  # in such steps: how far off the shaft a line may be, and where its sides are
_ALONG_POINTS = 2.0  # the light is smoothed over so many
_CLIMB_COST, _SWERVE_COST = 1.0, 10.0  # in log contrast, for each um squared between two points
_GIVEN_COST = 2.0  # the same, for each um squared from a depth that the person gave
_CARRIED_DEPTH_UM = 3.0  # how far above or below its line of another visit a shaft is sought
_LASTING_POINTS = 21  # a shaft stands out along most of so many, and a speck does not
_OVER_NOISE = 3.5  # high, since the best of many ways is taken


def drawn_line(volume: Volume, clicks_um: Floats) -> tuple[Floats, Mask]:
    """The shaft under the (z, y, x) clicks, whose z may be NaN, and where along it one shows."""
    flat = respaced(clicks_um[:, 1:], POINT_SPACING_UM)
    depths_um = _depths_um(volume)
    cost = np.zeros((len(flat), len(depths_um)))
    for click in clicks_um[~np.isnan(clicks_um[:, 0])]:
        at = np.linalg.norm(flat - click[1:], axis=1).argmin()
        cost[at] += _GIVEN_COST * len(flat) * (depths_um - click[0]) ** 2
    return _ridge(volume, flat, cost)


def shafts_along(volume: Volume, line_um: Floats) -> list[Floats]:
    """The stretches of a drawn line, from this visit or another, that show in this stack."""
    apart_um = np.abs(_depths_um(volume) - line_um[:, :1])
    cost = _GIVEN_COST * np.maximum(apart_um - _CARRIED_DEPTH_UM, 0) ** 2
    line, shows = _ridge(volume, line_um[:, 1:], cost)
    return [line[run] for run in runs(shows)]


def _depths_um(volume: Volume) -> Floats:
    return np.arange(len(volume.pixels)) * volume.voxel.z_um


def _ridge(volume: Volume, flat_um: Floats, depth_cost: Floats) -> tuple[Floats, Mask]:
    """The gentle way near a (y, x) line that stands out most from its brighter side.

    Brightness alone would lead into the glow of a cell body, or of a shaft at another depth.
    """
    depths_um, steps = _depths_um(volume), np.arange(-_REACH - _SIDE, _REACH + _SIDE + 1)
    across = normals(smoothed(np.pad(flat_um, [(0, 0), (1, 0)]), 4))[:, None, 1:]
    places = flat_um[:, None] + _STEP_UM * steps[:, None] * across
    light = gaussian_filter1d(sample(volume, places, np.tile(depths_um, (len(places), 1))), 1)
    left, middle, right = (light[..., i * _SIDE :][..., : 2 * _REACH + 1] for i in range(3))
    raw = np.stack([middle - left, middle - right])
    contrast = gaussian_filter1d(raw, _ALONG_POINTS, axis=1).min(axis=0).clip(0)
    floor = np.percentile(contrast, 90) + 0.02 * contrast.max() + 1e-9
    plane, aside = _best_way(np.log(contrast + floor) - depth_cost[..., None], depths_um)

    at = np.arange(len(flat_um))
    own = raw[:, at, plane, aside]
    noise = np.median(np.abs(own[:, 2:] - own[:, :-2])) / MEDIAN_STEP_PER_SIGMA
    noise /= np.sqrt(2 * np.sqrt(np.pi) * _ALONG_POINTS)
    shows = running_median(contrast[at, plane, aside], _LASTING_POINTS) > _OVER_NOISE * noise
    for run in runs(shows):
        shows[run] = (run.stop - run.start) * POINT_SPACING_UM >= SHORTEST_BRANCH_UM
    way = np.column_stack([depths_um[plane], places[at, aside + _SIDE]])
    return np.column_stack([smoothed(way[:, 0], 4), smoothed(way[:, 1:], 2)]), shows


def _best_way(score: Floats, depths_um: Floats) -> Integers:
    """Viterbi's path through (point, plane, step aside): the plane and the step at each point."""
    aside_um = _STEP_UM * np.arange(score.shape[2])
    climb = _CLIMB_COST * (depths_um[:, None] - depths_um) ** 2
    swerve = _SWERVE_COST * (aside_um[:, None] - aside_um) ** 2
    for at in range(1, len(score)):
        climbed = (score[at - 1][None] - climb[..., None]).max(axis=1)
        score[at] += (climbed[:, None] - swerve).max(axis=2)
    way = [np.unravel_index(score[-1].argmax(), score.shape[1:])]
    for before in score[-2::-1]:
        plane, aside = way[-1]
        best = (before - climb[plane][:, None] - swerve[aside]).argmax()
        way.append(np.unravel_index(best, before.shape))
    return np.array(way[::-1]).T
