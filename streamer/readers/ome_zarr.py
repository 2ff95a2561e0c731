"""OME-Zarr 0.4 and 0.5: one image, or the numbered images of a converted file."""

import hashlib
import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element
from xml.parsers.expat import ExpatError

import numpy as np

from algorithms.volume import Pixels
from streamer.errors import SpinestreamError
from streamer.readers import ome_tiff, values
from streamer.readers.pages import counted, listed, sibling
from streamer.readers.preallocation import FIX, judge_blank_end
from streamer.readers.reader import Entry
from streamer.readers.recording import (
    MAX_PLANES,
    NotBegunError,
    Part,
    Proof,
    Recording,
    Scale,
    Sizes,
    UnfinishedError,
    check_shape,
)
from streamer.readers.xml import parse_xml, read_text

SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "centisecond": 1e-2}
SECONDS |= {"decisecond": 0.1, "second": 1.0, "hectosecond": 100.0, "kilosecond": 1e3}
SECONDS |= {"minute": 60.0, "hour": 3600.0, "day": 86400.0}
_Steps = dict[str, tuple[float, str]]  # the scale of each axis, and its unit
_NO_IMAGES = ("labels", "tables")
_LEVEL = re.compile(r"(s|scale)?\d+")  # of a pyramid, which may be written before it is listed


