from dataclasses import replace

import numpy as np
import tifffile

from streamer.acquisition.leftovers import pages_left
from tests.support.acquisition import noise, stacks_in, write_imagej


def test_a_page_that_no_reader_took_is_found(tmp_path):
    for z in range(3):
        write_imagej(tmp_path / f"a_z{z}.tif", noise(8, 8, seed=z), "YX")
    found = stacks_in(tmp_path)
    assert not pages_left(tmp_path, found)
    tifffile.imwrite(tmp_path / "b.tif", np.ones((2, 8, 8), "u1"), photometric="minisblack")
    (problem,) = pages_left(tmp_path, found)
    assert problem.subject.endswith("b.tif")
    assert problem.cause.startswith("2 of its planes")


def test_flyback_frames_excuse_only_their_own_file(tmp_path):
    write_imagej(tmp_path / "a.tif", noise(3, 8, 8), "ZYX")
    (source,) = stacks_in(tmp_path)
    found = [replace(source, discarded="1 flyback frame of each volume")]
    tifffile.imwrite(tmp_path / "b.tif", np.ones((2, 8, 8), "u1"), photometric="minisblack")
    (problem,) = pages_left(tmp_path, found)
    assert problem.subject.endswith("b.tif")
