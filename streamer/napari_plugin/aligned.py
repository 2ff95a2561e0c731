"""A position's stacks and outlines in its common frame, worked out a plane at a time.

The map is not linear, so napari cannot apply it: the pixels are resampled.
"""

import uuid
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.ndimage import map_coordinates

from algorithms.model.alignment import Alignment
from algorithms.model.observation import extent_um
from algorithms.volume import Floats, Mask, Pixels
from streamer.export.tracked_spines import track_voxels
from streamer.store.images import open_pixels, read_window
from streamer.store.records import StoredTimePoint

_NODE_UM = 1.5  # the map is exact this far apart, and linear in between
_PROBES = 9  # along each axis of a stack, to find how far it reaches in the common frame


class AlignedSeries:
    """Its arrays are (t, z, y, x). They have the first good stack's voxel, and hold every stack.

    A flagged stack has no alignment, and lies as it was taken.
    """

    def __init__(self, folder: Path, time_points: Sequence[StoredTimePoint]) -> None:
        self._folder, self._time_points = folder, time_points
        self._alignments = [each.alignment or Alignment() for each in time_points]
        self.first = next((each for each in time_points if not each.flag), time_points[0])
        self.voxel_um = self.first.observation.voxel.zyx_um
        probes = np.array(list(product(np.linspace(0, 1, _PROBES), repeat=3)))
        reached = np.concatenate(
            [
                self.in_common(t, probes * extent_um(each.observation))
                for t, each in enumerate(time_points)
            ]
        )
        low, high = (np.rint(at / self.voxel_um) for at in (reached.min(0), reached.max(0)))
        self.origin_um = low * self.voxel_um
        self.shape = tuple((high - low + 1).astype(int).tolist())
        self._voxels = lru_cache(maxsize=64)(lambda t: track_voxels(time_points[t]))
        self._sources = lru_cache(maxsize=2)(self._sources_of)  # the layers ask for the same plane

    def in_common(self, t: int, points_um: Any) -> Floats:
        return self._alignments[t].to_reference(points_um)

    def image(self, rank: int) -> Any:
        """Rank 0 is the cell fill, and the other channels follow in their order."""
        dtypes = (open_pixels(self._folder, each.stack.image).dtype for each in self._time_points)
        return self._lazy(lambda t, z: self._pixels(t, z, rank), np.result_type(*set(dtypes)))

    def labels(self) -> Any:
        return self._lazy(self._labels, np.uint32)

    def _lazy(self, plane: Callable[[int, int], NDArray[Any]], dtype: DTypeLike) -> Any:
        def block(block_id: tuple[int, ...]) -> NDArray[Any]:
            return plane(*block_id[:2]).astype(dtype)[None, None]

        depth, height, width = self.shape
        chunks = (1,) * len(self._time_points), (1,) * depth, (height,), (width,)
        name, meta = f"aligned-{uuid.uuid4().hex}", np.empty((0,) * 4, dtype)
        return da.map_blocks(block, name=name, chunks=chunks, dtype=dtype, meta=meta)

    def _sources_of(self, t: int, z: int) -> tuple[Mask, Floats]:
        """The pixels of this plane that the stack shows, and their (3, n) places in its voxels."""
        observation, (_, height, width) = self._time_points[t].observation, self.shape
        rows, columns = (
            np.linspace(0, size - 1, int(size * step_um / _NODE_UM) + 2)
            for size, step_um in zip(self.shape[1:], self.voxel_um[1:], strict=True)
        )
        nodes = np.stack(np.meshgrid([z], rows, columns, indexing="ij"), axis=-1)[0]
        nodes_um = self.origin_um + nodes * self.voxel_um
        # A row at a time, since the map compares each point with each knot on the dendrites.
        sources = np.array([self._alignments[t].to_stack(row) for row in nodes_um])
        coarse = np.moveaxis(sources / observation.voxel.zyx_um, -1, 0)
        places = _shares(rows, height) @ coarse @ _shares(columns, width).T
        last = np.array(observation.shape)[:, None, None] - 1
        inside = ((places >= -0.5) & (places < last + 0.5)).all(axis=0)
        return inside, np.clip(places, 0, last, out=places).reshape(3, -1).compress(
            inside.ravel(), 1
        )

    def _pixels(self, t: int, z: int, rank: int) -> Pixels:
        stack, (inside, places) = self._time_points[t].stack, self._sources(t, z)
        channels, plane = channels_by_rank(self._time_points[t]), np.zeros(inside.shape)
        if rank < len(channels) and inside.any():
            planes = slice(int(places[0].min()), int(np.ceil(places[0].max())) + 1)
            window = read_window(self._folder, stack.image, channels[rank], planes)
            within = places - np.array([[planes.start], [0], [0]])
            values = map_coordinates(window.astype(np.float32), within, order=1, mode="nearest")
            plane[inside] = values if window.dtype.kind == "f" else np.rint(values)
        return plane

    def _labels(self, t: int, z: int) -> NDArray[np.uint32]:
        (indices, track_ids), (inside, places) = self._voxels(t), self._sources(t, z)
        plane = np.zeros(inside.shape, np.uint32)
        if len(indices):
            nearest = tuple(np.rint(places).astype(int))
            wanted = np.ravel_multi_index(nearest, self._time_points[t].observation.shape)
            at = np.minimum(np.searchsorted(indices, wanted), len(indices) - 1)
            plane[inside] = np.where(indices[at] == wanted, track_ids[at], 0)
        return plane


def channels_by_rank(time_point: StoredTimePoint) -> list[int]:
    stack = time_point.stack
    return sorted(range(len(stack.channel_names)), key=lambda channel: channel != stack.channel)


def _shares(nodes: Floats, size: int) -> Floats:
    """(size, nodes): the weights that interpolate linearly from the nodes to each pixel."""
    step = nodes[1] - nodes[0] or 1
    shares = np.maximum(1 - np.abs(np.arange(size)[:, None] - nodes) / step, 0)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
