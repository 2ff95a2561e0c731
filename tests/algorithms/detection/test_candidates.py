import numpy as np
import pytest

from algorithms.curves import respaced
from algorithms.dendrites.slab import PIXEL_UM, ROWS, straighten
from algorithms.detection.candidates import locate
from algorithms.detection.detector import Heads, peaks
from algorithms.model.observation import Dendrite
from algorithms.volume import Volume, VoxelSize


def test_a_peak_is_placed_between_pixels():
    rows, columns = np.indices((20, 20))
    response = np.exp(-((rows - 7.3) ** 2 + (columns - 11.8) ** 2) / 8)
    (row,), (column,), _ = peaks(response, 0.1, 2)
    assert (row, column) == pytest.approx((7.3, 11.8), abs=0.05)


def test_a_head_seen_from_two_dendrites_counts_once_on_the_nearer_at_its_own_depth():
    z, y, x = np.indices((9, 100, 100)) * np.array([1, 0.12, 0.12])[:, None, None, None]
    head = np.exp(-((z - 5.5) ** 2) / 2 - ((y - 6.6) ** 2 + (x - 6) ** 2) / 0.2)
    volume = Volume(head, VoxelSize(1, 0.12, 0.12))
    lines = [respaced(np.array([[4, y_um, 0], [4, y_um, 12.0]]), 0.25) for y_um in (4, 8)]
    dendrites = [Dendrite(points, np.full(len(points), 0.4)) for points in lines]
    slabs = [straighten(volume, dendrite) for dendrite in dendrites]
    column = np.array([(slabs[0].planes.shape[2] - 1) / 2])
    found = [
        Heads(np.array([(ROWS - 1) / 2 + aside / PIXEL_UM]), column, np.array([0.9]))
        for aside in (2.6, -1.4)
    ]
    candidates = locate(volume, dendrites, slabs, found)
    assert candidates.dendrite.tolist() == [1]
    assert candidates.heads_um[0] == pytest.approx([5.5, 6.6, 6], abs=0.1)