@dataclass(frozen=True)
class ZarrStack:
    path: Path  # of the array
    axes: str
    time: int
    shape: Sizes

    def digest(self) -> str:
        digest, depth = hashlib.sha256(repr(self.shape).encode()), self.shape[1]
        for z in sorted({0, depth // 2, depth - 1}):
            digest.update(self._planes(z).tobytes())
        if "t" not in self.axes or open_array(self.path).chunks[self.axes.index("t")] == 1:
            digest.update(repr(self._chunk_sizes()).encode())
        return digest.hexdigest()[:24]

    def proof(self, allow_blank: bool) -> Proof:
        """Zarr leaves out a chunk of zeros, so one that is missing may be dark or yet to come."""
        sizes, depth = self._chunk_sizes(), self.shape[1]
        if not any(sizes):
            raise NotBegunError(self.path, "None of its chunks is there so far.")
        if not allow_blank and not self._planes(depth - 1).any() and self._planes(0).any():
            blank = next(n for n in range(depth) if self._planes(depth - 1 - n).any())
            return judge_blank_end(self.path, blank, depth)
        if all(sizes):
            return (
                Proof.WHOLE if self._planes(depth - 1).any(axis=(1, 2, 3)).all() else Proof.UNSTATED
            )
        if not allow_blank and np.count_nonzero(self._planes(0)) > math.prod(self.shape[2:]) / 2:
            missing = sizes.count(0)  # with noise all over one plane, no chunk is dark
            cause = f"{missing} of its {len(sizes)} chunks are missing."
            if missing > len(sizes) / 10:
                raise UnfinishedError(self.path, cause, FIX)
        return Proof.DOUBTFUL

    def frames(self, channel: int, z: int) -> Pixels:
        return self._planes(z)[channel, :, :, :]

    def read(self) -> Pixels:
        return self._select(slice(None))

    def _planes(self, z: int) -> Pixels:
        try:
            return self._select(slice(z, z + 1))
        except OSError:
            raise
        except Exception as error:  # each codec has errors of its own
            raise UnfinishedError(self.path, "A chunk is cut short or damaged.") from error

    def _select(self, z: slice) -> Pixels:
        wanted = {"t": slice(self.time, self.time + 1), "z": z}
        pixels = open_array(self.path)[tuple(wanted.get(axis, slice(None)) for axis in self.axes)]
        axes = self.axes + "".join(axis for axis in "tczyx" if axis not in self.axes)
        pixels = pixels.reshape(pixels.shape + (1,) * (5 - pixels.ndim))
        pixels = pixels.transpose([axes.index(axis) for axis in "tczyx"])[0]
        return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))

    def _chunk_sizes(self) -> list[int]:
        array = open_array(self.path)
        ranges = [
            [self.time // step] if axis == "t" else range(math.ceil(size / step))
            for axis, size, step in zip(
                self.axes, array.shape, array.shards or array.chunks, strict=True
            )
        ]
        if math.prod(map(len, ranges)) > MAX_PLANES:
            raise ValueError("it has more chunks than a stack can have")
        files = (self.path / array.metadata.encode_chunk_key(at) for at in product(*ranges))
        return [file.stat().st_size if file.exists() else 0 for file in files]


def open_array(path: Path) -> Any:
    import zarr  # slow to import, and most folders hold no Zarr

    for file in (path / "zarr.json", path / ".zarray"):
        # Unpickling runs whatever the chunk says. Writing the JSON again undoes any escapes.
        if file.is_file() and "pickle" in json.dumps(json.loads(read_text(file))):
            raise SpinestreamError(path, "It is encoded with pickle.", "Save it as plain numbers.")
    return zarr.open_array(path, mode="r")


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(".zarr") else None


def describe(entry: Entry) -> Recording | None:
    path = entry.path
    if not leader_of(path.name):
        return None
    images = {0: path}
    if "multiscales" not in _attributes(path):
        numbered = (
            group for group in _folders(path) if re.fullmatch(r"0|[1-9]\d{0,8}", group.name)
        )
        images = dict(sorted((int(group.name), group) for group in numbered))
    if 0 not in images or not all("multiscales" in _attributes(one) for one in images.values()):
        raise UnfinishedError(
            path,
            "It has no OME-Zarr multiscales metadata so far.",
            "It is picked up when the metadata arrives. Plates and bare arrays are not read.",
        )
    xml, check = _ome_xml(path), values.CrossCheck()
    series = _attributes(path / "OME").get("series") or map(str, range(len(xml.findall("Image"))))
    notes = dict(zip((path / name for name in series), xml.findall("Image"), strict=False))
    described = [
        _describe_image(path, image, at, len(images), notes.get(image, Element("Image")), check)
        for at, image in images.items()
    ]
    names, *others = {image.channel_names for image in described}
    return replace(
        described[0],
        parts=[part for image in described for part in image.parts],
        channel_names=() if others else names,
        refusal=ome_tiff.folded_axis(path, xml),
        left_out=_other_images(path, {*images.values()}),
        warnings=check.warnings,
    )


def _ome_xml(path: Path) -> Element:
    """A converted file keeps its first metadata beside its images, which do without it."""
    with suppress(FileNotFoundError, UnfinishedError, ExpatError):
        return parse_xml(path, read_text(path / "OME" / "METADATA.ome.xml")).root
    return Element("OME")


def _other_images(path: Path, images: set[Path]) -> str:
    """Another pyramid over the same first level holds no other pixels, and labels are no image."""
    taken: set[Path] = set()
    unread: set[Path] = set()
    arrays: set[Path] = set()
    groups = [path]
    while groups:
        group = groups.pop()
        for number, pyramid in enumerate(_attributes(group).get("multiscales", ())):
            first, *smaller = (group / level["path"] for level in pyramid["datasets"])
            if group in images and not number:
                taken |= {first, *smaller}
            else:
                unread.add(first)
                taken |= {*smaller}
        for child in _folders(group):
            if (shape := _array_shape(child)) is not None:
                arrays |= {child} if len(shape) > 1 and not _LEVEL.fullmatch(child.name) else set()
            elif child.name not in _NO_IMAGES and not child.is_symlink():
                groups.append(child)
    return listed(
        counted(len(unread - taken), "further multiscale image"),
        counted(len(arrays - unread - taken), "array", "that its metadata does not list"),
    )


def _array_shape(folder: Path) -> Any:
    """None for a group."""
    files = (file for file in (folder / "zarr.json", folder / ".zarray") if file.is_file())
    return next((json.loads(read_text(file)).get("shape") for file in files), None)


def _folders(group: Path) -> list[Path]:
    return [child for child in group.iterdir() if child.is_dir()] if group.is_dir() else []


def _describe_image(
    path: Path,
    image: Path,
    stage: int,
    stages: int,
    notes: Element,
    check: values.CrossCheck,
) -> Recording:
    attributes = _attributes(image)
    multiscale = attributes["multiscales"][0]
    level = multiscale["datasets"][0]
    folder = image
    for name in level["path"].split("/"):
        folder = folder / sibling(path, name).name
    array = open_array(folder)
    stated = multiscale.get("axes", "tczyx"[-array.ndim :])
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated]
    letters = "".join(
        {"time": "t", "channel": "c"}.get(axis.get("type", ""), axis["name"].lower())
        for axis in axes
    )
    if not {*"yx"} <= {*letters} <= {*"tczyx"} or len({*letters}) != array.ndim:
        raise SpinestreamError(path, f"Its axes are {letters!r}.", "Use t, c, z, y and x only.")
    sizes = dict.fromkeys("tcz", 1) | dict(zip(letters, array.shape, strict=True))
    shape = (sizes["c"], sizes["z"], sizes["y"], sizes["x"])
    check_shape(path, shape, sizes["t"])
    check_shape(path, (1, 1, 1, math.prod(array.chunks)))
    pixels = notes.find("Pixels")
    # A conversion may have kept a smaller level alone, of which the XML says nothing.
    is_same = pixels is not None and all(
        pixels.get(f"Size{a.upper()}") == str(sizes[a]) for a in "zyx"
    )
    in_xml = ome_tiff.physical_um(pixels) if pixels is not None and is_same else (None,) * 3
    steps = _steps(multiscale, letters, axes)
    z, y, x = (
        {"the scale": own, "the OME-XML": other}
        for own, other in zip(_voxel_um(steps, sizes["z"]), in_xml, strict=True)
    )
    voxel_um = check.step_um(z), check.pixel_um(y), check.pixel_um(x)
    started = values.parse_time(notes.findtext("AcquisitionDate"))
    if pixels is None or pixels.get("SizeT") != str(sizes["t"]):
        pixels, started = Element("Pixels"), None
    elapsed_s = ome_tiff.times_s(pixels, range(sizes["t"]), check, _interval_s(steps))
    names = tuple(each.get("label", "") for each in attributes.get("omero", {}).get("channels", ()))
    return Recording(
        path=path,
        format="ome-zarr",
        time_points=sizes["t"],
        shape=shape,
        dtype=array.dtype.name,
        voxel_um=voxel_um,
        acquired=started,
        parts=[
            Part(
                (stage, time),
                shape,
                [path.name],
                partial(ZarrStack, folder, letters, time, shape),
                acquired=values.later(started, elapsed_s[time]) if time in elapsed_s else None,
                elapsed_s=elapsed_s.get(time, elapsed_s[0]) - elapsed_s[0],
                field_name=f"p{stage + 1}" if stages > 1 else "",
                voxel_um=voxel_um,
                dtype=array.dtype.name,
            )
            for time in range(sizes["t"])
        ],
        origins={
            "sizes": "the first level's shape and the axes",
            **dict.fromkeys(("pixel size", "z step"), "the scale, or else the OME-XML"),
            "acquired": "AcquisitionDate in the OME-XML",
        },
        channel_names=names,
    )


