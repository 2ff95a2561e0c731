"""An experiment's stored stacks, each with the places that a person corrected or confirmed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from algorithms.curation.constraints import distances
from algorithms.model.edit import Edit, Mark
from streamer.errors import SpinestreamError
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint
from streamer.training.labelled_stacks import Traced, loaded


def corrected_stacks(catalogue: Catalogue) -> Iterator[Traced]:
    """One stack in memory at a time. What nobody looked at teaches nothing."""
    chosen: list[tuple[StoredTimePoint, list[Mark]]] = []
    with catalogue.transaction():
        for position in catalogue.stacks.positions():
            marks = defaultdict(list)
            for edit in catalogue.edits.in_force(position):
                for mark in _judging(edit):
                    marks[mark.stack].append(mark)
            if marks and (version := catalogue.tracks.current(position)):
                for t, stack in enumerate(catalogue.tracks.stacks(version)):
                    if own := marks[stack.id]:
                        time_point = StoredTimePoint.of(
                            stack, catalogue.tracks.time_point(version, t)
                        )
                        chosen += [] if time_point.flag else [(time_point, own)]
    if not chosen:
        raise SpinestreamError(
            catalogue.folder,
            "No spine here has been corrected or confirmed.",
            "Review some on the dashboard of `spinestream serve`, or give --labels.",
        )
    return (_judged(catalogue, time_point, marks) for time_point, marks in chosen)


def _judging(edit: Edit) -> list[Mark]:
    if edit.signature:
        return [] if edit.signature.second else [m for m in edit.marks if m.track_id and m.reach_um]
    return [] if edit.action.startswith(("exclude", "cannot_tell")) else list(edit.marks)


def _judged(catalogue: Catalogue, time_point: StoredTimePoint, marks: list[Mark]) -> Traced:
    """The published spines hold the last word on each mark, whatever edits came before."""
    shown = [verdict.place_um for verdict in time_point.verdicts if verdict.spine is not None]
    heads = np.array(shown).reshape(-1, 3)
    marked = np.any([distances(heads, mark.place_um) <= mark.reach_um for mark in marks], axis=0)
    stack, dendrites = loaded(catalogue.folder, time_point, heads[marked])
    judged = np.array([(*mark.place_um, mark.reach_um) for mark in marks])
    return replace(stack, judged_um=judged), dendrites
