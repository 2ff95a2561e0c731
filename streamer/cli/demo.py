"""`spinestream demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from streamer.cli import options


def demo(
    folder: Annotated[
        Path | None, Option(help="Keep the stacks and results in this new folder.")
    ] = None,
    time_points: Annotated[int, Option(min=1, help="How many visits to each animal.")] = 6,
    interval: Annotated[float, Option(min=0, metavar="SECONDS", help="Between visits.")] = 8.0,
    stay: Annotated[bool, Option("--stay/--exit", help="Serve on after the last stack.")] = True,
    browser: Annotated[
        bool | None,
        Option("--open/--no-open", help="Open the dashboard.", show_default="unless --exit"),
    ] = None,
    workers: options.Workers = None,
    events: options.Events = None,
    replay: options.Replay = None,
    http: options.Http = None,
) -> None:
    """Watch a simulated study of two groups, and see its gains and losses on the dashboard."""
    import tempfile

    from streamer.pipeline.stopping import stop_on_signals
    from streamer.settings import load_settings

    settings = load_settings(workers=workers, events=events, replay=replay, http=http)
    with (
        stop_on_signals() as stop,
        tempfile.TemporaryDirectory(prefix="spinestream-", ignore_cleanup_errors=True) as scratch,
    ):
        from streamer.cli.demo_rig import run_demo

        browser = stay if browser is None else browser
        run_demo(folder or Path(scratch), settings, time_points, interval, stay, browser, stop)
