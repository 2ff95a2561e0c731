"""The positions that come of folders as labs arrange them."""

import logging
import shutil
import subprocess
import sys

import numpy as np
import pytest

from streamer.store.catalogue import Catalogue
from streamer.verification import verify
from tests.support.service import pixels_of, read_table, spinestream, wait_until, write_stack
from tests.support.shared import SHARED

LAYOUTS = SHARED.parent / "tools/layouts.py"


@pytest.fixture
def said(caplog):
    """The log, which a command's own handlers would keep from pytest."""
    logger = logging.getLogger("streamer")
    logger.addHandler(caplog.handler)
    yield caplog
    logger.removeHandler(caplog.handler)


def intervals(lab):
    rows = lab.tables()["dynamics"]
    return [row["interval_s"] for row in rows if row["gaps_bridged"] == "false"][1:]


def test_the_images_sort_bare_run_counters_but_never_join_two_animals(
    lab, small_series, other_series
):
    order = [small_series[0], other_series[0], other_series[1], small_series[1]]
    lab.add_as({f"m1/stack_00{n}.tif": file for n, file in enumerate(order, 1)})
    lab.add_as({"m2/stack_001.tif": small_series[2]})
    assert not lab.run()
    assert lab.series() == {
        "m1/stack": ["m1/stack_001.tif", "m1/stack_004.tif"],
        "m1/stack@002": ["m1/stack_002.tif", "m1/stack_003.tif"],
        "m2/stack": ["m2/stack_001.tif"],
    }
    assert not any(row["flag"] for row in lab.tables()["stacks"])


def test_a_blank_stack_stays_in_its_series(lab, small_series):
    lab.add_as({"stack_001.tif": small_series[0], "stack_003.tif": small_series[1]})
    write_stack(
        lab.incoming / "stack_002.tif",
        np.random.default_rng(0).poisson(3, (1, 10, 192, 192)).astype("u2"),
    )
    lab.run()
    assert [(r["position"], r["flag"]) for r in lab.tables()["stacks"]] == [
        ("stack", ""),
        ("stack", "blank"),
        ("stack", ""),
    ]


def test_dated_folders_are_joined_only_if_they_show_one_field(lab, small_series, other_series):
    lab.add_as(
        {"2024-03-01/dend1_001.tif": small_series[0], "2024-03-02/dend1_001.tif": other_series[0]}
    )
    lab.run()
    assert list(lab.series()) == ["2024-03-01/dend1", "2024-03-02/dend1"]
    lab.add_as({"2024-03-05/dend1_001.tif": small_series[1]})
    lab.run()
    assert lab.series()["dend1"] == ["2024-03-01/dend1_001.tif", "2024-03-05/dend1_001.tif"]
    assert [row["interval_s"] for row in lab.tables()["dynamics"]][-1] == str(4 * 86400)
    lab.assert_events_fold_to_export()


def test_an_ambiguous_date_is_reported_until_a_sibling_settles_it(
    lab, small_series, other_series, said
):
    lab.add_as({"a_01032024.tif": small_series[0], "a_05032024.tif": small_series[1]})
    lab.run()
    assert "date_order" in said.text
    assert intervals(lab) == [""]
    lab.add_as({"b_28022024.tif": other_series[0]})
    lab.run()
    assert intervals(lab)[0] == str(4 * 86400)


def test_an_overview_and_a_movie_stay_out_even_if_they_come_first(lab, small_series):
    wide = pixels_of(small_series[0]).reshape(1, 10, 48, 4, 48, 4).mean(axis=(3, 5)).astype("u2")
    write_stack(lab.incoming / "dend1_001.tif", np.tile(wide, (1, 1, 3, 3)), 0.48)
    lab.run()
    write_stack(lab.incoming / "dend1_002.tif", pixels_of(small_series[0])[:, 4:5])
    lab.run()
    lab.add_as({"dend1_003.tif": small_series[0], "dend1_004.tif": small_series[1]})
    lab.run()
    assert lab.series() == {
        "dend1": ["dend1_003.tif", "dend1_004.tif"],
        "dend1@movie": ["dend1_002.tif"],
        "dend1@overview": ["dend1_001.tif"],
    }
    lab.assert_events_fold_to_export()


def test_a_visit_that_was_scanned_upward_is_linked_like_the_others(lab, undisturbed, small_series):
    lab.add(*small_series)
    write_stack(lab.incoming / "dend_t2.tif", pixels_of(small_series[2])[:, ::-1])
    lab.run()
    stacks, usual = lab.tables()["stacks"], undisturbed.tables()["stacks"]
    assert ["other way" in row["warnings"] for row in stacks] == [t == 2 for t in range(5)]
    for name in ("spines", "formed", "lost"):
        assert all(
            abs(int(a[name]) - int(b[name])) <= 1 for a, b in zip(stacks, usual, strict=True)
        )
    assert float(stacks[3]["drift_z_um"]) == pytest.approx(float(usual[3]["drift_z_um"]), abs=0.3)


