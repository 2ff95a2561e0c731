"""`spinestream train`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamer.cli import options
from streamer.errors import SpinestreamError


def train(
    experiment: options.ExperimentFolder,
    out_model: Annotated[Path, Argument(help="The model to write, for --model.")],
    labels: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="All the true spines, in place of the dashboard's edits."),
    ] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="Start from this model, not the built-in one.")
    ] = None,
    steps: Annotated[int, Option(min=1, help="How long to train the net.")] = 600,
    detector: Annotated[str, Option(help="Which to train: net or sift-svm.")] = "net",
) -> None:
    """Fine-tune the detector on the spines that a person corrected, confirmed or labelled."""
    from streamer.cli.terminal import progress_bar
    from streamer.store.catalogue import Catalogue
    from streamer.training.corrected_stacks import corrected_stacks
    from streamer.training.labelled_stacks import stacks_labelled_in
    from streamer.training.models import new_model_file, train_net, train_sift_svm

    if detector not in ("net", "sift-svm"):
        cause = f"There is no detector '{detector}' that can be trained."
        raise SpinestreamError("--detector", cause, "Choose net or sift-svm.")
    if detector == "sift-svm" and model:
        raise SpinestreamError("--model", "sift-svm is trained from nothing.", "Leave it out.")
    with Catalogue(experiment) as catalogue, new_model_file(out_model) as write:
        stacks = stacks_labelled_in(labels, catalogue) if labels else corrected_stacks(catalogue)
        if detector == "sift-svm":
            write(train_sift_svm(stacks))
        else:
            with progress_bar("Training") as show:
                write(train_net(stacks, model, steps, show))
    flags = "--model" if detector == "net" else f"--detector {detector} --model"
    print(f"Wrote {out_model}. Use it with {flags}, and judge it on stacks that it has not seen.")
