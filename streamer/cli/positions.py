"""`spinestream positions`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from streamer.cli import options
from streamer.events.wording import printable

Position = Annotated[str, typer.Argument(help="A position, as `list` names it.")]
NewName = Annotated[str, typer.Argument(help="A name that no position has.")]
Time = Annotated[int, typer.Argument(help="The stack's time point, from 0, as `list` shows it.")]


class _ListByDefault(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, "--help"):
            # `positions EXPERIMENT rename ...` is as natural as `positions rename EXPERIMENT ...`.
            action = args.pop(1) if args[1:] and args[1] in self.commands else "list"
            args = [action, *args]
        return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_ListByDefault,
    no_args_is_help=True,
    help="List an experiment's positions, or put their grouping right. No image is ever deleted.",
)


@app.command("list")
def list_positions(experiment: options.ExperimentFolder, as_json: options.Json = False) -> None:
    """Show each position's stacks in time order."""
    from streamer.export.overview import stacks_by_position

    found = stacks_by_position(experiment)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    for position in found:
        print(printable(position["position"]) + (" (removed)" if position["removed"] else ""))
        for stack in position["stacks"]:
            voxel = " x ".join(f"{stack['voxel_um'][axis]:.4g}" for axis in "zyx")
            line = f"{stack['source']}  ({voxel} um, channel {stack['channel']})"
            line += f"  {stack['flag']}" if stack["flag"] else ""
            print(f"  t{stack['t']:<4} {printable(line)}")
    if not found:
        print("No stacks yet.")


@app.command()
def rename(experiment: options.ExperimentFolder, position: Position, name: NewName) -> None:
    """Give a position another name. Its ids, corrections and versions stay."""
    _change(experiment, action="rename", position=position, other=name)


@app.command()
def merge(experiment: options.ExperimentFolder, position: Position, into: Position) -> None:
    """Put all stacks of one position into another, which keeps its name and its ids."""
    _change(experiment, action="merge", position=position, other=into)


@app.command()
def split(experiment: options.ExperimentFolder, position: Position, t: Time, name: NewName) -> None:
    """Make a new position of the stacks from one time point on."""
    _change(experiment, action="split", position=position, t=t, other=name)


@app.command()
def move(
    experiment: options.ExperimentFolder,
    position: Position,
    t: Time,
    to: Annotated[str, typer.Argument(help="Another position, or a name for a new one.")],
) -> None:
    """Move one stack to another position."""
    _change(experiment, action="move", position=position, t=t, other=to)


@app.command()
def remove(experiment: options.ExperimentFolder, position: Position) -> None:
    """Leave a position out of the dashboard and the exports. Its images and tracks are kept."""
    _change(experiment, action="remove", position=position)


@app.command()
def restore(experiment: options.ExperimentFolder, position: Position) -> None:
    """Bring back a position that was removed."""
    _change(experiment, action="restore", position=position)


@app.command()
def regroup(
    experiment: options.ExperimentFolder,
    config: options.Config = None,
    pattern: Annotated[
        str | None, typer.Option(help="A position_pattern; '' for none.", show_default="the last")
    ] = None,
) -> None:
    """Group the stored stacks again by their names, except those that a person has placed."""
    _change(experiment, {"config": config, "position_pattern": pattern}, action="regroup")


@app.command()
def correct(
    experiment: options.ExperimentFolder,
    position: Position,
    pixel_size: options.PixelSize = None,
    z_step: options.ZStep = None,
    channel: options.Channel = None,
    t: Annotated[int | None, typer.Option("--t", help="Only the stack of this time point.")] = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Analyse a position again with the right scale or channel. Ids and corrections stay."""
    _change(
        experiment,
        {"scheduler": scheduler, "workers": workers},
        action="correct",
        position=position,
        t=t,
        pixel_size_um=pixel_size,
        z_step_um=z_step,
        channel=channel,
    )


def _change(experiment: Path, flags: dict[str, Any] | None = None, **request: Any) -> None:
    from streamer.cli.asking import carry_out_aloud
    from streamer.pipeline.recipes import remembered
    from streamer.pipeline.requests import PositionsRequest
    from streamer.settings import load_settings
    from streamer.store.catalogue import Catalogue

    with Catalogue(experiment) as catalogue:
        settings = load_settings(base=remembered(catalogue), **flags or {})
    stopped = "Stopped. `spinestream positions` shows what is done."
    carry_out_aloud(
        experiment, PositionsRequest(settings=settings, **request), "Positions", stopped
    )
