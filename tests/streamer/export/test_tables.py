from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import zarr

from streamer.export.tables import columns, write_csv
from tests.support.service import read_table


def test_spines_csv_starts_with_the_promised_columns(undisturbed):
    first = undisturbed.tables()["spines"][0]
    assert list(first)[:6] == ["position", "t", "track_id", "x_um", "y_um", "z_um"]
    assert first["brightness_ch1"] == first["brightness"] != ""


def test_the_tables_agree_with_each_other(undisturbed):
    tables = undisturbed.tables()
    by_time = Counter(row["t"] for row in tables["spines"])
    unbridged = [row for row in tables["dynamics"] if row["gaps_bridged"] == "false"]
    assert len(by_time) == 5
    for rows in (tables["stacks"], unbridged):
        assert {row["t"]: int(row["spines"]) for row in rows} == by_time
    assert sum(int(row["spines"]) for row in tables["dendrites"]) == by_time.total()
    sightings = {row["track_id"]: int(row["sightings"]) for row in tables["tracks"]}
    assert sightings == Counter(row["track_id"] for row in tables["spines"])


def test_a_row_leads_to_its_pixels_in_the_label_image(undisturbed):
    tables = undisturbed.tables()
    labels = zarr.open_array(undisturbed.experiment / tables["stacks"][0]["labels"] / "0")[0]
    rows = [row for row in tables["spines"] if row["t"] == "0" and row["label"]]
    assert rows
    for row in rows:
        painted = np.argwhere(labels == int(row["label"])) * (1, 0.12, 0.12)
        head = [float(row[name]) for name in ("z_um", "y_um", "x_um")]
        assert np.linalg.norm(painted - head, axis=1).min() < 1


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", " =a", "\ta"])
def test_a_name_like_a_formula_stays_text(tmp_path, name):
    write_csv(
        tmp_path / "t.csv",
        ["position", "x", "note"],
        [{"position": name, "x": -1.5, "note": 'ü,"b"'}],
    )
    assert read_table(tmp_path / "t.csv") == [
        {"position": f"'{name}", "x": "-1.5", "note": 'ü,"b"'}
    ]


def test_the_manual_names_every_column():
    docs = Path(__file__).parents[3] / "docs"
    manual = "".join(
        (docs / page).read_text("utf-8") for page in ("results.md", "developers/events.md")
    )
    names = {name for table in columns(channels=1).values() for name in table}
    assert {name for name in names if f"`{name}`" not in manual} == set()
