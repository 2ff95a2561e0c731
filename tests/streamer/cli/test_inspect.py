import json
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from streamer.cli import app
from tests.support.acquisition import noise, write_imagej
from tests.support.shared import SHARED

EXPECTED = SHARED / "formats" / "expected.json"
CASES = json.loads(EXPECTED.read_text(encoding="utf-8")) if EXPECTED.exists() else []
LINE_SCANS = ("bruker/pv54_linescan_complete", "thorimage/fastz_xml_only")


def inspect(*arguments):
    return CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.real_data
@pytest.mark.parametrize("by_folder", [False, True], ids=["file", "folder"])
@pytest.mark.parametrize(
    "case", [case for case in CASES if "scanimage" not in case["case"]], ids=lambda c: c["case"]
)
def test_real_files_are_understood(case, by_folder):
    result = inspect(SHARED / "formats" / case["case" if by_folder else "path"], "--json")
    report, is_line_scan = json.loads(result.stdout), case["case"] in LINE_SCANS
    assert (report["sizes"], report["dtype"]) == (case["sizes"], case["dtype"])
    for axis, size in case["voxel_um"].items():
        assert report["voxel_um"][axis] == (size and pytest.approx(size, rel=1e-12))
    if case["acquired"]:
        times = [datetime.fromisoformat(each["acquired"]) for each in (report, case)]
        if report["format"] == "lif":  # the case gives the stamp without its zone
            times[1] = times[1].replace(tzinfo=UTC)
        assert abs((times[0] - times[1]).total_seconds()) < (0.001 if times[1].microsecond else 1)
    else:
        assert report["acquired"] is None
    assert report["complete"] == (case["pixels"] == "complete" and not is_line_scan)
    assert ("line scan" in result.stdout) == is_line_scan
    assert result.exit_code == is_line_scan


def test_a_folder_shows_its_positions_in_time_order_and_where_values_came_from(tmp_path):
    for seed, name in enumerate(["m1/a_t10.tif", "m1/a_t2.tif", "m1/b_t1.tif", "m1/b_t2.tif"]):
        path = write_imagej(tmp_path / name, noise(3, 16, 16, seed=seed))
    path.write_bytes(path.read_bytes()[:1000])
    text = inspect(tmp_path).stdout
    order = ["Position m1/a", "m1/a_t2.tif", "m1/a_t10.tif", "Position m1/b", "Incomplete: m1/b_t2"]
    assert sorted(order, key=text.rindex) == order
    assert "0.125 x 0.125 um  (from the resolution tags" in text
