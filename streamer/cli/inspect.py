"""`spinestream inspect`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from streamer.cli import options
from streamer.events.wording import printable

SETTLE_S = 0.3  # someone is waiting for the answer
PROBLEMS_SHOWN = 10


def inspect(
    path: Annotated[Path, typer.Argument(help="A file, a run, or a whole incoming folder.")],
    as_json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Show what is understood of a file or folder. Exits with 1 if anything can never be read."""
    import json
    from dataclasses import replace

    from streamer.acquisition.inspection import inspect_path
    from streamer.acquisition.settings import AcquisitionSettings

    settings = AcquisitionSettings()
    if config:
        from streamer.settings import load_settings

        settings = load_settings(config).acquisition
    report = inspect_path(path, replace(settings, settle_s=min(settings.settle_s, SETTLE_S)))
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        for line in (
            *_recording(report),
            *_positions(report),
            *_problems(report),
            *_notices(report),
        ):
            print(printable(line))
    if not all(problem["incomplete"] for problem in report["problems"]):
        raise typer.Exit(1)


def _recording(report: dict[str, Any]) -> Iterator[str]:
    if report["format"] is None:
        return
    voxel = report["voxel_um"]
    pixel = " x ".join(f"{voxel[axis]:.6g}" for axis in "yx" if voxel[axis])
    no_step = "none" if report["sizes"]["Z"] == 1 else "not in the file: give --z-step"
    rows = {
        "format": report["format"],
        "complete": "yes" if report["complete"] else "no",
        "sizes": _sizes(report["sizes"]),
        "type": report["dtype"],
        "channels": ", ".join(report["channel_names"]),
        "frames": f"{n} a slice, averaged" if (n := report["frames_per_slice"]) > 1 else "",
        "pixel size": f"{pixel} um" if pixel else "not in the file: give --pixel-size",
        "z step": f"{voxel['z']:.6g} um" if voxel["z"] else no_step,
        "acquired": report["acquired"] or "not in the file: the names give the order",
    }
    yield report["path"]
    for name, value in rows.items():
        if value:
            origin = report["origins"].get(name)
            yield f"  {name:<11} {value}" + (f"  (from {origin})" if origin else "")


def _positions(report: dict[str, Any]) -> Iterator[str]:
    for position, stacks in report["positions"].items():
        yield ""
        yield f"Position {position}"
        for stack in stacks:
            when = stack["acquired"] or _elapsed(stack["elapsed_s"])
            yield f"  t{stack['t']:<4} {when}  {_sizes(stack['sizes'])}  {stack['source']}"


def _problems(report: dict[str, Any]) -> Iterator[str]:
    problems = sorted(report["problems"], key=lambda problem: problem["incomplete"])
    for problem in problems[:PROBLEMS_SHOWN]:
        yield ""
        yield f"{'Incomplete' if problem['incomplete'] else 'Refused'}: {problem['source']}"
        yield f"  {problem['cause']} {problem['fix']}"
    if len(problems) > PROBLEMS_SHOWN:
        yield ""
        yield f"There are {len(problems) - PROBLEMS_SHOWN} more; --json lists them all."


def _notices(report: dict[str, Any]) -> Iterator[str]:
    for notice in report["notices"]:
        yield ""
        yield notice


def _elapsed(seconds: float | None) -> str:
    if seconds is None:
        return "no time"
    return f"day {seconds / 86400:g}" if seconds % 86400 == 0 else f"{seconds / 60:g} min"


def _sizes(sizes: dict[str, int | None]) -> str:
    return " ".join(f"{axis}={size or '?'}" for axis, size in sizes.items())
