"""The study table, as people type it and spreadsheets save it."""

from datetime import time

import pytest
from openpyxl import Workbook

from algorithms.model.visit import Stimulus
from streamer import SpinestreamError
from streamer.study import Study

TABLE = """position,animal,group,Sex,t,day,baseline
m1/*,m1,Kontrolle,f,,,0-1
m1/odd[1],m9,behandelt Ä,m,,,
m2/*,m2,behandelt Ä,m,,0 4 8,
m1/*,,,,1,-0.5,
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.csv").write_bytes(text.encode(encoding))
    return Study.read(tmp_path / "study.csv")


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8"),
        (lambda text: text.replace("\n", "\r\n"), "cp1252"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: "sep=;\n" + text.replace(",", ";").replace("-0.5", "-0,5"), "utf-8"),
        (
            lambda text: (
                "My study\n\n" + text.replace("position,animal", " Position , ANIMAL") + ",,,\n"
            ),
            "utf-8",
        ),
        (lambda text: text.replace("m2/", "M2\\").replace(",1,", ",1.0,"), "utf-8"),
    ],
)
def test_it_reads_alike_however_it_was_saved(tmp_path, change, encoding):
    found = read(tmp_path, change(TABLE), encoding).memberships(["m1/a", "m1/odd[1]", "m2/b"])
    assert [(each.animal, each.group, each.more["Sex"]) for each in found.values()] == [
        ("m1", "Kontrolle", "f"),
        ("m9", "behandelt Ä", "m"),
        ("m2", "behandelt Ä", "m"),
    ]
    assert (found["m1/a"].stated_s, found["m1/a"].baseline) == ({1: -43_200}, {0, 1})
    assert found["m2/b"].plan_s == (0, 4 * 86_400, 8 * 86_400)


def test_what_it_misses_is_named(tmp_path):
    missed, idle = read(tmp_path, TABLE).notices(["m1/a", "m1/a@overview", "m1/odd[1]", "m3/a"])
    assert missed.startswith("The study misses m3/a:")
    assert "m2/*" in idle
    assert read(tmp_path, TABLE).membership("m1/a@overview").animal is None


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a*,m1,WT\n*b,m2,WT", "Line 3: It gives ab another animal than line 2"),
        ("ab,m1,WT\nc,m1,KO", "m1 is in the groups WT and KO"),
        ("ab,m1,WT\nc,m2,wt", "Line 3: The group 'wt' is also written 'WT'"),
        (",m1,WT", "Line 2: It names no position"),
        ("ab,m1,WT,4 Mar", "Line 2: day is 'Mar'"),
        ("ab,m1,WT,4,extra", "Line 2: It has more cells"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_its_line(tmp_path, rows, words):
    with pytest.raises(SpinestreamError, match=words) as refusal:
        read(tmp_path, f"position,animal,group,day\n{rows}\n").memberships(["ab", "c"])
    assert "study.csv" in str(refusal.value)


def test_it_follows_a_position_to_its_new_name(tmp_path):
    study = read(tmp_path, TABLE)
    assert study.renamed("m1/a", "new").membership("new") == study.membership("m1/a")
    study = read(tmp_path, "position,animal,minute,stimulus\na/*,a,-5 0.5 10,after 0\n")
    assert study.renamed("a/1", "new").membership("new") == study.membership("a/1")


def test_only_a_guessed_code_page_is_noted(tmp_path):
    (note,) = read(tmp_path, TABLE, "cp1252").notes
    assert "study.csv: It is not UTF-8, so it was read as Windows-1252" in note
    assert "'behandelt Ä'" in note
    assert not read(tmp_path, TABLE).notes


def workbook(tmp_path, *rows, merged=()):
    book = Workbook()
    book.active.append(["Notes on the surgery"])
    sheet = book.create_sheet("Mice")
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(tmp_path / "study.xlsx")
    return tmp_path / "study.xlsx"


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path):
    rows = [["Position", "animal", "group", "t", "minute", "baseline", "stimulus"]]
    rows += [["a", 101, "Ä", 0, -2.5, True, time(14, 32)], ["b", 102.0]]
    found = Study.read(workbook(tmp_path, [], *rows, merged=["C3:C4"])).memberships("ab")
    assert [(each.animal, each.group) for each in found.values()] == [("101", "Ä"), ("102", "Ä")]
    assert (found["a"].stated_s, found["a"].baseline) == ({0: -150}, {0})
    assert found["a"].stimulus == time(14, 32)


def test_a_workbook_that_cannot_be_read_whole_is_refused(tmp_path):
    path = workbook(tmp_path, ["position", "animal"], ["a", "=A2"])
    with pytest.raises(SpinestreamError, match="Mice!B2 has no stored result"):
        Study.read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(SpinestreamError, match=r"study\.xlsx.*cannot be read"):
        Study.read(path)


def test_a_second_header_names_the_cells_below_it_and_a_nameless_column_is_noted():
    rows = [["position", "animal", "group", "day"], ["a", "m", "WT", "0 1"]]
    study = Study.of(["position", "animal", "group", ""], enumerate(rows, 1))
    assert (study.membership("a").plan_s, study.notes) == ((0, 86_400), ())
    study = Study.of(["position", "animal", "group", ""], enumerate(rows[1:], 1))
    assert study.notes == ("Column 4 has no name, so it is not read.",)


@pytest.mark.parametrize(
    ("text", "stimulus"),
    [
        ("After t=2", Stimulus(after=2)),
        ("12.5 min", Stimulus(at_s=750)),
        ("day 4", Stimulus(at_s=4 * 86_400)),
        ("9:05", time(9, 5)),
        ("2", None),
        ("whisker", None),
    ],
)
def test_a_stimulus_is_a_time_or_else_is_named_as_none(tmp_path, text, stimulus):
    study = read(tmp_path, f"position,animal,group,Stimulus\na,m,g,{text}\n")
    assert study.membership("a").stimulus == stimulus
    assert ["tells no time" in each for each in study.notices(["a"])] == [True] * (not stimulus)
