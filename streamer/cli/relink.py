"""`spinestream relink`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from streamer.cli import options
from streamer.errors import SpinestreamError


def relink(
    experiment: Annotated[
        list[Path], typer.Argument(help="The folder that holds the results. There may be several.")
    ],
    position: Annotated[
        list[str] | None, typer.Option(help="Only this position. May be repeated.")
    ] = None,
    redetect: Annotated[
        bool, typer.Option("--redetect", help="Detect again first, as any detection flag does.")
    ] = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Go back to the tracks from before the last re-link.")
    ] = False,
    config: options.Config = None,
    channel: options.Channel = None,
    detector: options.Detector = None,
    outliner: options.Outliner = None,
    deconvolve: options.Deconvolve = None,
    model: options.Model = None,
    linker: options.Linker = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Link each position again over all its time points, as a new version of its tracks."""
    import sqlite3

    from streamer.events.wording import printable

    redetect = redetect or any((channel, detector, outliner, model, deconvolve is not None))
    if undo and (redetect or linker):
        raise SpinestreamError("--undo", "An undo takes no new method.", "Leave out one of them.")
    flags = {
        "channel": channel,
        "detector": detector,
        "outliner": outliner,
        "deconvolve": deconvolve,
        "model": model,
        "linker": linker,
        "scheduler": scheduler,
        "workers": workers,
    }
    # Named twice, an experiment would be undone twice.
    folders = list({folder.resolve(): folder for folder in experiment}.values())
    if len(folders) == 1:
        _relink_one(folders[0], position, redetect, undo, config, flags)
        return
    failed = []
    for folder in folders:
        print(printable(f"{folder}:"), flush=True)
        try:
            _relink_one(folder, position, redetect, undo, config, flags)
        except typer.Exit as ending:
            if ending.exit_code != 1:
                raise
            failed.append(folder)
        except (SpinestreamError, OSError, sqlite3.Error) as error:
            typer.echo(printable(f"Error: {error}"), err=True)
            failed.append(folder)
    if failed:
        cause = f"{len(failed)} of the {len(folders)} experiments had errors."
        raise SpinestreamError(
            ", ".join(map(str, failed)), cause, "The lines above say what to do."
        )


def _relink_one(
    experiment: Path,
    positions: list[str] | None,
    redetect: bool,
    undo: bool,
    config: Path | None,
    flags: dict[str, Any],
) -> None:
    from streamer.cli.asking import carry_out_aloud
    from streamer.pipeline.recipes import check_method_names, remembered
    from streamer.pipeline.requests import RelinkRequest
    from streamer.settings import load_settings
    from streamer.store.catalogue import Catalogue

    with Catalogue(experiment) as catalogue:
        base = remembered(catalogue)
    old = load_settings(base=base)
    # A model belongs to the detector that it served.
    new = load_settings(config, base | {"model": None} if flags["detector"] else base, **flags)
    if (new.analysis, new.linker) != (old.analysis, old.linker):
        check_method_names(new)
    request = RelinkRequest.asking(new, old, positions, redetect, undo)
    stopped = "Stopped. The positions above are done, and the others are unchanged."
    report = carry_out_aloud(experiment, request, "Re-linking", stopped)
    if not report.lines:
        print("The experiment has no stacks yet.")
