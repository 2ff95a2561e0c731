"""Files that d40ff1e misread, in `inspect`, `run` and `watch`, and in its own experiments."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest

from streamer.acquisition.ordering import in_time_order, visit_times_s
from streamer.readers import czi, registry, scanimage
from streamer.store.catalogue import Catalogue
from streamer.verification import verify
from tests.streamer.readers.test_scanimage import SERIES, lines, write_classic
from tests.support import format_writers
from tests.support.acquisition import noise
from tests.support.service import pixels_of, spinestream, wait_until
from tests.support.shared import SHARED
from tests.support.thorimage_stream import NINE, Stream

# By position: the sizes (c, z, y, x) of its stacks, and the seconds after its first.
RIGHT = {
    "thor_ome_tiff/dend": ([2, 4, 32, 48], [0, 5, 10]),
    "thor_ome_tiff_two_visits/dend": ([1, 4, 32, 48], [0, 0]),
    "thor_ome_tiff_mroi/dend/roi0": ([2, 4, 32, 48], [0, 5, 10]),
    "thor_ome_tiff_mroi/dend/roi1": ([2, 4, 16, 48], [0, 5, 10]),
    "czi_stamp_per_plane/a": ([1, 4, 16, 24], [0, 600, 1200]),
    "si5_averaged_split/dend": ([1, 4, 16, 24], [None]),
    "lsm_mixed_depth/a": ([2, 3, 16, 24], [None]),
    "nd2_aspect/a": ([1, 4, 16, 24], [0]),
    "zarr_times/a": ([1, 4, 16, 24], [0, 600, 1200]),
}
STACKS = sum(len(times) for _, times in RIGHT.values())


def add_the_cases(lab):
    for module in ("czifile", "nd2"):
        pytest.importorskip(module)
    for case in {position.split("/")[0] for position in RIGHT}:
        shutil.copytree(SHARED / "misread" / case, lab.incoming / case)


def assert_stored_right(lab):
    assert not lab.events("stack.rejected")
    sizes = {}
    for event in lab.events("stack.ingested"):
        sizes[event["position"]] = [event["sizes"][axis] for axis in "CZYX"]
        is_warned = any("aspect ratio" in warning for warning in event["warnings"])
        assert is_warned == event["source"].endswith(".nd2")
    assert sizes == {position: own for position, (own, _) in RIGHT.items()}
    with Catalogue(lab.experiment) as catalogue:
        for position, (_, elapsed_s) in RIGHT.items():
            stacks = in_time_order(catalogue.stacks.of_position(position))
            times_s = visit_times_s([s.acquired for s in stacks], [s.named_s for s in stacks])
            assert [s if s is None else s - times_s[0] for s in times_s] == elapsed_s
    assert not verify(lab.experiment, lab.incoming).problems


@pytest.mark.real_data
def test_inspect_and_run(lab):
    add_the_cases(lab)
    report = json.loads(spinestream("inspect", lab.incoming, "--json").stdout)
    assert not report["problems"]
    assert {
        position: ([own[0]["sizes"][axis] for axis in "CZYX"], [s["elapsed_s"] for s in own])
        for position, own in report["positions"].items()
    } == RIGHT
    assert not lab.run(pixel_size_um=0.1)
    assert_stored_right(lab)


@pytest.mark.slow
@pytest.mark.real_data
def test_watch(lab, start_watch):
    watch = start_watch(lab, "--scheduler", lab.scheduler, "--pixel-size", "0.1")
    with closing(watch.subscribe()):
        add_the_cases(lab)
        wait_until(
            lambda: len({(e["position"], e["t"]) for e in lab.events("stack.analysed")}) == STACKS
        )
    assert_stored_right(lab)


def refusals(lab):
    with Catalogue(lab.experiment) as catalogue:
        return [refusal.key for refusal in catalogue.sources.refusals()]


def test_a_stream_that_was_stored_as_plain_ome_keeps_its_tracks_and_edits(
    lab, small_series, monkeypatch, caplog
):
    series = np.stack([pixels_of(path) for path in small_series[:2]]) + 1
    Stream(lab.incoming / "dend_001", {0: series}).finish()
    with monkeypatch.context() as released:
        others = {name: each for name, each in registry.READERS.items() if name != "thorimage"}
        released.setattr(registry, "READERS", others)
        assert lab.run(pixel_size_um=0.12) == {"dend_001/Image.tif"}
    position = "dend_001/Image/p2"
    spine = next(row for row in lab.tables()["spines"] if row["position"] == position)
    lab.edit("reject", position, track_id=int(spine["track_id"]))
    before = lab.tables()

    assert not lab.run(pixel_size_um=0.12)
    assert (lab.tables(), refusals(lab)) == (before, [])
    assert "dend_001/Image_scan_1_region_0: an earlier release" in caplog.text
    assert not verify(lab.experiment, lab.incoming).problems

    again = series[1:] ^ np.random.default_rng(0).integers(0, 2, series[1:].shape, series.dtype)
    Stream(lab.incoming / "dend_002", {0: again}, started=NINE + 86400).finish()
    assert not lab.run(pixel_size_um=0.12)
    (row,) = (r for r in lab.tables()["stacks"] if r["source"] == "dend_002/Experiment.xml")
    assert (row["position"], row["t"], row["formed"], row["lost"]) == (position, "2", "0", "0")


@pytest.mark.parametrize(("slices", "frames", "stored"), [(4, 10, 1), (1, 40, 4)])
def test_a_split_grab_whose_files_were_taken_one_by_one(lab, monkeypatch, slices, frames, stored):
    settings = {"channelsSave": 1, "stackNumSlices": slices, "acqNumFrames": frames}
    settings |= {"acqNumAveragedFrames": 10, "loggingFramesPerFile": 20}
    for number, pages in enumerate(np.split(SERIES[0, 0], 2), 1):
        path = lab.incoming / f"dend_001_00{number}.tif"
        write_classic(path, lines(settings, "scanimage.SI5."), pages)
    with monkeypatch.context() as released:
        released.setattr(scanimage, "_file_names", lambda name, *_: (name[:-4], [name]))
        lab.run(pixel_size_um=0.1)
    assert len(refusals(lab)) == 2
    assert not lab.run(pixel_size_um=0.1)
    assert ([len(own) for own in lab.series().values()], refusals(lab)) == ([stored], [])
    assert not verify(lab.experiment, lab.incoming).problems


@pytest.mark.parametrize("interval_s", [2, 600])
def test_czi_times_that_were_stored_wrongly_are_named(lab, monkeypatch, caplog, interval_s):
    pytest.importorskip("czifile")
    started = "<AcquisitionDateAndTime>2024-03-14T09:00:00Z</AcquisitionDateAndTime>"
    stamps = [t * interval_s + z / 4 for t in range(2) for z in range(4)]
    data = format_writers.czi(noise(2, 1, 4, 16, 24), image=started, stamps=stamps)
    (lab.incoming / "a.czi").write_bytes(data)
    with monkeypatch.context() as released:
        released.setattr(czi, "_time_stamps", lambda *_: stamps[:2])
        assert not lab.run()
    before = lab.tables()
    assert not lab.run()
    assert lab.tables() == before
    assert ("a: an earlier release took the times" in caplog.text) == (interval_s == 600)
