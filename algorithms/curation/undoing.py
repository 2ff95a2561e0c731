"""The edits that go when another is undone."""

from collections.abc import Container, Sequence

import numpy as np

from algorithms.curation.constraints import distances
from algorithms.model.edit import Edit, Mark


def resting_on(undone: Edit, edits: Sequence[Edit], naming: Container[int] = ()) -> list[Edit]:
    """The later edits that would bring back the spine of an addition, and so are undone with it.

    `naming` are the ids of those that were made on a track which it began. A sign-off stays.
    """
    added, resting = list(undone.marks[:1]) if undone.action == "add" else [], []

    def marks_it(mark: Mark, own: Mark) -> bool:
        near = distances(np.array(mark.place_um), own.place_um) <= own.reach_um
        return bool(mark.spine and mark.stack == own.stack and near)

    for edit in edits if added else ():
        if edit.id <= undone.id or edit.signature:
            continue
        new = edit.marks[:1] if edit.action == "add" else ()
        others = edit.marks[len(new) :]
        if edit.id in naming or any(marks_it(mark, own) for mark in others for own in added):
            resting.append(edit)
            added += new
        else:  # it may have been rejected, and added again
            added = [own for own in added if not any(marks_it(mark, own) for mark in new)]
    return resting
