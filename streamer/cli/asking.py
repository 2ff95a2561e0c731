"""Carrying out a request for a command, with its progress, its lines and its exit code."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import typer

from streamer.cli.terminal import log_to_terminal, progress_bar
from streamer.events.wording import printable
from streamer.pipeline.jobs import carry_out
from streamer.pipeline.requests import Report, Request
from streamer.pipeline.stopping import StoppedError, stop_on_signals


def carry_out_aloud(experiment: Path, request: Request, title: str, stopped: str) -> Report:
    """`stopped` is what to say after Ctrl+C."""
    log_to_terminal(without="streamer.pipeline.journal")
    printed: set[str] = set()
    # A console that is stopped must not stop the work.
    with stop_on_signals() as stop, progress_bar(title) as show, ThreadPoolExecutor(1) as printer:

        def on_progress(report: Report) -> None:
            show(report.done, report.total)
            for line in report.lines:
                if line not in printed:
                    printed.add(line)
                    printer.submit(print, printable(line), flush=True)

        try:
            report = carry_out(experiment, request, on_progress, stop)
        except StoppedError:
            printer.submit(print, stopped)
            raise typer.Exit(130) from None
    for error in report.errors:
        typer.echo(f"Error: {printable(error)}", err=True)
    if report.errors:
        raise typer.Exit(1)
    return report
