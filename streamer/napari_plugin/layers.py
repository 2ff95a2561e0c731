"""One position as napari's layers. Their axes are t, as in the tables, and z, y and x in um."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from algorithms.model.time_point import GAINS, counted_changes
from streamer.events.wording import printable
from streamer.export.tracked_spines import COLOURS, tracked_spines
from streamer.napari_plugin.aligned import AlignedSeries, channels_by_rank
from streamer.store.catalogue import Catalogue
from streamer.store.images import read_window
from streamer.store.records import StoredTimePoint

Layer = tuple[Any, dict[str, Any], str]  # its data, its options and its kind, as napari takes them

ORIGIN = "spinestream"  # in a layer's metadata: its experiment's folder and its position
_RING_UM = 2.5
_WHITE_PERCENTILE = 99.5  # of a projection, which leaves the spines bright and the shafts white


def layers_of(catalogue: Catalogue, position: str) -> list[Layer]:
    time_points = catalogue.tracks.time_points(catalogue.tracks.current(position))
    series = AlignedSeries(catalogue.folder, time_points)
    grid = {"scale": (1, *series.voxel_um), "translate": (0, *series.origin_um)}
    layers: list[Layer] = []
    colours = cycle(("magenta", "green", "cyan"))
    fullest = max(series.first, *time_points, key=lambda each: len(each.stack.channel_names))
    for rank, channel in enumerate(channels_by_rank(fullest)):
        pixels = read_window(catalogue.folder, fullest.stack.image, channel)
        black = float(np.nanpercentile(pixels[len(pixels) // 2], 1))
        white = float(np.nanpercentile(pixels.max(axis=0), _WHITE_PERCENTILE))
        options: dict[str, Any] = {
            "name": f"ch{channel + 1} {fullest.stack.channel_names[channel]}".strip(),
            "colormap": next(colours) if rank else "gray",
            "blending": "additive",
            "contrast_limits": (black, white if white > black else black + 1),
        }
        layers.append((series.image(rank), grid | options, "image"))
    layers.append((series.labels(), grid | {"name": "outlines", "opacity": 0.4}, "labels"))
    # napari steps its sliders by the finest scale of any layer, so these have the images' too.
    for places, options, kind in _marks(series, time_points):
        places[:, -3:] = (places[:, -3:] - series.origin_um) / series.voxel_um
        layers.append((places, grid | options, kind))
    for _, options, _ in layers:
        options["name"] = printable(f"{position}: {options['name']}")
        options["metadata"] = {ORIGIN: (catalogue.folder, position)}
        options |= {"axis_labels": tuple("tzyx"), "units": ("pixel", "um", "um", "um")}
    return layers


def _marks(series: AlignedSeries, time_points: Sequence[StoredTimePoint]) -> Iterator[Layer]:
    """Their last three columns are in um. napari refuses some layers that are empty."""
    heads = [
        (verdict.track_id, t, *series.in_common(t, spine.head_um))
        for t, each in enumerate(time_points)
        for verdict, spine in tracked_spines(each)
    ]
    if heads:
        yield np.array(sorted(heads)), {"name": "tracks", "tail_length": len(time_points)}, "tracks"

    changes = [(t, v) for t, each in enumerate(time_points) for v in counted_changes(each)]
    if changes:
        rings = {
            "name": "gains and losses",
            "features": {
                name: [getattr(verdict, name) for _, verdict in changes]
                for name in ("track_id", "status", "confidence")
            },
            "size": _RING_UM / series.voxel_um[-1],
            "face_color": "transparent",
            "border_color": [
                COLOURS["gained" if v.status in GAINS else "lost"] for _, v in changes
            ],
        }
        places = [(t, *series.in_common(t, verdict.place_um)) for t, verdict in changes]
        yield np.array(places), rings, "points"

    # Without a word on each of its planes, a flagged stack looks as if it had lost every spine.
    depth, height, width = series.shape
    planes = [(t, z) for t, each in enumerate(time_points) if each.flag for z in range(depth)]
    if planes:
        words = {
            "name": "stacks not used",
            "features": {"flag": [time_points[t].flag for t, _ in planes]},
            "text": {"string": "Not used, and not aligned: {flag}", "color": COLOURS["lost"]},
            "face_color": "transparent",
            "border_color": "transparent",
        }
        middles = (
            series.origin_um + series.voxel_um * (z, height / 2, width / 2) for _, z in planes
        )
        yield np.column_stack([[t for t, _ in planes], list(middles)]), words, "points"
