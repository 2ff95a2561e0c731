"""The settings that say what a file's axes mean."""

import numpy as np
import pytest

from tests.support.acquisition import assert_reads_as, noise, refusal_in, stacks_in, write_imagej

TRUTH = noise(4, 2, 3, 8, 8)  # (t, c, z, y, x)
AS_WRITTEN = TRUTH.transpose(0, 2, 1, 3, 4).reshape(-1, 8, 8)  # the channels take turns


def test_slices_that_were_saved_as_frames(tmp_path):
    write_imagej(tmp_path / "a.tif", TRUTH[0, 0], "TYX")
    assert len(stacks_in(tmp_path)) == 3
    assert_reads_as(stacks_in(tmp_path, frames_are_slices=True), TRUTH[:1, :1])


@pytest.mark.parametrize("axes", ["ZYX", "TYX"])
def test_one_long_run_of_planes_is_cut_into_channels_and_stacks(tmp_path, axes):
    write_imagej(tmp_path / "a.tif", AS_WRITTEN, axes)
    assert_reads_as(stacks_in(tmp_path, interleaved_channels=2, slices_per_stack=3), TRUTH)


def test_interleaved_channels_in_each_stack_of_a_series(tmp_path):
    write_imagej(tmp_path / "a.tif", AS_WRITTEN.reshape(4, 6, 8, 8), "TZYX")
    assert_reads_as(stacks_in(tmp_path, interleaved_channels=2), TRUTH)


@pytest.mark.parametrize(
    ("count", "groups"), [(2, [[0, 1], [2, 3]]), (3, [[0, 1, 2], [3]]), (99, [range(4)])]
)
def test_repeated_volumes_are_averaged(tmp_path, count, groups):
    write_imagej(tmp_path / "a.tif", TRUTH.swapaxes(1, 2), "TZCYX")
    means = [
        TRUTH[list(group)].sum(axis=0, dtype="f4") / np.float32(len(group)) for group in groups
    ]
    sources = stacks_in(tmp_path, average_volumes=count)
    assert_reads_as(sources, means)
    np.testing.assert_array_equal(sources[0].stored.frames(1, 2), TRUTH[list(groups[0]), 1, 2])


def test_what_a_file_states_is_left(tmp_path):
    write_imagej(tmp_path / "a.tif", TRUTH.swapaxes(1, 2), "TZCYX")
    options = {"frames_are_slices": True, "interleaved_channels": 2, "slices_per_stack": 2}
    assert_reads_as(stacks_in(tmp_path, **options), TRUTH)


def test_planes_that_do_not_add_up_are_refused(tmp_path):
    write_imagej(tmp_path / "a.tif", AS_WRITTEN[:-1])
    refusal = refusal_in(tmp_path, interleaved_channels=2, slices_per_stack=3)
    assert "23 planes" in refusal.cause
    assert "slices_per_stack" in refusal.fix
