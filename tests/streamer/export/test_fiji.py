"""The manual's steps for Fiji, carried out by ImageJ itself on pages that tell which they are."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from streamer.export.rois import write_rois
from tests.support.export import examples, time_points_of
from tests.support.optional import on_a_virtual_screen, require
from tests.support.service import pixels_of

IMAGEJ = Path("/usr/share/java/ij.jar")  # Debian's libij-java
DEPTH = 10


def hyperstack(order, channels=2, frames=1, depth=DEPTH):
    sizes = f"channels={channels} slices={depth} frames={frames}"
    return f'run("Stack to Hyperstack...", "order={order} {sizes} display=Color");'


THIRD_FRAME = 'run("Duplicate...", "duplicate frames=3");'
# By name: the channels, the file's axes from the slowest, the steps, and the frame to be shown.
FILES = {
    "as_opened": (2, "zc", "", 1),
    "alternating": (2, "zc", hyperstack("xyczt(default)"), 1),
    "in_turn": (2, "cz", hyperstack("xyzct"), 1),
    "repeated": (2, "ztc", hyperstack("xyctz", frames=3), 1),
    "over_time": (2, "tzc", hyperstack("xyczt(default)", frames=3) + THIRD_FRAME, 3),
    "flat": (2, "c", hyperstack("xyczt(default)", depth=1), 1),
    "flat_over_time": (2, "tc", hyperstack("xyczt(default)", 2, 3, 1) + THIRD_FRAME, 3),
    "one_channel": (1, "z", "", 1),
    "one_repeated": (1, "zt", hyperstack("xyctz", 1, 3), 1),
    "one_over_time": (1, "tz", hyperstack("xyczt(default)", 1, 3) + THIRD_FRAME, 3),
}
CLICK_EACH_ROI = """
roiManager("reset");
roiManager("Open", "{rois}");
for (i = 0; i < roiManager("count"); i++) {{
    roiManager("Select", i);
    File.append(getPixel(0, 0), "{shown}");
}}
close("*");
"""


def write_pages(path, channels, axes):
    """A page reads 2107 if it is channel 2, frame 1 and plane 7, all from 1."""
    values = {"c": 1000 * np.arange(channels), "t": 100 * np.arange(3), "z": np.arange(DEPTH)}
    pages = 1101 + sum(np.meshgrid(*(values[axis] for axis in axes), indexing="ij")).ravel()
    pixels = np.tile(pages.astype("uint16")[:, None, None], (1, 192, 192))
    tifffile.imwrite(path, pixels, metadata=None, photometric="minisblack")


@pytest.fixture
def for_fiji(undisturbed, tmp_path, monkeypatch):
    (code,) = examples("Fiji")
    monkeypatch.chdir(tmp_path)
    exec(code.replace('"EXPERIMENT"', repr(str(undisturbed.experiment))), {})
    return tmp_path / "for_fiji.tif"


def test_the_example_writes_the_stack_for_imagej(for_fiji, small_series):
    with tifffile.TiffFile(for_fiji) as file:
        assert file.imagej_metadata["slices"] == DEPTH
        assert np.array_equal(file.asarray(), pixels_of(small_series[3])[0])


@pytest.mark.slow
def test_each_roi_shows_its_plane_of_the_cell_fill(undisturbed, tmp_path):
    require(IMAGEJ.is_file() and shutil.which("java"), "ImageJ")
    time_point, macro = time_points_of(undisturbed)[0], ""
    for name, (channels, axes, steps, _) in FILES.items():
        image, rois, shown = (tmp_path / f"{name}.{suffix}" for suffix in ("tif", "zip", "txt"))
        write_pages(image, channels, axes)
        stack = replace(time_point.stack, channel_names=("",) * channels, channel=channels - 1)
        observation = replace(time_point.observation, shape=(DEPTH if "z" in axes else 1, 192, 192))
        write_rois(rois, replace(time_point, stack=stack, observation=observation))
        macro += f'open("{image}"); {steps}' + CLICK_EACH_ROI.format(rois=rois, shown=shown)
    (tmp_path / "steps.ijm").write_text(macro + 'run("Quit");')
    # With -port0 it neither looks for another ImageJ nor listens for one.
    java = ["java", f"-Duser.home={tmp_path}", "-cp", IMAGEJ, "ij.ImageJ", "-port0"]
    on_a_virtual_screen([*java, "-macro", tmp_path / "steps.ijm"])

    verdicts = sorted(time_point.verdicts, key=lambda verdict: verdict.track_id)
    planes = np.array([round(verdict.place_um[0]) + 1 for verdict in verdicts])
    assert len({*planes}) > 1
    for name, (channels, axes, _, frame) in FILES.items():
        pages = 1000 * channels + 100 * frame + (planes if "z" in axes else 1)
        right = np.loadtxt(tmp_path / f"{name}.txt") == pages
        assert not right.any() if name == "as_opened" else right.all(), name
