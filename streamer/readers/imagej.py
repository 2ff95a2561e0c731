"""ImageJ stacks and hyperstacks: the description gives the sizes and the order of the pages."""

import math
import re
from dataclasses import replace
from functools import partial
from itertools import product

from streamer.readers import plain_tiff, values
from streamer.readers.pages import begun_stack_of, colour_names, counted, dtype_name, stack_of
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import Part, Proof, Recording, check_shape
from streamer.readers.tiff import Page, Tiff

TIFFFILE_VERSION = "1.11a"
USUAL_CHANNELS = 4
# In a file without a date, a shorter interval is mostly left over from the scan of one plane.
SHORTEST_UNDATED_S = 60.0
CENTIMETRES = 3  # as a TIFF's resolution unit
SECONDS = {
    **dict.fromkeys(["us", "µs", "μs", "usec", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], 86400.0),
}
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")  # for all that is not ASCII

leader_of = plain_tiff.leader_of


def describe(entry: Entry) -> Recording | None:
    tiff = entry.tiff
    if tiff is None or not tiff.description.startswith(("ImageJ=", "SCIFIO=")):
        return None
    lines = (line.partition("=") for line in tiff.description.splitlines())
    header = {key.strip(): _unescaped(value.strip()) for key, _, value in lines}
    channels, times = int(header.get("channels", 1)), int(header.get("frames", 1))
    images = int(header.get("images", 1))
    depth = int(header.get("slices", max(1, images // max(1, channels * times))))
    if (
        header.get("ImageJ") == TIFFFILE_VERSION
        and depth == times == 1
        and channels > USUAL_CHANNELS
    ):
        channels, depth = 1, channels  # unless told the axes, tifffile calls slices channels
    if channels == tiff.first.samples and images == depth == times == len(tiff.pages) == 1:
        channels = 1  # 48-bit RGB is one page, whose colours are called channels
    # A writer that appends pages can leave the description of a single image in place.
    unstated = channels * depth * times == 1 and len(tiff.pages) > 1
    if unstated:
        depth = len(tiff.pages)
    first = tiff.first
    shape = (channels * first.samples, depth, first.height, first.width)
    check_shape(entry.path, shape, times)
    described = channels * depth * times
    pages, proof = _pages(tiff, described)
    present = len(_pages(tiff, images)[0]) if images > described else 0
    strides = _strides(header.get("order", ""), {"c": channels, "z": depth, "t": times})
    reserved = tiff.is_cut and len(tiff.pages) == 1 and _ends_in_zeros(tiff)
    signed = values.number(header.get("c0")) == -32768 and dtype_name(first) == "uint16"

    def locate(time: int) -> PlaneStack:
        slots = product(range(channels), range(depth))
        numbers = [c * strides["c"] + z * strides["z"] + time * strides["t"] for c, z in slots]
        picked = [pages[number] if number < len(pages) else None for number in numbers]
        stack = (stack_of if time else begun_stack_of)(entry.path, picked, shape)
        return replace(stack, signed_by_offset=signed, in_reserved_space=reserved)

    unit = header.get("unit", "")
    acquired, interval_s = values.tag_time(tiff), _interval_s(header)
    return Recording(
        path=entry.path,
        format="imagej",
        time_points=times,
        shape=shape,
        dtype="int16" if signed else dtype_name(first),
        voxel_um=(
            values.step_um(header.get("spacing"), depth, header.get("zunit", unit)),
            _pixel_um(tiff, header.get("yunit", unit), axis=0),
            _pixel_um(tiff, unit, axis=1),
        ),
        acquired=acquired,
        parts=[
            Part(
                (0, time),
                shape,
                [entry.path.name],
                partial(locate, time),
                Proof.UNSTATED if unstated else proof,
                values.later(acquired, time * interval_s) if interval_s or not time else None,
                elapsed_s=time * interval_s if interval_s >= SHORTEST_UNDATED_S else 0.0,
            )
            for time in range(min(times, len(pages) // strides["t"] + 1))
        ],
        origins={
            "sizes": "channels, slices and frames in the ImageJ description",
            "pixel size": "the resolution tags, in the description's unit",
            "z step": "spacing in the ImageJ description",
            "acquired": "the DateTime tag",
        },
        channel_names=colour_names(first.samples) if channels == 1 else (),
        left_out=counted(
            max(present, len(pages)) - described,
            "page",
            f"beyond the {described} that its description lists",
        ),
    )


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)


def _pixel_um(tiff: Tiff, unit: str, axis: int) -> float | None:
    """Beside unit=um, ImageJ takes tags in centimetres at their word."""
    in_cm = unit == "um" and tiff.resolution_unit == CENTIMETRES
    return (in_cm and values.tag_pixel_um(tiff)[axis]) or values.tag_pixel_um(tiff, unit)[axis]


def _strides(order: str, sizes: dict[str, int]) -> dict[str, int]:
    """In pages. `order` names the fastest axis first."""
    order = order.lower() if sorted(order.lower()) == sorted(sizes) else "czt"
    return {axis: math.prod(sizes[a] for a in order[:at]) for at, axis in enumerate(order)}


def _pages(tiff: Tiff, count: int) -> tuple[list[Page], Proof]:
    """ImageJ writes all pixels in one run, and the other pages' tags after them or not at all."""
    first = tiff.first.plane
    if len(tiff.pages) >= count or first.encoding != "raw":
        return tiff.pages, Proof.WHOLE
    fitting = min(count, (tiff.size - first.start) // first.size)
    tags_follow = tiff.second_directory >= first.start + count * first.size
    if not (tags_follow or (tiff.second_directory == 0 and fitting >= min(count, 3))):
        return tiff.pages, Proof.WHOLE
    planes = [replace(first, start=first.start + at * first.size) for at in range(fitting)]
    proof = Proof.WHOLE if tags_follow or count > 2 else Proof.UNSTATED
    return [replace(tiff.first, plane=plane) for plane in planes], proof


def _ends_in_zeros(tiff: Tiff) -> bool:
    """Where the second page's tags belong."""
    with tiff.path.open("rb") as file:
        file.seek(min(tiff.second_directory, tiff.size))
        return file.read(2) == bytes(2)


def _interval_s(header: dict[str, str]) -> float:
    """0 if it is not known. The unit is free text."""
    unit = header.get("tunit", "").lower() or "sec"
    interval = abs(values.number(header.get("finterval")) or 0.0)
    return interval * SECONDS.get(unit, SECONDS.get(unit.removesuffix("s"), 0.0))
