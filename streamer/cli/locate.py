"""`spinestream locate` and `spinestream stage-axes`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamer.cli import options
from streamer.events.wording import printable, sighting_in_words

SETTLE_S = 0.3  # someone is waiting for the answer


def locate(
    experiment: options.ExperimentFolder,
    snapshot: Annotated[Path, typer.Argument(help="One plane, or a quick, coarse stack.")],
    as_json: options.Json = False,
    config: options.Config = None,
    pixel_size: options.PixelSize = None,
    z_step: options.ZStep = None,
    channel: options.Channel = None,
) -> None:
    """Find a snapshot's position and the move back to it. Exits with 1 if there is none."""
    import os
    from dataclasses import replace

    from streamer.acquisition.inspection import one_stack
    from streamer.pipeline.intake.sightings import fields_of, order_for
    from streamer.pipeline.workers.locating import find
    from streamer.settings import load_settings
    from streamer.store.catalogue import Catalogue

    with Catalogue(experiment) as catalogue:
        given = {"pixel_size_um": pixel_size, "z_step_um": z_step, "channel": channel}
        settings = load_settings(config, catalogue.last_settings(), **given)
        source = one_stack(snapshot, replace(settings.acquisition, settle_s=SETTLE_S))
        with catalogue.transaction():
            order = order_for(source, catalogue, settings)
    threads = min(os.cpu_count() or 1, 4)
    sighting = find(replace(order, z_step_um=z_step or order.z_step_um, threads=threads))
    fields = fields_of(sighting, settings.stage)
    if not order.references:
        fields["warnings"].append("The experiment has no good stack yet.")
    if as_json:
        print(json.dumps(fields, indent=2))
    else:
        print(printable(f"{source.key} {sighting_in_words(fields)}"))
    if not fields["found"]:
        raise typer.Exit(1)


def stage_axes(
    stacks: Annotated[
        list[Path], typer.Argument(help="Two or more stacks of one field, with the stage moved.")
    ],
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,Z", help="Each stack's stage position in um, if files lack it."),
    ] = None,
    mirrored: Annotated[
        bool | None,
        typer.Option(
            "--mirrored/--not-mirrored", help="Whether x and y have opposite signs, if you know."
        ),
    ] = None,
    config: options.Config = None,
    pixel_size: options.PixelSize = None,
    z_step: options.ZStep = None,
    channel: options.Channel = None,
) -> None:
    """Work out how the stage's axes lie in the image, and print the settings."""
    from dataclasses import replace

    from streamer.settings import load_settings
    from streamer.stage_axes import settings_text

    settings = load_settings(config, pixel_size_um=pixel_size, z_step_um=z_step, channel=channel)
    acquisition = replace(settings.acquisition, settle_s=SETTLE_S)
    settings = settings.model_copy(update={"acquisition": acquisition})
    print(settings_text(stacks, at or [], mirrored, settings))
