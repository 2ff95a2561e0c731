"""The `spinestream` command. Commands import what they need when run, so --help is quick."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from streamer.cli import (
    compare,
    demo,
    export,
    importing,
    inspect,
    keys,
    locate,
    positions,
    relink,
    run,
    serve,
    simulate,
    status,
    tail,
    train,
    verify,
    watch,
)
from streamer.errors import SpinestreamError
from streamer.pipeline.workers.heap import share_one_heap

# The plain help, since the boxed one gives each switch a value of <bool> that it does not take.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(watch.watch)
app.command()(run.run)
app.command()(serve.serve)
app.command()(locate.locate)
app.command()(locate.stage_axes)
app.command()(relink.relink)
app.add_typer(positions.app, name="positions")
app.command()(export.export)
app.command()(compare.compare)
app.command("import")(importing.import_scoring)
app.command()(status.status)
app.command()(verify.verify)
app.command()(tail.tail)
app.command()(keys.keys)
app.command()(inspect.inspect)
app.command()(simulate.simulate)
app.command()(train.train)
for _command in (*app.registered_commands, *positions.app.registered_commands):
    _command.short_help = (_command.callback.__doc__ or "").partition("\n")[0]  # else it is cut off


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"spinestream {version('spinestream')}")
        raise typer.Exit


@app.callback()
def _spinestream(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Detect and track dendritic spines in two-photon stacks while they are acquired."""


def main() -> None:
    # Stacks run in parallel already, and one thread gives the same sums on every run.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(50_000)  # reading a series makes millions of small objects, and no cycles
    atexit.register(gc.freeze)  # or Python would search them all for cycles as it ends
    share_one_heap()
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe cannot encode every file name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except SpinestreamError as error:
        _fail(error)
    except ImportError as error:
        if "DLL load failed" not in str(error):
            raise
        fix = (
            "Install the newest Microsoft Visual C++ Redistributable (x64), from "
            "https://aka.ms/vs/17/release/vc_redist.x64.exe, and start again."
        )
        _fail(SpinestreamError("Windows", f"{str(error).rstrip('. ')}.", fix))


def _fail(error: SpinestreamError) -> None:
    from streamer.cli.terminal import finish_log

    finish_log()
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(1)
