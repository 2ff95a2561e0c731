"""Small stacks, and the watcher driven as the service drives it."""

import threading
import time

import numpy as np
import tifffile

from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.reading import read_stack
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import Refusal, StackSource
from streamer.acquisition.watching import Watcher, scan

PATIENCE_S = 60


def noise(*shape, seed=0, dtype="uint16"):
    return np.random.default_rng(seed).integers(1, 250, shape).astype(dtype)


def write_imagej(path, pixels, axes="ZYX", metadata=None, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"axes": axes, "unit": "um", "spacing": 0.5, **(metadata or {})}
    tifffile.imwrite(path, pixels, imagej=True, resolution=(8, 8), metadata=metadata, **options)
    return path


def found_in(folder, known=None, **settings):
    found = scan(folder, AcquisitionSettings(**{"settle_s": 0, **settings}), known or {})
    sources = [item for item in found if isinstance(item, StackSource)]
    return in_time_order(sources), [item for item in found if isinstance(item, Refusal)]


def stacks_in(folder, **settings):
    sources, refusals = found_in(folder, **settings)
    assert not refusals
    return sources


def refusal_in(folder, **settings):
    sources, (refusal,) = found_in(folder, **settings)
    assert not sources
    return refusal


def assert_reads_as(sources, expected):
    """`expected` is (t, c, z, y, x)."""
    assert len(sources) == len(expected)
    for source, stack in zip(sources, expected, strict=True):
        pixels = read_stack(source)
        assert (pixels.shape, pixels.dtype) == (source.shape, source.dtype)
        assert pixels.dtype.isnative
        np.testing.assert_array_equal(pixels, stack, strict=False)
        assert pixels.shape == stack.shape


class Watching:
    def __init__(self, folder, known=None, **settings):
        quick = {"rescan_s": 0.05, "settle_s": 0.2, "stall_s": 30, **settings}
        self.folder, self.sources, self.refusals = folder, [], []
        self._changed, self._markers = threading.Event(), 0
        self.failed = set()  # the keys that the pipeline refused
        self._watcher = Watcher(
            folder, AcquisitionSettings(**quick), known or {}, self._changed.set, self.failed
        )

    def __enter__(self):
        self._watcher.__enter__()
        return self

    def __exit__(self, *error):
        self._watcher.__exit__(*error)

    def retry(self, key):
        self._watcher.retry(key)

    def expect(self, stacks, refusals=0):
        """Wait for this many in all, and check that the watcher then has no more to give."""
        self._until(lambda: len(self.sources) >= stacks and len(self.refusals) >= refusals)
        for _ in range(2):  # a stack written now is offered after whatever was due before it
            self._markers += 1
            marker = self.folder / f"marker_{self._markers}.tif"
            write_imagej(marker, noise(2, 8, 8, seed=self._markers))
            self._until(lambda marker=marker: self._marker == marker.name)
        assert (len(self.sources), len(self.refusals)) == (stacks, refusals), self.refusals
        return in_time_order(self.sources)

    _marker = None

    def _until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert self._changed.wait(deadline - time.monotonic()), (self.sources, self.refusals)
            self._changed.clear()
            for item in self._watcher.poll():
                if item.position == "marker":
                    self._marker = item.key if isinstance(item, StackSource) else self._marker
                else:
                    (self.sources if isinstance(item, StackSource) else self.refusals).append(item)
