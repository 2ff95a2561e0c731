"""The layers' data, which need no napari, on stacks that were moved by a known map."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from algorithms.model.alignment import Alignment, rotation
from algorithms.volume import VoxelSize
from streamer import open_experiment
from streamer.napari_plugin.aligned import AlignedSeries
from streamer.napari_plugin.layers import layers_of
from streamer.store.catalogue import Catalogue
from streamer.store.images import write_image
from tests.support.export import time_points_of

VOXEL = VoxelSize(1, 0.2, 0.2)
BEAD_UM = np.array([4.0, 6, 9])
WARP = np.random.default_rng(0).normal(0, 0.5, (7, 7, 3))


def with_pixels(time_point, folder, name, pixels, voxel=VOXEL, channel=0, **changes):
    write_image(folder, name, pixels, lambda: pixels[0], voxel, {})
    stack = replace(
        time_point.stack, image=name, channel_names=("",) * len(pixels), channel=channel
    )
    observation = replace(time_point.observation, shape=pixels.shape[1:], voxel=voxel)
    return replace(time_point, stack=stack, observation=observation, verdicts=(), **changes)


def bead(shape, voxel, at_um):
    places = np.moveaxis(np.indices(shape), 0, -1) * voxel.zyx_um
    return (1000 * np.exp(-(((places - at_um) / [1.2, 0.5, 0.5]) ** 2).sum(-1))).astype("uint16")


@pytest.mark.parametrize(
    ("alignment", "voxel"),
    [
        (Alignment(offset_um=np.array([-2.4, 3.3, -4.1])), VOXEL),
        (Alignment(rotation(0.3), np.array([0, -3.0, 2]), WARP, 5.0), VOXEL),
        (Alignment().after_reversal(11), VoxelSize(0.75, 0.15, 0.15)),
    ],
    ids=["shifted", "turned and warped", "reversed and zoomed"],
)
def test_a_bead_stays_in_place_and_in_the_cell_fills_layer(undisturbed, tmp_path, alignment, voxel):
    model = time_points_of(undisturbed)[0]
    first = bead((10, 80, 90), VOXEL, BEAD_UM)
    moved = bead((14, 90, 100), voxel, alignment.to_stack(BEAD_UM))
    later = np.stack([0 * moved + 7, moved])
    series = AlignedSeries(
        tmp_path,
        [
            with_pixels(model, tmp_path, "a", first[None], alignment=Alignment()),
            with_pixels(model, tmp_path, "b", later, voxel, channel=1, alignment=alignment),
        ],
    )
    fill, other = series.image(0).compute(), series.image(1).compute()
    for volume in fill:
        centre = (np.indices(volume.shape) * volume).sum((1, 2, 3)) / volume.sum()
        assert series.origin_um + centre * series.voxel_um == pytest.approx(BEAD_UM, abs=0.05)
    z, y, x = np.rint(-series.origin_um / series.voxel_um).astype(int)
    assert np.array_equal(fill[0, z : z + 10, y : y + 80, x : x + 90], first)
    assert not other[0].any()
    covered_um3 = (other[1] == 7).sum() * VOXEL.zyx_um.prod()
    assert covered_um3 == pytest.approx(moved.size * voxel.zyx_um.prod(), rel=0.1)


def test_single_planes_stay_one_plane(undisturbed, tmp_path):
    model, pixels = time_points_of(undisturbed)[0], np.ones((1, 1, 20, 30), "int16") * -5
    shifted = Alignment(offset_um=np.array([0, 1.0, 0]))
    series = [
        with_pixels(model, tmp_path, name, pixels, alignment=alignment)
        for name, alignment in (("a", Alignment()), ("b", shifted))
    ]
    image = AlignedSeries(tmp_path, series).image(0).compute()
    assert image.shape == (2, 1, 25, 30)
    assert image[1, 0, :, 0].tolist() == [0] * 5 + [-5] * 20


def test_tracks_outlines_and_changes_are_those_of_the_tables(undisturbed):
    with Catalogue(undisturbed.experiment) as catalogue:
        (_, grid, _), (labels, *_), (tracks, *_), (rings, own, _) = layers_of(catalogue, "dend")
    experiment = open_experiment(undisturbed.experiment)
    spines = pd.DataFrame(experiment.table("spines")).sort_values(["track_id", "t"])
    names = ["t", "common_z_um", "common_y_um", "common_x_um"]
    assert tracks[:, 0].tolist() == spines.track_id.tolist()
    assert np.allclose(tracks[:, 1:] * grid["scale"] + grid["translate"], spines[names], atol=1e-3)
    under_heads = labels.compute()[tuple(np.rint(tracks[:, 1:]).astype(int).T)]
    assert np.mean(under_heads == tracks[:, 0]) > 0.95  # a head may lie at its outline's edge
    changes = experiment.table("changes")
    shown = zip(rings[:, 0], own["features"]["track_id"], own["features"]["status"], strict=True)
    assert {*shown} == {*zip(changes["t"], changes["track_id"], changes["change"], strict=True)}
