"""What is published from signed-off stretches, when a person has corrected one known thing."""

import numpy as np
import pandas as pd
import pytest

from algorithms.curation.sign_off import tracks_on
from algorithms.curves import distances_along
from streamer import SpinestreamError
from streamer.study import Study
from tests.support.export import Page, export, time_points_of
from tests.support.service import Lab, spinestream
from tests.support.sign_off import sign, sites_shown

VISITS = range(4)  # of five, so the last is not covered
STUDY = Study.of(["position", "animal", "group", "day"], [(1, ["dend", "m", "WT", "0 4 8 12 16"])])


@pytest.fixture(scope="module")
def proofread(undisturbed, tmp_path_factory, scheduler):
    """The first scorer finds that one stable spine is lost at t=3. The second finds no fault."""
    lab = Lab(tmp_path_factory.mktemp("proofread"), scheduler).copy_of(undisturbed)
    series = time_points_of(lab)
    whole = max(series[0].observation.dendrites, key=lambda each: each.length_um).points_um
    line = whole[len(whole) // 2 - 28 : len(whole) // 2 + 29]
    lines = {
        t: series[t].alignment.to_stack(series[0].alignment.to_reference(line)) for t in VISITS
    }
    sites = {i: dict(site.present) for i, site in sites_shown(series, lines).items()}
    assert sites.keys() == tracks_on(series, lines)
    automatic = [dict(own) for own in sites.values()]
    del next(own for own in sites.values() if len(own) == len(VISITS))[3]
    sign(lab, lines, sites.values(), scorer="Ada", blind=True)
    sign(lab, lines, automatic, scorer="Ben", second=True)
    export(lab.experiment, lab.root / "all", study=STUDY)
    export(lab.experiment, lab.root / "only", study=STUDY, proofread_only=True)
    return lab.root, sites, distances_along(line)[-1]


def counts(sites, t):
    """Present, gained and lost."""
    was, now = (np.array([each in own for own in sites.values()]) for each in (t - 1, t))
    return [now.sum(), (now & ~was).sum(), (was & ~now).sum()]


def test_every_table_is_of_the_signed_off_stretch_and_visits_alone(proofread):
    root, sites, length_um = proofread
    tables = {path.stem: pd.read_csv(path) for path in (root / "only").glob("*.csv")}
    seen = {(t, i) for i, own in sites.items() for t in own}
    for name in ("spines", "sizes"):
        assert {*zip(tables[name].t, tables[name].track_id, strict=True)} == seen
    assert {*tables["tracks"].track_id} == sites.keys()
    for rows in (tables["animals"], tables["dynamics"].query("not gaps_bridged")):
        planted = [counts(sites, t) for t in VISITS[1:]]
        assert rows[["spines", "gained", "lost"]][1:].to_numpy().tolist() == planted
        assert rows.dendrite_length_um.tolist() == pytest.approx([length_um] * 4, rel=0.06)
        assert rows.density_per_um.tolist() == pytest.approx(rows.spines / length_um, rel=0.06)
    assert tables["clustering"].new_spines.tolist() == [gained for _, gained, _ in planted]
    assert tables["fates"].query("t == 0").spines.sum() == counts(sites, 0)[0]
    assert (
        max(table.t.max() for name, table in tables.items() if name in ("cohorts", "groups")) == 3
    )
    last = tables["stacks"].iloc[-1]
    assert last[["flag", "spines", "lost"]].isna().all()
    assert last.advice == pd.read_csv(root / "all/stacks.csv").advice.iloc[-1]
    assert last.warnings in tables["left_out"].reason[0]
    assert "signed-off stretches alone" in Page(root / "only/report.html").text
    assert not (root / "only/positions/dend/dendrites/t004.swc").exists()


def test_without_the_flag_the_tables_say_what_was_proofread(proofread):
    root, sites, length_um = proofread
    spines = pd.read_csv(root / "all/spines.csv")
    signed = spines[spines.proofread]
    assert len(signed) < len(spines)
    seen = {(t, i) for i, own in sites.items() for t in own}
    assert {*zip(signed.t, signed.track_id, strict=True)} == seen
    changes = pd.read_csv(root / "all/changes.csv").query("proofread")
    assert len(changes) == sum(sum(counts(sites, t)[1:]) for t in VISITS[1:])
    for name in ("animals", "stacks"):
        lengths_um = pd.read_csv(root / f"all/{name}.csv").proofread_length_um.tolist()
        assert lengths_um == pytest.approx([length_um] * 4 + [0], rel=0.06)


@pytest.mark.parametrize("folder", ["all", "only"])
def test_the_report_sets_the_linker_against_the_proofreader_and_two_scorers(proofread, folder):
    root, sites, length_um = proofread
    sums = pd.read_csv(root / folder / "proofreading.csv").groupby("scoring").sum(numeric_only=True)
    lost = sum(counts(sites, t)[2] for t in VISITS[1:])
    before = sum(counts(sites, t)[0] for t in VISITS[:-1])
    assert (sums.lost.tolist(), sums.spines_before.tolist()) == ([lost - 1, lost], [before] * 2)
    text = Page(root / folder / "report.html").text
    assert f"Automatic less proofread WT lost 1 {-1 / before:.3f}" in text
    assert f"{length_um:.0f} µm of dendrite in 1 position" in text
    assert "signed off by 1 scorer, all blind" in text
    spines = sum(map(len, sites.values()))
    assert f"Spines {spines} {spines + 1} {spines}" in text
    assert f"Losses {lost} {lost - 1} {lost - 1} {(2 * lost - 2) / (2 * lost - 1):.2f}" in text
    assert "No result was corrected" not in text


def test_the_command_takes_the_flag_and_keeps_the_last_export_if_nothing_is_signed_off(
    proofread, undisturbed, tmp_path
):
    root, out = proofread[0], tmp_path / "out"
    done = spinestream("export", root / "experiment", out, "--proofread-only", "--tables-only")
    assert done.returncode == 0, done.stderr
    with pytest.raises(SpinestreamError, match="No stretch of dendrite is signed off"):
        export(undisturbed.experiment, out, proofread_only=True, tables_only=True)
    assert len(pd.read_csv(out / "spines.csv")) == len(pd.read_csv(root / "only/spines.csv"))
