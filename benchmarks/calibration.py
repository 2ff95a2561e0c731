"""Fit and check the model of gains and losses: `python -m benchmarks.calibration DATA`.

It prints the weights for algorithms/verdicts/model.py. They maximise the likelihood of rr30a's
model-labelled places, of its labeller's spines and lasting tracks, and of the simulator's truth.
Each segment of rr30a is then scored by weights that were fitted without it.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from algorithms.analysis import analyse
from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.readings import Readings, table_of
from algorithms.model.rows import take
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.statistics.agreement import Scoring
from algorithms.verdicts import status
from algorithms.verdicts.model import USUAL_CHANGE_PROBABILITY, WEIGHTS, Weights, step_chances
from algorithms.volume import DEPTH_WEIGHT
from benchmarks import scoring
from benchmarks.datasets import AS_IMAGED, rr30a_mirrored
from benchmarks.folds import MIRRORS, rr30a_observations
from benchmarks.places import REACH_UM, Calls, f1, figures, labelled_places, paired

# Spines that move and change their size, from well lit to starved of photons.
SIMULATED = [
    SimulationSettings(
        seed=200 + number,
        time_points=4,
        shape=(14, 384, 384),
        photons=photons,
        dimmest_spine=0.5,
        motility_um=0.15,
        size_change=0.3,
        loss_rate=0.08,
        gain_rate=0.08,
    )
    for number, photons in enumerate((60, 30, 15, 8))
]
SIMULATED_WEIGHT = 0.3  # of each series, beside rr30a with all its mirror images
# What a labelled place counts as: so many changes, and so many non-changes. A call that nobody can
# check is worth little, and the table holds far more hard non-changes than tissue does.
COUNTS_AS = {"change": (2.5, 0.0), "same": (0.0, 1.0), "unsure": (0.2, 0.8)}
WRONG_CHANGE, WRONG_SPINE = 0.003, 0.03  # shares of the labels that are taken to be mistakes
LEAST_LABELLED_SCORE = -2.5  # a weaker candidate is too often near a label by chance
RIDGE = 0.02
BINS = (0.5, 0.7, 0.9, 1.01)


@dataclass(frozen=True)
class Series:
    table: Readings
    places_um: np.ndarray  # (sites, visits, 3), as imaged
    segment: np.ndarray  # of each site; -1 in a simulated series
    weight: float = 1.0
    changes: np.ndarray | None = None  # rows of site, seen, other, and counts for and against
    spines: np.ndarray | None = None  # rows of site, visit, and whether it is one

    def arguments(self):
        visits = self.table.spine.shape[1]
        before = status.unknown(self.table.serial[:, 0])
        return self.table, before, np.zeros(visits, bool), USUAL_CHANGE_PROBABILITY

    def loss(self, weights: Weights, left_out: int) -> float:
        marks = np.zeros_like(self.table.spine)
        chances = step_chances(status.chain_of(*self.arguments(), marks, weights))
        site, seen, other = self.changes[:, :3].T.astype(int)
        lost = (seen < other).astype(int)
        chance = chances[site, np.maximum(seen, other), lost, 1 - lost]
        chance = WRONG_CHANGE + (1 - 2 * WRONG_CHANGE) * chance
        used = self.table.in_view[site, seen] & self.table.in_view[site, other]
        fit = self.changes[:, 3] * np.log(chance) + self.changes[:, 4] * np.log(1 - chance)
        total = fit[used & (self.segment[site] != left_out)].sum()
        site, visit, is_spine = self.spines.T
        chance = WRONG_SPINE + (1 - 2 * WRONG_SPINE) * chances[site, visit, :, is_spine].sum(axis=1)
        return -self.weight * (total + np.log(chance)[self.segment[site] != left_out].sum())

    def calls(self, weights_for) -> Calls:
        """`weights_for` gives the weights for the sites of a segment."""
        rows = []
        for segment in np.unique(self.segment):
            made = status.decide(*self.arguments(), np.inf, weights=weights_for(segment))
            changed = np.isin(made.status[:, 1:], [status.FORMED, status.REAPPEARED, status.LOST])
            counted = made.in_view[:, 1:] & made.in_view[:, :-1]
            for site, t in np.argwhere(changed & counted & (self.segment == segment)[:, None]):
                seen, other = (t, t + 1) if made.status[site, t + 1] == status.LOST else (t + 1, t)
                rows.append((seen, other, self.places_um[site, seen], made.confidence[site, t + 1]))
        return Calls(*map(np.array, zip(*rows, strict=True)))


def series_of(time_points, mirror=AS_IMAGED, segments=None) -> Series:
    """`segments` are time points as imaged, so that all mirror images are divided alike."""
    serial = np.unique(np.concatenate([each.readings.serial for each in time_points]))
    table = table_of([each.readings for each in time_points], serial)
    table = take(table, (table.head_score > LEAST_LABELLED_SCORE).any(axis=1))
    places_um = rr30a_mirrored(table.place_um.astype(float), mirror)
    segment, best = np.full(len(places_um), -1), table.head_score.argmax(axis=1)
    for t, time_point in enumerate(segments or ()):
        lines = [dendrite.points_um for dendrite in time_point.observation.dendrites]
        ids = np.repeat(time_point.dendrite_ids, [len(line) for line in lines])
        tree = KDTree(np.vstack(lines) * DEPTH_WEIGHT)
        segment[best == t] = ids[tree.query(places_um[best == t, t] * DEPTH_WEIGHT)[1]]
    return Series(table, places_um, segment)


def labelled(series: Series, tracks, labels: list[Scoring], places: Calls | None = None) -> Series:
    """`tracks` are those present at each visit. With `places`, a track that ends is no change."""
    changes, spines, score = {}, [], series.table.head_score
    for t, own in enumerate(labels):
        sites = np.flatnonzero(score[:, t] > LEAST_LABELLED_SCORE)
        label_of = own.paired(series.places_um[sites, t])
        covered = own.covers(series.places_um[sites, t]) | (places is None)
        spines += [(site, t, i in label_of) for i, site in enumerate(sites) if covered[i]]
        for other in {t - 1, t + 1} & set(range(len(labels))):
            for i, site in enumerate(sites):
                ends = i in label_of and own.tracks[label_of[i]] not in tracks[other]
                if places is None or (i in label_of and not ends):
                    changes[site, t, other] = (ends, not ends)
    for seen, other, head_um, verdict in zip(*places, strict=True) if places else ():
        apart = np.linalg.norm((series.places_um[:, seen] - head_um) / REACH_UM, axis=1)
        if len(near := np.flatnonzero((apart < 1) & (series.table.spine[:, seen] >= 0))):
            changes[near[score[near, seen].argmax()], seen, other] = COUNTS_AS[verdict]
    rows = np.array([(*key, *counts) for key, counts in changes.items()], float)
    return replace(series, changes=rows, spines=np.array(spines, int))


def simulated(linker, settings: SimulationSettings, projected: bool = False) -> Series:
    simulation, labels, tracks, observations = Simulation(settings), [], [], []
    for t in range(settings.time_points):
        stack = simulation.stack(t)
        pixels = stack.pixels.max(axis=1, keepdims=True) if projected else stack.pixels
        observations.append(analyse(pixels, stack.voxel, 0, AnalysisSettings(), keep_image=True))
        heads = np.array([spine.head_um for spine in stack.truth.spines]) * [not projected, 1, 1]
        labels.append(Scoring([str(spine.track_id) for spine in stack.truth.spines], heads, heads))
        tracks.append(set(map(str, simulation.present(t))))
    series = labelled(series_of(linker.relink(observations)), tracks, labels)
    return replace(series, weight=SIMULATED_WEIGHT)


def fitted(every_series: list[Series], left_out: int = 0, start: Weights = WEIGHTS) -> Weights:
    def loss(weights: np.ndarray) -> float:
        misfit = sum(each.loss(Weights(*weights), left_out) for each in every_series)
        return misfit + RIDGE * (weights**2).sum()

    return Weights(*minimize(loss, start, method="L-BFGS-B", options={"eps": 1e-4}).x)


def report(name: str, runs: list[Calls], places: Calls) -> None:
    """The first run is of the series as imaged, and the others of its mirror images."""
    scores = [figures(calls, places) for calls in runs]
    for title, some in (("as imaged", scores[:1]), ("mean of four mirror images", scores)):
        means = (f"{key} {np.mean([each[key] for each in some]):.2f}" for key in some[0])
        print(f"{name}, {title}:", ", ".join(means))
    print("  agreement with each mirror image:", [round(f1(runs[0], run), 2) for run in runs[1:]])
    pairs = [paired(calls, places) for calls in runs]
    confidence = np.concatenate(
        [run.said[ours] for run, (ours, _) in zip(runs, pairs, strict=True)]
    )
    verdict, band = places.said[np.hstack(pairs)[1]], np.digitize(confidence, BINS)
    for number, least in enumerate(BINS[:-1], 1):
        shares = (f"{each} {(verdict[band == number] == each).mean():.2f}" for each in COUNTS_AS)
        print(f"  confidence from {least}, {(band == number).sum()} calls:", ", ".join(shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, linker = parser.parse_args().data, LINKERS["ilp"](LinkingSettings())
    places, labels = labelled_places(data), scoring.labels(data)
    tracks, as_imaged, live, real = [set(each.tracks) for each in labels], None, [], []
    for mirror in MIRRORS:
        observations = rr30a_observations(data, AnalysisSettings(), mirror=mirror)
        in_order = link_in_order(linker, observations)
        relinked = linker.relink(observations, in_order)
        as_imaged = as_imaged or relinked
        live.append(series_of(in_order, mirror, as_imaged))
        series = labelled(series_of(relinked, mirror, as_imaged), tracks, labels, places)
        real.append(replace(series, weight=1 / len(MIRRORS)))
    every_series = real + [simulated(linker, settings) for settings in SIMULATED]
    every_series += [simulated(linker, settings, projected=True) for settings in SIMULATED[:2]]
    best = fitted(every_series)
    print(Weights(*np.round(best, 2).tolist()))
    segments = np.unique(np.concatenate([each.segment for each in real + live]))
    held_out = {segment: fitted(every_series, segment, best) for segment in segments}
    report("After relink", [each.calls(held_out.get) for each in real], places)
    report("From the live readings", [each.calls(held_out.get) for each in live], places)


if __name__ == "__main__":
    main()
