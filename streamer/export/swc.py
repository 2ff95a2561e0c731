"""One time point's dendrites as SWC trees."""

import json
from pathlib import Path

import numpy as np

from algorithms.model.time_point import TimePoint

DENDRITE = 3  # the format's basal dendrite: a stack does not tell basal from apical
NO_PARENT = -1


def write_swc(path: Path, position: str, t: int, time_point: TimePoint) -> None:
    """A branch hangs on the nearest point of its parent. Writes nothing if nothing was traced."""
    if time_point.flag or not time_point.observation.dendrites:
        return
    dendrites = time_point.observation.dendrites
    header = [
        f"# spinestream: position {json.dumps(position)}, t {t}",
        "# index type x y z radius parent, in micrometres in the stack's own frame",
    ]
    samples: list[str] = []
    first_index: dict[int, int] = {}
    for number, (dendrite, dendrite_id) in enumerate(
        zip(dendrites, time_point.dendrite_ids, strict=True)
    ):
        parent = NO_PARENT
        if dendrite.parent is not None and dendrite.parent in first_index:
            apart = dendrites[dendrite.parent].points_um - dendrite.points_um[0]
            parent = first_index[dendrite.parent] + int(np.linalg.norm(apart, axis=1).argmin())
        first_index[number] = len(samples) + 1
        for (z, y, x), radius in zip(dendrite.points_um, dendrite.radius_um, strict=True):
            index = len(samples) + 1
            samples.append(f"{index} {DENDRITE} {x:.3f} {y:.3f} {z:.3f} {radius:.3f} {parent}")
            parent = index
        header.append(f"# dendrite_id {dendrite_id}: {first_index[number]} to {len(samples)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*header, *samples, ""]), encoding="ascii", newline="\n")
