"""A stack saved as one file for each plane, with the slice in the name.

The files of one stack answer to a name with `{z}` and `{c}` in place of those numbers.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamer.readers import imagej, ome_tiff, picture, plain_tiff
from streamer.readers.names import EXTENSION, SLICE_WORD, TIME_WORD, named_after
from streamer.readers.pages import PageFinder, begun_stack_of, listed
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import Entry
from streamer.readers.recording import Part, Proof, Recording, Sizes, UnfinishedError, check_shape
from streamer.readers.tiff import Page

_SLICE = re.compile(rf"(?<![a-z])((?:{SLICE_WORD})[ _-]?)\d{{1,6}}(?![\da-bd-su-z])", re.I)
_CHANNEL = re.compile(r"(?<![a-z])((?:c|ch|chan|channel)[ _-]?)\d{1,3}(?![\da-su-y])", re.I)
_TIME = re.compile(rf"(?<![a-z])(?:{TIME_WORD}|z?stack)[ _-]?\d+$", re.I)


def leader_of(name: str) -> str | None:
    """By the name alone, `dend_z2.tif` may as well be a whole stack at zoom 2."""
    return None


def describe(entry: Entry) -> Recording | Path | None:
    if is_template(entry):
        return _describe_stack(entry)
    template = _template(entry)
    return entry.path.with_name(template) if template and _single_plane(entry) else None


def is_template(entry: Entry) -> bool:
    return "{z}" in entry.path.name and entry.path.name not in entry.siblings


def _template(entry: Entry) -> str | None:
    name, mode = entry.path.name, entry.numbered_planes
    stem = EXTENSION.sub("", name, count=1)
    # The last, since `slice2_z14` is a plane of the second slice of brain.
    *_, marked = None, *_SLICE.finditer(stem)
    template = f"{stem[: marked.end(1)]}{{z}}{stem[marked.end() :]}" if marked else stem
    if not marked:
        # Bare numbers are time points, unless it is the folder that is numbered by time.
        in_stack_folder = _TIME.search(entry.path.parent.name) and not _TIME.search(stem)
        if mode == "z" or in_stack_folder:
            template = re.sub(r"(?<!\d)\d{1,6}$", "{z}", stem)
    if template == stem or mode == "time":
        return None
    return _CHANNEL.sub(r"\1{c}", template, count=1) + name[len(stem) :]


def _single_plane(entry: Entry) -> Recording | None:
    for reader in (ome_tiff, imagej, plain_tiff, picture):
        if (found := reader.describe(entry)) is not None:
            if isinstance(found, Path) or (entry.tiff and len(entry.tiff.pages) > 1):
                return None
            alone = [*found.parts[0].files] == [entry.path.name]
            return found if alone and found.time_points == found.shape[1] == 1 else None
    return None


def _describe_stack(entry: Entry) -> Recording | None:
    pattern = re.escape(entry.path.name)
    for axis in "zc":
        pattern = pattern.replace(rf"\{{{axis}\}}", rf"(?P<{axis}>\d{{1,6}})", 1)
    matches = filter(None, map(re.compile(pattern).fullmatch, entry.siblings))
    names = {(int(m.groupdict().get("c", 0)), int(m["z"])): m[0] for m in matches}
    if not names:
        return None
    first = _single_plane(replace(entry, path=entry.path.with_name(names[min(names)])))
    if first is None:
        return None
    channels, numbers = sorted({c for c, _ in names}), [z for _, z in names]
    slices = range(min(numbers), max(numbers) + 1)
    shape = (len(channels) * first.shape[0], len(slices), *first.shape[2:])
    check_shape(entry.path, shape)
    wanted = [names.get((c, z)) for c in channels for z in slices]
    proof = Proof.UNSTATED if slices.start <= 1 else Proof.DOUBTFUL  # or copied out of order
    locate = partial(_locate, entry.path, wanted, shape)
    twice = sum(1 for _ in filter(re.compile(pattern).fullmatch, entry.siblings)) - len(names)
    unread = first.left_out
    if picture.leader_of(entry.path.name):
        unread = picture.left_out(map(entry.path.with_name, names.values()))
    return replace(
        first,
        format="planes",
        shape=shape,
        parts=[Part((0, 0), shape, sorted(names.values()), locate, proof, first.acquired)],
        origins={**first.origins, "sizes": "the numbers in the file names"},
        channel_names=first.channel_names if len(channels) == 1 else (),
        named_after=named_after(entry.path),
        left_out=listed(f"{twice} planes whose numbers occur twice" if twice else "", unread),
    )


def _locate(path: Path, names: list[str | None], shape: Sizes) -> PlaneStack:
    find = partial(_picture_page, path) if picture.leader_of(path.name) else PageFinder(path)
    return begun_stack_of(path, [find(name) if name else None for name in names], shape)


def _picture_page(path: Path, name: str) -> Page | None:
    try:
        return picture.read_picture(path.with_name(name))[0]
    except UnfinishedError:
        return None
