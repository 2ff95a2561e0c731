"""Stores a missing or damaged image again from its source. The catalogue stays as it is."""

import asyncio
import logging
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePosixPath

from algorithms.outlines.painting import paint_labels
from streamer.acquisition.reading import read_stack, resolve_voxel
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import StackSource
from streamer.acquisition.watching import scan
from streamer.errors import SpinestreamError
from streamer.pipeline.full_disk import is_disk_full
from streamer.pipeline.workers.cluster import Workers, explain
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.damage import damage, is_suspect, mark, stored_images
from streamer.store.records import Snapshot, StoredStack

log = logging.getLogger(__name__)


async def restore_images(
    catalogue: Catalogue, incoming: Path, settings: AcquisitionSettings, workers: Workers
) -> None:
    folder = catalogue.folder
    scale_um = [catalogue.last_settings().get(name) for name in ("pixel_size_um", "z_step_um")]
    sources: list[StackSource] | None = None
    for stored, own in stored_images(catalogue).items():
        image = stored.image
        try:
            if not await asyncio.to_thread(is_suspect, folder / image):
                continue
            labels = [each.labels for each in own]
            if not (cause := await workers.run(damage, folder, stored, labels, long=True)):
                mark(folder / image, is_whole=True)
                continue
            if sources is None:
                found = await asyncio.to_thread(scan, incoming, settings, {})
                sources = [each for each in found if isinstance(each, StackSource)]
            given = [LinkInput.of(catalogue, each) for each in own]
            for source in filter(partial(_may_be, stored), sources):
                task = (_store_again, folder, stored, source, given, scale_um)
                if await workers.run(*task, long=True):
                    log.warning("%s: %s It is stored again from %s.", image, cause, source.key)
                    break
            else:
                fix = f"Put {stored.key} back into the incoming folder, or restore it from a copy."
                log.warning(SpinestreamError(image, cause, fix))
        except Exception as error:
            if is_disk_full(error):
                raise
            log.warning("%s is not stored again. %s", image, explain(stored.key, error))


def _may_be(stored: StoredStack | Snapshot, source: StackSource) -> bool:
    """A file that was moved keeps its name, and one that was renamed its time."""
    same_name = PurePosixPath(source.key).name == PurePosixPath(stored.key).name
    return same_name or (isinstance(stored, StoredStack) and source.finished_s == stored.finished_s)


def _store_again(
    folder: Path,
    stored: StoredStack | Snapshot,
    source: StackSource,
    analyses: Sequence[LinkInput],
    scale_um: Sequence[float | None],
) -> bool:
    """On a worker. False if the source holds other pixels. `scale_um` is for a snapshot."""
    if images.checksum(pixels := read_stack(source)) != stored.checksum:
        return False
    stated: dict[str, object] = {"source": stored.key, "checksum": stored.checksum}
    stated["channel_names"] = source.channel_names
    if analyses:
        first = analyses[0].observation()
        voxel, labels = first.voxel, partial(paint_labels, first)
        stated |= {**analyses[0].detection.recipe(), "counter": source.counter}
    else:
        voxel, labels = resolve_voxel(source, *scale_um)[0], None
    shutil.rmtree(folder / stored.image, ignore_errors=True)
    images.write_image(folder, stored.image, pixels, labels, voxel, stated)
    for each in analyses:
        painted = paint_labels(each.observation())
        images.add_labels(folder, stored.image, each.stack.labels, painted, voxel)
    return True
