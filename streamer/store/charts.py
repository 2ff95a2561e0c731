"""The small copies of stacks in which snapshots are sought. They are kept with the previews."""

import io
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from algorithms.locating.pictures import Chart, chart_of
from algorithms.volume import Volume, VoxelSize
from streamer.store import images
from streamer.store.previews import PREVIEWS, keep_preview


def stored_chart(folder: Path, image: str, channel: int) -> Chart:
    voxel = images.read_scale(folder, image)
    with (
        suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
        _path(folder, image, channel, voxel).open("rb") as file,
    ):
        kept = np.load(file)
        return Chart(kept["light"], float(kept["step_um"]), kept["origin_um"], kept["middle_um"])
    volume = Volume(images.read_window(folder, image, channel), voxel)
    return keep_chart(folder, image, channel, volume)


def keep_chart(folder: Path, image: str, channel: int, volume: Volume) -> Chart:
    chart, data = chart_of(volume), io.BytesIO()
    np.savez(data, **vars(chart))
    keep_preview(_path(folder, image, channel, volume.voxel), data.getvalue())
    return chart


def _path(folder: Path, image: str, channel: int, voxel: VoxelSize) -> Path:
    return folder / PREVIEWS / f"{images.short_digest((image, channel, voxel.zyx_um.tolist()))}.npz"
