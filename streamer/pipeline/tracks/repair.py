"""Works out anew, from the stored images, what a damaged catalogue row held. Writes no row."""

import logging
from dataclasses import dataclass, field, replace

from streamer.errors import SpinestreamError
from streamer.pipeline.tracks.updates import Update, Updates
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store import codec
from streamer.store.records import StoredStack, Version

log = logging.getLogger(__name__)


@dataclass
class Repair:
    analysed: list[LinkInput] = field(default_factory=list)  # again, their results being damaged
    hopeless: list[tuple[StoredStack, SpinestreamError]] = field(default_factory=list)
    update: Update | None = None  # if the linked time points have to be replaced


def work_out_repair(updates: Updates, version: Version, quick: bool) -> Repair:
    """`quick` trusts a result that passes its checksum; otherwise one has failed to decode."""
    catalogue, repair = updates.catalogue, Repair()
    linked = catalogue.tracks.stacks(version)
    known = {stack.id for stack in linked}
    waiting = [
        each for each in catalogue.stacks.of_position(version.position) if each.id not in known
    ]
    series = []
    for stack in (*linked, *waiting):
        given = LinkInput.of(catalogue, stack)
        if not (codec.is_whole(given.encoded) and (quick or _decodes(given))):
            log.warning("%s: its stored result is damaged, so it is analysed again.", stack.key)
            try:
                given = _analysed_again(given)
            except SpinestreamError as error:
                repair.hopeless.append((stack, error))
                continue
            repair.analysed.append(given)
        if stack.id in known:
            series.append(given)
    if not (quick and catalogue.tracks.is_whole(version)):
        log.warning("%s is linked again, since a stored result was damaged.", version.position)
        repair.update = updates.rebuild(version, series)
    return repair


def _decodes(given: LinkInput) -> bool:
    try:
        given.observation()
    except codec.DamagedResultError:
        return False
    return True


def _analysed_again(given: LinkInput) -> LinkInput:
    labels = f"spines-again-{given.stack.analysis_id}"
    found = tasks.redetect(given.folder, given.stack, given.detection, labels)
    return replace(given, stack=replace(given.stack, labels=labels), encoded=found.observation)
