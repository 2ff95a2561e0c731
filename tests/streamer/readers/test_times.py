"""When the time points of one file were taken, wherever the file says it."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.streamer.readers.test_capture_modes import elapsed_s
from tests.support.acquisition import noise, stacks_in
from tests.support.format_writers import czi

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
