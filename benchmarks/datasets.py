"""The public data sets, as labelled stacks. docs/model-card.md says where they come from."""

import csv
from collections import defaultdict
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

from algorithms.curves import head_from_tip
from algorithms.training.labelled import LabelledStack
from algorithms.volume import Volume, VoxelSize

RR30A_VOXEL = VoxelSize(1.0, 0.12, 0.12)
RR30A_WIDTH_UM = 1023 * RR30A_VOXEL.x_um  # from the first pixel to the last, in x and in y
RR30A_TIMES = range(4)
RR30A_DENDRITES = (0, 1, 3, 4)
UNLABELLED_END_POINTS = 12  # other dendrites join there
AXON_PIXEL_UM = 0.147
AXON_FIELDS = "abcdefgh"
AXONS_LEFT_OUT = {0: "ae", 1: "bf", 3: "cg", 4: "dh"}  # with each dendrite of rr30a
HELD_OUT_EVERY = 5  # fields of the planes whose number this divides are never trained on

Mirror = tuple[int, ...]  # in y and x: -1 to reverse that axis
AS_IMAGED = (1, 1)


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def numbers(rows: list[dict[str, str]], *columns: str) -> np.ndarray:
    table = [[float(row[column]) for column in columns] for row in rows]
    return np.array(table).reshape(-1, len(columns))


def rr30a_volume(data: Path, t: int, mirror: Mirror = AS_IMAGED) -> Volume:
    pixels = tifffile.imread(data / f"rr30a/stacks/rr30a_t{t}.tif")
    return Volume(np.ascontiguousarray(pixels[:, :: mirror[0], :: mirror[1]]), RR30A_VOXEL)


def rr30a_mirrored(points_um: np.ndarray, mirror: Mirror) -> np.ndarray:
    return np.where(np.less([1, *mirror], 0), RR30A_WIDTH_UM - points_um, points_um)


def _of(data: Path, table: str, t: int, dendrites: tuple[int, ...]) -> list[dict[str, str]]:
    rows = read_rows(data / "rr30a" / table)
    return [row for row in rows if int(row["t"]) == t and int(row["dendrite"]) in dendrites]


def rr30a_tracks(data: Path, t: int, dendrites: tuple[int, ...]) -> dict[int, np.ndarray]:
    """The head of each labelled track."""
    spines = _of(data, "spines.csv", t, dendrites)
    tips = numbers(spines, "z_um", "tip_y_um", "tip_x_um")
    heads = head_from_tip(tips, numbers(spines, "z_um", "base_y_um", "base_x_um"))
    return {int(row["track_id"]): head for row, head in zip(spines, heads, strict=True)}


def rr30a_stack(data: Path, t: int, dendrites: tuple[int, ...] = RR30A_DENDRITES) -> LabelledStack:
    heads = np.reshape(list(rr30a_tracks(data, t, dendrites).values()), (-1, 3))
    traced = (_of(data, "dendrites.csv", t, (one,)) for one in dendrites)
    lines = [numbers(rows, "z_um", "y_um", "x_um") for rows in traced]
    inner = [line[UNLABELLED_END_POINTS:-UNLABELLED_END_POINTS] for line in lines]
    return LabelledStack(rr30a_volume(data, t), heads, np.vstack([np.empty((0, 3)), *inner]))


def planes(data: Path, held_out: bool) -> list[LabelledStack]:
    labels = defaultdict(list)
    for row in read_rows(data / "planes/spines.csv"):
        labels[row["image"]].append([0.0, float(row["y_px"]), float(row["x_px"])])
    stacks = []
    for row in read_rows(data / "planes/images.csv"):
        if (int(row["field"]) % HELD_OUT_EVERY == 0) == held_out:
            pixel_um = float(row["um_per_px_estimate"])
            heads = np.array(labels[row["image"]]) * pixel_um
            stacks.append(_whole_picture(data / "planes/images" / row["image"], pixel_um, heads))
    return stacks


def axon_field(data: Path, name: str, pixel_um: float = AXON_PIXEL_UM) -> LabelledStack:
    return _whole_picture(data / f"axons/field_{name}.jpg", pixel_um, np.empty((0, 3)))


def _whole_picture(path: Path, pixel_um: float, heads_um: np.ndarray) -> LabelledStack:
    """All of it was examined: a bare dendrite is out of focus, or an axon."""
    image = imagecodecs.imread(path)
    grey = image if image.ndim == 2 else image[..., 0]
    everywhere = np.argwhere(np.ones_like(grey, bool)[None, ::4, ::4]) * 4 * pixel_um
    return LabelledStack(
        Volume(grey[None], VoxelSize(1.0, pixel_um, pixel_um)), heads_um, everywhere
    )
