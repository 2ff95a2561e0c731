"""Which stacks a position's tracks should hold, and whether they do. It decodes no time point."""

import hashlib
from collections.abc import Sequence
from itertools import takewhile

from algorithms.model.edit import Edit, guidance_for
from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.source import StackSource
from streamer.errors import SpinestreamError
from streamer.pipeline.recipes import Detection, Linking
from streamer.pipeline.requests import RelinkRequest, Report
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack, Version


def next_series(
    linked: Sequence[StoredStack],
    stored: Sequence[StoredStack],
    pending: Sequence[StackSource],
    at_once: bool = False,
) -> list[StoredStack] | None:
    """The whole series as it should stand after one more step; None if there is none to take.

    A stack waits for every pending one before it. A step adds one time point at the end, or puts
    all the late and replaced stacks in their places. With `at_once`, it adds all that it can.
    """
    known: list[StoredStack | StackSource] = [*stored, *pending]
    in_turn = takewhile(lambda item: isinstance(item, StoredStack), in_time_order(known))
    ready = [item for item in in_turn if isinstance(item, StoredStack)]
    shared = common_length(linked, ready)
    if shared == len(linked):
        return ready[: None if at_once else shared + 1] if len(ready) > shared else None
    staying = {each.id for each in linked} & {each.id for each in stored}
    ends = [t + 1 for t, stack in enumerate(ready) if stack.id in staying]
    if len(ends) < len(staying) or (pending and len(ready) < len(linked)):
        return None
    # A new first stack may be a failed attempt, which only the next visit can show.
    return ready[: max([len(linked), *ends]) + (not shared)]


def common_length(first: Sequence[StoredStack], second: Sequence[StoredStack]) -> int:
    """For how many time points two series hold the same stacks."""
    pairs = zip(first, second, strict=False)
    return sum(1 for _ in takewhile(lambda pair: pair[0].id == pair[1].id, pairs))


def relink_digest(recipe_id: int, stacks: Sequence[StoredStack], edits: Sequence[Edit]) -> str:
    """Of all that decides what a re-link gives."""
    guided_by = (edit for stack in stacks for edit in guidance_for(edits, stack.id).edits)
    given = (recipe_id, [stack.analysis_id for stack in stacks], *guided_by)
    return hashlib.sha256(repr(given).encode()).hexdigest()


def positions_to_relink(catalogue: Catalogue, request: RelinkRequest) -> list[str]:
    known = catalogue.stacks.positions()
    for position in request.positions:
        if position not in known:
            fix = "`spinestream status` lists the positions."
            raise SpinestreamError(position, "There is no such position.", fix)
    return list(dict.fromkeys(request.positions)) or known


def is_relinked(catalogue: Catalogue, request: RelinkRequest, position: str) -> bool:
    """Whether the version in force is what this request would make."""
    tracks, stored = catalogue.tracks, catalogue.stacks
    if request.undo or not (current := tracks.current(position)):
        return False
    stacks, edits = tracks.stacks(current), catalogue.edits.in_force(position)
    if request.redetect:
        detection = Detection.of(request.settings, catalogue.folder)
        if set(map(stored.recipe_id, stacks)) != {catalogue.recipe_id(detection.recipe())}:
            return False
    recipe_id = catalogue.recipe_id(Linking.of(request.settings).recipe())
    is_complete = next_series(stacks, stored.of_position(position), []) is None
    return is_complete and current.inputs == relink_digest(recipe_id, stacks, edits)


def nothing_to_do(catalogue: Catalogue, request: RelinkRequest) -> Report | None:
    """The whole report, if no position has to be re-linked or repaired."""
    try:
        positions = positions_to_relink(catalogue, request)
    except SpinestreamError as error:
        return Report(errors=[str(error)], finished=True)
    lines = []
    for position in positions:
        current = catalogue.tracks.current(position)
        if not (current and is_relinked(catalogue, request, position)):
            return None
        if catalogue.edits.damaged(position) or not catalogue.tracks.is_whole(current):
            return None
        lines.append(say_up_to_date(current))
    return Report(lines=lines, finished=True)


def say_up_to_date(version: Version) -> str:
    return f"{version.position}: version {version.number} is up to date."
