"""Linking on rr30a: other linkers on the same detections, and what each of our stages adds.

python -m benchmarks.linking DATA [MODELS]

With MODELS, each dendrite is detected by a net that never saw it, in all four mirror images of the
series. Without, it is detected by `dot`.
"""

import argparse
from collections import defaultdict
from pathlib import Path

from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.settings import AnalysisSettings
from algorithms.statistics.agreement import Agreement
from benchmarks.folds import MIRRORS, fold_observations, rr30a_observations
from benchmarks.linking.baselines import every_method
from benchmarks.scoring import counts, score

COLUMNS = (
    "f1",
    "link_f1",
    "turnover",
    "calls",
    "change_precision",
    "change_recall",
    "change_f1",
    "broken",
    "change_auc",
    "sure_calls",
    "sure_precision",
)


def fold_scores(data, models):
    totals = defaultdict(Agreement)
    for (dendrite, mirror), observations in fold_observations(data, models):
        for method, result in every_method(observations).items():
            totals[method] += counts(data, result, [dendrite], mirror)
    for mirror in MIRRORS:
        observations = rr30a_observations(data, AnalysisSettings(), mirror=mirror)
        series = LINKERS["ilp"](LinkingSettings()).relink(observations)
        totals["shipped net, trained on these labels"] += counts(data, series, mirror=mirror)
    return {method: total.figures() for method, total in totals.items()}


def series_scores(data, observations):
    return {method: score(data, rows) for method, rows in every_method(observations).items()}


def report(scores):
    print("| |", " | ".join(COLUMNS), "|")
    print("|---" * (len(COLUMNS) + 1) + "|")
    for method, result in scores.items():
        print(f"| {method} |", " | ".join(f"{result[name]}" for name in COLUMNS), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", type=Path, nargs="?")
    arguments = parser.parse_args()
    data, models = arguments.data, arguments.models
    if models:
        report(fold_scores(data, models))
    else:
        report(series_scores(data, rr30a_observations(data, AnalysisSettings(detector="dot"))))


if __name__ == "__main__":
    main()
