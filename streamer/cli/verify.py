"""`spinestream verify`."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from streamer.cli import options


def verify(
    experiment: options.ExperimentFolder,
    incoming: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also check that no data in it would be lost."),
    ] = None,
    config: options.Config = None,
) -> None:
    """Check the images against their checksums, and the catalogue against its events."""
    from streamer import verification
    from streamer.acquisition.notices import is_unread_image, listed
    from streamer.cli.terminal import progress_bar
    from streamer.events.wording import printable
    from streamer.settings import load_settings
    from streamer.store.catalogue import Catalogue

    with Catalogue(experiment) as catalogue:
        settings = load_settings(config, catalogue.last_settings())
    with progress_bar("Checking") as show:
        report = verification.verify(experiment, incoming, settings.acquisition, show)
    by_cause = defaultdict(list)
    for problem in report.problems:
        by_cause[problem.cause, problem.fix].append(problem.subject)
    for (cause, fix), subjects in by_cause.items():
        print(printable(f"{listed(subjects, most=100)}: {cause} {fix}"))
    if counts := [f"{ending} ({count})" for ending, count in sorted(report.passed_over.items())]:
        print(printable(f"Not read, and so not stored: {', '.join(counts)}."))
    if images := [ending for ending in sorted(report.passed_over) if is_unread_image(f"x{ending}")]:
        print(
            printable(f"Keep the {', '.join(images)} files: they are images, and are not stored.")
        )
    print(f"Images: {report.images}. Events: {report.events}. Problems: {len(report.problems)}.")
    if report.problems:
        print("Do not clear the microscope's disk.")
        raise typer.Exit(1)
    if incoming is None:
        print("The experiment is whole. Before clearing the microscope's disk, add --incoming.")
        return
    for key in report.averaged:
        print(printable(f"{key}: Only the mean of its repeated frames is stored."))
    for run, frames in report.discarded.items():
        print(printable(f"{run}: Its {frames} are not stored."))
    print(f"Stacks in {incoming}: {report.sources}, all stored.")
    print("Other files, single repeated frames and the microscope's own metadata are not kept.")
