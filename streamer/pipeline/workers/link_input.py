"""A stored stack as a linker gets it: its observation, with the way to its pixels."""

import logging
import threading
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

from algorithms.analysis import StackImage, prepared
from algorithms.model.observation import Guidance, Image, Observation
from algorithms.volume import VoxelSize
from streamer.errors import SpinestreamError
from streamer.pipeline.recipes import Detection
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack
from streamer.store.tracks import decode_observation

log = logging.getLogger(__name__)
_HELD = 3  # a live link reads the pixels of the new stack and of the two good ones before it


@dataclass(frozen=True)
class LinkInput:
    """Small enough to send to a worker, which reads the pixels when the linker asks for them."""

    folder: Path
    stack: StoredStack
    detection: Detection
    encoded: bytes = field(repr=False)
    guidance: Guidance = field(default_factory=Guidance)

    @classmethod
    def of(cls, catalogue: Catalogue, stack: StoredStack, guidance: Guidance | None = None) -> Self:
        detection = Detection.from_recipe(catalogue.stacks.recipe(stack))
        encoded = catalogue.stacks.observation(stack)
        return cls(catalogue.folder, stack, detection, encoded, guidance or Guidance())

    def observation(self) -> Observation:
        detected = decode_observation(self.encoded)
        image = partial(_image_if_intact, self._pixels(detected.voxel))
        return replace(detected, image=image, guidance=self.guidance)

    def image(self) -> Image:
        """For a person's edit, which needs no other stack to stay in memory."""
        return _image(self._pixels(decode_observation(self.encoded).voxel), others=0)

    def _pixels(self, voxel: VoxelSize) -> "PixelsKey":
        stack = self.stack
        return PixelsKey(
            self.folder, stack.image, stack.checksum, stack.channel, voxel, self.detection
        )


class PixelsKey(NamedTuple):
    """All that decides a stack's prepared pixels."""

    folder: Path
    image: str
    checksum: str
    channel: int
    voxel: VoxelSize
    detection: Detection


_recent: dict[PixelsKey, Image] = {}  # the one last used comes last
_reading = threading.Lock()  # a linker's threads may ask for one stack together


def make_room(others: int = _HELD - 1) -> None:
    """Let old stacks go before a new one is read, which `lru_cache` would do only afterwards."""
    for old in list(_recent)[: -others or None]:
        _recent.pop(old, None)


def keep_image(of: PixelsKey, image: Image) -> None:
    """Of a stack that was just analysed, so that this process need not read it again to link it."""
    make_room()
    _recent[of] = image


def _image(of: PixelsKey, others: int = _HELD - 1) -> Image:
    with _reading:
        image = _recent.pop(of, None)
        make_room(others)
        _recent[of] = image = image or _read(of)
    return image


def _read(of: PixelsKey) -> StackImage:
    pixels, _ = images.read_intact(of.folder, of.image, of.checksum)
    channels, _ = prepared(pixels, of.voxel, of.channel, of.detection.analysis)
    return StackImage(channels, of.detection.analysis, of.detection.weights(of.folder))


def _image_if_intact(of: PixelsKey) -> Image | None:
    try:
        return _image(of)
    except SpinestreamError as error:
        log.warning("%s Its spines are linked without a look at the pixels.", error)
        return None
