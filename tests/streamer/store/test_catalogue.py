import sqlite3
import sys
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

from streamer import SpinestreamError
from streamer.store.catalogue import Catalogue
from streamer.store.event_log import StoredEvent
from streamer.store.folder import has_writer, open_for_writing
from tests.support.faults import kill_a_writer


def test_a_second_writer_is_refused_but_a_reader_is_not(tmp_path):
    with open_for_writing(tmp_path) as writer:
        assert has_writer(tmp_path)
        with pytest.raises(SpinestreamError, match="already writing"), open_for_writing(tmp_path):
            pass
        with Catalogue(tmp_path) as reader:
            assert reader.experiment_id == writer.experiment_id
    assert has_writer(tmp_path) is False


@pytest.mark.parametrize("killed", [False, True])
def test_a_reader_changes_nothing(tmp_path, killed):
    def files():
        own = (path for path in tmp_path.glob("*.sqlite*") if not path.name.endswith("-shm"))
        return {path.name: path.read_bytes() for path in own}

    with open_for_writing(tmp_path):
        pass
    if killed:
        kill_a_writer(tmp_path)
    before = files()
    with Catalogue(tmp_path) as reader:
        assert reader._meta("last") == "word" * killed
    assert files() == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows tells a share by its path")
def test_on_a_share_only_a_closed_experiment_is_read(tmp_path, monkeypatch):
    for name in ("closed", "killed"):
        with open_for_writing(tmp_path / "disk" / name):
            pass
    kill_a_writer(tmp_path / "disk/killed")
    share = (tmp_path / "disk").rename(tmp_path / "share").resolve()
    mount = SimpleNamespace(device="//nas/lab", mountpoint=str(share), fstype="cifs")
    mounts = [mount, *psutil.disk_partitions(all=True)]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with Catalogue(share / "closed") as reader:
        assert reader.experiment_id
    with pytest.raises(SpinestreamError, match=r"network share //nas/lab \(cifs\)"):
        Catalogue(share / "killed")
    with pytest.raises(SpinestreamError, match="network share"), open_for_writing(share / "new"):
        pass
    assert not (share / "new").exists()


def test_a_failed_transaction_leaves_no_trace(tmp_path):
    with open_for_writing(tmp_path) as catalogue:
        with pytest.raises(sqlite3.IntegrityError), catalogue.transaction():
            catalogue.events.append([StoredEvent(1, "a", "p", "{}")] * 2)
        assert catalogue.events.newest_seq() == 0


def test_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "experiment.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(SpinestreamError, match=r"format 99.*Upgrade"), open_for_writing(tmp_path):
        pass


def test_what_is_no_experiment_is_named_and_left_alone(tmp_path):
    with pytest.raises(SpinestreamError, match="not an experiment"):
        Catalogue(tmp_path)
    assert not any(tmp_path.iterdir())
    (tmp_path / "experiment.sqlite").write_text("not a database " * 20)
    with pytest.raises(SpinestreamError, match="cannot be opened"):
        Catalogue(tmp_path)


def test_half_written_images_are_cleared_at_the_start(tmp_path):
    (tmp_path / "partial/1234.partial/new").mkdir(parents=True)
    (tmp_path / "partial/notes").mkdir()
    with open_for_writing(tmp_path):
        assert [path.name for path in (tmp_path / "partial").iterdir()] == ["notes"]
