"""The study table, as people type it and spreadsheets save it."""

import pytest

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
    assert (found["m1/a"].days, found["m1/a"].baseline) == ({1: -0.5}, {0, 1})
    assert found["m2/b"].days == {0: 0, 1: 4, 2: 8}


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
