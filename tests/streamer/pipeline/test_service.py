import os
import shutil

import numpy as np
import pytest
import tifffile

from streamer import SpinestreamError
from streamer.export.overview import overview
from streamer.pipeline.service import open_service
from streamer.pipeline.workers import linking
from streamer.settings import Settings
from streamer.store.images import read_image
from tests.support.faults import extend_but_fail_on_t2
from tests.support.service import pixels_of, spinestream, write_stack


def test_a_batch_is_stored_linked_and_told_in_order(undisturbed, small_series):
    undisturbed.assert_events_fold_to_export()
    analysed = [e for e in undisturbed.events("stack.analysed") if not e["revised"]]
    assert [(e["t"], e["source"]) for e in analysed] == [(t, f"dend_t{t}.tif") for t in range(5)]
    assert analysed[0]["found"] == analysed[0]["spines"] > 5
    assert analysed[0]["formed"] == 0
    last_of_each = {event["t"]: event["type"] for event in undisturbed.events()}
    assert set(last_of_each.values()) == {"stack.analysed"}
    pixels, voxel = read_image(undisturbed.experiment, analysed[2]["image"])
    np.testing.assert_array_equal(pixels, pixels_of(small_series[2]))
    assert voxel.x_um == pytest.approx(0.12)


@pytest.mark.parametrize("arrivals", [[[0], [1, 2], [3, 4]], [[1, 3], [4], [0, 2]]], ids=str)
@pytest.mark.slow
def test_restarts_and_late_stacks_give_the_same_tables(lab, undisturbed, small_series, arrivals):
    for batch in arrivals:
        lab.add(*(small_series[t] for t in batch))
        lab.run()
    assert lab.tables_but_for_ids() == undisturbed.tables_but_for_ids()
    assert len(lab.events("stack.ingested")) == 5
    lab.assert_events_fold_to_export()


def test_nothing_is_redone_in_a_moved_experiment_even_for_a_touched_file(lab, undisturbed):
    lab.copy_of(undisturbed)
    os.utime(lab.incoming / "dend_t1.tif", (1e9, 1e9))
    (lab.incoming / "dend_t2.tif").unlink()
    assert not lab.run()
    assert lab.events() == undisturbed.events()
    assert lab.tables() == undisturbed.tables()


@pytest.mark.slow
def test_an_overwritten_file_replaces_its_time_point_and_both_images_stay(
    lab, undisturbed, small_series
):
    lab.add(*small_series)
    shutil.copy(small_series[4], lab.incoming / "dend_t1.tif")
    lab.run()
    lab.add(small_series[1])
    lab.run()
    assert lab.tables_but_for_ids() == undisturbed.tables_but_for_ids()
    assert len(list(lab.experiment.glob("images/dend/*.ome.zarr"))) == 6
    lab.assert_events_fold_to_export()


def test_a_file_overwritten_at_another_time_is_a_new_time_point(lab, small_series):
    for t in range(2):
        scale = {"PhysicalSizeX": 0.12, "PhysicalSizeY": 0.12, "PhysicalSizeZ": 1.0}
        metadata = {"axes": "CZYX", "AcquisitionDate": f"2024-03-0{t + 1}T10:00:00", **scale}
        tifffile.imwrite(
            lab.incoming / "now.ome.tif", pixels_of(small_series[t]), metadata=metadata
        )
        lab.run()
    assert [row["interval_s"] for row in lab.tables()["dynamics"]][:2] == ["", "86400"]

    shutil.copy(lab.incoming / "now.ome.tif", lab.incoming / "now_1.ome.tif")
    lab.run()
    assert len(lab.tables()["stacks"]) == 2  # a copy under another name is no third visit


def test_a_stack_without_a_scale_waits_for_the_flag_while_others_go_on(lab, small_series):
    write_stack(lab.incoming / "bare_t0.tif", pixels_of(small_series[0]), pixel_size_um=None)
    lab.add(small_series[0])
    assert lab.run() == lab.run() == {"bare_t0.tif"}
    (rejected,) = lab.events("stack.rejected")
    assert "--pixel-size" in rejected["fix"]
    assert [row["position"] for row in lab.tables()["stacks"]] == ["dend"]
    assert not lab.run(pixel_size_um=0.12)
    assert [row["position"] for row in lab.tables()["stacks"]] == ["bare", "dend"]