def test_a_channel_that_comes_late_replaces_the_stack_of_one(lab, small_series):
    lab.add_as({"dend_t0_ch1.tif": small_series[0]})
    lab.run()
    write_stack(lab.incoming / "dend_t0_ch2.tif", pixels_of(small_series[0]) // 8)
    lab.run()
    assert lab.series() == {"dend": ["dend_t0_ch{c}.tif"]}
    lab.assert_events_fold_to_export()
    assert not verify(lab.experiment, lab.incoming).problems


def test_a_renamed_animal_is_not_counted_twice(lab, small_series):
    lab.add_as({f"Mouse3/Day{4 * t}/ROI1.tif": small_series[t] for t in range(2)})
    lab.run()
    (lab.incoming / "Mouse3").rename(lab.incoming / "M3_knockout")
    lab.add_as({"M3_knockout/Day8/ROI1.tif": small_series[2]})
    lab.run()
    assert [len(sources) for sources in lab.series().values()] == [3]
    assert intervals(lab) == [str(4 * 86400)] * 2
    assert len(lab.events("stack.ingested")) == 3


@pytest.mark.parametrize("names", ["ABA", "ABCA", "ABAC"])
@pytest.mark.slow
def test_an_animal_keeps_its_position_through_every_name(lab, small_series, names):
    for t, name in enumerate(names):
        if t:
            (lab.incoming / names[t - 1]).rename(lab.incoming / name)
        lab.add_as({f"{name}/Day{t}/ROI1.tif": small_series[t]})
        lab.run()
    assert [len(sources) for sources in lab.series().values()] == [len(names)]
    assert len(lab.events("stack.ingested")) == len(names)
    assert not verify(lab.experiment, lab.incoming).problems


@pytest.mark.slow
def test_run_and_inspect_say_what_is_odd(lab, small_series, tmp_path, scheduler):
    lab.add_as({"a.tif": small_series[0], "b.tif": small_series[1]})
    (lab.incoming / "c.oir").write_bytes(b"OLYMPUSRAWFORMAT")
    lab.add_as({"MIP/d.tif": small_series[2]})
    config = tmp_path / "settings.toml"
    config.write_text("[acquisition]\nposition_pattern = 'dend(\\d)'\n")
    run = spinestream(
        "run", lab.incoming, lab.experiment, "--config", config, "--scheduler", scheduler
    )
    for text in (run.stderr, spinestream("inspect", lab.incoming, "--config", config).stdout):
        for words in ("No position has a second time point", "matches no file", "c.oir", "MIP/d"):
            assert words in text
    checked = spinestream("verify", lab.experiment, "--incoming", lab.incoming)
    assert "Keep the .oir files" in checked.stdout


@pytest.mark.slow
@pytest.mark.real_data
@pytest.mark.parametrize("command", ["run", "watch"])
def test_every_layout_of_the_shared_examples(lab, scheduler, start_watch, command):
    def layouts(*arguments):
        return subprocess.run([sys.executable, LAYOUTS, *arguments], capture_output=True, text=True)

    made, out, incoming, experiment = (
        lab.root / "made",
        lab.root / "out",
        lab.incoming,
        lab.experiment,
    )
    layouts("make", made)

    def check():
        spinestream("export", experiment, out, "--tables-only")
        return layouts("check", out)

    if command == "run":
        assert spinestream("run", made, experiment, "--scheduler", scheduler).returncode == 0
    else:
        start_watch(lab, "--scheduler", scheduler)
        for file in sorted(path for path in made.rglob("*") if path.is_file()):
            copy = incoming / file.relative_to(made)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(file, copy)
            if "layer" not in file.name and not file.name.endswith("s1_ch1.tif"):
                key = copy.relative_to(incoming).as_posix().replace("ch2", "ch{c}")
                wait_until(lambda key=key: key in stored(experiment))
        wait_until(lambda: not check().returncode)
    assert check().stdout.count(": right") == 14
    assert {row["position"] for row in read_table(out / "stacks.csv")} >= {
        "overview_first/dend1@overview",
        "movie_between/dend1@movie",
    }
    assert not verify(experiment).problems


def stored(experiment):
    with Catalogue(experiment) as catalogue:
        return catalogue.sources.finished()
