"""The edits that a retake leaves behind.

What a person marked in one image is no evidence in another, so it is never moved to the retake. An
edit that only names a track or a segment holds for as long as that goes on.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from algorithms.curation.constraints import FormerIds, distances
from algorithms.model.edit import Edit
from algorithms.model.time_point import TimePoint

_OF_STACKS = ("exclude_stack", "use_stack", "use_attempt", "count_as_visit")
NAMING = ("tag", "choose", "exclude_dendrite")


def left_behind(
    time_points: Sequence[TimePoint],
    stack_ids: Sequence[int],
    edits: Iterable[Edit],
    former: FormerIds,
) -> dict[int, list[Edit]]:
    """For each superseded time point, the edits whose marks there have no effect."""
    t_of, left = {stack: t for t, stack in enumerate(stack_ids)}, dict[int, list[Edit]]()
    for edit in (each for each in edits if each.action not in _OF_STACKS):
        times = {t_of[mark.stack] for mark in edit.marks if mark.stack in t_of}
        superseded = [t for t in times if time_points[t].flag == "superseded"]
        is_in_use = edit.action in NAMING and any(not time_points[t].flag for t in times)
        for t in () if is_in_use else superseded:
            if not (edit.action in NAMING and _goes_on(edit, t, stack_ids[t], time_points, former)):
                left.setdefault(t, []).append(edit)
    return left


def warning_of(t: int, edits: Sequence[Edit]) -> str:
    listed = ", ".join(f"{edit.id} ({edit.action.replace('_', ' ')})" for edit in edits)
    return (
        f"What you marked at t={t}, another attempt at this visit, does not hold here: "
        f"edit {listed}. Make it again here and undo the old edit, or use that attempt."
    )


def _goes_on(
    edit: Edit, t: int, stack: int, time_points: Sequence[TimePoint], former: FormerIds
) -> bool:
    """Whether the id that was published at its mark is still in use."""
    if edit.action == "tag":
        claims, ids = former.tracks, {v.track_id for each in time_points for v in each.verdicts}
    else:
        claims, ids = former.dendrites, {i for each in time_points for i in each.dendrite_ids}
    mark = next(mark for mark in edit.marks if mark.stack == stack)
    points = np.array([mark.place_um]) if mark.line_um is None else mark.line_um
    return any(
        claim.id in ids and distances(points, claim.place_um).min() <= mark.reach_um
        for claim in claims
        if claim.t == t
    )
