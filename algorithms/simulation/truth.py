"""What is really in a simulated stack, in that stack's own frame."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import find_objects, label

from algorithms.model.observation import Dendrite, ShapeClass
from algorithms.simulation.optics import Placement, View
from algorithms.simulation.tissue import ModelShaft, ModelSpine
from algorithms.volume import Floats, Point

SHORTEST_STRETCH_POINTS = 8


@dataclass(frozen=True, eq=False)
class TrueSpine:
    track_id: int
    dendrite: int  # the `number` of its TrueDendrite
    shape: ShapeClass
    head_um: Point
    tip_um: Point
    base_um: Point  # on the surface of the shaft
    emitters: Floats  # its dye alone, from which its true outline follows

    @property
    def length_um(self) -> float:
        return float(np.linalg.norm(np.subtract(self.tip_um, self.base_um)))


@dataclass(frozen=True, eq=False)
class TrueDendrite:
    """One stretch in view. A dendrite that leaves the field and comes back gives two."""

    number: int  # the same at every time point
    dendrite: Dendrite


def spines_in_view(spines: list[ModelSpine], place: Placement, view: View) -> tuple[TrueSpine, ...]:
    seen = []
    for spine in spines:
        landmarks = place(np.array([spine.head_um, spine.tip_um, spine.base_um]))
        if view.contains(landmarks[0]):
            head, tip, base = ((z, y, x) for z, y, x in landmarks.tolist())
            emitters = np.column_stack([place(spine.emitters[:, :3]), spine.emitters[:, 3]])
            seen.append(
                TrueSpine(spine.track_id, spine.shaft, spine.shape, head, tip, base, emitters)
            )
    return tuple(seen)


def dendrites_in_view(
    shafts: list[ModelShaft], place: Placement, view: View
) -> tuple[TrueDendrite, ...]:
    seen = []
    for number, shaft in enumerate(shafts):
        points = place(shaft.dendrite.points_um)
        for (stretch,) in find_objects(label(view.contains(points))[0]):
            if len(points[stretch]) >= SHORTEST_STRETCH_POINTS:
                dendrite = Dendrite(points[stretch], shaft.dendrite.radius_um[stretch])
                seen.append(TrueDendrite(number, dendrite))
    return tuple(seen)
