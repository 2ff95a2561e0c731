"""Every file is in a stack, is plainly no acquisition, or is named."""

import shutil
import zipfile
from dataclasses import replace

import openpyxl
import pytest

from streamer.acquisition.leftovers import leftover_notices, leftovers
from tests.support.acquisition import found_in, noise, stacks_in, write_imagej
from tests.support.shared import SHARED


def named(folder):
    sources, refusals = found_in(folder)
    return [each.subject for each in leftovers(folder, [*sources, *refusals]).doubtful]


@pytest.mark.parametrize("name", ["~30min/a.tif", "$m1/a.tif", "dend2_room_temp.tif"])
def test_an_odd_name_is_still_a_stack(tmp_path, name):
    write_imagej(tmp_path / name, noise(3, 8, 8))
    assert [source.key for source in stacks_in(tmp_path)] == [name]
    assert not named(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "References/a.tif",
        "run/MIP/a.tif",
        "$RECYCLE.BIN/a.tif",
        ".old/a.tif",
        "a_tmp.tif",
        "a.tif.part",
        "a_preview.tif",
        "a.txt",
        "a",
    ],
)
def test_a_stack_is_named_whatever_hides_it(tmp_path, name):
    write_imagej(tmp_path / name, noise(3, 8, 8))
    (tmp_path / name).with_name("run.xml").write_text("<notes/>")
    assert named(tmp_path) == [name]
    (notice,) = leftover_notices(tmp_path)
    assert notice.startswith(f"{name}: ")


def test_so_are_single_planes_archives_and_other_experiments(tmp_path):
    names = ["MIP/a_t0.tif", "other", "run/MIP/a_z1.tif", "stacks.zip"]
    for seed, name in enumerate(names[::2]):
        write_imagej(tmp_path / name, noise(8, 8, seed=seed), "YX")
    (tmp_path / "run/run.xml").write_text("<notes/>")
    (tmp_path / "other").mkdir()
    (tmp_path / "other/experiment.sqlite").touch()
    with zipfile.ZipFile(tmp_path / "stacks.zip", "w") as archive:
        archive.write(tmp_path / names[0], "a.tif")
    assert sorted(named(tmp_path)) == names


def test_what_is_plainly_no_acquisition_or_a_copy_is_not(tmp_path):
    stack = write_imagej(tmp_path / "run/a.tif", noise(3, 8, 8))
    shutil.copy(stack, tmp_path / "a.tif.bak")
    (tmp_path / "run/run.xml").write_text("<notes/>")
    for name in ("run/References/a.tif", "run/MIP/a_MIP.tif", "ChanA_Preview.tif"):
        write_imagej(tmp_path / name, noise(8, 8), "YX")
    for encoding in ("utf-8", "utf-16", "cp1252"):
        (tmp_path / f"{encoding}.txt").write_text("5 µm deeper\r\n", encoding)
    (tmp_path / ".DS_Store").write_bytes(b"\0\0\0\1Bud1" + bytes(99))
    (tmp_path / "empty").touch()
    openpyxl.Workbook().save(tmp_path / "study.xlsx")
    assert not named(tmp_path)


@pytest.mark.real_data
def test_no_file_of_a_real_run_is_named():
    assert not [name for name in named(SHARED / "formats") if not name.endswith(".gz")]


def test_a_page_that_no_reader_took_is_found_unless_it_is_flyback(tmp_path):
    write_imagej(tmp_path / "a.tif", noise(3, 8, 8))
    (source,) = stacks_in(tmp_path)
    source = replace(source, stored=replace(source.stored, planes=source.stored.planes[:1]))
    (problem,) = leftovers(tmp_path, [source]).doubtful
    assert problem.subject.endswith("a.tif")
    assert problem.cause.startswith("2 of its planes")
    assert not leftovers(tmp_path, [replace(source, discarded="2 flyback frames")]).doubtful
