"""Choosing, drawing, matching and forcing: each outlasts a re-detection, and can be undone."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from algorithms.simulation.series import Simulation, SimulationSettings
from streamer import SpinestreamError
from streamer.pipeline.tracks import writer
from streamer.store.folder import has_writer
from tests.support.export import Page, export, time_points_of
from tests.support.service import pixels_of, wait_until, write_stack


def lengths(lab):
    by_time = {}
    for row in lab.tables()["dendrites"]:
        by_time.setdefault(int(row["t"]), {})[int(row["dendrite_id"])] = float(row["length_um"])
    return by_time


def click(point_um):
    return {"x_um": float(point_um[2]), "y_um": float(point_um[1])}


def redetect(lab):
    assert not lab.relink(detector="dot").errors
    lab.assert_events_fold_to_export()


def test_only_a_chosen_stretch_counts_at_every_visit(lab, undisturbed):
    lab.copy_of(undisturbed)
    first = time_points_of(lab)[0]
    number, dendrite = max(
        zip(first.dendrite_ids, first.observation.dendrites, strict=True),
        key=lambda each: each[1].length_um,
    )
    start, end = (int(np.searchsorted(dendrite.along_um, um)) for um in (4, 14))
    edit = lab.edit(
        "choose", t=0, dendrite_id=number, ends=[click(dendrite.points_um[i]) for i in (end, start)]
    )
    on_it = {
        row["track_id"]
        for row in undisturbed.tables()["spines"]
        if (row["t"], row["dendrite_id"]) == ("0", str(number))
        and 4.4 < float(row["along_um"]) < 13.6
    }
    counted = {row["track_id"] for row in lab.tables()["spines"] if row["t"] == "0"}
    assert on_it <= counted
    assert 1 < len(on_it) >= len(counted) - 2
    for step in (lambda: None, lambda: redetect(lab), lambda: lab.relink(undo=True)):
        step()
        assert list(lengths(lab).values()) == [{number: pytest.approx(10, abs=0.8)}] * 5
    lab.edit("undo", edit=edit.edit)
    assert lab.tables() == undisturbed.tables()


def test_a_segment_that_does_not_count_can_be_chosen_too(lab, undisturbed):
    lab.copy_of(undisturbed)
    whole = lengths(lab)
    first, second = sorted(whole[2])[:2]
    lab.edit("choose", t=2, dendrite_id=first)
    lab.edit("choose", t=2, dendrite_id=second)
    assert lengths(lab) == {
        t: {i: um for i, um in own.items() if i in (first, second)} for t, own in whole.items()
    }


def test_drawing_brings_an_excluded_stretch_back_and_nothing_from_the_background(lab, undisturbed):
    lab.copy_of(undisturbed)
    first, whole = time_points_of(lab)[0], lengths(lab)
    traced = np.concatenate([each.points_um[:, 1:] for each in first.observation.dendrites])
    edges = [np.linspace((at, 3), (at, 11)) for at in (1, 22)]
    empty = max([*edges, *np.flip(edges, 2)], key=lambda edge: cdist(edge, traced).min())
    with pytest.raises(SpinestreamError, match="stands out along only"):
        lab.edit("draw_dendrite", t=0, points=[click((0, *end)) for end in empty[[0, -1]]])

    number, line = first.dendrite_ids[0], first.observation.dendrites[0].points_um
    lab.edit("exclude_dendrite", t=0, dendrite_id=number)
    edit = lab.edit("draw_dendrite", t=0, points=[click(point) for point in line[12:45:8]])
    assert edit.note is None
    assert [own[number] for own in lengths(lab).values()] == pytest.approx([8] * 5, abs=1)
    assert lengths(lab)[0].keys() == whole[0].keys()


def test_an_ordinary_edit_does_not_wait_for_one_that_links_the_position_again(lab, undisturbed):
    lab.copy_of(undisturbed)
    steady = next(r["track_id"] for r in lab.tables()["tracks"] if r["sightings"] == "5")
    with ThreadPoolExecutor(1) as thread:
        with writer._one_at_a_time:  # as if another position were being linked
            slow = thread.submit(lab.edit, "exclude_stack", t=1, key="once")
            wait_until(lambda: has_writer(lab.experiment))
            lab.edit("reject", track_id=int(steady))
            assert not slow.done()
        assert lab.edit("exclude_stack", t=1, key="once").edit == slow.result().edit
    tables = lab.tables()
    assert tables["stacks"][1]["flag"] == "excluded"
    assert steady not in {row["track_id"] for row in tables["spines"]}
    assert len(lab.events("tracks.edited")) == 2
    lab.assert_events_fold_to_export()


def test_a_dendrite_too_dim_to_be_traced_is_drawn_once_for_all_visits(lab):
    """A second, faint field lies beside the first, and drifts in its own way."""
    settings = {
        "time_points": 3,
        "shape": (10, 192, 192),
        "dendrites": 1,
        "branches_per_um": 0,
        "axons": 0,
    }
    calm = {"drift_um": 0, "rotation_deg": 0, "warp_um": 0, "loss_rate": 0, "gain_rate": 0}
    bright, faint = (
        Simulation(SimulationSettings(seed=seed, photons=photons, **settings, **calm))
        for seed, photons in ((1, 300), (2, 9))
    )
    for t in range(3):
        both = np.concatenate([bright.stack(t).pixels, faint.stack(t).pixels], axis=3)
        write_stack(lab.incoming / f"dend_t{t}.tif", np.roll(both, 8 * t, axis=2))
    lab.run()
    before = lab.tables()
    assert all(float(row["x_um"]) < 23 for row in before["spines"])
    line = faint.truth(1).dendrites[0].dendrite
    own = line.points_um[(np.abs(line.points_um[:, 1:] - 11.5) < 8.5).all(axis=1)] + [
        0,
        0.96,
        23.04,
    ]
    true_um = np.linalg.norm(np.diff(own, axis=0), axis=1).sum()
    edit = lab.edit(
        "draw_dendrite", t=1, points=[click(own[round(i)]) for i in np.linspace(0, len(own) - 1, 5)]
    )
    for step in (lambda: None, lambda: redetect(lab), lambda: lab.relink(undo=True)):
        step()
        assert [own[max(own)] for own in lengths(lab).values()] == pytest.approx(
            [true_um] * 3, rel=0.12
        )
    drawn = [row for row in lab.tables()["spines"] if float(row["x_um"]) > 23]
    assert len(drawn) >= 9
    assert not any(row["formed"] != "0" for row in lab.tables()["stacks"])
    lab.edit("undo", edit=edit.edit)
    assert lab.tables()["spines"] == before["spines"]


@pytest.mark.slow
def test_a_flagged_stack_is_forced_into_use(lab, small_series):
    lab.add(*small_series)
    write_stack(
        lab.incoming / "dend_t3.tif", gaussian_filter(pixels_of(small_series[3]), (0, 0, 5, 5))
    )
    lab.run()
    before = lab.tables()
    assert before["stacks"][3]["flag"] == "defocused"
    with pytest.raises(SpinestreamError, match="is in use"):
        lab.edit("use_stack", t=1)
    edit = lab.edit("use_stack", t=3)
    for step in (lambda: None, lambda: redetect(lab), lambda: lab.relink(undo=True)):
        step()
        assert [row["flag"] for row in lab.tables()["stacks"]] == [""] * 5
    lab.edit("undo", edit=edit.edit)
    assert lab.tables()["stacks"] == before["stacks"]


@pytest.mark.slow
def test_one_matched_spine_mends_a_stretch_that_slid_too_far_to_be_found(lab):
    """Two fields lie side by side. At the second visit, the right one has moved by 12 um."""
    calm = {
        "drift_um": 0,
        "rotation_deg": 0,
        "warp_um": 0,
        "loss_rate": 0,
        "gain_rate": 0,
        "time_points": 2,
    }
    left = Simulation(SimulationSettings(seed=1, shape=(10, 320, 288), **calm))
    right = Simulation(
        SimulationSettings(
            seed=2, shape=(10, 160, 160), dendrites=1, branches_per_um=0, axons=0, **calm
        )
    )
    for t in range(2):
        beside = np.pad(
            right.stack(t).pixels,
            [(0, 0), (0, 0), (30 + 100 * t, 130 - 100 * t), (20, 20)],
            constant_values=30,
        )
        write_stack(
            lab.incoming / f"dend_t{t}.tif", np.concatenate([left.stack(t).pixels, beside], axis=3)
        )
    lab.run()

    def kept_on_the_right():
        rows = [row for row in lab.tables()["spines"] if float(row["x_um"]) > 36]
        first = {row["track_id"]: float(row["y_um"]) for row in rows if row["t"] == "0"}
        moved = [
            float(row["y_um"]) - first[row["track_id"]]
            for row in rows
            if row["t"] == "1" and row["track_id"] in first
        ]
        return sum(abs(um - 12) < 0.5 for um in moved) / len(first)

    assert kept_on_the_right() == 0
    heads = np.array([spine.head_um for spine in right.truth(0).spines])
    head = heads[np.linalg.norm(heads[:, 1:] - 9.6, axis=1).argmin()] + [0, 3.6, 0.12 * 308]
    edit = lab.edit(
        "align", t=1, place=click(head + np.array([0, 12, 0])), other_t=0, other_place=click(head)
    )
    assert kept_on_the_right() > 0.75
    assert not lab.relink(redetect=True, outliner="albf").errors
    assert kept_on_the_right() > 0.75
    lab.assert_events_fold_to_export()
    lab.edit("undo", edit=edit.edit)
    assert kept_on_the_right() == 0


def test_a_place_that_cannot_be_told_leaves_the_statistics_and_the_report_counts_the_answers(
    lab, undisturbed
):
    lab.copy_of(undisturbed)
    before = lab.tables()
    once = [
        row
        for row in before["changes"]
        if [r["track_id"] for r in before["changes"]].count(row["track_id"]) == 1
    ]
    lost, upheld, overturned = [row for row in once if row["change"] == "lost"][:2] + [
        row for row in once if row["change"] == "formed"
    ][:1]
    lab.edit("cannot_tell", t=int(lost["t"]), track_id=int(lost["track_id"]), blind=True)
    after = lab.tables()
    assert after["changes"] == [row for row in before["changes"] if row != lost]
    for old, new in zip(before["dynamics"][1:5], after["dynamics"][1:5], strict=True):
        assert int(old["spines_before"]) - int(new["spines_before"]) == (
            int(old["t"]) == int(lost["t"])
        )
        assert old["spines"] == new["spines"]
    lab.edit("confirm", t=int(upheld["t"]), track_id=int(upheld["track_id"]), blind=True)
    lab.edit("reject", track_id=int(overturned["track_id"]))
    redetect(lab)
    assert lost["track_id"] not in {row["track_id"] for row in lab.tables()["changes"]}
    export(lab.experiment, lab.root / "out")
    text = Page(lab.root / "out/report.html").text
    assert "reviewed 3 calls, 2 of them blind" in text
    assert "1 overturned, 1 left out as undecidable, and 1 upheld" in text
