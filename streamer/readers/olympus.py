"""Olympus OIF and OIB, through oiffile: settings and a TIFF a plane, in a folder or one file."""

import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from algorithms.volume import Pixels
from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.library import LibraryStack, require, whole_file
from streamer.readers.pages import PageFinder, begun_stack_of, counted, line_scan
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    Part,
    Recording,
    Scale,
    Sizes,
    StoredPixels,
    UnfinishedError,
    check_height,
    check_metadata_size,
    check_shape,
)

FOLDER = ".files"
_PLANE = re.compile(r"s_(?:C(\d+))?(?:Z(\d+))?(?:T(\d+))?\.tif", re.IGNORECASE)
_REFERENCE = re.compile(r".*-R\d+\.tif", re.IGNORECASE)  # the overview that a line was drawn on
_INDEXED = re.compile(r"s_((?:[A-Z]\d+)+)\.tif", re.IGNORECASE)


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
        image = settings["Reference Image Parameter"]
    shape = (sizes.get("C", 1), sizes.get("Z", 1), sizes["Y"], sizes["X"])
    times = sizes.get("T", 1)
    check_shape(path, shape, times)
    tiffs = {
        name: name.rpartition("/")[2] for name in sorted(names) if name.lower().endswith(".tif")
    }
    matches = ((_PLANE.fullmatch(own), name) for name, own in tiffs.items())
    planes = {tuple(map(int, match.groups("1"))): name for match, name in matches if match}
    channels = sorted({channel for channel, _, _ in planes})[: shape[0]]
    placed = sum(c in channels and 1 <= z <= shape[1] and 1 <= t <= times for c, z, t in planes)
    references = sum(bool(_REFERENCE.fullmatch(own)) for own in tiffs.values())
    thumbnails = sum("thumb" in own.lower() for own in tiffs.values())
    unread = len(tiffs) - placed - references - thumbnails
    find = PageFinder(folder / path.name)

    def locate(time: int) -> StoredPixels:
        wanted = [planes.get((c, z + 1, time + 1)) for c in channels for z in range(shape[1])]
        there, count = [name for name in wanted if name], shape[0] * shape[1]
        if len(there) != count:
            raise UnfinishedError(path, f"It has {len(there)} of its {count} planes.")
        if in_folder:
            pages = [find(name) for name in there]
            check_height(path, (page.height for page in pages if page), shape)
            return begun_stack_of(path, pages, shape)
        with whole_file(path):  # its directory may come first, and list planes that have not come
            _load(path, there)
        return LibraryStack(path, shape, _load, there)

    check, started = values.CrossCheck(), _capture_date(settings)
    taken_s = (_spacing(axes[4], times) or 0.0) / 1000
    begun = range(min(times, len(planes) + 1))
    interval_s = (_number(axes[4].get("Interval")) or 0.0) / 1000
    firsts = {time: planes.get((min(channels, default=1), 1, time + 1)) for time in begun}
    with whole_file(path):
        stamps_s = _stamps_s(library, path, firsts, {*names})
    elapsed_s = check.elapsed_s({t: stamps_s.get(t, t * taken_s) for t in begun}, interval_s)
    return Recording(
        path=path,
        format=path.suffix.lower()[1:],
        time_points=times,
        shape=shape,
        dtype="uint16" if image.get("ValidBitCounts", 12) > 8 else "uint8",
        voxel_um=_voxel_um(image, axes, shape, check),
        acquired=started,
        parts=[
            Part(
                (0, time),
                shape,
                [path.name, folder.name] if in_folder else [path.name],
                partial(locate, time),
                acquired=values.later(started, elapsed_s[time]),
            )
            for time in begun
        ],
        origins={
            "sizes": "MaxSize of each axis in the settings",
            "pixel size": "WidthConvertValue and HeightConvertValue in the settings",
            "z step": "Interval of the Z axis in the settings",
            "acquired": "the capture date in the settings, plus each plane's own time",
        },
        refusal=line_scan(path) if shape[2] == 1 else _other_axes(path, [*tiffs.values()], placed),
        left_out=counted(unread, "plane", "outside the channels, slices and times of its settings"),
        discarded=counted(references, "reference image"),
        warnings=check.warnings,
    )


