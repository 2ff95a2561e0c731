"""Which of several known fields a stack shows, for when its name cannot tell."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Literal

import numpy as np

from algorithms.linking.settings import LinkingSettings
from algorithms.model.alignment import Alignment
from algorithms.model.attempts import MOST_ATTEMPTS
from algorithms.model.observation import Observation, extent_um
from algorithms.quality.baseline import baseline_of, fault, is_blank
from algorithms.registration.by_image import looks_alike, picture_likeness
from algorithms.registration.register import CONVINCING, Registrar
from algorithms.registration.skeleton import inside, skeleton_of

_ALIKE = 0.62  # correlation of the pictures: 0.7 to 0.9 for one field, and a bare shaft's for two
_LIKELY = 1.0  # log odds from the skeletons, where there are no pixels to compare
_LEAST_OVERLAP = 0.4  # of the field's area; neighbouring fields may share a strip
_STACKS_TRIED = MOST_ATTEMPTS  # of one field, since its newest may be failed attempts


def recognise_field(
    observation: Observation,
    fields: Sequence[Iterable[Observation]],
    expected: bool,
    settings: LinkingSettings,
) -> int | Literal["unsure"] | None:
    """The index of its field; None if it is none of them, and "unsure" if it is too poor to tell.

    Args:
        observation: What `analyse` found in the new stack.
        fields: Each field's stacks, newest first, with the likeliest field first. They may load
            lazily.
        expected: The first field is the one that its name suggests, so less proof is needed.
        settings: How far the stack may be turned and bent.
    """
    if is_blank(observation):
        return "unsure"
    registrar = Registrar(settings.max_rotation_deg, settings.warp_spacing_um)
    source, extent = skeleton_of(observation), extent_um(observation)

    def score(number: int, other: Observation, quick: bool) -> float | None:
        alignment, odds = registrar.fit(source, extent, skeleton_of(other), Alignment(), quick)
        is_expected = expected and number == 0
        if not alignment or _overlap(observation, alignment, other) < _LEAST_OVERLAP:
            return None
        if odds >= CONVINCING:
            return odds
        likeness = picture_likeness(observation, alignment, other)
        fits = is_expected or odds >= _LIKELY if likeness is None else likeness >= _ALIKE
        return odds if fits else None

    known: list[list[Observation]] = []
    for number, stacks in enumerate(fields):
        known.append(list(islice((each for each in stacks if not is_blank(each)), _STACKS_TRIED)))
        if known[-1] and score(number, known[-1][0], quick=True) is not None:
            return number
    scores = [
        (odds, -number)
        for number, stacks in enumerate(known)
        for other in stacks
        if (odds := score(number, other, quick=False)) is not None
    ]
    best = -max(scores)[1] if scores else None
    if best is None and expected and known and known[0]:  # it may be turned, mirrored or zoomed
        alike = partial(looks_alike, observation, known[0][0], Alignment())
        found = registrar.seek(source, extent, skeleton_of(known[0][0]), [Alignment()], alike)
        if found and _overlap(observation, found, known[0][0]) >= _LEAST_OVERLAP:
            best = 0 if (picture_likeness(observation, found, known[0][0]) or 0) >= _ALIKE else None
    if best is None and all(_cannot_tell(observation, other) for own in known for other in own):
        return "unsure"
    return best


def _overlap(observation: Observation, alignment: Alignment, other: Observation) -> float:
    """The share of the smaller field that both show, seen from above."""
    ours, theirs = extent_um(observation), extent_um(other)
    grid = np.mgrid[0.5:1:1, 0:1:12j, 0:1:12j].reshape(3, -1).T * ours
    shared = inside(alignment.to_reference(grid), theirs * [0, 1, 1], -1.0).mean()
    return float(shared * max(1, ours[1:].prod() / theirs[1:].prod()))


def _cannot_tell(one: Observation, other: Observation) -> bool:
    ours, theirs = baseline_of(one), baseline_of(other)
    return "defocused" in (fault(ours, theirs), fault(theirs, ours))
