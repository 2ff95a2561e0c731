import pytest

from streamer.errors import SpinestreamError
from streamer.label_table import read_labels

PLAIN = "position,t,x_um,y_um,z_um\nmünchen,1,1.5,2.5,3\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        ("My spines\n\n" + PLAIN.replace("x_um", " X_um ") + ",,,,\n").encode(),
    ],
    ids=["plain", "windows", "unicode text", "semicolons", "title and blanks"],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "labels.csv").write_bytes(data)
    labels = read_labels(tmp_path / "labels.csv")
    assert {key: heads.tolist() for key, heads in labels.items()} == {
        ("münchen", 1): [[3, 2.5, 1.5]]
    }


def test_a_head_lies_just_inside_a_labelled_tip(tmp_path):
    path = tmp_path / "labels.csv"
    path.write_text("t,z_um,tip_x_um,tip_y_um,base_x_um,base_y_um\n0,4,5,2,3,2\n")
    assert read_labels(path)[None, 0][0] == pytest.approx([4, 2, 4.7])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "No header"),
        (b"t,x,y\n0,1,2\n", "Columns are missing"),
        (b"t,x_um,y_um,z_um\n", "no spines"),
        (b"t,x_um,y_um,z_um\n0,1,,2\n", "Line 2: y_um"),
        (b"t,x_um,y_um,z_um\n0,1,nan,2\n", "Line 2: y_um"),
        (b"t,x_um,y_um,z_um\n0.5,1,1,2\n", "Line 2: t"),
        (PLAIN.encode("latin-1"), "Line 2 is not UTF-8"),
    ],
)
def test_a_bad_table_is_refused_with_its_name_and_the_cause(tmp_path, data, cause):
    (tmp_path / "labels.csv").write_bytes(data)
    with pytest.raises(SpinestreamError, match=f"labels.csv.*{cause}"):
        read_labels(tmp_path / "labels.csv")
