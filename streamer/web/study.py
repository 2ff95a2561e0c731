"""The study on the page: its table, the groups, and one position's sizes by tag."""

import threading
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from algorithms.statistics.sizes import ratios_by_tag, size_rows
from streamer.acquisition.grouping import APART
from streamer.errors import SpinestreamError
from streamer.export.analyses import title_of
from streamer.export.counting import Census, Criteria
from streamer.export.schedules import place_in_study
from streamer.export.study_tables import cells_of, study_results
from streamer.store.catalogue import Catalogue
from streamer.store.images import short_digest
from streamer.store.study_file import can_undo_study, load_study, save_study, undo_study
from streamer.study import Study
from streamer.web.listings import Json, version_of

Cells = Annotated[list[Annotated[str, Field(max_length=1000)]], Field(max_length=200)]
_changing, _counting = threading.Lock(), threading.Lock()
_known: dict[str, Census] = {}  # the page asks again after each stack, which changes one position


class Change(BaseModel):
    model_config = ConfigDict(extra="forbid")

    seen: str  # the `state` of the table that was on show
    undo: bool = False
    columns: Cells = []
    rows: Annotated[list[Cells], Field(max_length=20_000)] = []


def table(catalogue: Catalogue) -> Json:
    study, positions = load_study(catalogue.folder), catalogue.stacks.positions()
    try:
        members, notices = study.memberships(positions), study.notices(positions)
    except SpinestreamError as error:  # a new position has shown that two rows disagree
        members, notices = {}, [f"{error.cause} {error.fix}"]
    return {
        "columns": study.columns,
        "rows": study.cells(),
        "state": _state(study),
        "can_undo": can_undo_study(catalogue.folder),
        "missed": [
            name for name, each in members.items() if not (each.animal or name.endswith(APART))
        ],
        "positions": positions,
        "notices": notices if study.rows else [],
    }


def apply(folder: Path, change: Change) -> None:
    with _changing:
        if change.seen != _state(load_study(folder)):
            cause = "The study was changed elsewhere while you looked at it."
            raise SpinestreamError("Study", cause, "Reload the page, and repeat the change.")
        if change.undo:
            undo_study(folder)
            return
        study = Study.of(change.columns, enumerate(change.rows, 1))
        if study.notes:  # saving would drop what was typed there
            raise SpinestreamError("Study", "A column with cells has no name.", "Name or empty it.")
        with Catalogue(folder) as catalogue:
            study.memberships(catalogue.stacks.positions())  # one that cannot hold is not kept
        save_study(folder, study)


def groups(catalogue: Catalogue, proofread_only: bool = False) -> Json:
    criteria = Criteria.remembered(catalogue, proofread_only)
    with _counting:
        results = study_results(catalogue, load_study(catalogue.folder), criteria, _known)
        charts = results.charts
    rows = [
        cells_of(row) | {"values": sample.values, "title": title_of(row.measure)}
        for row, sample in zip(results.groups, results.samples, strict=True)
    ]
    return {
        "groups": rows,
        "by_day": results.unit != "visit",
        "names": results.group_names,
        "charts": [asdict(replace(chart, left_out=())) for chart in charts],
        "left_out": results.left_out_in_words(),
        "notices": [*results.notices, *results.unsteady_baselines()],
        "proofread": any(each.census.signed for each in results.positions.values()),
    }


def sizes(catalogue: Catalogue, name: str) -> Json:
    """The median size over the baseline at each time point, for each tag."""
    series = catalogue.tracks.series(version_of(catalogue, name))
    _, schedule = place_in_study(catalogue, load_study(catalogue.folder), name)
    rows = size_rows(series, [each.stack.channel for each in series], schedule.baseline, {})
    medians = (
        (tag, {t: float(np.median(own)) for t, own in each.items()})
        for tag, each in ratios_by_tag(rows).items()
    )
    return {"sizes": [{"tag": tag, "medians": own} for tag, own in medians]}


def _state(study: Study) -> str:
    return short_digest((study.columns, study.cells()))
