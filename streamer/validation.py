"""An experiment against a lab's own scoring of the same stacks.

The scoring that was last compared is kept beside the catalogue, so that the dashboard can list what
still disagrees while a person corrects the tracks.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.model.time_point import TimePoint
from algorithms.statistics.agreement import (
    Agreement,
    Disagreement,
    Scoring,
    agreement,
    disagreements,
    reported,
    traced,
)
from streamer.errors import SpinestreamError
from streamer.lab_scoring import ScoredPosition, read_lab_scoring
from streamer.store.catalogue import Catalogue
from streamer.store.study_file import write_json

FILE_NAME = "scoring.json"


@dataclass(frozen=True)
class Validation:
    positions: dict[str, Agreement]
    disagreements: list[dict[str, Any]]
    flagged: list[tuple[str, int]]  # scored by the person, and left out since we did not use them
    tracings: Path | None  # that said which dendrites were scored
    is_kept: bool  # for the dashboard; not so in an experiment that can only be read


def validate(
    experiment: Path,
    labels: Sequence[Path],
    tracings: Path | None = None,
    position: str | None = None,
) -> Validation:
    with Catalogue(experiment) as catalogue, catalogue.transaction():
        scoring = read_lab_scoring(catalogue, labels, tracings, position)
    results, listed, kept = {}, [], dict[int, Any]()
    for name, scored in scoring.positions.items():
        if theirs := _with_lines(scored):
            results[name] = agreement(reported(scored.series, list(theirs)), list(theirs.values()))
            listed += _listed(name, scored.series, theirs)
            kept |= {scored.series[t].stack.id: _plain(each) for t, each in theirs.items()}
    flagged = [(name, t) for name, each in scoring.positions.items() for t in each.flagged]
    result = Validation(results, listed, flagged, scoring.tracings, is_kept=True)
    try:
        write_json(experiment / FILE_NAME, kept, "scoring")
    except SpinestreamError:
        return replace(result, is_kept=False)
    return result


def remaining_disagreements(catalogue: Catalogue, only: str | None) -> list[dict[str, Any]] | None:
    """With the scoring that was last compared; None if there is none."""
    path, listed = catalogue.folder / FILE_NAME, []
    try:
        kept = {int(i): _scoring(each) for i, each in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        cause = f"The scoring that was compared cannot be read ({type(error).__name__})."
        raise SpinestreamError(path, cause, "Run `spinestream compare` again.") from error
    for name in catalogue.stacks.positions():
        version = catalogue.tracks.current(name) if only in (None, name) else None
        if version and not kept.keys().isdisjoint(catalogue.tracks.stack_ids(version)):
            series = catalogue.tracks.series(version)
            used = ((t, each.stack.id) for t, each in enumerate(series) if not each.flag)
            listed += _listed(name, series, {t: kept[i] for t, i in used if i in kept})
    return listed


def _with_lines(scored: ScoredPosition) -> dict[int, Scoring]:
    return {
        t: replace(each, tracing=traced([*scored.lines[t].values()])) if t in scored.lines else each
        for t, each in scored.spines.items()
    }


def _listed(
    position: str, series: Sequence[TimePoint], theirs: Mapping[int, Scoring]
) -> list[dict[str, Any]]:
    times = list(theirs)

    def row(each: Disagreement) -> dict[str, Any]:
        t, place = times[each.stack], (round(value, 2) for value in each.place_um[::-1])
        own = (verdict for verdict in series[t].verdicts if verdict.track_id == each.track_id)
        return {
            "position": position,
            "t": t,
            "kind": each.kind,
            "track_id": each.track_id,
            "label": each.label,
            **dict(zip(("x_um", "y_um", "z_um"), place, strict=True)),
            "reviewed": any(verdict.reviewed for verdict in own),
        }

    found = disagreements(reported(series, times), list(theirs.values())) if times else []
    return list(map(row, found))


def _plain(scoring: Scoring) -> dict[str, Any]:
    arrays = (scoring.tips_um, scoring.middles_um, *(scoring.tracing or ()))
    return {"tracks": list(scoring.tracks), "arrays": [each.tolist() for each in arrays]}


def _scoring(plain: dict[str, Any]) -> Scoring:
    tips_um, middles_um, *tracing = map(np.array, plain["arrays"])
    lines = (tracing[0], tracing[1]) if tracing else None
    return Scoring(plain["tracks"], tips_um, middles_um, lines)
