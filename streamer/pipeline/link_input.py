"""A stored stack as a linker gets it: its observation, with the way to its pixels."""

import logging
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Self

from algorithms.analysis import StackImage, prepared
from algorithms.model.observation import Observation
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
    excluded: bool

    @classmethod
    def of(cls, catalogue: Catalogue, stack: StoredStack, excluded: bool = False) -> Self:
        detection = Detection.from_recipe(catalogue.stacks.recipe(stack))
        return cls(
            catalogue.folder, stack, detection, catalogue.stacks.observation(stack), excluded
        )

    def observation(self) -> Observation:
        return self.with_image(replace(decode_observation(self.encoded), excluded=self.excluded))

    def with_image(self, observation: Observation) -> Observation:
        image = partial(_image_if_intact, self.folder, self.stack, self.detection)
        detected = observation.detected and replace(observation.detected, image=image)
        return replace(observation, image=image, detected=detected)

    def image(self) -> StackImage:
        return _image(self.folder, self.stack, self.detection)


@lru_cache(maxsize=2)  # a stack is compared with the one before
def _image(folder: Path, stack: StoredStack, detection: Detection) -> StackImage:
    pixels, voxel = images.read_intact(folder, stack.image, stack.checksum)
    channels, _ = prepared(pixels, voxel, stack.channel, detection.analysis)
    return StackImage(channels, detection.analysis, detection.weights(folder))


def _image_if_intact(folder: Path, stack: StoredStack, detection: Detection) -> StackImage | None:
    try:
        return _image(folder, stack, detection)
    except SpinestreamError as error:
        log.warning("%s Its spines are linked without a look at the pixels.", error)
        return None
