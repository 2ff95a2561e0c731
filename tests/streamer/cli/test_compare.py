import csv
import json
import subprocess
import sys

import pytest

from algorithms.simulation.series import Simulation, SimulationSettings
from tests.support.service import spinestream
from tests.support.shared import SHARED


def write(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["t", "track_id", "z_um", "y_um", "x_um"], *rows])
    return path


def own_rows(lab):
    names = ("t", "track_id", "z_um", "y_um", "x_um")
    return [[row[name] for name in names] for row in lab.tables()["spines"]]


def figures(lab, labels):
    result = spinestream("compare", lab.experiment, labels, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.slow
def test_the_changes_add_up_to_the_dynamics(undisturbed):
    tables = undisturbed.tables()
    assert list(tables["changes"][0])[:6] == [
        *("position", "t", "track_id", "change", "confidence", "reviewed")
    ]
    for name in ("dynamics", "dendrites"):
        rows = [row for row in tables[name] if row["gained"] and row.get("gaps_bridged") != "true"]
        for row in rows:
            same = [key for key in ("t", "dendrite_id") if key in row]
            kinds = [c["change"] for c in tables["changes"] if all(c[k] == row[k] for k in same)]
            assert kinds.count("lost") == int(row["lost"])
            assert kinds.count("formed") + kinds.count("reappeared") == int(row["gained"])
        assert sum(int(row["lost"]) for row in rows) > 3


@pytest.mark.slow
def test_one_planted_difference_shows_in_the_figures(lab, undisturbed, tmp_path):
    undisturbed = lab.copy_of(undisturbed)
    rows = own_rows(undisturbed)
    same = figures(undisturbed, write(tmp_path / "same.csv", rows))
    assert (same["labelled"], same["f1"], same["link_f1"]) == (len(rows), 1, 1)
    assert (same["change_precision"], same["broken"]) == (1, 0)
    assert same["turnover"] == same["labelled_turnover"]

    steady = next(
        row["track_id"] for row in undisturbed.tables()["tracks"] if row["sightings"] == "5"
    )
    split = [[t, "new" if i == steady and t > "2" else i, *place] for t, i, *place in rows]
    other = figures(undisturbed, write(tmp_path / "split.csv", split))
    assert other["labelled_changes"] == same["labelled_changes"] + 2
    assert (other["f1"], other["link_recall"], other["calls"]) == (1, 1, same["calls"])
    assert other["link_precision"] < 1

    def listed(result):
        return [(d["kind"], d["t"], d["track_id"], d["label"]) for d in result["disagreements"]]

    assert set(listed(other)) - set(listed(same)) == {("link", 3, int(steady), "new")}
    moved = [[t, i, z, float(y) + 0.9 * (i == steady and t == "1"), x] for t, i, z, y, x in rows]
    labels = write(tmp_path / "moved.csv", moved)
    assert set(listed(figures(undisturbed, labels))) - set(listed(same)) == {
        ("missed", 1, None, steady),
        ("extra", 1, int(steady), None),
    }


def test_the_simulator_s_truth_is_a_scoring(lab, undisturbed, tmp_path):
    undisturbed = lab.copy_of(undisturbed)
    series = Simulation(
        SimulationSettings(
            seed=1, time_points=5, shape=(10, 192, 192), loss_rate=0.12, gain_rate=0.12
        )
    )
    rows = [[t, s.track_id, *s.head_um] for t in (0, 2, 4) for s in series.truth(t).spines]
    labels = write(tmp_path / "truth.csv", rows)
    assert min(figures(undisturbed, labels)[name] for name in ("f1", "link_f1")) > 0.8
    assert (
        f"you marked {len(rows)}" in spinestream("compare", undisturbed.experiment, labels).stdout
    )


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[0, "a", 1, 1, 1], [0, "a", 2, 2, 2]], "Line 3: track_id a occurs twice"),
        ([[0, "", 1, 1, 1]], "Line 2: There is no track_id"),
        ([[9, "a", 1, 1, 1]], "no time point 9"),
    ],
)
@pytest.mark.slow
def test_bad_labels_are_named(undisturbed, tmp_path, rows, words):
    result = spinestream("compare", undisturbed.experiment, write(tmp_path / "bad.csv", rows))
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert words in result.stderr
    assert "bad.csv" in result.stderr


@pytest.mark.real_data
@pytest.mark.slow
def test_it_agrees_with_the_scorer_that_comes_with_the_real_labels(lab):
    lab.add(*sorted((SHARED / "rr30a/stacks").glob("*.tif")))
    lab.run()
    lab.tables()
    command = [SHARED.parent / "tools/score.py", lab.root / "tables/spines.csv", SHARED / "rr30a"]
    expected = json.loads(subprocess.check_output([sys.executable, *command]))
    ours = figures(lab, SHARED / "rr30a/spines.csv")
    del expected["per_stack"]
    assert {name: ours[name] or 0 for name in expected} == expected
    assert expected["calls"] > 20