def _capture_date(settings: Any) -> datetime | None:
    """It may stand with a laser's settings instead."""
    sections = [settings.get("Acquisition Parameters Common"), *settings.values()]
    keys = ("ImageCaputreDate", "ImageCaptureDate")  # sic
    texts = (each.get(key) for each in sections if isinstance(each, dict) for key in keys)
    return values.parse_time(str(next(filter(None, texts), "")).strip("'"))


def _stamps_s(
    library: Any, path: Path, planes: dict[int, str | None], names: set[str]
) -> dict[int, float]:
    """By time point, from the settings that lie beside each plane. The axis gives only the mean."""
    stamps_s = {}
    with ExitStack() as stack:
        oib = stack.enter_context(library.OifFile(path)) if path.suffix.lower() == ".oib" else None
        for time, plane in planes.items():
            if plane and (name := f"{plane[:-4]}.pty") in names:
                file = oib.open_file(name) if oib else path.with_name(path.name + FOLDER) / name
                check_metadata_size(path, 0 if oib else file.stat().st_size)
                with suppress(ValueError):  # it is empty so far
                    axis = library.SettingsFile(file).get("Axis 4 Parameters", {})
                    if (ms := _number(axis.get("AbsPositionValue"))) is not None:
                        stamps_s[time] = ms / 1000
    return stamps_s


def _voxel_um(image: Any, axes: list[Any], shape: Sizes, check: values.CrossCheck) -> Scale:
    x_um, y_um = (
        check.pixel_um(
            {
                f"{side}ConvertValue": values.pixel_um(
                    _number(image.get(f"{side}ConvertValue")), image.get(f"{side}Unit", "um")
                ),
                "the axis's range": values.pixel_um(
                    _spacing(axis, size), axis.get("PixUnit", "um")
                ),
            }
        )
        for side, axis, size in (("Width", axes[0], shape[3]), ("Height", axes[1], shape[2]))
    )
    depth, unit = shape[1], axes[3].get("PixUnit", "nm")
    stated = {
        "Interval": _number(axes[3].get("Interval")),
        "the axis's range": _spacing(axes[3], depth),
    }
    z_um = check.step_um({where: values.step_um(z, depth, unit) for where, z in stated.items()})
    return z_um, y_um, x_um


def _spacing(axis: Any, size: int) -> float | None:
    """An axis runs from the middle of its first sample to that of its last."""
    start, end = _number(axis.get("StartPosition")), _number(axis.get("EndPosition"))
    return None if start is None or end is None or size < 2 else abs(end - start) / (size - 1)


def _number(text: object) -> float | None:
    """With a decimal comma, FluoView writes 0.207 as 0,207.0."""
    return values.number(re.sub(r"(,\d+)\.0$", r"\1", str(text)))


def _other_axes(path: Path, names: list[str], placed: int) -> SpinestreamError | None:
    indexed = "".join(match[1] for name in names if (match := _INDEXED.fullmatch(name)))
    letters = sorted({*filter(str.isalpha, indexed.upper())} - {*"CZT"})
    if placed or not letters:
        return None
    what = " and ".join("wavelength (L)" if letter == "L" else letter for letter in letters)
    fix = "Export each stack as OME-TIFF, or keep this file: it is not stored."
    return SpinestreamError(path, f"Its planes also run over {what}, which is not read.", fix)


def _load(path: Path, names: Sequence[str]) -> Pixels:
    with require("oiffile", path).OifFile(path) as file:
        return np.stack([_decode(file.open_file(name)) for name in names])


def _decode(stream: BinaryIO) -> Pixels:
    stream.seek(0)
    return tifffile.imread(stream, key=0)
