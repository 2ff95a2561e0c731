"""Log handlers that neither hold up the work nor lose lines to another program.

A click in a Windows console stops all writes to it until a key is pressed, and a viewer that holds
the log open keeps it from being renamed.
"""

import logging
import queue
import threading
from contextlib import suppress
from pathlib import Path

MOST_WAITING = 10_000  # lines; a console may stay stopped for days
LOG_BYTES, BACKUPS = 10_000_000, 3


class Unblocked(logging.Handler):
    """Lets another handler write on a thread of its own. `flush` waits for it."""

    def __init__(self, writer: logging.Handler) -> None:
        super().__init__(writer.level)
        self._writer = writer
        self._waiting: queue.Queue[logging.LogRecord | None] = queue.Queue(MOST_WAITING)
        self._dropped = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._dropped:
                text = f"{self._dropped} lines were left out here, while nothing could be written."
                self._waiting.put_nowait(
                    logging.LogRecord(__name__, logging.WARNING, "", 0, text, None, None)
                )
                self._dropped = 0
            self._waiting.put_nowait(record)
        except queue.Full:
            self._dropped += 1

    def flush(self) -> None:
        if self._thread.is_alive():
            self._waiting.join()

    def close(self) -> None:
        if self._thread.is_alive():
            self._waiting.put(None)
            self._thread.join()
        super().close()

    def _write(self) -> None:
        while record := self._waiting.get():
            # A full disk or a closed pipe is no reason to stop, and has nowhere to be reported.
            with suppress(Exception, SystemExit):
                self._writer.handle(record)
            self._waiting.task_done()


class RotatingFile(logging.Handler):
    """While the log or a backup cannot be renamed, the log grows beyond its size."""

    def __init__(self, path: Path, most_bytes: int = LOG_BYTES) -> None:
        super().__init__()
        self._path, self._most_bytes = path, most_bytes

    def emit(self, record: logging.LogRecord) -> None:
        with self._path.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(f"{self.format(record)}\n")
            is_full = file.tell() >= self._most_bytes
        if is_full:
            with suppress(OSError):
                self._rotate()

    def _rotate(self) -> None:
        names = [Path(f"{self._path}.{number}") for number in range(BACKUPS + 1)]
        if not names[0].exists():
            self._path.replace(names[0])  # first, so that no backup is given up in vain
        gap = next((n for n in range(1, BACKUPS) if not names[n].exists()), BACKUPS)
        for number in range(gap, 0, -1):
            names[number - 1].replace(names[number])


def take_over_libraries(handler: logging.Handler) -> None:
    """Dask, uvicorn and `warnings` would each write to the console by themselves."""
    for name in ("distributed", "bokeh", "tornado", "tornado.application"):
        logging.getLogger(name).handlers, logging.getLogger(name).propagate = [], True
    # What Dask reports of a task or a worker, the pipeline says in the user's terms.
    handler.addFilter(lambda r: not r.name.startswith("distributed") or r.levelno > logging.ERROR)
    logging.getLogger().handlers = [handler]
    logging.captureWarnings(True)
