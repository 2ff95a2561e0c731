"""`spinestream relink`."""

from typing import Annotated

import typer

from streamer.cli import options
from streamer.errors import SpinestreamError


def relink(
    experiment: options.ExperimentFolder,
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
    from streamer.cli.asking import carry_out_aloud
    from streamer.pipeline.recipes import check_method_names, remembered
    from streamer.pipeline.requests import RelinkRequest
    from streamer.settings import load_settings
    from streamer.store.catalogue import Catalogue

    redetect = redetect or any((channel, detector, outliner, model, deconvolve is not None))
    if undo and (redetect or linker):
        raise SpinestreamError("--undo", "An undo takes no new method.", "Leave out one of them.")
    with Catalogue(experiment) as catalogue:
        base = remembered(catalogue)
    settings = load_settings(
        config,
        base | {"model": None} if detector else base,  # a model belongs to the detector it served
        channel=channel,
        detector=detector,
        outliner=outliner,
        deconvolve=deconvolve,
        model=model,
        linker=linker,
        scheduler=scheduler,
        workers=workers,
    )
    check_method_names(settings)
    request = RelinkRequest.asking(settings, load_settings(base=base), position, redetect, undo)
    stopped = "Stopped. The positions above are done, and the others are unchanged."
    report = carry_out_aloud(experiment, request, "Re-linking", stopped)
    if not report.lines:
        print("The experiment has no stacks yet.")
