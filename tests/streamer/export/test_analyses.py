"""A planted study, from the catalogue to its tables, its report and its workbook."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from algorithms.statistics.settings import FilopodiumSettings
from streamer import open_experiment
from streamer.store.records import StoredTimePoint
from streamer.study import Study
from tests.support.export import Page, build_experiment, export, time_points_of
from tests.support.fates import tissue_of, told

GROUP = "=1+1"
# Track 1 is tagged, 2 to 4 are its neighbours, 6 is a filopodium, and the last two are new.
THERE = told("1111 1111 1111 1111 1111 1100 1110 0011 0010")[0]
ALONG_UM = [10, 11.5, 14, 18, 40, 60, 70, 80, 82]
GROWTH = [2, 1.5, 1.2, 1, 1, 1, 1, 1, 1]


def planted(stack, grows):
    def size(row, t):
        unsteady = 2 if (row, t) == (0, 0) and not grows else 1
        return (row + 1) * unsteady * (GROWTH[row] if grows and t > 1 else 1)

    series = tissue_of(
        THERE,
        ALONG_UM,
        brightness=lambda row, t: (10.0 * size(row, t), 5.0 * size(row, t)),
        relative_brightness=lambda row, t: (size(row, t), None),
        length_um=lambda row, t: 3.0 if row == 5 else 1.0,
        head_width_um=lambda row, t: 0.1 if row == 5 else 0.6,
    )
    return [
        StoredTimePoint.of(
            replace(stack, acquired=None, named_s=None, channel_names=("", "")),
            replace(
                each,
                observation=replace(each.observation, detected=each.observation),
                verdicts=tuple(
                    replace(v, tag="uncaged" * (v.track_id == 1) or None) for v in each.verdicts
                ),
            ),
        )
        for each in series
    ]


@pytest.fixture(scope="module")
def study(undisturbed, tmp_path_factory):
    root, stack = tmp_path_factory.mktemp("planted"), time_points_of(undisturbed)[0].stack
    positions = {name: planted(stack, grows=name > "b") for name in "abcd"}
    build_experiment(root / "experiment", undisturbed, positions)
    rows = [[n, f"+{n}", GROUP if n > "b" else "sham", "-10 -5 5 15"] for n in positions]
    table = Study.of(["position", "animal", "group", "minute"], enumerate(rows, 1))
    return root, table, export(root / "experiment", root / "out", study=table)


def table_of(study, name):
    return pd.read_csv(study[0] / "out" / f"{name}.csv")


def test_every_table_carries_animal_group_and_day(study):
    for path in (study[0] / "out").glob("*.csv"):
        table = pd.read_csv(path)
        unit = [] if path.stem in ("groups", "differences") else ["animal"]
        assert table[[*unit, "group", "day"]].notna().all(axis=None), path.name


def test_a_spine_keeps_its_place_in_the_common_frame_while_the_tissue_drifts(study):
    spines = table_of(study, "spines").query("position == 'a' and track_id == 5")
    assert spines.x_um.tolist() == [40, 41, 42, 43]
    assert {*spines.common_x_um, *spines.common_along_um} == {40}


def test_intervals_csv_has_each_interval_once(study):
    rows = table_of(study, "intervals").query("position == 'a'")
    assert rows[["minute", "gained", "lost"]].to_numpy().tolist() == [
        [-5, 0, 0],
        [5, 2, 1],
        [15, 0, 2],
    ]
    assert rows.gained_fraction.tolist() == pytest.approx([0, 2 / 7, 0])


def test_neighbours_grow_by_their_distance_in_one_group_and_not_in_the_other(study):
    sizes = table_of(study, "sizes").query("position == 'c' and t == 2")
    assert sizes.distance_from_tagged_um.tolist()[:5] == [0, 1.5, 4, 8, 30]
    assert ({*sizes.time_from_stimulus_s}, {*sizes.ch2_over_fill}) == ({300}, {0.5})
    means = table_of(study, "groups").query("minute == 15").set_index(["group", "measure"])["mean"]
    kinds = ["0_to_2_um_away", "2_to_5_um_away", "5_to_10_um_away", "further_away"]
    assert [means[f"'{GROUP}", f"size_{kind}"] for kind in kinds] == [1.5, 1.2, 1, 1]
    assert [means["sham", f"size_{kind}"] for kind in kinds] == [1] * 4
    (notice,) = (line for line in study[2] if "baseline varies" in line)
    assert "in a track 1 (uncaged), b track 1 (uncaged). " in notice
    assert notice in Page(study[0] / "out/report.html").texts


def test_filopodia_are_counted_apart_only_when_asked(study, tmp_path):
    apart = FilopodiumSettings(filopodia_apart=True)
    export(
        study[0] / "experiment", tmp_path / "out", study=study[1], filopodia=apart, tables_only=True
    )
    for root, spines, lost in ((study[0], 7, 3), (tmp_path, 6, 2)):
        tables = {
            name: table_of([root], name).query('animal == "\'+a"')
            for name in ("animals", "changes", "intervals", "filopodia", "spines")
        }
        assert tables["animals"].spines.iloc[0] == spines
        assert tables["intervals"].lost.sum() == sum(tables["changes"].change == "lost") == lost
        assert tables["filopodia"].fraction.tolist() == pytest.approx([1 / 7, 1 / 7, 0, 0])
        assert tables["filopodia"].lost.tolist()[1:] == [0, 1, 0]
        assert tables["spines"].query("track_shape == 'filopodium'").track_id.tolist() == [6, 6]


def test_the_report_has_each_figure_and_its_methods_before_the_folded_positions(study):
    page = Page(study[0] / "out/report.html")
    for name in ("groups", "group-sizes", "cohorts", "fates", "clustering", "filopodia"):
        assert f"positions/{name}.svg" in page.texts
    for words in (
        "separate cohorts",
        "into quartiles",
        "1000 seeded shuffles",
        "called a filopodium",
    ):
        assert words in page.text
    assert "It gained no spine in this interval." in page.texts
    assert [more for tag, more in page.tags if tag == "details"] == [{}] * 5  # with the settings
    assert "2 to 5 µm away" in (study[0] / "out/positions/c/plasticity.svg").read_text("utf-8")


def test_a_report_of_many_positions_links_to_their_figures(study, tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.export.report.page._MOST_PICTURE_BYTES", 1000)
    export(study[0] / "experiment", study[0] / "out", study=study[1])
    tags = Page(study[0] / "out/report.html").tags
    links = [more["href"] for tag, more in tags if tag == "a" and more["href"][0] != "#"]
    assert "positions/a/dynamics.svg" in links
    assert all((study[0] / "out" / link).is_file() for link in links)
    assert sum(tag == "img" for tag, _ in tags) == 7


def test_the_workbook_has_a_column_for_each_group_and_names_stay_text(study):
    book = openpyxl.load_workbook(study[0] / "out/figures.xlsx")
    assert [row[0] for row in book["Contents"].values][1:] == book.sheetnames[2:]
    assert next(book["Size, 0 to 2 µm away"].values) == ("at", "animal", "sham", GROUP)
    assert list(book["Size, 0 to 2 µm away"].values)[-4:] == [
        *[("minute 15", name, 1, None) for name in ("+a", "+b")],
        *[("minute 15", name, None, 1.5) for name in ("+c", "+d")],
    ]
    assert list(book["Size, 0 to 2 µm away G"].values)[-1] == ("minute 15", 15, 1, 1, 1.5, 1.5)
    assert ("new, minute 15", "+a", 0.5, None) in book["Born minute -5 to minute 5"].values
    assert ("observed", "+d", None, 1) in book["Clustered (fraction)"].values
    cells = (cell for sheet in book for row in sheet.iter_rows() for cell in row)
    assert {cell.data_type for cell in cells} == {"s", "n"}


def test_without_a_study_each_position_is_analysed_alone(undisturbed):
    tables = undisturbed.tables()
    new = [row["new_spines"] for row in tables["clustering"]]
    assert new == [row["gained"] for row in tables["intervals"]]
    assert {(row["position"], row["animal"]) for row in tables["cohorts"]} == {("dend", "")}
    survival = open_experiment(undisturbed.experiment).table("fates")["survival"]
    assert np.allclose(survival, [float(row["survival"]) for row in tables["fates"]])
