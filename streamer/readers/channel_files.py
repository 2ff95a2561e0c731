"""A stack saved as one file for each channel, with the channel in the file's or its folder's name.

The files of one stack answer to a path with `{c}` in place of the channel.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.readers import imagej, ome_tiff, picture, plain_tiff
from streamer.readers.reader import Entry, own_errors
from streamer.readers.rearranged import Rearranged
from streamer.readers.recording import Part, Proof, Recording, UnfinishedError

_COLOURS = ("green", "red", "blue", "yellow", "gfp", "egfp", "yfp", "rfp", "tdtomato", "mcherry")
_SPELLED = re.compile(
    r"(?<![a-z])(?:channel|chan|ch)[ _-]?(?P<label>\d{1,3}(?![\da-su-y])|(?-i:[A-D])(?![a-z]))",
    re.I,
)
# These may as well be a cell, a well or a line of mice, so the pixels are asked.
_UNSURE = re.compile(
    rf"(?<![a-z\d])[cw]?(?P<label>(?<=[cw])\d{{1,3}}|{'|'.join(_COLOURS)})(?![a-z\d])", re.I
)
_MARK = re.compile(r"[ _.-]?(?:(?<![a-z])(?:channel|chan|ch|c|w)[ _-]?)?\{c\}", re.I)
_MOST_CHANNELS = 8
_ALIKE = 0.12  # correlation of fine detail; that of two fields stays under a third of this


@dataclass(frozen=True)
class _Template:
    path: Path
    spelled: bool


def leader_of(name: str) -> str | None:
    return None  # a channel may be the only one


def describe(entry: Entry) -> Recording | Path | None:
    if is_template(entry):
        return _describe_stack(entry)
    for template in _templates(entry.path):
        if not (own := _alone(entry)):
            return None
        with suppress(SpinestreamError):
            paths = [each.path for each in _channels(entry, template)]
            if entry.path in paths and len(paths) > 1:
                return template.path
        if template.spelled:
            proof = _proof_by_itself(entry, template.path)
            return replace(own, parts=[replace(p, proof=min(p.proof, proof)) for p in own.parts])
    return None


def is_template(entry: Entry) -> bool:
    names = entry.path.parent.name + entry.path.name
    return "{c}" in names and "{z}" not in names and not entry.path.exists()


def _templates(path: Path) -> Iterator[_Template]:
    def marked(name: str, match: re.Match[str]) -> str:
        return f"{name[: match.start('label')]}{{c}}{name[match.end('label') :]}"

    if match := _SPELLED.search(path.name):
        yield _Template(path.with_name(marked(path.name, match)), True)
    elif match := _SPELLED.search(path.parent.name):
        yield _Template(path.parent.with_name(marked(path.parent.name, match)) / path.name, True)
    for match in _UNSURE.finditer(path.name):
        yield _Template(path.with_name(marked(path.name, match)), False)


def _alone(entry: Entry) -> Recording | None:
    """The file by itself, if it names no other."""
    for reader in (ome_tiff, imagej, plain_tiff, picture):
        if (found := reader.describe(entry)) is not None:
            if isinstance(found, Path) or found.refusal or found.left_out:
                return None
            return found if all({*p.files} <= {entry.path.name} for p in found.parts) else None
    return None


def _paths(template: Path) -> Iterator[Path]:
    """Asked for by name, since a folder may hold thousands of files."""
    numbers = (f"{n:0{width}}" for n in range(_MOST_CHANNELS + 1) for width in (1, 2, 3))
    colours = (form for word in _COLOURS for form in (word, word.title(), word.upper()))
    text, seen = str(template), set()
    at = text.rindex("{c}")
    for label in (*numbers, *"ABCD", *colours, "tdTomato", "mCherry", "eGFP"):
        path = Path(text[:at] + label + text[at + 3 :])
        if label.lower() not in seen and path.is_file():  # some disks ignore the case
            seen.add(label.lower())
            yield path


def _channels(entry: Entry, template: _Template) -> list[Recording]:
    """The recordings that go with the first. Raises UnfinishedError while one is being written."""
    found: list[Recording] = []
    for path in _paths(template.path):
        with own_errors(path):
            own = _alone(replace(entry, path=path))
        if not own or (found and _layout(own) != _layout(found[0])):
            continue
        if not found or template.spelled or _same_picture(found[0].path, path):
            found.append(own)
    return found


def _layout(recording: Recording) -> tuple[object, ...]:
    return recording.shape[1:], recording.dtype, recording.time_points, recording.voxel_um


def _same_picture(first: Path, second: Path) -> bool:
    one, other = (_detail(path, path.stat().st_mtime_ns) for path in (first, second))
    return bool((one * other).sum() > _ALIKE)


@lru_cache(maxsize=8)
def _detail(path: Path, modified_ns: int) -> Floats:
    """The first stack from above, without its glow and its noise, scaled to a length of 1."""
    with own_errors(path):
        recording = _alone(Entry(path, (), "auto"))
        assert recording
        light = np.nan_to_num(recording.parts[0].locate().read().mean(axis=(0, 1), dtype="f4"))
    light = np.sqrt(light - light.min())
    detail = gaussian_filter(light, 1) - gaussian_filter(light, 3)
    return np.asarray(detail / max(float(np.linalg.norm(detail)), 1e-12))


def _proof_by_itself(entry: Entry, template: Path) -> Proof:
    """How long to wait for another channel, judging by what else the microscope has written."""
    in_name = "{c}" in template.name
    if in_name:
        names = list(entry.siblings)
    else:
        names = [folder.name for folder in entry.path.parent.parent.iterdir()]
    labels = [match["label"] for name in names if (match := _SPELLED.search(name))]
    if len(set(labels)) > 1:
        return Proof.DOUBTFUL
    return Proof.WHOLE if len(labels if in_name else entry.siblings) > 1 else Proof.UNSTATED


def _describe_stack(entry: Entry) -> Recording | None:
    path = entry.path
    spelled = _SPELLED.search(f"{path.parent.name}/{path.name}".replace("{c}", "1")) is not None
    channels = _channels(entry, _Template(path, spelled))
    if len(channels) < 2:
        return None
    first, count = channels[0], sum(each.shape[0] for each in channels)
    files = [
        each.path.name if "{c}" in path.name else f"../{each.path.parent.name}/{path.name}"
        for each in channels
    ]
    by_index = [{part.index: part for part in each.parts} for each in channels]
    parts = [
        replace(
            part,
            shape=(count, *part.shape[1:]),
            files=files,
            locate=partial(_locate, path, [own.get(part.index) for own in by_index]),
            proof=min(own.get(part.index, part).proof for own in by_index),
        )
        for part in first.parts
    ]
    folder, name = (_MARK.sub("", each).strip(" _-") for each in (path.parent.name, path.name))
    return replace(
        first,
        path=path,
        shape=(count, *first.shape[1:]),
        parts=parts,
        origins={**first.origins, "sizes": f"{first.origins['sizes']}; a file for each channel"},
        channel_names=(),
        named_after=path.parent.parent / folder / name,
        joins=tuple(each.path for each in channels),
    )


def _locate(path: Path, parts: list[Part | None]) -> Rearranged:
    there = [part for part in parts if part]
    if len(there) < len(parts):
        raise UnfinishedError(path, f"It has {len(there)} of its {len(parts)} channels.")
    picks = [
        [[(at, c, z)] for z in range(part.shape[1])]
        for at, part in enumerate(there)
        for c in range(part.shape[0])
    ]
    return Rearranged([part.locate() for part in there], np.array(picks))
