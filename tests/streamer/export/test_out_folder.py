import json
import re
import unicodedata

import pytest

from streamer import SpinestreamError
from streamer.export.out_folder import folder_name, replacing_export
from tests.support.export import files_in


def write(out, files):
    told = []
    with replacing_export(out, told.append) as draft:
        for name, text in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_text(text, "utf-8")
    return told


def contents(out):
    return {name: (out / name).read_text("utf-8") for name in files_in(out)}


def test_a_second_export_removes_its_stale_files_and_no_others(tmp_path):
    write(tmp_path, {"a.csv": "1", "p/x/t0.zip": "1", "p/y/deep/t0.zip": "1"})
    (tmp_path / "p/x/notes.txt").write_text("mine", "utf-8")
    assert write(tmp_path, {"a.csv": "2"}) == []
    assert contents(tmp_path) == {"a.csv": "2", "p/x/notes.txt": "mine"}
    assert not (tmp_path / "p/y").exists()


def test_edited_files_are_kept_under_another_name(tmp_path):
    write(tmp_path, {"a.csv": "1", "gone.zip": "1"})
    (tmp_path / "gone.zip").write_text("redrawn", "utf-8")
    for edit in ("first", "second"):
        (tmp_path / "a.csv").write_text(edit, "utf-8")
        told = write(tmp_path, {"a.csv": "2"})
    assert "a.edited-2.csv" in told[0]
    assert contents(tmp_path) == {
        "a.csv": "2",
        "a.edited-1.csv": "first",
        "a.edited-2.csv": "second",
        "gone.edited-1.zip": "redrawn",
    }


def test_a_file_that_was_never_ours_stops_the_export(tmp_path):
    (tmp_path / "spines.csv").write_text("labels", "utf-8")
    with pytest.raises(SpinestreamError, match=r"spines\.csv.*Move it"):
        write(tmp_path, {"a.csv": "1", "spines.csv": "1"})
    assert contents(tmp_path) == {"spines.csv": "labels"}


def test_a_failure_while_writing_leaves_the_last_export(tmp_path):
    write(tmp_path, {"a.csv": "1"})
    with pytest.raises(SpinestreamError, match="Cannot write"):
        write(tmp_path, {"a.csv": "2", "a.csv/impossible": "2"})
    assert contents(tmp_path) == {"a.csv": "1"}


def test_the_next_export_clears_up_after_an_interrupted_move(tmp_path):
    write(tmp_path, {"a.csv": "1"})
    (tmp_path / "z").write_text("in the way", "utf-8")
    with pytest.raises(SpinestreamError, match="Cannot write"):
        write(tmp_path, {"a.csv": "2", "b.csv": "2", "z/t0.zip": "2"})
    assert write(tmp_path, {"a.csv": "3"}) == []
    assert contents(tmp_path) == {"a.csv": "3", "z": "in the way"}


def test_two_exports_at_once_are_refused(tmp_path):
    with replacing_export(tmp_path, print), pytest.raises(SpinestreamError, match="Another"):
        write(tmp_path, {})


def test_a_ledger_cannot_reach_outside_its_folder(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "a.csv"
    write(out, {"a.csv": "1"})
    outside.write_text("1", "utf-8")
    ledger = out / ".spinestream-export/files.json"
    checksums = json.loads(ledger.read_bytes())["a.csv"]
    ledger.write_text(json.dumps({"../a.csv": checksums, str(outside): checksums}), "utf-8")
    write(out, {})
    assert outside.exists()


def test_folder_names_are_safe_and_distinct_on_any_disk():
    names = ["dend", "Dend", "m1/d", "m1_d", "m1\\d", "..", "", "con", "NUL.x", "a.", "a ", "-rf"]
    names += ["\u00e9", "e\u0301", "c:a", "a\n", "樹" * 300, "x" * 300, "x" * 301, "index.csv"]
    names.append(folder_name("Dend").lower())
    folders = [folder_name(name) for name in names]
    assert folders[0] == "dend"
    assert len({unicodedata.normalize("NFD", each).casefold() for each in folders}) == len(names)
    for folder in folders:
        assert re.fullmatch(r"\w[\w+-]*", folder)
        assert len(folder.encode()) < 200
        assert folder != "con"
