"""ImageJ stacks and hyperstacks: the description gives the sizes and the order of the pages."""

import math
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

leader_of = plain_tiff.leader_of


def describe(entry: Entry) -> Recording | None:
    tiff = entry.tiff
    if tiff is None or not tiff.description.startswith(("ImageJ=", "SCIFIO=")):
        return None
    lines = (line.partition("=") for line in tiff.description.splitlines())
    header = {key.strip(): value.strip() for key, _, value in lines}
    channels, times = int(header.get("channels", 1)), int(header.get("frames", 1))
    images = int(header.get("images", 1))
    depth = int(header.get("slices", max(1, images // max(1, channels * times))))
    if (
        header.get("ImageJ") == TIFFFILE_VERSION
        and depth == times == 1
        and channels > USUAL_CHANNELS
    ):
        channels, depth = 1, channels  # unless told the axes, tifffile calls slices channels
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
            values.tag_pixel_um(tiff, header.get("yunit", unit))[0],
            values.tag_pixel_um(tiff, unit)[1],
        ),
        acquired=acquired,
        parts=[
            Part(
                (0, time),
                shape,
                [entry.path.name],
                partial(locate, time),
                Proof.UNSTATED if unstated else proof,
                values.later(acquired, time * interval_s),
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
    unit_s = {"ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0}
    interval = abs(values.number(header.get("finterval")) or 0.0)
    return interval * unit_s.get(header.get("tunit", ""), 1.0)
