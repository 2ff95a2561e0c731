"""Model-labelled pairs of visits from rr30a, for the net that compares them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.spatial import KDTree

from algorithms.dendrites.slab import among_each_other, same_tissue, straighten_all
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.observation import extent_um
from algorithms.model.time_point import TimePoint
from algorithms.registration.skeleton import inside
from algorithms.sampling import sample
from algorithms.settings import AnalysisSettings
from algorithms.training.labelled import LabelledStack, beside
from algorithms.training.pair_examples import Labels, PairScene, pair_scene, visit_of
from algorithms.training.spine_examples import SCENE_ROWS
from algorithms.volume import DEPTH_WEIGHT, Floats, Volume
from benchmarks.datasets import RR30A_TIMES, rr30a_stack
from benchmarks.folds import rr30a_observations

CLEAR_OF_LABELS_UM = 9.0  # so that the crops teach nothing of the labelled dendrites
NEIGHBOURS_WEIGHT = 2  # of pairs of neighbouring visits, which are what the net will see
LEAST_SIGHTINGS, LEAST_DOUBT = 3, 0.2
# A spine has really come or gone if it is clear, and its place is dark and bare on the other day.
CLEAR, DARK_SHARE, BARE_UM = 0.45, 0.62, 0.85

Change = tuple[Floats, Floats]  # the head, and its empty place in the other visit
_CHANGE_IDS = count(10**6)


def model_labelled_pairs(data: Path, detector: bytes) -> list[PairScene]:
    """Of the unlabelled dendrites. The `detector` must have seen no label of rr30a."""
    observations = rr30a_observations(data, AnalysisSettings(), detector)
    series = LINKERS["ilp"](LinkingSettings(compare=False)).relink(observations)
    stacks, labels, scenes = [rr30a_stack(data, t) for t in RR30A_TIMES], _labels(series), []
    for t in RR30A_TIMES:
        own = straighten_all(stacks[t].volume, series[t].observation.dendrites, SCENE_ROWS)
        slabs = {t: own}
        for u in set(RR30A_TIMES) - {t}:
            carry = partial(_carried, series[t], series[u])
            slabs[u] = among_each_other([same_tissue(s, stacks[u].volume, carry) for s in own])
        for other in sorted(set(RR30A_TIMES) - {t}):
            lost, gained = _gone(series, stacks, t, other), _gone(series, stacks, other, t)
            both = (
                _with_changes(_sure_in_both(labels[t], labels[other]), lost, gained),
                _with_changes(_sure_in_both(labels[other], labels[t]), gained, lost),
            )
            step = 1 if other > t else -1
            for number, pair in enumerate(zip(own, slabs[other], strict=True)):
                examined = inside(pair[1].centres_um, extent_um(observations[other]), 0.5)
                for slab, stack in zip(pair, (stacks[t], stacks[other]), strict=True):
                    examined &= ~beside(slab.centres_um, stack.examined_um, CLEAR_OF_LABELS_UM)
                beyond = tuple(
                    visit_of(slabs[u][number], labels[u]) if u in slabs else None
                    for u in (t - step, other + step)
                )
                if examined.any():
                    scene = replace(pair_scene(pair, both, examined), beyond=beyond)
                    scenes += [scene] * (NEIGHBOURS_WEIGHT if other == t + step else 1)
    return scenes


def _labels(series: Sequence[TimePoint]) -> list[Labels]:
    """A track seen at most visits is taken to be there at all. An id under 0 is unsure."""
    tracks, labels = defaultdict(dict), []
    for t, time_point in enumerate(series):
        for verdict in (v for v in time_point.verdicts if v.spine is not None):
            tracks[verdict.track_id][t] = verdict
    for t, time_point in enumerate(series):
        spines = time_point.observation.spines
        heads = {-1 - i: s.head_um for i, s in enumerate(spines) if s.confidence > LEAST_DOUBT}
        for track_id, seen in tracks.items():
            if len(seen) >= LEAST_SIGHTINGS and t in seen:
                heads.pop(-1 - seen[t].spine, None)
                heads[track_id] = seen[t].place_um
            elif len(seen) >= LEAST_SIGHTINGS:
                # Missed between two sightings, it is a hard example; at an end, who knows.
                nearest = min(seen, key=lambda other: abs(other - t))
                name = track_id if min(seen) < t < max(seen) else -len(spines) - track_id
                heads[name] = _carried(series[nearest], time_point, seen[nearest].place_um)
        labels.append(heads)
    return labels


def _sure_in_both(own: Labels, other: Labels) -> Labels:
    """A spine that is unsure on either day cannot be said to have gone."""
    return {(i if i < 0 or i in other else -(10**6) - i): head for i, head in own.items()}


def _gone(
    series: Sequence[TimePoint], stacks: Sequence[LabelledStack], t: int, other: int
) -> list[Change]:
    """The clear spines of `t` that `other` lacks, and every visit beyond it too."""
    beyond = range(other, len(series)) if other > t else range(other + 1)
    changes = []
    for verdict in (v for v in series[t].verdicts if v.spine is not None):
        spine = series[t].observation.spines[verdict.spine]
        places = {u: _carried(series[t], series[u], verdict.place_um) for u in beyond}
        if spine.confidence < CLEAR or not all(_is_bare(series[u], places[u]) for u in beyond):
            continue
        here, there = (
            _light(stacks[u].volume, series[u], place_um)
            for u, place_um in ((t, verdict.place_um), (other, places[other]))
        )
        if there < DARK_SHARE * here:
            changes.append((np.array(verdict.place_um), places[other]))
    return changes


def _is_bare(time_point: TimePoint, place_um: Floats) -> bool:
    heads = [s.head_um for s in time_point.observation.spines if s.confidence > LEAST_DOUBT]
    return np.linalg.norm((heads - place_um) * DEPTH_WEIGHT, axis=1).min() > BARE_UM


def _light(volume: Volume, time_point: TimePoint, place_um: Floats) -> float:
    """Of the brightest spot near the place, over the background and as a share of the shaft's."""
    dendrites = time_point.observation.dendrites
    points, greys = (
        np.concatenate([getattr(each, name) for each in dendrites])
        for name in ("points_um", "brightness")
    )
    shaft = greys[np.linalg.norm((points - place_um) * DEPTH_WEIGHT, axis=1).argmin()]
    grid = np.mgrid[-16:17, -16:17].reshape(2, -1).T * 0.15
    planes = sample(volume, (place_um[1:] + grid)[None], place_um[0] + np.array([[-1.0, 0, 1]]))
    picture = uniform_filter(planes.reshape(3, 33, 33), (1, 3, 3))
    return float((picture[:, 14:19, 14:19].max() - np.percentile(picture, 25)) / shaft)


def _with_changes(labels: Labels, own: Sequence[Change], others: Sequence[Change]) -> Labels:
    """With the spines that this visit alone has, and nothing where the other alone has one."""
    places = [*(here for here, _ in own), *(there for _, there in others)]
    tree = KDTree(np.reshape(places, (-1, 3)) * DEPTH_WEIGHT)
    kept = {i: head for i, head in labels.items() if tree.query(head * DEPTH_WEIGHT)[0] > 0.3}
    return kept | {next(_CHANGE_IDS): here for here, _ in own}


def _carried(source: TimePoint, target: TimePoint, places_um):
    return target.alignment.to_stack(source.alignment.to_reference(places_um))
