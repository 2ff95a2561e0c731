"""Fit and check the confidences: `python -m benchmarks.calibration DATA MODELS [PLOT.svg]`.

It prints the weights for algorithms/linking/confidence.py. A real dendrite or simulated series is
always checked with weights that were fitted without it.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.special import expit, logit

from algorithms.linking import confidence
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.registry import LINKERS
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.statistics.agreement import Agreement, Scoring, agreement, reported
from benchmarks import scoring
from benchmarks.folds import fold_observations
from benchmarks.linking.simulated import observe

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
BINS = [0, 0.4, 0.6, 0.8, 1]
RIDGE = 0.0025
SHARES = (2 / 3, 1 / 3)  # of the SOURCES; with equal ones, real calls are taken for too sure
SOURCES = {"real": "rr30a, against its labeller", "simulated": "Simulated, against the truth"}


def linked(data: Path, models: Path) -> Iterator[tuple[tuple, list, list[Scoring]]]:
    linker = LINKERS["ilp"](LinkingSettings())
    for (dendrite, mirror), observations in fold_observations(data, models):
        labels = scoring.labels(data, (dendrite,), mirror)
        yield ("real", dendrite, mirror), linker.relink(observations), labels
    for settings in SIMULATED:
        series, truths = Simulation(settings), []
        for spines in (series.truth(t).spines for t in range(settings.time_points)):
            heads = np.array([spine.head_um for spine in spines])
            truths.append(Scoring([str(spine.track_id) for spine in spines], heads, heads))
        yield (
            ("simulated", settings.seed),
            linker.relink(observe(series, AnalysisSettings())),
            truths,
        )


def index_of(time_point, track_id):
    return next(v.spine for v in time_point.verdicts if v.track_id == track_id)


def changes(series, labels) -> tuple[np.ndarray, np.ndarray, Agreement]:
    """The terms of each call, and whether it is right. Its number stands in for its confidence."""
    terms, numbered = [], []
    for t, stack in enumerate(reported(series, range(len(series)))):
        numbers = {}
        for (track_id, gain), by_presence in stack.changes.items():
            seen = series[t if gain else t - 1]
            numbers[track_id, gain] = len(terms)
            memory = series[t].memory
            site = memory.window.spine[:, -1 if gain else -2] == index_of(seen, track_id)
            gone = np.nan_to_num(memory.window.gone[site, -1, int(gain)][0])
            terms.append(confidence.change_terms(np.array(by_presence), gone, gain))
        numbered.append(replace(stack, changes=numbers))
    counts = agreement(numbered, labels)
    calls = [*counts.right_calls, *counts.wrong_calls]
    return np.array(terms)[calls], np.arange(len(calls)) < len(counts.right_calls), counts


def links(series, labels) -> tuple[np.ndarray, np.ndarray]:
    """The same for the links between two labelled spines."""
    names, ratios, right = [], [], []
    for stack, own in zip(reported(series, range(len(series))), labels, strict=True):
        tracks, counts = list(stack.heads_um), own.covers(own.tips_um)
        pairs = own.paired(np.array(list(stack.heads_um.values())))
        names.append({tracks[i]: own.tracks[j] for i, j in pairs.items() if counts[j]})
    for before, now, time_point in zip(names, names[1:], series[1:], strict=False):
        sites, window = time_point.memory.sites, time_point.memory.window
        for track_id, chance in zip(sites.track_id.tolist(), window.link[:, -1], strict=True):
            if track_id in before and track_id in now and chance < 1:
                ratios.append(logit(chance))
                right.append(before[track_id] == now[track_id])
    return confidence.link_terms(np.array(ratios)), np.array(right)


def fitted(groups: dict) -> np.ndarray:
    """Logistic regression, in which each source has its share whatever its number of examples."""
    sources = [
        [
            np.concatenate(part)
            for part in zip(*(g[:2] for k, g in groups.items() if k[0] == name), strict=True)
        ]
        for name in SOURCES
    ]

    def loss(weights: np.ndarray) -> float:
        misfit = (np.logaddexp(0, np.where(y, -1, 1) * (x @ weights)).mean() for x, y in sources)
        return np.dot(SHARES, list(misfit)) + RIDGE * (weights[1:] ** 2).sum()

    return minimize(loss, np.zeros(sources[0][0].shape[1])).x


def held_out(groups: dict) -> dict:
    """A dendrite is left out with all its mirror images."""
    return {
        key: expit(group[0] @ fitted({k: g for k, g in groups.items() if k[:2] != key[:2]}))
        for key, group in groups.items()
    }


def reliability(groups: dict, chances: dict, source: str, bins) -> list[tuple[float, float, int]]:
    """For each bin that has any: the mean confidence, the share that is right, and the count."""
    keys = [key for key in groups if key[0] == source]
    chance, right = (
        np.concatenate(each)
        for each in zip(*((chances[k], groups[k][1]) for k in keys), strict=True)
    )
    which = np.digitize(chance, bins)
    rows = [(chance[which == i], right[which == i]) for i in np.unique(which)]
    return [(round(float(c.mean()), 2), round(float(r.mean()), 2), len(c)) for c, r in rows]


def plot(curves: dict, path: Path) -> None:
    figure = Figure(figsize=(4.6, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], ":", color="grey")
    for source, rows in curves.items():
        axes.plot(*np.transpose(rows)[:2], "o-", label=SOURCES[source])
        for x, y, count in rows:
            axes.annotate(count, (x, y), xytext=(6, -10), textcoords="offset points", size=8)
    axes.set(xlabel="Confidence of a gain or a loss", ylabel="Share that is right")
    axes.legend(loc="lower right")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "reliability"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", type=Path)
    parser.add_argument("plot", type=Path, nargs="?")
    arguments = parser.parse_args()
    # With these, the linker's confidences are the terms to be weighed.
    confidence.CHANGE_WEIGHTS[:], confidence.LINK_WEIGHTS[:] = (0, 1, 0, 0), (0, 1)
    calls, pairs = {}, {}
    for key, series, labels in linked(arguments.data, arguments.models):
        calls[key], pairs[key] = changes(series, labels), links(series, labels)
    print("CHANGE_WEIGHTS", fitted(calls).round(2), "LINK_WEIGHTS", fitted(pairs).round(2))
    chances, curves = held_out(calls), {}
    for source in SOURCES:
        total = Agreement()
        for key, (_, right, counts) in calls.items():
            if key[0] == source:
                own = (tuple(chances[key][which]) for which in (right, ~right))
                total += replace(
                    counts, **dict(zip(("right_calls", "wrong_calls"), own, strict=True))
                )
        curves[source] = reliability(calls, chances, source, BINS)
        print(source, total.figures(), "\n  changes", curves[source])
        print("  links", reliability(pairs, held_out(pairs), source, [0, 0.7, 0.9, 0.97, 1]))
    if arguments.plot:
        plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
