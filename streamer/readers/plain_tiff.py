"""Any other TIFF: its pages are slices, unless tifffile has noted the shape and the axes."""

import json
import math
from dataclasses import replace
from functools import partial

import numpy as np

from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.pages import begun_stack_of, colour_names, dtype_name, stack_of
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import Part, Proof, Recording, UnfinishedError, check_shape
from streamer.readers.tiff import DESCRIPTION, TIFF_SUFFIXES, Tiff


def leader_of(name: str) -> str | None:
    return name if name.lower().endswith(TIFF_SUFFIXES) else None


def describe(entry: Entry) -> Recording | None:
    if (tiff := entry.tiff) is None:
        return None
    first, pages = tiff.first, tiff.pages
    if tiff.metamorph_planes > max(1, len(pages)) and not tiff.is_cut:
        raise SpinestreamError(
            entry.path,
            f"It is a MetaMorph stack of {tiff.metamorph_planes} planes, which is not read.",
            "Open it in ImageJ and save it as a TIFF. Keep this file: it is not stored.",
        )
    noted, samples_are_slices = _noted_sizes(tiff)
    sizes = noted or {"Z": max(1, len(pages))}
    times, channels, depth = (sizes.get(axis, 1) for axis in "TCZ")
    stored = (channels * first.samples, depth, first.height, first.width)
    shape = (1, first.samples, first.height, first.width) if samples_are_slices else stored
    check_shape(entry.path, shape, times)
    order = [*sizes, *(axis for axis in "TCZ" if axis not in sizes)]
    numbers = np.arange(times * channels * depth).reshape([sizes.get(axis, 1) for axis in order])
    numbers = numbers.transpose([order.index(axis) for axis in "TCZ"])

    def locate(time: int) -> PlaneStack:
        if tiff.is_cut and not noted:
            raise UnfinishedError(entry.path, f"It breaks off after {len(pages)} planes.")
        picked = [pages[at] if at < len(pages) else None for at in numbers[time].flat]
        stack = (stack_of if time else begun_stack_of)(entry.path, picked, stored)
        return replace(stack, samples_are_slices=samples_are_slices)

    acquired = values.tag_time(tiff)
    proof = Proof.WHOLE if noted else Proof.UNSTATED
    if not noted and ".ome." in entry.path.name.lower():
        proof = Proof.DOUBTFUL  # the XML is often added last
    return Recording(
        path=entry.path,
        format="tiff",
        time_points=times,
        shape=shape,
        dtype=dtype_name(first),
        voxel_um=(None, *values.tag_pixel_um(tiff)),
        acquired=acquired,
        parts=[
            Part(
                (0, time),
                shape,
                [entry.path.name],
                partial(locate, time),
                proof,
                None if time else acquired,
            )
            for time in range(min(times, len(pages) + 1))
        ],
        origins={
            "sizes": "the shape in the description" if noted else "the pages, taken as slices",
            "pixel size": "the resolution tags",
            "acquired": "the DateTime tag",
        },
        channel_names=colour_names(shape[0]) if channels == 1 else (),
        warnings=() if noted else _several_series(tiff),
    )


def _several_series(tiff: Tiff) -> tuple[str, ...]:
    """tifffile begins each array that is written to a file with a note of its own."""
    count = math.prod(_outer_shape(tiff, _note(tiff.description)[0]))
    if not 1 < count < len(tiff.pages) or not _note(tiff.text(tiff.pages[count], DESCRIPTION))[0]:
        return ()
    return (
        f"The file holds several arrays, the first of {count} planes. Unless slices_per_stack or "
        f"interleaved_channels says otherwise, its {len(tiff.pages)} planes make one stack.",
    )


def _note(description: str) -> tuple[list[int], str]:
    try:
        note = json.loads(description)
        return [int(size) for size in note["shape"]], str(note.get("axes", "")).upper()
    except (ValueError, TypeError, KeyError):
        return [], ""


def _outer_shape(tiff: Tiff, shape: list[int]) -> list[int]:
    """Without the axes of a page. A last axis of 1 is its samples."""
    first = tiff.first
    has_samples = first.samples > 1 or shape[-3:] == [first.height, first.width, 1]
    return shape[: -3 if has_samples else -2]


def _noted_sizes(tiff: Tiff) -> tuple[dict[str, int], bool]:
    """The axes that run over pages, slowest first; and whether a page's samples are slices.

    Unless it is told otherwise, tifffile saves a stack of 3 or 4 slices as one colour page.
    """
    shape, axes = _note(tiff.description)
    first = tiff.first
    if shape == [first.samples, first.height, first.width] and first.samples > 1:
        return ({"Z": 1}, axes in ("", "ZYX")) if len(tiff.pages) <= 1 else ({}, False)
    outer = _outer_shape(tiff, shape)
    if not outer or math.prod(outer) < max(2, len(tiff.pages)):
        return {}, False  # pages are being appended, and the note is of the first alone
    named = axes[: len(outer)]
    if {*named} & {*"YX"}:
        raise SpinestreamError(
            tiff.path,
            f"Its axes are {axes}, so its pages are not planes of the image.",
            "Save it with Y and X as the last axes.",
        )
    if {*named} & {*"TCZ"} and len(named) == len(outer) <= 3:  # the others get what is left
        spare = (axis for axis in "ZCT" if axis not in named)
        named = "".join(axis if axis in "TCZ" else next(spare) for axis in named)
    if len(set(named) & set("TCZ")) != len(outer):
        named = {1: "Z", 2: "CZ" if outer[0] < outer[-1] else "ZC", 3: "TZC"}.get(len(outer), "")
    return dict(zip(named, outer, strict=False)), False
