import json

import numpy as np
import pytest
import zarr
from ome_zarr_models.v04.image import Image
from ome_zarr_models.v04.image_label import ImageLabel
from ome_zarr_models.v04.labels import Labels
from pydantic_zarr.v2 import ArraySpec, GroupSpec

from algorithms.volume import VoxelSize
from streamer.store import images
from streamer.store.folder import staged

VOXEL = VoxelSize(1.5, 0.1, 0.2)
LABELS = np.arange(5 * 6 * 7, dtype=np.uint16).reshape(5, 6, 7)


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">u2", "f4"])
def test_an_image_is_lossless(tmp_path, dtype):
    pixels = np.random.default_rng(0).normal(0, 90, (2, 5, 6, 7)).astype("i2").astype(dtype)
    images.write_image(tmp_path, "a.ome.zarr", pixels, lambda: LABELS, VOXEL, {})
    read, voxel = images.read_image(tmp_path, "a.ome.zarr")
    np.testing.assert_array_equal(read, pixels)
    assert (read.dtype.name, voxel) == (pixels.dtype.name, VOXEL)
    assert images.checksum(read) == images.checksum(pixels) != images.checksum(pixels[::-1])


def test_an_independent_validator_accepts_the_image_and_its_labels(tmp_path):
    for model in (Labels, ImageLabel, Image):  # Pydantic 2.14 misses these in pydantic-zarr 0.9
        model.model_rebuild(_types_namespace={"GroupSpec": GroupSpec, "ArraySpec": ArraySpec})
    images.write_image(tmp_path, "a", np.ones((2, 5, 6, 7), "u2"), lambda: LABELS, VOXEL, {})
    images.add_labels(tmp_path, "a", "spines-2", LABELS + 1, VOXEL)
    group = zarr.open_group(tmp_path / "a", mode="r")
    image = Image.from_zarr(group)
    (multiscale,) = image.attributes.multiscales
    assert [axis.name for axis in multiscale.axes] == list("czyx")
    assert multiscale.datasets[0].coordinateTransformations[0].scale == [1, 1.5, 0.1, 0.2]
    assert image.labels.attributes.labels == ["spines", "spines-2"]
    assert ImageLabel.from_zarr(group["labels/spines"]).attributes.image_label.version == "0.4"
    np.testing.assert_array_equal(group["labels/spines-2/0"][0], LABELS + 1)
    assert json.loads((tmp_path / "a/0/.zarray").read_text())["dimension_separator"] == "/"


def test_a_failed_write_leaves_nothing(tmp_path):
    def write_half():
        with staged(tmp_path, tmp_path / "image") as path:
            path.write_text("half")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        write_half()
    assert [path.name for path in tmp_path.rglob("*")] == ["partial"]


@pytest.mark.parametrize("position", ["../..", "a:b*?", "CON", "", "x" * 300, "Maus ü/1"])
def test_any_position_gives_a_safe_path_of_its_own(position):
    path = images.image_path(position, f"{position}/t1.tif#2", "pixels")
    top, folder, _ = path.split("/")
    assert top == "images"
    assert folder.lower() not in ("", "..", "con")
    assert len(path) < 120
    assert not set(path) & set('<>:"\\|?*')
    assert path != images.image_path(position + ":", f"{position}/t1.tif#2", "pixels")
