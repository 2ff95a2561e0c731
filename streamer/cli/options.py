"""The arguments and flags that commands share. None means: as the settings have it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

# Spelled out, since the registries are slow to import. A test holds them equal.
DETECTORS = "net, dot, neuroniq, curvilinear or sift-svm"
OUTLINERS = "watershed, albf or levelset3d"
LINKERS = "ilp or graph-dp"

Incoming = Annotated[Path, Argument(help="The folder that the microscope writes to.")]
ExperimentFolder = Annotated[Path, Argument(help="The folder that holds the results.")]

Config = Annotated[Path | None, Option("--config", metavar="FILE.toml", help="A settings file.")]
PixelSize = Annotated[
    float | None,
    Option("--pixel-size", metavar="UM", help="Micrometres a pixel, in place of the file's value."),
]
ZStep = Annotated[
    float | None,
    Option("--z-step", metavar="UM", help="Micrometres a plane, in place of the file's value."),
]
Channel = Annotated[
    str | None,
    Option(
        "--channel",
        metavar="CHANNEL",
        help="The cell fill: a number from 1, or a name. Chosen if not given.",
    ),
]
Detector = Annotated[
    str | None, Option("--detector", metavar="NAME", help=f"Finds spine heads: {DETECTORS}.")
]
Outliner = Annotated[
    str | None, Option("--outliner", metavar="NAME", help=f"Outlines spines: {OUTLINERS}.")
]
Deconvolve = Annotated[
    bool | None,
    Option("--deconvolve/--no-deconvolve", help="Sharpen by the objective's figures in --config."),
]
Model = Annotated[
    Path | None,
    Option("--model", metavar="FILE", help="A model from `train`, in place of the built-in."),
]
Linker = Annotated[
    str | None, Option("--linker", metavar="NAME", help=f"Follows spines over time: {LINKERS}.")
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, in place of local workers."),
]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="COUNT", help="Local workers. One a core, up to 4, if not given."),
]
Poll = Annotated[
    bool | None,
    Option("--poll/--no-poll", help="Look for files by polling, as network shares need."),
]
Events = Annotated[
    str | None,
    Option("--events", metavar="ADDRESS", help="Live events.", show_default="tcp://127.0.0.1:5556"),
]
Replay = Annotated[
    str | None,
    Option("--replay", metavar="ADDRESS", help="Past events.", show_default="tcp://127.0.0.1:5557"),
]
Keys = Annotated[
    Path | None,
    Option("--keys", metavar="FOLDER", help="From `keys`: only its subscribers get events."),
]
Http = Annotated[
    str | None,
    Option("--http", metavar="HOST:PORT", help="The web server.", show_default="127.0.0.1:8000"),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]
