"""The NWB files, as pynwb and DANDI's inspector read them, against the stacks and the tables."""

import shutil
import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from algorithms.model.visit import DAY_S
from algorithms.simulation.series import Simulation
from algorithms.simulation.settings import SimulationSettings
from streamer import SpinestreamError, open_experiment
from streamer.cli.export import export as export_command
from streamer.export.out_folder import folder_name
from streamer.study import Study
from tests.support.export import examples, export, imperfect_study, time_points_of
from tests.support.optional import require_modules
from tests.support.service import Lab, spinestream, write_stack
from tests.support.sign_off import sign, sites_shown

HEADER = ["position", "animal", "group", "species", "sex", "age", "day"]


def study_of(*rows):
    return Study.of(HEADER, enumerate(rows, 1))


def critical(path):
    import nwbinspector
    import pynwb

    assert not pynwb.validate(path=str(path))
    config = nwbinspector.load_config("dandi")
    found = nwbinspector.inspect_nwbfile(path, config=config, importance_threshold="CRITICAL")
    return {each.check_function_name for each in found}


@pytest.fixture
def read():
    require_modules("pynwb", "nwbinspector")
    from pynwb import NWBHDF5IO

    opened = []

    def read(path):
        opened.append(NWBHDF5IO(path))
        return opened[-1].read()

    yield read
    for file in opened:
        file.close()


def masks_of(nwb):
    visits = nwb.processing["ophys"]["ImageSegmentation"].plane_segmentations
    return {int(name[1:]): own.to_dataframe() for name, own in visits.items()}


@pytest.mark.slow
def test_the_command_writes_the_images_masks_sizes_and_subject(read, lab, tmp_path):
    settings = SimulationSettings(
        seed=1, time_points=3, shape=(10, 160, 192), channels=2, loss_rate=0.2
    )
    stacks = [Simulation(settings).stack(t).pixels[::-1] for t in range(3)]
    stacks[2] = stacks[2][:, :9, :150]
    for t, pixels in enumerate(stacks):
        write_stack(lab.incoming / f"dend_t{t}.tif", pixels)
    lab.run(channel=2)
    study, out = tmp_path / "study.csv", tmp_path / "out"
    study.write_text(
        "position,animal,group,species,sex,age,day,session_start,indicator,location,"
        "excitation_nm,emission_nm\n"
        "dend,cage 1/ü,WT,mouse,f,12 weeks,0 4 8,2024-03-01 14:30+01:00,EGFP,VISp,920,610 525\n",
        "utf-8",
    )
    result = spinestream("export", lab.experiment, out, "--nwb", "--study", study)
    assert result.returncode == 0, result.stderr
    assert "NWB of" not in result.stdout
    assert not critical(out / "nwb/dend.nwb")

    nwb, experiment = read(out / "nwb/dend.nwb"), open_experiment(lab.experiment)
    subject = nwb.subject.subject_id, nwb.subject.species, nwb.subject.sex, nwb.subject.age
    assert subject == ("cage 1_ü", "Mus musculus", "F", "P12W")
    assert nwb.session_start_time == datetime.fromisoformat("2024-03-01 13:30Z")
    for t, pixels in enumerate(stacks):
        for channel, emission_nm in enumerate((610, 525)):
            series = nwb.acquisition[f"t{t:03}_ch{channel + 1}"]
            assert np.array_equal(series.data[0].T, pixels[channel])
            assert series.timestamps[:].tolist() == [4 * t * DAY_S]
            assert series.imaging_plane.grid_spacing[:] == pytest.approx([0.12, 0.12, 1])
            assert series.imaging_plane.optical_channel[0].emission_lambda == emission_nm
    masks, sizes = masks_of(nwb), pd.read_csv(out / "sizes.csv")
    for t, rows in pd.read_csv(out / "spines.csv").groupby("t"):
        own, labels = masks.pop(t), np.zeros(stacks[t].shape[1:], int)
        for track_id, mask in own.voxel_mask.items():
            labels[mask["z"], mask["y"], mask["x"]] = track_id
        assert np.array_equal(labels, experiment.labels("dend", t))
        names = ["track_id", "x_um", "volume_um3", "neck_width_um", "relative_brightness_ch1"]
        assert np.allclose(own[names], rows[names], equal_nan=True)
        ratios = sizes.volume_over_baseline[sizes.t == t]
        assert np.allclose(own.volume_over_baseline, ratios, equal_nan=True)
    assert not masks
    names, changes = ["t", "track_id", "change"], pd.read_csv(out / "changes.csv")
    written = nwb.processing["ophys"]["changes"].to_dataframe()
    assert written[names].to_numpy().tolist() == changes[names].to_numpy().tolist() != []

    (code,), names = examples("NWB and DANDI"), {}
    exec(code.replace("OUT_FOLDER/nwb/NAME.nwb", (out / "nwb/dend.nwb").as_posix()), names)
    assert names["inside"].mean() > names["pixels"].mean()


