"""Stores a missing or damaged image again from its source. The catalogue stays as it is."""

import asyncio
import logging
import shutil
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePosixPath

from algorithms.outlines.painting import paint_labels
from streamer.acquisition.reading import read_stack
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import StackSource
from streamer.acquisition.watching import scan
from streamer.errors import SpinestreamError
from streamer.pipeline.full_disk import is_disk_full
from streamer.pipeline.workers.cluster import Workers, explain
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.damage import damage, is_suspect, mark
from streamer.store.records import StoredStack

log = logging.getLogger(__name__)


async def restore_images(
    catalogue: Catalogue, incoming: Path, settings: AcquisitionSettings, workers: Workers
) -> None:
    folder, analyses = catalogue.folder, defaultdict[str, list[StoredStack]](list)
    for stack in catalogue.integrity.every_analysis():
        analyses[stack.image].append(stack)
    sources: list[StackSource] | None = None
    for image, own in analyses.items():
        try:
            if not await asyncio.to_thread(is_suspect, folder / image):
                continue
            labels = [each.labels for each in own]
            if not (cause := await workers.run(damage, folder, own[0], labels, long=True)):
                mark(folder / image, is_whole=True)
                continue
            if sources is None:
                found = await asyncio.to_thread(scan, incoming, settings, {})
                sources = [each for each in found if isinstance(each, StackSource)]
            given = [LinkInput.of(catalogue, each) for each in own]
            for source in filter(partial(_may_be, own[0]), sources):
                if await workers.run(_store_again, source, given, long=True):
                    log.warning("%s: %s It is stored again from %s.", image, cause, source.key)
                    break
            else:
                fix = f"Put {own[0].key} back into the incoming folder, or restore it from a copy."
                log.warning(SpinestreamError(image, cause, fix))
        except Exception as error:
            if is_disk_full(error):
                raise
            log.warning("%s is not stored again. %s", image, explain(own[0].key, error))


def _may_be(stack: StoredStack, source: StackSource) -> bool:
    """A file that was moved keeps its name, and one that was renamed its time."""
    same_name = PurePosixPath(source.key).name == PurePosixPath(stack.key).name
    return same_name or source.finished_s == stack.finished_s


def _store_again(source: StackSource, analyses: Sequence[LinkInput]) -> bool:
    """On a worker. False if the source holds other pixels."""
    first, pixels = analyses[0], read_stack(source)
    folder, stack, observation = first.folder, first.stack, first.observation()
    if images.checksum(pixels) != stack.checksum:
        return False
    names = stack.channel_names if any(stack.channel_names) else ()
    stated = {"source": stack.key, "checksum": stack.checksum, "channel_names": names}
    stated |= {**first.detection.recipe(), "counter": source.counter}
    shutil.rmtree(folder / stack.image, ignore_errors=True)
    labels, voxel = partial(paint_labels, observation), observation.voxel
    images.write_image(folder, stack.image, pixels, labels, voxel, stated)
    for each in analyses:
        painted = paint_labels(each.observation())
        images.add_labels(folder, stack.image, each.stack.labels, painted, voxel)
    return True
