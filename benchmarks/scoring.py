"""Scoring against rr30a's labels with the scorer that comes with them, pooled over folds."""

import importlib.util
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from algorithms.model.observation import Observation
from algorithms.volume import Point

Row = tuple[int, int, Point]  # t, track, head
COLUMNS = [("t", int), ("track_id", "U64"), ("z_um", float), ("y_um", float), ("x_um", float)]


@cache
def scorer(data: Path) -> ModuleType:
    """tools/score.py, which lies beside the data folder."""
    spec = importlib.util.spec_from_file_location("score", data.parent / "tools/score.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def table(rows: Iterable[Row]) -> np.ndarray:
    return np.array([(t, str(track), *head) for t, track, head in rows], dtype=COLUMNS)


def unlinked_rows(observations: Sequence[Observation]) -> list[Row]:
    """The reported spines, each a track of its own."""
    heads = [(t, s.head_um) for t, o in enumerate(observations) for s in o.spines if not s.weak]
    return [(t, track, head) for track, (t, head) in enumerate(heads)]


def score(data: Path, rows: Iterable[Row], dendrites: list[int] | None = None) -> dict[str, float]:
    return scorer(data).score(table(rows), data / "rr30a", dendrites)


def pooled_score(data: Path, folds: Mapping[int, Iterable[Row]]) -> dict[str, float]:
    """Score each fold on its own dendrite, and pool the counts rather than the ratios."""
    module = scorer(data)
    ratio = module.ratio
    # The scorer returns ratios alone, so have it hand over their two terms.
    module.ratio = lambda part, whole: np.array([part, whole])
    try:
        scores = [score(data, rows, [dendrite]) for dendrite, rows in folds.items()]
    finally:
        module.ratio = ratio
    totals = {name: sum(one[name] for one in scores) for name in scores[0]}
    pooled = {name: ratio(*total) if np.ndim(total) else total for name, total in totals.items()}
    return pooled | {"per_stack": round(totals["per_stack"] / len(scores))}
