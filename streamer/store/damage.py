"""Whether a stored image is whole, and which images are worth the time that it takes to ask."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.records import Snapshot, Stack, StoredStack

_LONG_AGO_S = 1e9


def stored_images(catalogue: Catalogue) -> dict[StoredStack | Snapshot, list[StoredStack]]:
    """Each with its analyses, which name its label images."""
    analyses = dict[int, list[StoredStack]]()
    for stack in catalogue.integrity.every_analysis():
        analyses.setdefault(stack.id, []).append(stack)
    stored: dict[StoredStack | Snapshot, list[StoredStack]] = {
        own[0]: own for own in analyses.values()
    }
    for event in map(json.loads, catalogue.events.news(["snapshot.located"], None, -1)):
        if event["image"]:
            stored[Snapshot(event["source"], event["image"], event["checksum"])] = []
    return stored


def damage(folder: Path, stack: Stack | Snapshot, labels: Iterable[str]) -> str | None:
    import zarr  # slow to import

    path = folder / stack.image
    if not path.is_dir():
        return "It is missing."
    try:
        pixels, _ = images.read_image(folder, stack.image)
        if images.checksum(pixels) != stack.checksum:  # Zarr reads a missing chunk as darkness
            return "Its pixels are not those that were stored."
        del pixels
        for name in labels:
            zarr.open_array(path / "labels" / name / "0", mode="r", zarr_format=2)[...]
    except Exception as error:  # Zarr, JSON and Blosc each have errors of their own
        return f"It cannot be read ({type(error).__name__}: {error})."
    return None


def is_suspect(path: Path) -> bool:
    """The image is gone, or something in it has changed since it was known to be whole."""
    try:
        whole_ns = _stamp(path).stat().st_mtime_ns
        return any(
            Path(parent, name).stat().st_mtime_ns > whole_ns
            for parent, _, names in os.walk(path)
            for name in (".", *names)
        )
    except OSError:
        return True


def mark(path: Path, is_whole: bool) -> None:
    """Only a time is set. A failing disk changes no time, so it takes `verify` to notice that."""
    with suppress(OSError):
        os.utime(_stamp(path), None if is_whole else (_LONG_AGO_S, _LONG_AGO_S))


def _stamp(path: Path) -> Path:
    """The file whose time is when the image was last known to be whole. It was written last."""
    return (path / "labels" if (path / "labels").exists() else path) / ".zattrs"