def _steps(multiscale: Any, letters: str, axes: list[dict[str, str]]) -> _Steps:
    """A scale without a unit is a placeholder. One that lies in a file of its own is not read."""
    factors = [
        np.broadcast_to(step.get("scale", 0), len(letters))
        for owner in (multiscale["datasets"][0], multiscale)
        for step in owner.get("coordinateTransformations", ())
        if "scale" in step or step.get("type") == "scale"
    ]
    scale = np.prod(factors, axis=0) if factors else np.zeros(len(letters))
    return {a: (float(scale[n]), axes[n].get("unit", "")) for n, a in enumerate(letters)}


def _interval_s(steps: _Steps) -> float:
    """Converters write 1 second or 1 millisecond where they know no interval."""
    step, unit = steps.get("t", (0.0, ""))
    seconds = step * SECONDS.get(unit, 0.0)
    return 0.0 if step == 1 and seconds <= 1 else values.usable_s(seconds)


def _voxel_um(steps: _Steps, depth: int) -> Scale:
    z, unit = steps.get("z", (0.0, ""))
    return (
        values.step_um(z, depth, unit),
        values.pixel_um(*steps["y"]),
        values.pixel_um(*steps["x"]),
    )


def _attributes(group: Path) -> dict[str, Any]:
    for name in ("zarr.json", ".zattrs"):
        if (group / name).is_file():
            found = json.loads(read_text(group / name))
            found = found.get("attributes", found)
            return dict(found.get("ome", found))
    return {}
