"""The shape classes against an expert's, on the masks of Ghani et al."""

from pathlib import Path

import imagecodecs
import numpy as np

from algorithms.measurement.shape import classify
from tests.support.service import read_table


def masks(data: Path) -> list[tuple[int, np.ndarray, str]]:
    found = []
    for row in read_table(data / "shapes/classes.csv"):
        image = imagecodecs.imread(data / "shapes/masks" / row["mask"])
        mask = (image if image.ndim == 2 else image[..., 0]) > 0
        found.append((int(Path(row["mask"]).stem), mask, row["shape"].lower()))
    return found


def widths_from_base(mask: np.ndarray) -> np.ndarray:
    """The neck points down in these masks."""
    widths = mask.sum(axis=1)[::-1]
    return widths[widths > 0].astype(float)


def shape_accuracy(data: Path) -> dict[str, float]:
    """On the even-numbered masks; the rules were set on the odd-numbered ones."""
    tested = [(mask, shape) for number, mask, shape in masks(data) if number % 2 == 0]
    right = np.array([classify(widths_from_base(mask)) == shape for mask, shape in tested])
    shapes = np.array([shape for _, shape in tested])
    recalls = {f"{shape} recall": right[shapes == shape].mean() for shape in np.unique(shapes)}
    return {"masks": len(tested), "accuracy": right.mean(), **recalls}
