"""A stored stack as a linker gets it: its observation, with the way to its pixels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

from algorithms.analysis import StackImage, prepared
from algorithms.detection.pairs import VISITS
from algorithms.model.edit import Edit, guidance_for
from algorithms.model.observation import Guidance, Observation
from algorithms.model.time_point import TimePoint
from algorithms.volume import VoxelSize
from streamer.errors import SpinestreamError
from streamer.pipeline.recipes import Detection
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack
from streamer.store.tracks import decode_observation

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LinkInput:
    """Small enough to send to a worker, which reads the pixels when the linker asks for them."""

    folder: Path
    stack: StoredStack
    detection: Detection
    encoded: bytes = field(repr=False)
    guidance: Guidance = field(default_factory=Guidance)

    @classmethod
    def of(cls, catalogue: Catalogue, stack: StoredStack, edits: Sequence[Edit] = ()) -> Self:
        detection = Detection.from_recipe(catalogue.stacks.recipe(stack))
        encoded = catalogue.stacks.observation(stack)
        return cls(catalogue.folder, stack, detection, encoded, guidance_for(edits, stack.id))

    def observation(self) -> Observation:
        return self._completed(decode_observation(self.encoded))

    def time_point(self, stored: TimePoint) -> TimePoint:
        """Its stored time point, as the linker had it."""
        return replace(stored, observation=self._completed(stored.observation))

    def _completed(self, observation: Observation) -> Observation:
        image = partial(_image_if_intact, self._pixels(observation.voxel))
        detected = observation.detected and self._completed(observation.detected)
        return replace(observation, image=image, guidance=self.guidance, detected=detected)

    def image(self) -> StackImage:
        return _image(self._pixels(decode_observation(self.encoded).voxel))

    def _pixels(self, voxel: VoxelSize) -> "_Pixels":
        stack = self.stack
        return _Pixels(
            self.folder, stack.image, stack.checksum, stack.channel, voxel, self.detection
        )


class _Pixels(NamedTuple):
    folder: Path
    image: str
    checksum: str
    channel: int
    voxel: VoxelSize
    detection: Detection


_recent: dict[_Pixels, StackImage] = {}  # the one last used comes last


def _image(of: _Pixels) -> StackImage:
    """Unlike `lru_cache`, this lets an old stack go before it reads a new one."""
    image = _recent.pop(of, None)
    for old in list(_recent)[: 1 - VISITS]:
        _recent.pop(old, None)
    _recent[of] = image = image or _read(of)
    return image


def _read(of: _Pixels) -> StackImage:
    pixels, _ = images.read_intact(of.folder, of.image, of.checksum)
    channels, _ = prepared(pixels, of.voxel, of.channel, of.detection.analysis)
    return StackImage(channels, of.detection.analysis, of.detection.weights(of.folder))


def _image_if_intact(of: _Pixels) -> StackImage | None:
    try:
        return _image(of)
    except SpinestreamError as error:
        log.warning("%s Its spines are linked without a look at the pixels.", error)
        return None
