"""Olympus OIF and OIB, through oiffile: settings and a TIFF a plane, in a folder or one file."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from algorithms.volume import Pixels
from streamer.readers import values
from streamer.readers.library import LibraryStack, require, whole_file
from streamer.readers.pages import PageFinder, begun_stack_of, line_scan
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Recording,
    StoredPixels,
    UnfinishedError,
    check_metadata_size,
    check_shape,
)

FOLDER = ".files"
_PLANE = re.compile(r"s_(?:C(\d+))?(?:Z(\d+))?(?:T(\d+))?\.tif", re.IGNORECASE)


def leader_of(name: str) -> str | None:
    if name.lower().endswith(f".oif{FOLDER}"):
        return name[: -len(FOLDER)]
    return name if name.lower().endswith((".oif", ".oib")) else None


def describe(entry: Entry) -> Recording | None:
    path = entry.path
    if leader_of(path.name) != path.name:
        return None
    library, folder = require("oiffile", path), path.with_name(path.name + FOLDER)
    in_folder = path.suffix.lower() == ".oif"
    with whole_file(path):
        if in_folder:
            check_metadata_size(path, path.stat().st_size)
            settings = library.SettingsFile(path)
            names = [file.name for file in folder.iterdir()] if folder.is_dir() else []
        else:
            with library.OifFile(path) as file:
                settings, names = file.mainfile, list(file.glob())
        axes = [settings.get(f"Axis {number} Parameters Common", {}) for number in range(8)]
        sizes = {axis["AxisCode"]: max(1, int(axis["MaxSize"])) for axis in axes if axis}
        image, z_axis = settings["Reference Image Parameter"], axes[3]
    shape = (sizes.get("C", 1), sizes.get("Z", 1), sizes["Y"], sizes["X"])
    times = sizes.get("T", 1)
    check_shape(path, shape, times)
    matches = ((_PLANE.fullmatch(name.rpartition("/")[2]), name) for name in names)
    planes = {tuple(map(int, match.groups("1"))): name for match, name in matches if match}
    channels = sorted({channel for channel, _, _ in planes})
    find = PageFinder(folder / path.name)

    def locate(time: int) -> StoredPixels:
        wanted = [planes.get((c, z + 1, time + 1)) for c in channels for z in range(shape[1])]
        there, count = [name for name in wanted if name], shape[0] * shape[1]
        if len(there) != count:
            raise UnfinishedError(path, f"It has {len(there)} of its {count} planes.")
        if in_folder:
            return begun_stack_of(path, [find(name) for name in there], shape)
        with whole_file(path):  # its directory may come first, and list planes that have not come
            _load(path, there)
        return LibraryStack(path, shape, _load, there)

    text = settings.get("Acquisition Parameters Common", {}).get("ImageCaputreDate")  # sic
    started = values.parse_time(str(text).strip("'"))
    interval_s = (values.number(axes[4].get("Interval")) or 0.0) / 1000
    y_um, x_um = (
        values.pixel_um(image.get(f"{side}ConvertValue"), image.get(f"{side}Unit", "um"))
        for side in ("Height", "Width")
    )
    z_um = values.step_um(z_axis.get("Interval"), shape[1], z_axis.get("PixUnit", "nm"))
    return Recording(
        path=path,
        format=path.suffix.lower()[1:],
        time_points=times,
        shape=shape,
        dtype="uint16" if image.get("ValidBitCounts", 12) > 8 else "uint8",
        voxel_um=(z_um, y_um, x_um),
        acquired=started,
        parts=[
            Part(
                (0, time),
                shape,
                [path.name, folder.name] if in_folder else [path.name],
                partial(locate, time),
                acquired=values.later(started, time * interval_s),
            )
            for time in range(min(times, len(planes) + 1))
        ],
        origins={
            "sizes": "MaxSize of each axis in the settings",
            "pixel size": "WidthConvertValue and HeightConvertValue in the settings",
            "z step": "Interval of the Z axis in the settings",
            "acquired": "the capture date in the settings",
        },
        refusal=line_scan(path) if shape[2] == 1 else None,
    )


def _load(path: Path, names: Sequence[str]) -> Pixels:
    with require("oiffile", path).OifFile(path) as file:
        return np.stack([_decode(file.open_file(name)) for name in names])


def _decode(stream: BinaryIO) -> Pixels:
    stream.seek(0)
    return tifffile.imread(stream, key=0)
