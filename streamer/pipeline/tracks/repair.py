"""Works out anew, from the stored images, what a damaged catalogue row held. Writes no row."""

import logging
from dataclasses import dataclass, field, replace

from streamer.pipeline.full_disk import is_disk_full
from streamer.pipeline.tracks.link import rebuild
from streamer.pipeline.tracks.plan import Plan
from streamer.pipeline.tracks.updates import Update, rebuilt
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store import codec
from streamer.store.records import StoredStack, Version

log = logging.getLogger(__name__)


@dataclass
class Repair:
    analysed: list[LinkInput] = field(default_factory=list)  # again, their results being damaged
    hopeless: list[tuple[StoredStack, Exception]] = field(default_factory=list)
    update: Update | None = None  # if the linked time points have to be replaced


def work_out_repair(plan: Plan, version: Version, quick: bool) -> Repair:
    """`quick` trusts a result that passes its checksum; otherwise one has failed to decode."""
    catalogue, repair = plan.catalogue, Repair()
    linked = catalogue.tracks.stacks(version)
    known = {stack.id for stack in linked}
    waiting = [
        each for each in catalogue.stacks.of_position(version.position) if each.id not in known
    ]
    for stack in (*linked, *waiting):
        given = LinkInput.of(catalogue, stack)
        if not (codec.is_whole(given.encoded) and (quick or _decodes(given))):
            log.warning("%s: its stored result is damaged, so it is analysed again.", stack.key)
            try:
                repair.analysed.append(_analysed_again(plan, given))
            except Exception as error:
                if is_disk_full(error):
                    raise
                repair.hopeless.append((stack, error))
    if not (quick and catalogue.tracks.is_whole(version)):
        log.warning("%s is linked again, since a stored result was damaged.", version.position)
        again = {each.stack.id: each for each in repair.analysed}
        lost = {stack.id for stack, _ in repair.hopeless}
        series = [again.get(s.id) or LinkInput.of(catalogue, s) for s in linked if s.id not in lost]
        repair.update = rebuilt(plan, version.position, rebuild(plan, version, series))
    return repair


def _decodes(given: LinkInput) -> bool:
    try:
        given.observation()
    except codec.DamagedResultError:
        return False
    return True


def _analysed_again(plan: Plan, given: LinkInput) -> LinkInput:
    labels = f"spines-again-{given.stack.analysis_id}"
    found = plan.run(tasks.redetect, given.folder, given.stack, given.detection, labels)
    return replace(given, stack=replace(given.stack, labels=labels), encoded=found.observation)
