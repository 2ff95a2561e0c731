"""Scoring gains and losses at the model-labelled places of rr30a, and between two runs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks.datasets import numbers, read_rows
from tests.support.simulated import pair_points

REACH_UM = np.array([3.2, 0.8, 0.8])


class Calls(NamedTuple):
    """Each is at its head in the visit that shows it. `other` is the visit that does not."""

    seen: np.ndarray
    other: np.ndarray
    heads_um: np.ndarray
    said: np.ndarray  # a confidence; or for a labelled place, "change", "same" or "unsure"


def labelled_places(data: Path) -> Calls:
    rows = read_rows(data / "rr30a/places.csv")
    times, heads_um = numbers(rows, "t_seen", "t_other"), numbers(rows, "z_um", "y_um", "x_um")
    return Calls(*times.T.astype(int), heads_um, np.array([row["verdict"] for row in rows]))


def paired(ours: Calls, theirs: Calls) -> np.ndarray:
    """(2, n): the rows that are at one place in one interval."""
    pairs = []
    for seen, other in set(zip(ours.seen, ours.other, strict=True)):
        a, b = (np.flatnonzero((c.seen == seen) & (c.other == other)) for c in (ours, theirs))
        found = pair_points(ours.heads_um[a], theirs.heads_um[b], REACH_UM)
        pairs += [(a[i], b[j]) for i, j in found]
    return np.reshape(pairs, (-1, 2)).T.astype(int)


def figures(calls: Calls, places: Calls) -> dict[str, float]:
    ours, theirs = paired(calls, places)
    right, wrong = (calls.said[ours][places.said[theirs] == each] for each in ("change", "same"))
    return {
        "calls": len(calls.seen),
        "found": len(right) / (places.said == "change").sum(),
        "precision": len(right) / (len(right) + len(wrong)),
        "unsure": (places.said[theirs] == "unsure").mean(),
        "auc": mannwhitneyu(right, wrong).statistic / max(len(right) * len(wrong), 1),
        "unlabelled": len(calls.seen) - len(ours),
    }


def f1(first: Calls, second: Calls) -> float:
    return 2 * paired(first, second).shape[1] / (len(first.seen) + len(second.seen))
