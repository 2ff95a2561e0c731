"""The tasks that analyse a stack. They get paths, return small results, and may run twice."""

import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from algorithms import parallel
from algorithms.analysis import analyse, warm_up
from algorithms.model.observation import Observation
from algorithms.outlines.painting import paint_labels
from algorithms.volume import Pixels, Volume, VoxelSize
from streamer.acquisition.channels import choose_channel
from streamer.acquisition.reading import read_stack, resolve_voxel, steady_frames
from streamer.acquisition.source import StackSource
from streamer.errors import SpinestreamError
from streamer.pipeline.recipes import Detection
from streamer.pipeline.workers.heap import trimmed_afterwards
from streamer.pipeline.workers.link_input import PixelsKey, keep_image, make_room
from streamer.readers.recording import Scale
from streamer.store import codec, images, previews
from streamer.store.charts import keep_chart
from streamer.store.records import Stack, StoredStack


@dataclass(frozen=True)
class IngestOrder:
    source: StackSource
    folder: Path
    detection: Detection
    pixel_size_um: float | None
    z_step_um: float | None
    kept_channel: int | None  # the one that the position's first stack chose
    stored_checksums: frozenset[str]  # of the stored stacks that this one may be again
    rescaled: tuple[Scale, Scale] | None = None  # a person's correction of its field's scale
    threads: int = 1  # more where other workers are idle
    alone: bool = True  # no other stack is being analysed or linked
    first: bool = False  # of its field, so that snapshots will be sought in it


@dataclass(frozen=True)
class Detected:
    channel: int
    observation: bytes


@dataclass(frozen=True)
class Ingested:
    stack: Stack
    voxel: VoxelSize
    detected: Detected
    warnings: tuple[str, ...]  # about the scale
    notes: tuple[str, ...]  # about the choice of channel
    seconds: Mapping[str, float]  # by stage


def warm(folder: Path, detection: Detection) -> None:
    try:
        warm_up(detection.analysis, detection.weights(folder))
    except ValueError as error:
        raise SpinestreamError(
            "--model" if detection.model else "Settings",
            f"{error}".rstrip(".") + ".",
            "Give a model that `spinestream train` wrote." if detection.model else "Correct it.",
        ) from None


def ingest(order: IngestOrder) -> Ingested | None:
    """Read, analyse and store one stack. None if its pixels are stored already."""
    source, detection = order.source, order.detection
    seconds: dict[str, float] = {}
    voxel, warnings = resolve_voxel(source, order.pixel_size_um, order.z_step_um)
    if order.rescaled and np.allclose(voxel.zyx_um, np.array(order.rescaled[0], float), rtol=1e-3):
        voxel, warnings = VoxelSize(*np.array(order.rescaled[1], float).tolist()), ()
    # Beside other work, memory counts for more than the time to read one stack again.
    make_room(others=2 if order.alone else 1)
    with _timed(seconds, "read"):
        pixels = read_stack(source)
    if order.stored_checksums and images.checksum(pixels) in order.stored_checksums:
        return None
    names = source.channel_names if len(source.channel_names) == len(pixels) else ()
    channel, why = _channel(pixels, voxel, names, detection.channel, order.kept_channel)

    found: Future[Observation] = Future()
    with ThreadPoolExecutor(1, "store") as writer:
        stored = writer.submit(_store, order, pixels, voxel, names, channel, found)
        try:
            with _timed(seconds, "detect"), parallel.threads(order.threads):
                steady = pixels
                if detection.analysis.correct_scan:
                    steady, aligned = steady_frames(source, pixels, channel)
                    warnings += aligned
                weights = detection.weights(order.folder)
                with trimmed_afterwards():  # to make room for the label image
                    observation = analyse(
                        steady,
                        voxel,
                        channel,
                        detection.analysis,
                        weights,
                        keep_image=steady is pixels,
                    )
                found.set_result(observation)
        finally:
            found.cancel()  # after a failure, this makes the writer drop its half-made image
        with _timed(seconds, "store"), parallel.threads(order.threads):  # what is left of it
            detected = Detected(channel, codec.encode(observation))
            preview = previews.projection(pixels[channel].__getitem__, observation)
            stack = stored.result()
    previews.keep_preview(
        previews.preview_path(order.folder, stack.image, images.FIRST_LABELS), preview
    )
    if order.first:
        keep_chart(order.folder, stack.image, channel, Volume(pixels[channel], voxel))
    # Frames that were steadied are not stored so, and a link must see what any worker would read.
    if observation.image and (image := observation.image()):
        keep_image(
            PixelsKey(order.folder, stack.image, stack.checksum, channel, voxel, detection), image
        )
    return Ingested(stack, voxel, detected, warnings, why, seconds)


def _store(
    order: IngestOrder,
    pixels: Pixels,
    voxel: VoxelSize,
    names: tuple[str, ...],
    channel: int,
    found: Future[Observation],
) -> Stack:
    source, recipe, checksum = order.source, order.detection.recipe(), images.checksum(pixels)
    image = images.image_path(source.position, source.key, repr((checksum, voxel, channel, recipe)))
    provenance = {"source": source.key, "checksum": checksum, "channel_names": names, **recipe}
    provenance["counter"] = source.counter
    images.write_image(
        order.folder, image, pixels, lambda: paint_labels(found.result()), voxel, provenance
    )
    return Stack(
        position=source.position,
        key=source.key,
        acquired=source.acquired,
        counter=source.counter,
        finished_s=source.finished_s,
        checksum=checksum,
        image=image,
        channel_names=names or ("",) * len(pixels),
    )


def redetect(
    folder: Path,
    stack: StoredStack,
    detection: Detection,
    labels: str,
    voxel: VoxelSize | None = None,
) -> Detected:
    """`voxel` stands in for the image's own."""
    make_room(others=0)
    pixels, stored = images.read_intact(folder, stack.image, stack.checksum)
    voxel = voxel or stored
    names = stack.channel_names if any(stack.channel_names) else ()
    channel, _ = _channel(pixels, voxel, names, detection.channel, stack.channel)
    observation = analyse(pixels, voxel, channel, detection.analysis, detection.weights(folder))
    images.add_labels(folder, stack.image, labels, paint_labels(observation), voxel)
    preview = previews.projection(pixels[channel].__getitem__, observation)
    previews.keep_preview(previews.preview_path(folder, stack.image, labels), preview)
    return Detected(channel, codec.encode(observation))


def _channel(
    pixels: Pixels, voxel: VoxelSize, names: tuple[str, ...], wanted: str | None, kept: int | None
) -> tuple[int, tuple[str, ...]]:
    if wanted is None and kept is not None:
        return kept, ()
    channel, why = choose_channel(pixels, names, wanted, voxel)
    return channel, (why,) if wanted is None and len(pixels) > 1 else ()


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = time.perf_counter() - start
