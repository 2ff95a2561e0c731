"""When the time points of one file were taken, wherever the file says it."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import tifffile
import zarr

from streamer.acquisition.inspection import inspect_path
from streamer.acquisition.settings import AcquisitionSettings
from tests.streamer.readers.test_capture_modes import elapsed_s
from tests.streamer.readers.test_ome_rules import converted
from tests.streamer.readers.test_other_formats import make_zarr
from tests.support.acquisition import noise, stacks_in, write_imagej
from tests.support.format_writers import czi, ome_xml
from tests.support.service import pixels_of

SERIES = noise(3, 2, 4, 16, 24)
NINE = datetime(2024, 3, 14, 9, tzinfo=UTC)
STARTED = f"<AcquisitionDateAndTime>{NINE.isoformat()}</AcquisitionDateAndTime>"


def clock(*seconds):
    return [(NINE + timedelta(seconds=each)).isoformat() for each in seconds]


@pytest.fixture
def czi_path(tmp_path):
    pytest.importorskip("czifile")
    return tmp_path / "a.czi"


@pytest.mark.parametrize("each", [1, 4, 8], ids=["time point", "slice", "plane"])
@pytest.mark.parametrize("where", ["attachment", "offsets"])
def test_czi_stamps_may_be_one_for_each(czi_path, each, where):
    stamps = [start + 2 * n for start in (0, 600, 2400) for n in range(each)]
    offsets = f"<Positions><List><Offsets>{' '.join(map(str, stamps))}</Offsets></List></Positions>"
    if where == "offsets":
        czi_path.write_bytes(
            czi(SERIES, image=f"{STARTED}<Dimensions><T>{offsets}</T></Dimensions>")
        )
    else:
        czi_path.write_bytes(czi(SERIES, image=STARTED, stamps=stamps))
    assert elapsed_s(stacks_in(czi_path.parent)) == [0, 600, 2400]


def test_czi_stamps_that_fit_no_count_give_no_time(czi_path):
    czi_path.write_bytes(czi(SERIES, image=STARTED, stamps=range(7)))
    assert elapsed_s(stacks_in(czi_path.parent)) == [0, None, None]


def test_each_czi_scene_has_the_times_of_its_own_planes(czi_path):
    taken = clock(0, 600, 1200, 90, 700, 1290)
    czi_path.write_bytes(czi(SERIES, second_scene=SERIES + 1, stamps=[0, 2, 4], taken=taken))
    sources = sorted(stacks_in(czi_path.parent), key=lambda source: source.position)
    assert [source.acquired.isoformat() for source in sources] == taken


def test_czi_planes_that_all_have_one_time_yield_to_the_stamps(czi_path):
    czi_path.write_bytes(czi(SERIES, stamps=[50, 650, 2450], taken=clock(0, 0, 0)))
    assert elapsed_s(stacks_in(czi_path.parent)) == [0, 600, 2400]


def inspected_s(folder):
    (stacks,) = inspect_path(folder, AcquisitionSettings(settle_s=0))["positions"].values()
    return [stack["elapsed_s"] for stack in stacks]


def write_zarr(path, step, unit, outer=1, series=SERIES):
    make_zarr(path, 2, shape=series.shape)[:] = series
    group = zarr.open_group(path)
    (pyramid,) = group.attrs["multiscales"]
    pyramid["axes"][0] |= {"type": "time", "unit": unit}
    pyramid["datasets"][0]["coordinateTransformations"][0]["scale"][0] = step
    pyramid["coordinateTransformations"] = [{"type": "scale", "scale": [outer, 1, 1, 1, 1]}]
    group.attrs["multiscales"] = [pyramid]


@pytest.mark.parametrize(
    ("step", "unit", "outer", "interval_s"),
    [
        (10, "minute", 1, 600),
        (1, "second", 30, 30),
        (1, "day", 1, 86400),
        (1, "millisecond", 1, None),
        (10, "", 1, None),
    ],
)
def test_the_interval_of_a_zarr(tmp_path, step, unit, outer, interval_s):
    write_zarr(tmp_path / "a.zarr", step, unit, outer)
    assert inspected_s(tmp_path) == [interval_s and t * interval_s for t in range(3)]


def test_the_interval_of_a_zarr_reaches_the_tables(lab, small_series):
    series = np.stack([pixels_of(path) for path in small_series[:2]]) + 1
    write_zarr(lab.incoming / "dend.zarr", 10, "minute", series=series)
    assert not lab.run(pixel_size_um=0.12, z_step_um=1)
    assert {float(r["interval_s"]) for r in lab.tables()["dynamics"] if r["t"] == "1"} == {600}


def test_a_converted_zarr_has_the_times_of_its_xml(tmp_path):
    planes = "".join(f'<Plane TheT="{t}" DeltaT="{s}"/>' for t, s in enumerate((0, 2400)))
    converted(tmp_path / "a.zarr", ome_xml(4, inner=planes, times=2))
    sources = stacks_in(tmp_path)
    assert (sources[0].acquired, elapsed_s(sources)) == (datetime(2024, 3, 14, 9), [0, 2400])


@pytest.mark.parametrize(
    ("names", "later_s"),
    [(("a_day0", "a_day1"), [86400, 87000, 87600]), (("a_t0", "a_t1"), [None] * 3)],
)
def test_a_later_file_without_a_clock_is_timed_by_its_name_alone(tmp_path, names, later_s):
    for name in names:
        write_zarr(tmp_path / f"{name}.zarr", 10, "minute")
    assert inspected_s(tmp_path) == [0, 600, 1200, *later_s]


def test_an_ome_tiff_with_an_interval_and_no_date(tmp_path):
    metadata = {"axes": "TCZYX", "TimeIncrement": 10, "TimeIncrementUnit": "min"}
    tifffile.imwrite(tmp_path / "a.ome.tif", SERIES, metadata=metadata)
    assert inspected_s(tmp_path) == [0, 600, 1200]


@pytest.mark.parametrize(("interval_s", "expected"), [(600, [0, 600, 1200]), (0.5, [None] * 3)])
def test_an_imagej_file_with_an_interval_and_no_date(tmp_path, interval_s, expected):
    write_imagej(tmp_path / "a.tif", SERIES[:, 0], "TZYX", {"finterval": interval_s})
    assert inspected_s(tmp_path) == expected