def test_a_refused_file_that_is_removed_is_forgotten(lab, small_series):
    (lab.incoming / "cut_t0.tif").write_bytes(small_series[0].read_bytes()[:300_000])
    assert lab.run() == {"cut_t0.tif"}
    assert overview(lab.experiment)["refused"][0]["incomplete"]
    (lab.incoming / "cut_t0.tif").unlink()
    assert not lab.run()
    assert overview(lab.experiment)["refused"] == []


def test_a_blank_stack_keeps_its_time_point_and_loses_no_spine(lab, small_series):
    lab.add(small_series[0], small_series[2])
    darkness = np.random.default_rng(0).poisson(20, (1, 10, 192, 192)).astype("u2")
    write_stack(lab.incoming / "dend_t1.tif", darkness)
    lab.run()
    blank, after = lab.tables()["stacks"][1:]
    assert (blank["t"], blank["flag"], blank["spines"]) == ("1", "blank", "")
    assert "shutter" in blank["warnings"]
    assert not [event for event in lab.events("spine.") if event["t"] == 1]
    assert int(after["lost"]) < int(after["spines"]) / 2


def test_the_first_stack_chooses_the_channel_for_its_position(lab, small_series):
    fill = pixels_of(small_series[0])
    noise = np.random.default_rng(0).poisson(20, fill.shape).astype(fill.dtype)
    write_stack(lab.incoming / "two_t0.tif", np.concatenate([noise, fill]))
    write_stack(lab.incoming / "two_t1.tif", np.concatenate([fill, noise]))
    lab.run()
    tables = lab.tables()
    assert [row["channel"] for row in tables["stacks"]] == ["2", "2"]
    assert tables["spines"][0]["brightness"] == tables["spines"][0]["brightness_ch2"]
    lab.assert_events_fold_to_export()


@pytest.mark.slow
def test_a_stack_that_fails_to_link_is_set_aside_until_the_next_start(
    lab, undisturbed, small_series, monkeypatch
):
    lab.add(*small_series)
    with monkeypatch.context() as patch:
        patch.setattr(linking, "extend", extend_but_fail_on_t2)
        assert lab.run() == {"dend_t2.tif"}
    assert "could not be linked" in lab.events("stack.rejected")[0]["cause"]
    assert len(lab.tables()["stacks"]) == 4
    assert not lab.run()
    assert lab.tables_but_for_ids() == undisturbed.tables_but_for_ids()
    lab.assert_events_fold_to_export()


@pytest.mark.parametrize(
    ("flags", "message"),
    [({"linker": "magic"}, "Choose one of: ilp"), ({"model": "absent.onnx"}, "cannot be read")],
)
def test_a_bad_method_stops_the_start(lab, flags, message):
    with pytest.raises(SpinestreamError, match=message):
        lab.run(**flags)


def test_a_damaged_model_stops_the_start(lab):
    (lab.root / "net.onnx").write_text("not a net")
    with pytest.raises(SpinestreamError, match="--model"):
        lab.run(model=lab.root / "net.onnx")


@pytest.mark.parametrize("experiment", [".", "results"])
def test_the_experiment_may_not_lie_in_the_incoming_folder(tmp_path, experiment):
    with (
        pytest.raises(SpinestreamError, match="never written to"),
        open_service(tmp_path, tmp_path / experiment, Settings()),
    ):
        pass
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("begun", [True, False])
def test_swapped_folders_are_refused_before_anything_is_written(
    lab, undisturbed, small_series, begun
):
    if begun:
        lab.copy_of(undisturbed)
    else:
        lab.add(small_series[0], folder="mouse1")
        lab.experiment.mkdir()
    before = sorted(lab.root.rglob("*"))
    result = spinestream("run", lab.experiment, lab.incoming)
    assert result.returncode == 1
    assert "Name the microscope's folder first" in result.stderr
    assert sorted(lab.root.rglob("*")) == before


def test_the_service_does_not_claim_to_watch_before_it_does(lab):
    settings = Settings(scheduler=lab.scheduler)
    with open_service(lab.incoming, lab.experiment, settings) as service:
        assert service.watching()["state"] == "starting"
