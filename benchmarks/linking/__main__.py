"""Linking on rr30a: other linkers on the same detections, and what each of our stages adds.

python -m benchmarks.linking DATA [MODELS]

The counts of all four mirror images of the series are pooled. With MODELS, each dendrite is
detected by a net that never saw it. Without, the shipped net is used, which was trained on it.
"""

import argparse
from collections import defaultdict
from pathlib import Path

from algorithms.settings import AnalysisSettings
from algorithms.statistics.agreement import Agreement
from benchmarks.folds import MIRRORS, fold_observations, rr30a_observations
from benchmarks.linking.baselines import every_method
from benchmarks.scoring import counts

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
    return {method: total.figures() for method, total in totals.items()}


def shipped_scores(data):
    totals = defaultdict(Agreement)
    for mirror in MIRRORS:
        observations = rr30a_observations(data, AnalysisSettings(), mirror=mirror)
        for method, result in every_method(observations).items():
            totals[method] += counts(data, result, mirror=mirror)
    return {method: total.figures() for method, total in totals.items()}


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
    report(fold_scores(data, models) if models else shipped_scores(data))


if __name__ == "__main__":
    main()
