"""Zarr's format 2, written and read as plain files.

The library makes each new node with a hard link, which exFAT lacks, from a long temporary name. It
is also three times as slow for whole stacks. The tests read all of this back with the library.
"""

import json
import math
import os
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc
from numpy.typing import NDArray

from algorithms.parallel import each

_BLOSC = Blosc("lz4", 5, Blosc.BITSHUFFLE)


def write_group(path: Path, attributes: Mapping[str, Any] | None = None) -> None:
    path.mkdir(parents=True, exist_ok=True)
    _write_json(path / ".zgroup", {"zarr_format": 2})
    if attributes:
        _write_json(path / ".zattrs", attributes)


def read_attributes(path: Path) -> dict[str, Any]:
    return dict(json.loads((path / ".zattrs").read_bytes()))


def update_attributes(path: Path, changes: Mapping[str, Any]) -> None:
    """Of a group that is in use, so the new file takes the place of the old at one stroke."""
    _write_json(path / ".zattrs.new", {**read_attributes(path), **changes})
    with (path / ".zattrs.new").open("r+b") as file:
        os.fsync(file.fileno())
    (path / ".zattrs.new").replace(path / ".zattrs")


def write_array(
    path: Path, values: NDArray[Any], chunk: tuple[int, ...], sparse: bool = False
) -> None:
    """With `sparse`, a chunk of zeros gets no file, and the chunks lie in nested folders."""
    path.mkdir(parents=True)
    separator = "/" if sparse else "."
    description = {
        "zarr_format": 2,
        "shape": values.shape,
        "chunks": chunk,
        "dtype": values.dtype.str,
        "compressor": _BLOSC.get_config(),
        "fill_value": np.zeros((), values.dtype).item(),
        "filters": None,
        "order": "C",
        "dimension_separator": separator,
    }
    _write_json(path / ".zarray", description)
    block = np.empty(chunk, values.dtype)
    for index, window in _chunks(tuple(slice(0, size) for size in values.shape), chunk):
        part = values[window]
        if part.shape != chunk:
            block.fill(0)
        block[tuple(map(slice, part.shape))] = part
        if sparse and not block.view(np.uint8).max():
            continue
        file = path / separator.join(map(str, index))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(_BLOSC.encode(block))


class ArrayFiles:
    """An array that `write_array` or the library wrote. A missing chunk reads as zeros."""

    def __init__(self, path: Path) -> None:
        description = json.loads((path / ".zarray").read_bytes())
        if description["compressor"]["id"] != "blosc":
            raise ValueError("it is not compressed with Blosc")
        self._path, self._separator = path, description["dimension_separator"]
        self._chunk: tuple[int, ...] = tuple(description["chunks"])
        self.shape: tuple[int, ...] = tuple(description["shape"])
        self.dtype = np.dtype(description["dtype"])

    def read(self, *window: slice) -> NDArray[Any]:
        """The axes that `window` does not name are read whole."""
        padded = (*window, *[slice(None)] * (len(self.shape) - len(window)))
        spans = [range(size)[part] for size, part in zip(self.shape, padded, strict=True)]
        values = np.zeros([len(span) for span in spans], self.dtype)
        wanted = tuple(slice(span.start, span.start + len(span)) for span in spans)

        def place(chunk: tuple[tuple[int, ...], tuple[slice, ...]]) -> None:
            index, own = chunk
            try:
                data = (self._path / self._separator.join(map(str, index))).read_bytes()
            except FileNotFoundError:
                return
            block = np.frombuffer(_BLOSC.decode(data), self.dtype).reshape(self._chunk)
            shared = [
                (max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(own, wanted, strict=True)
            ]
            into, out_of = (
                tuple(
                    slice(low - part.start, high - part.start)
                    for (low, high), part in zip(shared, frame, strict=True)
                )
                for frame in (wanted, own)
            )
            values[into] = block[out_of]

        each(place, _chunks(wanted, self._chunk) if values.size else ())
        return values


def _chunks(
    window: tuple[slice, ...], chunk: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """The index and the extent of each chunk that the window touches."""
    ranges = (
        range(part.start // n, math.ceil(part.stop / n))
        for part, n in zip(window, chunk, strict=True)
    )
    for index in product(*ranges):
        yield index, tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, chunk, strict=True))


def _write_json(path: Path, value: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(value, indent=2), encoding="ascii")
