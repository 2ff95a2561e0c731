"""A console that is stopped, and a log that a viewer holds open, as on Windows."""

import errno
import logging
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from streamer.log_handlers import MOST_WAITING, RotatingFile, Unblocked
from streamer.store.catalogue import Catalogue
from tests.support.service import COMMAND, PATIENCE_S, wait_until


def line(text):
    return logging.makeLogRecord({"msg": text, "levelno": logging.INFO})


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_stacks_are_analysed_while_the_console_is_stopped(lab, small_series):
    import termios

    window, console = os.openpty()
    ports = ("--events=tcp://127.0.0.1:*", "--replay=tcp://127.0.0.1:*", "--http=127.0.0.1:0")
    command = [*COMMAND, "watch", lab.incoming, lab.experiment, "--scheduler", lab.scheduler]
    shown = b""

    def shows(text):
        nonlocal shown
        shown += os.read(window, 4096)
        return text in shown

    def linked():
        with Catalogue(lab.experiment) as catalogue:
            return catalogue.tracks.length(catalogue.tracks.current("dend"))

    with subprocess.Popen([*command, *ports], stdout=console, stderr=console) as process:
        try:
            wait_until(lambda: shows(b"Watching"))
            termios.tcflow(console, termios.TCOOFF)
            lab.add(*small_series[:3])
            wait_until(lambda: linked() == 3)
            termios.tcflow(console, termios.TCOON)
            wait_until(lambda: shows(b"t=2"))
            assert re.search(rb"t=0.*t=1.*t=2", shown, re.DOTALL)
        finally:
            process.kill()
            os.close(window)
            os.close(console)


def test_a_writer_that_stays_blocked_costs_lines_that_are_counted():
    written, blocked, free = [], threading.Event(), threading.Event()

    class Console(logging.Handler):
        def emit(self, record):
            blocked.set()
            free.wait(PATIENCE_S)
            written.append(record.getMessage())

    handler = Unblocked(Console())
    handler.handle(line("first"))
    blocked.wait(PATIENCE_S)
    for number in range(MOST_WAITING + 7):
        handler.handle(line(str(number)))
    free.set()
    handler.flush()
    handler.handle(line("last"))
    handler.close()
    assert written[:-2] == ["first", *map(str, range(MOST_WAITING))]
    assert written[-2].startswith("7 lines were left out")
    assert written[-1] == "last"


@pytest.mark.parametrize("held", ["a.log", "a.log.1", "a.log.2", "a.log.3"])
def test_a_held_file_costs_neither_new_lines_nor_backups(tmp_path, monkeypatch, held):
    def kept():
        names = ("a.log.3", "a.log.2", "a.log.1", "a.log.0", "a.log")
        files = (tmp_path / name for name in names)
        return [int(word) for file in files if file.exists() for word in file.read_text().split()]

    def replace(source, target, real=Path.replace):
        if held in (source.name, target.name):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return real(source, target)

    handler = RotatingFile(tmp_path / "a.log", most_bytes=40)  # ten lines
    for number in range(100, 145):
        handler.handle(line(str(number)))
    assert kept() == list(range(110, 145))
    with monkeypatch.context() as windows:
        windows.setattr(Path, "replace", replace)
        for number in range(145, 200):
            handler.handle(line(str(number)))
    assert kept()[-80:] == list(range(120, 200))  # only the oldest backup was due to go
    for number in range(200, 240):
        handler.handle(line(str(number)))
    assert kept()[-30:] == list(range(210, 240))
    assert len(kept()) < 40
