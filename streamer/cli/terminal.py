"""The log and the progress bar. Both go to standard error; results go to standard output."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.text import Text

from streamer.events.wording import printable
from streamer.log_handlers import RotatingFile, Unblocked, take_over_libraries

LOG_FILE = "spinestream.log"
_console = Console(stderr=True, soft_wrap=True)
_logger = logging.getLogger("streamer")


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else ""
        _console.print(Text(printable(self.format(record)), style))


def log_to_terminal(*, without: str | None = None) -> None:
    """`without` names a logger whose news the command prints by itself."""

    def is_wanted(record: logging.LogRecord) -> bool:
        is_news = record.name.startswith(_logger.name) and record.name != without
        return is_news or record.levelno > logging.INFO

    console = _ConsoleHandler(logging.INFO)
    console.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    handler = Unblocked(console)
    handler.addFilter(is_wanted)
    take_over_libraries(handler)
    _logger.setLevel(logging.DEBUG)


def finish_log() -> None:
    """Wait until the terminal has every line, so that what is printed next comes last."""
    for handler in logging.getLogger().handlers:
        handler.flush()


@contextmanager
def log_to_file(folder: Path) -> Iterator[None]:
    """The file also gets revised time points and tracebacks."""
    file = RotatingFile(folder / LOG_FILE)
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    _logger.addHandler(handler := Unblocked(file))
    try:
        yield
    finally:
        _logger.removeHandler(handler)
        handler.close()


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total). Draws nothing unless there is a terminal."""
    columns = (title, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    progress = Progress(*columns, console=_console, transient=True)
    # Not `disable`, with which older releases of Rich still print an empty line.
    with progress if _console.is_terminal else nullcontext():
        task = progress.add_task(title, total=None)
        try:
            yield lambda done, total: progress.update(task, completed=done, total=total)
        finally:
            finish_log()
