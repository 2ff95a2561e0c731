import pytest

from streamer.store import folder
from streamer.store.folder import open_for_writing, staged


def write_chunk(tree, name):
    tree.mkdir(parents=True, exist_ok=True)  # as Zarr does for each chunk
    (tree / name).write_text(name)


def test_an_image_that_a_restart_cleared_half_way_never_appears(tmp_path):
    def write_through_a_restart():
        with staged(tmp_path, tmp_path / "image") as path:
            write_chunk(path, "0")
            with open_for_writing(tmp_path):
                write_chunk(path, "1")

    with pytest.raises(FileNotFoundError):
        write_through_a_restart()
    assert not (tmp_path / "image").exists()
    assert not any((tmp_path / "partial").iterdir())


def test_two_tries_at_one_image_both_succeed(tmp_path):
    with staged(tmp_path, tmp_path / "image") as one, staged(tmp_path, tmp_path / "image") as two:
        write_chunk(one, "0")
        write_chunk(two, "0")
    assert (tmp_path / "image" / "0").read_text() == "0"


def test_a_rename_that_a_virus_scanner_holds_up_is_tried_again(tmp_path, monkeypatch):
    def refuse_once(source, destination):
        monkeypatch.undo()
        raise PermissionError(13, "Access is denied")

    write_chunk(tmp_path / "new", "0")
    monkeypatch.setattr(type(tmp_path), "replace", refuse_once)
    folder.move_into_place(tmp_path / "new", tmp_path / "image")
    assert (tmp_path / "image" / "0").exists()
