"""Model-labelled pairs of visits from rr30a, for the net that compares them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import permutations
from pathlib import Path

from algorithms.dendrites.slab import among_each_other, same_tissue, straighten_all
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.observation import extent_um
from algorithms.model.time_point import TimePoint
from algorithms.registration.skeleton import inside
from algorithms.settings import AnalysisSettings
from algorithms.training.labelled import beside
from algorithms.training.pair_examples import Labels, PairScene, pair_scene
from algorithms.training.spine_examples import SCENE_ROWS
from benchmarks.datasets import RR30A_TIMES, rr30a_stack
from benchmarks.folds import rr30a_observations

CLEAR_OF_LABELS_UM = 9.0  # so that the crops teach nothing of the labelled dendrites
LEAST_SIGHTINGS, LEAST_DOUBT = 3, 0.2


def model_labelled_pairs(data: Path, detector: bytes) -> list[PairScene]:
    """Of the unlabelled dendrites. The `detector` must have seen no label of rr30a."""
    observations = rr30a_observations(data, AnalysisSettings(), detector)
    series = LINKERS["ilp"](LinkingSettings(compare=False)).relink(observations)
    stacks, labels, scenes = [rr30a_stack(data, t) for t in RR30A_TIMES], _labels(series), []
    for t, other in permutations(RR30A_TIMES, 2):
        slabs = straighten_all(stacks[t].volume, series[t].observation.dendrites, SCENE_ROWS)
        carry = partial(_carried, series[t], series[other])
        others = among_each_other([same_tissue(s, stacks[other].volume, carry) for s in slabs])
        both = _sure_in_both(labels[t], labels[other]), _sure_in_both(labels[other], labels[t])
        for pair in zip(slabs, others, strict=True):
            examined = inside(pair[1].centres_um, extent_um(observations[other]), 0.5)
            for slab, stack in zip(pair, (stacks[t], stacks[other]), strict=True):
                examined &= ~beside(slab.centres_um, stack.examined_um, CLEAR_OF_LABELS_UM)
            if examined.any():
                scenes.append(pair_scene(pair, both, examined))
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


def _carried(source: TimePoint, target: TimePoint, places_um):
    return target.alignment.to_stack(source.alignment.to_reference(places_um))
