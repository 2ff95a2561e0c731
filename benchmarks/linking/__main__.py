"""Linking on rr30a: other linkers on the same detections, and what each of our stages adds.

python -m benchmarks.linking DATA [MODELS]

With MODELS, each dendrite is detected by a net that never saw it; without, by `dot`.
"""

import argparse
from pathlib import Path

from algorithms.settings import AnalysisSettings
from benchmarks.folds import fold_observations, rr30a_observations
from benchmarks.linking.baselines import every_method
from benchmarks.scoring import pooled_score, score

COLUMNS = (
    "f1",
    "link_f1",
    "turnover",
    "calls",
    "change_precision",
    "change_recall",
    "change_f1",
    "broken",
)


def fold_scores(data, folds):
    rows = {dendrite: every_method(observations) for dendrite, observations in folds.items()}
    return {
        method: pooled_score(data, {dendrite: rows[dendrite][method] for dendrite in rows})
        for method in next(iter(rows.values()))
    }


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
        report(fold_scores(data, fold_observations(data, models)))
    else:
        report(series_scores(data, rr30a_observations(data, AnalysisSettings(detector="dot"))))


if __name__ == "__main__":
    main()
