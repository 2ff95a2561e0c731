"""An experiment against a lab's own scoring of the same stacks."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from algorithms.statistics.agreement import Agreement, Scoring, agreement, reported, traced
from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.label_table import (
    StackName,
    no_such_time_point,
    position_named,
    read_scoring,
    read_tracings,
)
from streamer.store.catalogue import Catalogue

_Labels = TypeVar("_Labels")


@dataclass(frozen=True)
class Validation:
    positions: dict[str, Agreement]
    flagged: list[tuple[str, int]]  # scored by the person, and left out since we did not use them
    tracings: Path | None  # that said which dendrites were scored


def validate(experiment: Path, labels: Path, tracings: Path | None = None) -> Validation:
    """Without `tracings`, a dendrites.csv beside the labels is used if it holds centre lines."""
    scoring, lines = read_scoring(labels), read_tracings(tracings) if tracings else {}
    if not tracings and (beside := labels.with_name("dendrites.csv")).is_file():
        with suppress(SpinestreamError):  # `export` writes another table of that name
            lines, tracings = read_tracings(beside), beside
    results, flagged = {}, []
    with Catalogue(experiment) as catalogue, catalogue.transaction():
        positions = catalogue.stacks.positions()
        traced_in = _by_position(lines, tracings or labels, positions)
        for position, stacks in _by_position(scoring, labels, positions).items():
            series = catalogue.tracks.time_points(catalogue.tracks.current(position))
            if max(stacks) >= len(series):
                raise no_such_time_point(labels, position, max(stacks))
            flagged += [(position, t) for t in sorted(stacks) if series[t].flag]
            if times := [t for t in sorted(stacks) if not series[t].flag]:
                theirs = [_with_lines(stacks[t], traced_in[position].get(t)) for t in times]
                results[position] = agreement(reported(series, times), theirs)
    return Validation(results, flagged, tracings)


def _by_position(
    stacks: dict[StackName, _Labels], table: Path, positions: list[str]
) -> dict[str, dict[int, _Labels]]:
    found: dict[str, dict[int, _Labels]] = defaultdict(dict)
    for (name, t), labels in stacks.items():
        found[position_named(name, table, positions)][t] = labels
    return found


def _with_lines(scoring: Scoring, lines: dict[str, Floats] | None) -> Scoring:
    return replace(scoring, tracing=traced(list(lines.values()))) if lines else scoring
