"""Each format is read back by its usual library, and compared with the tables."""

from dataclasses import replace
from itertools import pairwise

import geff
import morphio
import numpy as np
import pandas as pd
import pytest
from geff.validate.data import ValidationConfig
from roifile import roiread
from skimage.measure import points_in_poly

from algorithms.model.observation import Dendrite
from algorithms.volume import VoxelSize
from streamer.export.rois import write_rois
from streamer.export.swc import write_swc
from streamer.export.track_graph import write_geff
from streamer.roi_sets import read_roi_sets
from tests.support.export import flagged, time_points_of

STRICT = ValidationConfig(graph=True, tracklet=True)


def read_swc(path):
    return morphio.Morphology(str(path), warning_handler=morphio.WarningHandlerCollector())


def with_observation(time_point, **changes):
    observation = replace(time_point.observation, **changes)
    return replace(time_point, observation=observation)


def test_each_spine_has_a_roi_around_its_head_in_its_plane(exported):
    for t, rows in pd.read_csv(exported / "spines.csv").groupby("t"):
        rois = roiread(exported / f"positions/dend/rois/t{t:03}.zip")
        assert [roi.name for roi in rois] == [f"track-{each:04}" for each in rows.track_id]
        for roi, row in zip(rois, rows.itertuples(), strict=True):
            head = np.array([[row.x_um, row.y_um]]) / 0.12 + 0.5
            assert points_in_poly(head, roi.coordinates()).all()
            assert roi.position == round(row.z_um) + 1


def test_a_roi_follows_the_pixel_edges_and_the_channel_of_a_hyperstack(undisturbed, tmp_path):
    time_point = time_points_of(undisturbed)[0]
    first_pixel = np.array([[-0.1, -0.05], [-0.1, 0.05], [0.1, 0.05], [0.1, -0.05]])
    spines = tuple(
        replace(spine, outline_um=first_pixel, head_um=(4, 0, 0))
        for spine in time_point.observation.spines
    )
    time_point = with_observation(time_point, spines=spines, voxel=VoxelSize(2, 0.2, 0.1))
    stack = replace(time_point.stack, channel_names=("red", "green"), channel=1)
    write_rois(tmp_path / "set.zip", replace(time_point, stack=stack))
    roi = roiread(tmp_path / "set.zip")[0]
    assert roi.coordinates().tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert (roi.c_position, roi.z_position) == (2, 3)


def test_a_single_planes_rois_lie_on_the_fills_page_and_are_read_back(undisturbed, tmp_path):
    time_point = with_observation(time_points_of(undisturbed)[0], shape=(1, 192, 192))
    stack = replace(time_point.stack, channel_names=("red", "green"), channel=1)
    time_point, path = replace(time_point, stack=stack), tmp_path / "t000.zip"
    write_rois(path, time_point)
    assert {roi.position for roi in roiread(path)} == {2}
    scoring = read_roi_sets([path], [time_point])[0][0]
    assert {*scoring.tips_um[:, 0]} == {0}


def test_the_swc_has_the_length_of_the_dendrites_and_their_joints(undisturbed, exported):
    time_points = time_points_of(undisturbed)
    for row in pd.read_csv(exported / "stacks.csv").itertuples():
        sections = read_swc(exported / f"positions/dend/dendrites/t{row.t:03}.swc").sections
        length = sum(np.linalg.norm(np.diff(s.points, axis=0), axis=1).sum() for s in sections)
        traced = time_points[row.t].observation.dendrites
        joints = sum(
            np.linalg.norm(traced[each.parent].points_um - each.points_um[0], axis=1).min()
            for each in traced
            if each.parent is not None
        )
        assert length == pytest.approx(row.dendrite_length_um + joints, abs=0.01)


def test_a_branch_hangs_on_its_parent_and_a_name_stays_in_the_header(undisturbed, tmp_path):
    trunk = Dendrite(np.array([[3.0, 2, x] for x in range(5)]), np.full(5, 0.5))
    branch = Dendrite(np.array([[3.0, 2.5, 2], [3, 4, 2]]), np.full(2, 0.25), parent=0)
    lone = Dendrite(trunk.points_um + 9, trunk.radius_um)
    time_point = with_observation(time_points_of(undisturbed)[0], dendrites=(trunk, branch, lone))
    write_swc(
        tmp_path / "a.swc", "ü\n1 1 0 0 0 9 -1", 0, replace(time_point, dendrite_ids=(1, 2, 3))
    )
    tree, other = read_swc(tmp_path / "a.swc").root_sections
    assert tree.points.tolist() == [[0, 2, 3], [1, 2, 3], [2, 2, 3]]
    assert [child.points[-1].tolist() for child in tree.children] == [[4, 2, 3], [2, 4, 3]]
    assert (tree.diameters[0], other.children) == (1, [])


def test_the_graph_holds_the_tracks(exported):
    graph, metadata = geff.read(exported / "positions/dend/tracks.geff", data_validation=STRICT)
    spines = pd.read_csv(exported / "spines.csv")
    nodes = pd.DataFrame([graph.nodes[node] for node in sorted(graph)])
    nodes = nodes.rename(columns={axis: f"{axis}_um" for axis in "zyx"})
    pd.testing.assert_frame_equal(nodes, spines[nodes.columns], check_dtype=False)
    links = {pair for _, rows in spines.groupby("track_id") for pair in pairwise(rows.index)}
    assert set(graph.edges) == links != set()
    assert [axis.name for axis in metadata.axes] == ["t", "z", "y", "x"]


def test_edges_cross_a_flagged_stack_and_unknown_values_are_missing(undisturbed, tmp_path):
    first, second, third = time_points_of(undisturbed)[:3]
    dark = [replace(s, relative_brightness=(None,)) for s in first.observation.spines]
    time_points = [with_observation(first, spines=tuple(dark)), flagged(second), third]
    write_geff(tmp_path / "a.geff", "a", time_points)
    graph, _ = geff.read(tmp_path / "a.geff", data_validation=STRICT)
    assert {(graph.nodes[a]["t"], graph.nodes[b]["t"]) for a, b in graph.edges} == {(0, 2)}
    assert {node["t"] for node in graph.nodes.values() if "relative_brightness" in node} == {2}
