"""Scoring against rr30a's labels as `spinestream compare` does, pooled over folds."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

from algorithms.model.observation import Observation
from algorithms.model.time_point import TimePoint
from algorithms.statistics.agreement import (
    Agreement,
    Reported,
    Scoring,
    agreement,
    reported,
    traced,
)
from algorithms.volume import Point
from benchmarks.datasets import AS_IMAGED, RR30A_DENDRITES, RR30A_TIMES, Mirror, rr30a_mirrored
from streamer.label_table import read_scoring, read_tracings

Row = tuple[int, int, Point]  # t, track, head
Result = Sequence[Row] | Sequence[TimePoint]


@cache
def labels(
    data: Path, dendrites: tuple[int, ...] = RR30A_DENDRITES, mirror: Mirror = AS_IMAGED
) -> list[Scoring]:
    """Of each time point, counting on these dendrites alone."""
    spines = read_scoring(data / "rr30a/spines.csv")
    lines = read_tracings(data / "rr30a/dendrites.csv")
    return [
        Scoring(
            spines[None, t].tracks,
            rr30a_mirrored(spines[None, t].tips_um, mirror),
            rr30a_mirrored(spines[None, t].middles_um, mirror),
            traced(
                [rr30a_mirrored(line, mirror) for line in lines[None, t].values()],
                [int(name) in dendrites for name in lines[None, t]],
            ),
        )
        for t in RR30A_TIMES
    ]


def unlinked_rows(observations: Sequence[Observation]) -> list[Row]:
    """The reported spines, each a track of its own."""
    heads = [(t, s.head_um) for t, o in enumerate(observations) for s in o.spines if not s.weak]
    return [(t, track, head) for track, (t, head) in enumerate(heads)]


def _from_rows(rows: Iterable[Row]) -> list[Reported]:
    """Every start and end of a track is a change, and all are equally sure."""
    heads = [{track: head for time, track, head in rows if time == t} for t in RR30A_TIMES]
    return [
        Reported(now, {(track, track in now): 0.5 for track in now.keys() ^ before.keys()})
        for before, now in zip([heads[0], *heads], heads, strict=False)
    ]


def counts(
    data: Path,
    result: Result,
    dendrites: Iterable[int] = RR30A_DENDRITES,
    mirror: Mirror = AS_IMAGED,
) -> Agreement:
    linked = len(result) and isinstance(result[0], TimePoint)
    ours = reported(result, RR30A_TIMES) if linked else _from_rows(result)
    return agreement(ours, labels(data, tuple(dendrites), mirror))


def score(data: Path, result: Result, dendrites: Iterable[int] = RR30A_DENDRITES) -> dict:
    return counts(data, result, dendrites).figures()


def pooled_score(data: Path, folds: Mapping[int, Result]) -> dict:
    """Each fold is scored on its own dendrite."""
    return sum((counts(data, result, [d]) for d, result in folds.items()), Agreement()).figures()
