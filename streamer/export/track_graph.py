"""One position's tracks in the Graph Exchange File Format, GEFF.

The layout is a few Zarr arrays. They are written here because the geff package would hold every
installation on Python 3.11 to an old numcodecs; the tests read them back with it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.events.rows import spine_rows
from streamer.store.records import StoredTimePoint
from streamer.store.zarr_files import write_array, write_group

GEFF_VERSION = "1.1"
_AXES = [{"name": "t", "type": "time", "unit": "frame"}] + [
    {"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"
]
_COLUMN_OF_AXIS = {name: f"{name}_um" for name in "zyx"}
_WHOLE_NUMBERS = ("t", "track_id", "dendrite_id")
_MEASURES = ("z", "y", "x", "confidence", "length_um", "head_width_um", "relative_brightness")


def write_geff(path: Path, position: str, time_points: Sequence[StoredTimePoint]) -> None:
    """A node for each row of spines.csv, and an edge to the track's next sighting."""
    nodes: list[dict[str, Any]] = []
    edges = []
    newest: dict[int, int] = {}
    for t, time_point in enumerate(time_points):
        for track_id, row in spine_rows(time_point).items():
            if row["status"] != "lost":
                if track_id in newest:
                    edges.append((newest[track_id], len(nodes)))
                newest[track_id] = len(nodes)
                nodes.append({"t": t, "track_id": track_id, **row})

    types = dict.fromkeys(_WHOLE_NUMBERS, "int64") | dict.fromkeys(_MEASURES, "float64")
    metadata: dict[str, Any] = {
        "geff_version": GEFF_VERSION,
        "directed": True,
        "axes": _AXES,
        "node_props_metadata": {n: {"identifier": n, "dtype": each} for n, each in types.items()},
        "edge_props_metadata": {},
        "track_node_props": {"tracklet": "track_id"},
        "extra": {"spinestream": {"position": position}},
    }
    write_group(path, {"geff": metadata})
    for group in (
        "nodes",
        "nodes/props",
        "edges",
        "edges/props",
        *(f"nodes/props/{n}" for n in types),
    ):
        write_group(path / group)
    _store(path / "nodes/ids", np.arange(len(nodes), dtype=np.uint64))
    _store(path / "edges/ids", np.array(edges, np.uint64).reshape(-1, 2))
    for name, dtype in types.items():
        values = [node[_COLUMN_OF_AXIS.get(name, name)] for node in nodes]
        _store(path / f"nodes/props/{name}/values", np.array(values, dtype))
        if None in values:
            _store(path / f"nodes/props/{name}/missing", np.array([v is None for v in values]))


def _store(path: Path, values: NDArray[Any]) -> None:
    write_array(path, values, (max(1, len(values)), *values.shape[1:]))