@pytest.mark.slow
def test_an_imperfect_study_names_what_is_missing_and_invents_nothing(read, undisturbed, tmp_path):
    folder, out = imperfect_study(tmp_path / "experiment", undisturbed), tmp_path / "out"
    study = study_of(
        ["b/*", "b", "WT", "Mus musculus", "M", "P90", "0 4 8 16"],
        ["f/*", "f", "KO", "", "", "12", "0 4 8 16"],
    )
    told = "\n".join(export(folder, out, study=study, nwb=True, tables_only=True))
    retaken, blurred, stray = (out / f"nwb/{folder_name(n)}.nwb" for n in ("b/1", "f/1", "stray"))

    assert not critical(retaken)
    nwb = read(retaken)
    assert nwb.session_start_time.replace(tzinfo=None) == datetime(2024, 3, 1, 10)
    days = [series.timestamps[0] / DAY_S for series in nwb.acquisition.values()]
    assert days == pytest.approx([0, 4, 4.01, 8, 16])
    assert nwb.acquisition["t001_ch1"].comments == "Not used: superseded."
    assert list(masks_of(nwb)) == [0, 2, 3, 4]
    assert np.isnan(nwb.processing["ophys"]["stacks"]["spines"][1])
    plane = nwb.acquisition["t000_ch1"].imaging_plane
    assert (plane.indicator, np.isnan(plane.excitation_lambda)) == ("unknown", True)

    assert "NWB of f/1: DANDI refuses it until the study gives the species, sex, age." in told
    assert "NWB of f/1: The age '12' is not understood." in told
    assert critical(blurred) == {f"check_subject_{n}" for n in ("species_exists", "sex", "age")}
    assert read(blurred).notes.startswith("Not known: species, sex, age, indicator")
    assert "stray: DANDI refuses it until the study gives the animal, species" in told
    assert read(stray).subject is None


@pytest.mark.slow
def test_a_file_is_kept_until_something_in_it_changes(read, lab, undisturbed):
    lab.copy_of(undisturbed)
    path = lab.root / "out/nwb/dend.nwb"

    def exported(sex):
        study = study_of(["dend", "m", "WT", "mouse", sex, "P90", ""])
        told = export(lab.experiment, lab.root / "out", study=study, nwb=True, tables_only=True)
        return "\n".join(told), path.exists() and path.read_bytes()

    told, first = exported("f")
    assert "date is unknown" in told
    assert not critical(path)
    assert exported("f") == (told, first)
    assert exported("m")[1] != first

    lab.edit("exclude_stack", t=4)
    exported("m")
    nwb = read(shutil.copy(path, lab.root))
    assert (nwb.subject.sex, list(masks_of(nwb))) == ("M", [0, 1, 2, 3])
    assert np.isnan(nwb.acquisition["t001_ch1"].timestamps[0])

    # Zarr reads a missing chunk as darkness, which must not reach an archive.
    (lab.experiment / time_points_of(lab)[2].stack.image / "0/0/0/0/0").unlink()
    told, written = exported("f")
    assert not written
    assert "missing or damaged" in told
    assert "0 of 1 positions" in told


@pytest.mark.slow
def test_proofread_only_has_masks_of_the_signed_off_stretch_and_visits(
    read, undisturbed, tmp_path, scheduler
):
    lab = Lab(tmp_path, scheduler).copy_of(undisturbed)
    series = time_points_of(lab)
    line = max(series[0].observation.dendrites, key=lambda each: each.length_um).points_um[20:70]
    lines = {t: series[t].alignment.to_stack(line) for t in range(3)}
    sites = {i: site.present for i, site in sites_shown(series, lines).items()}
    sign(lab, lines, sites.values(), scorer="Ada")
    export(lab.experiment, tmp_path / "out", nwb=True, tables_only=True, proofread_only=True)

    nwb = read(tmp_path / "out/nwb/dend.nwb")
    masked = {(t, i) for t, own in masks_of(nwb).items() for i in own.track_id}
    assert masked == {(t, i) for i, own in sites.items() for t in own}
    assert 0 < len(sites) < len(series[0].verdicts)
    assert len(nwb.acquisition) == 5
    assert nwb.acquisition["t004_ch1"].comments == "no comments"
    assert "signed off" in nwb.data_collection


def test_without_pynwb_it_says_what_to_install_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(SpinestreamError, match=r'pip install "\.\[nwb\]"'):
        export_command(tmp_path, tmp_path / "out", nwb=True)
    assert not list(tmp_path.iterdir())
