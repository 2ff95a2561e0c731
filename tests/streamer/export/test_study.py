"""A study from its table to its report, and what a second export has to do."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from algorithms.simulation.series import Simulation, SimulationSettings
from streamer import open_experiment
from streamer.study import Study
from tests.support.export import (
    Page,
    build_experiment,
    export,
    files_in,
    flagged,
    imperfect_study,
    time_points_of,
)
from tests.support.service import read_table, spinestream, write_stack

GROUP = "=<b>$x$ _KO"
STUDY = f"""position,animal,group,cage,day
a/*,a,WT,7,0 4 8
b/*,b,WT,7,0 8
c/*,c,{GROUP},8,0 4 8
d/*,d,{GROUP},9,0 4 8
"""


@pytest.fixture(scope="module")
def study(undisturbed, tmp_path_factory):
    root, series = tmp_path_factory.mktemp("study"), time_points_of(undisturbed)
    lengths = {"a/1": 3, "a/2": 3, "b/1": 2, "c/1": 3, "d/1": 3, "stray": 1}
    build_experiment(
        root / "experiment", undisturbed, {name: series[:n] for name, n in lengths.items()}
    )
    (root / "study.csv").write_text(STUDY, "utf-8")
    return root, spinestream(
        "export", root / "experiment", root / "out", "--study", root / "study.csv"
    )


@pytest.mark.slow
def test_the_tables_pool_each_animal_by_day(study):
    root, done = study
    assert done.returncode == 0, done.stderr
    assert "The study misses stray" in done.stdout
    animals, groups = (read_table(root / "out" / name) for name in ("animals.csv", "groups.csv"))
    assert list(animals[0])[:4] == ["animal", "group", "t", "day"]
    assert list(groups[0])[:8] == [
        "group",
        "t",
        "day",
        "measure",
        "animals",
        "mean",
        "ci_low",
        "ci_high",
    ]
    assert [(row["t"], row["day"]) for row in animals if row["animal"] == "b"] == [
        ("0", "0"),
        ("2", "8"),
    ]
    dynamics = [
        row for row in read_table(root / "out/dynamics.csv") if row["gaps_bridged"] == "false"
    ]
    own = [row for row in dynamics if row["position"].startswith("a/") and row["t"] == "2"]
    for name in ("spines", "gained", "lost", "spines_before"):
        assert int(animals[2][name]) == sum(int(row[name]) for row in own)
    assert (animals[2]["turnover"], animals[2]["cage"]) == (own[0]["turnover"], "7")
    density = [
        row["animals"]
        for row in groups
        if (row["group"], row["measure"]) == ("WT", "density_per_um")
    ]
    assert density == ["2", "1", "2"]
    assert groups[-1]["group"] == f"'{GROUP}"


def test_the_experiment_remembers_it(study):
    root, _ = study
    export(root / "experiment", root / "again", tables_only=True)
    assert (root / "again/groups.csv").read_bytes() == (root / "out/groups.csv").read_bytes()
    assert set(open_experiment(root / "experiment").table("animals")["animal"]) == set("abcd")


def test_the_report_opens_with_the_groups_and_names_its_methods(study):
    root, _ = study
    page = Page(root / "out/report.html")
    assert next(more["id"] for tag, more in page.tags if tag == "section") == "groups"
    assert GROUP in page.texts
    assert "=&lt;b&gt;$x$ _KO" in (root / "out/positions/groups.svg").read_text("utf-8")
    for words in (
        "The animal was the unit",
        "scipy.stats.ttest_1samp",
        "Welch",
        "misses stray",
        "No call was reviewed",
    ):
        assert words in page.text


@pytest.mark.slow
def test_an_imperfect_study_compares_like_with_like_and_names_the_rest(undisturbed, tmp_path):
    told = export(imperfect_study(tmp_path / "experiment", undisturbed), tmp_path / "out")
    groups, visits, left_out = (
        read_table(tmp_path / f"out/{name}.csv") for name in ("groups", "visits", "left_out")
    )
    turnover = [
        " ".join(row[name] for name in ("group", "start_day", "end_day", "animals"))
        for row in groups
        if row["measure"] == "turnover"
    ]
    assert turnover == ["WT 0 4 3", "WT 4 8 3", "WT 8 16 3", "KO 0 4 1", "KO 4 8 1", "KO 8 16 3"]
    assert [(row["day"], row["actual_day"]) for row in visits if row["animal"] in "bc"] == [
        *[("0", "0"), ("4", "4"), ("4", "4.01"), ("8", "8"), ("16", "16")],
        *[("0", "0"), ("4", "4"), ("8", "9"), ("16", "16")],
    ]
    assert [
        (row["position"], row["day"], row["measures"]) for row in left_out if row["position"]
    ] == [
        ("e/1", "4", "all"),
        ("e/1", "8", "changes"),
        ("f/1", "4", "all"),
        ("f/1", "8", "changes"),
        ("stray", "", "all"),
    ]
    assert "c/1: Its stack of day 9 counts as day 8." in told
    text = Page(tmp_path / "out/report.html").text
    assert all(row["reason"] in text for row in left_out)
    tracks = read_table(tmp_path / "out/tracks.csv")
    spines = sum(row["position"][0] in "def" for row in tracks)
    dendrites = read_table(tmp_path / "out/dendrites.csv")
    segments = {(r["position"], r["dendrite_id"]) for r in dendrites if r["position"][0] in "def"}
    assert f"KO: 3 animals, {len(segments)} dendritic segments, {spines} spines" in text
    assert "common interval (e/1, f/1)" in text


def test_a_retake_at_the_rig_and_a_missed_day_keep_their_planned_days(lab, small_series):
    files = ["Day0/dend_001", "Day8/dend_001", "Day8/dend_002", "Day12/dend_001"]
    lab.add_as({f"m1/{name}.tif": file for name, file in zip(files, small_series, strict=False)})
    lab.run()
    study = study_of("position,animal,group,day", "m1/*,m1,WT,0 4 8 12")
    export(lab.experiment, lab.root / "out", study=study, tables_only=True)
    assert [row["day"] for row in read_table(lab.root / "out/visits.csv")] == ["0", "8", "8", "12"]
    rows = read_table(lab.root / "out/animals.csv")
    assert [(row["start_day"], row["day"]) for row in rows] == [("", "0"), ("0", "8"), ("8", "12")]


def timed(series, *minutes, tag=None):
    start = datetime(2024, 3, 1, 14)
    return [
        replace(
            each,
            stack=replace(each.stack, acquired=start + timedelta(minutes=minute)),
            verdicts=tuple(replace(verdict, tag=tag) for verdict in each.verdicts),
        )
        for each, minute in zip(series, minutes, strict=False)
    ]


def study_of(*lines):
    header, *rows = (line.split(",") for line in lines)
    return Study.of(header, enumerate(rows, 1))


def test_uncaging_series_meet_at_the_stimulus_under_one_tag(undisturbed, tmp_path):
    series, out = time_points_of(undisturbed), tmp_path / "out"
    positions = {
        "a": timed(series, 0, 5, 10, 15, tag="Stimulated"),
        "b": timed(series, 30, 35.4, 40.9, 46, 51.7, tag="stimulated"),
        "c": timed([flagged(series[0]), *series], 0, 5, 10, tag="stimulated"),
    }
    study = study_of("position,animal,group,stimulus", "a,a,g,14:09", "b,b,g,14:45", "c,c,g,4 min")
    told = export(build_experiment(tmp_path / "e", undisturbed, positions), out, study=study)
    sizes = [row for row in read_table(out / "groups.csv") if row["measure"].startswith("size")]
    assert {row["measure"] for row in sizes} == {"size_tagged_stimulated"}
    assert [(round(float(row["minute"])), row["animals"]) for row in sizes] == [
        (-15, "1"),
        (-10, "2"),
        (-4, "2"),
        (1, "2"),
        (6, "2"),
    ]
    assert "c: It has no baseline: t=0 is defocused." in told
    own = [row for row in read_table(out / "sizes.csv") if row["position"] == "c"]
    assert {(row["baseline"], row["brightness_over_baseline"]) for row in own} == {("false", "")}
    for figure in ("group-sizes.svg", "a/plasticity.svg"):
        assert "Minutes from the stimulus" in (out / "positions" / figure).read_text("utf-8")


def test_positions_show_the_days_of_their_groups_and_one_animal_claims_no_interval(
    undisturbed, tmp_path
):
    series, out = timed(time_points_of(undisturbed), 0, 0.1, 0.2), tmp_path / "out"
    experiment = build_experiment(tmp_path / "e", undisturbed, {"a": series, "b": series})
    study = study_of("position,animal,group,day,baseline", "a,a,WT,0 4 8,0", "b,b,KO,0 4 8,0")
    export(experiment, out, study=study)
    text = Page(out / "report.html").text
    assert "2 day 8 a_t2.tif" in text
    assert ">Day<" in (out / "positions/a/dynamics.svg").read_text("utf-8")
    assert read_table(out / "dynamics.csv")[1]["interval_s"] == "345600"
    assert "over the baseline (day 0)" in text
    assert "Student" not in text
    assert "Welch" not in text


@pytest.mark.slow
def test_a_second_export_writes_only_what_changed_and_equals_a_fresh_one(
    lab, undisturbed, other_series
):
    lab.copy_of(undisturbed).add(other_series[0])
    lab.run()
    out, fresh = lab.root / "out", lab.root / "fresh"
    export(lab.experiment, out)
    written = {
        name: (out / "positions" / name / "field.svg").stat().st_mtime_ns
        for name in ("dend", "other")
    }
    lab.edit("reject", "other", track_id=1)
    export(lab.experiment, out)
    kept = {
        name
        for name, at in written.items()
        if (out / "positions" / name / "field.svg").stat().st_mtime_ns == at
    }
    assert kept == {"dend"}
    (out / "positions/dend/dendrites/t000.swc").unlink()
    export(lab.experiment, out)
    export(lab.experiment, fresh)
    assert files_in(out) == files_in(fresh)
    for name in (name for name in files_in(out) if name.endswith((".csv", ".swc", ".svg"))):
        assert (out / name).read_bytes() == (fresh / name).read_bytes(), name


def test_tagged_spines_that_grow_stand_out_against_their_own_baseline(lab):
    """The same tissue three times. In the last, the light of three heads is raised by half."""
    still = {
        "loss_rate": 0,
        "gain_rate": 0,
        "drift_um": 0,
        "rotation_deg": 0,
        "warp_um": 0,
        "bleaching": 0,
    }
    simulation = Simulation(
        SimulationSettings(seed=1, time_points=3, shape=(10, 192, 192), **still)
    )
    heads = np.array(
        [s.head_um for s in sorted(simulation.truth(0).spines, key=lambda s: -s.length_um)[:3]]
    )
    for t, name in enumerate(("baseline1", "baseline2", "post5min")):
        pixels = simulation.stack(t).pixels.astype("f4")
        dark = np.median(pixels)  # with the background's glow, which is no light of the heads
        for _, y, x in heads if t == 2 else ():
            disc = np.hypot(*(0.12 * np.indices((192, 192)) - [[[y]], [[x]]])) < 0.8
            pixels[..., disc] = dark + 1.5 * (pixels[..., disc] - dark)
        write_stack(lab.incoming / f"dend_{name}.tif", pixels)
    lab.run()
    (position,) = lab.series()
    first = [row for row in lab.tables()["spines"] if row["t"] == "0"]
    for _, y, x in heads:
        nearest = min(
            first, key=lambda row: np.hypot(float(row["y_um"]) - y, float(row["x_um"]) - x)
        )
        lab.edit("tag", position, t=0, track_id=int(nearest["track_id"]), tag="stimulated")
    lab.relink(detector="dot")
    sizes = [row for row in lab.tables()["sizes"] if row["brightness_over_baseline"]]
    assert {row["t"] for row in sizes if row["baseline"] == "true"} == {"0", "1"}
    for tag, planted in (("stimulated", 1.5), ("", 1)):
        ratios = [
            float(row["brightness_over_baseline"])
            for row in sizes
            if (row["t"], row["tag"]) == ("2", tag)
        ]
        assert np.median(ratios) == pytest.approx(planted, abs=0.15)
    export(lab.experiment, lab.root / "out")
    assert "stimulated" in (lab.root / "out/positions" / position / "plasticity.svg").read_text(
        "utf-8"
    )
    lab.assert_events_fold_to_export()
