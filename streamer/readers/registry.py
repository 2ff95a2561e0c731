"""The table of readers. The first that knows a file gets it."""

from pathlib import Path

from streamer.readers import (
    bruker,
    channel_files,
    czi,
    imagej,
    lif,
    lsm,
    micromanager,
    nd2,
    numbered_planes,
    olympus,
    ome_tiff,
    ome_zarr,
    picture,
    plain_tiff,
    scanimage,
    thorimage,
)
from streamer.readers.axes import as_meant
from streamer.readers.reader import Entry, Reader, own_errors
from streamer.readers.recording import Recording, check_shape

READERS: dict[str, Reader] = {
    "thorimage": thorimage,
    "bruker": bruker,
    "micro-manager": micromanager,
    "scanimage": scanimage,
    "lsm": lsm,
    "nd2": nd2,
    "lif": lif,
    "czi": czi,
    "olympus": olympus,
    "ome-zarr": ome_zarr,
    "planes": numbered_planes,
    "channels": channel_files,
    "ome-tiff": ome_tiff,
    "imagej": imagej,
    "tiff": plain_tiff,
    "picture": picture,
}


def leader_of(name: str) -> str | None:
    """The file to describe when this one changes. None for a file that is no image."""
    for reader in READERS.values():
        if leader := reader.leader_of(name):
            return leader
    return None


def describe(entry: Entry) -> Recording | Path | None:
    with own_errors(entry.path):
        templates = [each for each in (numbered_planes, channel_files) if each.is_template(entry)]
        for reader in templates or READERS.values():
            if (answer := reader.describe(entry)) is not None:
                if isinstance(answer, Recording):
                    check_shape(entry.path, answer.shape)
                    return as_meant(answer, entry.axes)
                return answer
    return None
