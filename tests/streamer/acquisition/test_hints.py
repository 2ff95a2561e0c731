import sys
import threading

import pytest
from watchdog.events import EventsLostEvent

from streamer.acquisition.watching import Hints
from tests.support.service import PATIENCE_S, wait_until


@pytest.mark.skipif(sys.platform != "linux", reason="only inotify reports closing")
def test_a_file_whose_closing_may_be_lost_no_longer_counts_as_open(tmp_path):
    hints = Hints(tmp_path, threading.Event())
    hints.keep_listening()
    try:
        with (tmp_path / "a.tif").open("wb", buffering=0) as file:
            file.write(b"II")
            wait_until(lambda: hints.is_open(tmp_path / "a.tif"))
            (emitter,) = hints._observer.emitters
            emitter.queue_event(EventsLostEvent(str(tmp_path)))  # through the filter
            assert hints.lost.wait(PATIENCE_S)
            assert not hints.is_open(tmp_path / "a.tif")
    finally:
        hints.stop()
