"""What the readers share that leave the decoding to another library."""

import hashlib
import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.volume import Pixels
from streamer.errors import SpinestreamError
from streamer.readers.planes import SAMPLED_BYTES, Plane, sample_bytes
from streamer.readers.preallocation import judge_zeros
from streamer.readers.reader import system_error
from streamer.readers.recording import NotBegunError, Proof, Sizes, UnfinishedError


@dataclass(frozen=True)
class LibraryStack:
    path: Path
    shape: Sizes
    load: Callable[[Path, Sequence[Any]], Pixels]  # a module's function, so that it can be sent
    keys: Sequence[Any]  # what `load` needs to find this stack's planes
    spans: Sequence[Plane] = ()  # where they lie, in the order of writing, if that is known

    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.shape).encode())
        spans = self.spans or [Plane(self.path, 0, self.path.stat().st_size)]
        share = max(SAMPLED_BYTES // len(spans), 1024)
        for span in spans:
            with span.path.open("rb", buffering=0) as file:
                digest.update(sample_bytes(file, span.start, span.size, share))
        return digest.hexdigest()[:24]

    def proof(self, allow_blank: bool) -> Proof:
        return judge_zeros([self.spans], allow_blank) if self.spans else Proof.WHOLE

    def frames(self, channel: int, z: int) -> Pixels:
        return self.read()[channel, z : z + 1]

    def read(self) -> Pixels:
        pixels = self.load(self.path, self.keys)
        return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("=")).reshape(self.shape)


def require(module: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SpinestreamError(
            path,
            f"Reading {path.suffix} files needs the package {module}, which is not installed.",
            'Install the formats extra: pip install ".[formats]" in the spinestream folder.',
        ) from error


@contextmanager
def whole_file(path: Path) -> Iterator[None]:
    """These libraries refuse a file that is cut short, and cannot tell it from a damaged one."""
    with path.open("rb") as file:
        if not file.read(64).strip(b"\0"):
            raise NotBegunError(path, "It is empty so far.")
    try:
        yield
    except SpinestreamError:
        raise
    except Exception as error:
        if system_error(error):
            raise
        cause = f"It is cut short or damaged ({type(error).__name__})."
        raise UnfinishedError(path, cause) from error
