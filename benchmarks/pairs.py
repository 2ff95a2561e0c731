"""Pairs of visits from rr30a, for the net that compares them."""

from itertools import permutations
from pathlib import Path

from algorithms.analysis import analyse
from algorithms.dendrites.slab import among_each_other, same_tissue, straighten_all
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.observation import extent_um
from algorithms.registration.skeleton import inside
from algorithms.settings import AnalysisSettings
from algorithms.training.labelled import beside
from algorithms.training.pair_examples import PairScene, pair_scene
from algorithms.training.spine_examples import SCENE_ROWS
from benchmarks.datasets import (
    RR30A_DENDRITES,
    RR30A_TIMES,
    rr30a_stack,
    rr30a_tracks,
    rr30a_volume,
)

CLEAR_OF_LABELS_UM = 9.0  # so that model-labelled crops teach nothing of labelled dendrites
LEAST_SIGHTINGS, LEAST_DOUBT = 3, 0.2


class Rr30aPairs:
    """`model` detects the spines that align the visits. It must have seen no label of rr30a."""

    def __init__(self, data: Path, model: bytes) -> None:
        self._data = data
        volumes = [rr30a_volume(data, t) for t in RR30A_TIMES]
        settings, linker = AnalysisSettings(), LINKERS["ilp"](LinkingSettings(compare=False))
        self._series = linker.relink(
            [analyse(v.pixels[None], v.voxel, 0, settings, model, keep_image=True) for v in volumes]
        )
        self._slabs = {}
        for t, other in permutations(RR30A_TIMES, 2):
            slabs = straighten_all(volumes[t], self._series[t].observation.dendrites, SCENE_ROWS)
            others = [same_tissue(slab, volumes[other], self._carry(t, other)) for slab in slabs]
            self._slabs[t, other] = list(zip(slabs, among_each_other(others), strict=True))

    def labelled(self, dendrites: tuple[int, ...]) -> list[PairScene]:
        stacks = [rr30a_stack(self._data, t, dendrites) for t in RR30A_TIMES]
        labels = [rr30a_tracks(self._data, t, dendrites) for t in RR30A_TIMES]
        return self._scenes(labels, lambda t, centres: stacks[t].examined(centres))

    def model_labelled(self) -> list[PairScene]:
        """The unlabelled dendrites. A track seen at most visits is taken to be there at all."""
        lines = [rr30a_stack(self._data, t, RR30A_DENDRITES).examined_um for t in RR30A_TIMES]
        tracks = {}
        for t, time_point in enumerate(self._series):
            for verdict in time_point.verdicts:
                if verdict.spine is not None:
                    tracks.setdefault(verdict.track_id, {})[t] = verdict
        labels = []
        for t, time_point in enumerate(self._series):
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
                    heads[name] = self._carry(nearest, t)(seen[nearest].place_um)
            labels.append(heads)
        return self._scenes(
            labels, lambda t, centres: ~beside(centres, lines[t], CLEAR_OF_LABELS_UM), True
        )

    def _scenes(self, labels, examined, lasting_only=False) -> list[PairScene]:
        scenes = []
        for (t, other), pairs in self._slabs.items():
            own, theirs = labels[t], labels[other]
            if lasting_only:  # a spine that is unsure on either day cannot be said to have gone
                own, theirs = (
                    {(i if i < 0 or i in b else -(10**6) - i): head for i, head in a.items()}
                    for a, b in ((own, theirs), (theirs, own))
                )
            for ours, carried in pairs:
                both = examined(t, ours.centres_um) & examined(other, carried.centres_um)
                both &= inside(carried.centres_um, extent_um(self._series[other].observation), 0.5)
                if both.any():
                    scenes.append(pair_scene((ours, carried), (own, theirs), both))
        return scenes

    def _carry(self, t, other):
        own, theirs = self._series[t].alignment, self._series[other].alignment
        return lambda points: theirs.to_stack(own.to_reference(points))
