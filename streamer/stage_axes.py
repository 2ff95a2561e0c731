"""What `stage-axes` does: from stacks of one field at known stage positions to the settings."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from algorithms.locating.pictures import chart_of
from algorithms.locating.search import KnownField, locate
from algorithms.locating.stage import StageSettings, fit_axes
from algorithms.volume import Point, Volume
from streamer.acquisition.channels import choose_channel
from streamer.acquisition.inspection import one_stack
from streamer.acquisition.reading import read_stack, resolve_voxel
from streamer.acquisition.source import StackSource
from streamer.errors import SpinestreamError
from streamer.settings import Settings

_LEAST_MOVE_UM = 5.0
_LEAST_FOCUS_UM = 2.0
_MISS_UM, _MISS_SHARE = 1.0, 0.12  # of the longest move: the tissue drifts, and scales are rough
_SQUARE_DEG = 8.0  # most stages are mounted along the image's axes, to within this
_HOW = (
    "Take a stack, move the stage by about 15 um in x, 6 um in y and 4 um in z, and take another."
)


def settings_text(
    paths: Sequence[Path], at: Sequence[str], mirrored: bool | None, settings: Settings
) -> str:
    """A [stage] table for a settings file, with what had to be assumed as comments."""
    if len(paths) < 2:
        raise SpinestreamError(paths[0], "One stack shows no move.", _HOW)
    if at and len(at) != len(paths):
        cause = f"There are {len(paths)} stacks and {len(at)} stage positions."
        raise SpinestreamError("--at", cause, "Give it once for each stack, in their order.")
    sources = [one_stack(path, settings.acquisition) for path in paths]
    places = [_parsed(text) for text in at] or [_recorded(source) for source in sources]
    stage_um = [_point(np.subtract(place, places[0])) for place in places[1:]]
    longest_um = max(math.hypot(y, x) for _, y, x in stage_um)
    if longest_um < _LEAST_MOVE_UM:
        raise SpinestreamError(paths[-1], f"The stage moved by only {longest_um:.1f} um.", _HOW)
    view_um = _moves_of_view(sources, settings)

    ways = (False, True) if mirrored is None else (mirrored,)
    fits = (fit_axes(stage_um, view_um, way) for way in ways)
    possible = [axes for axes, miss_um in fits if miss_um <= _MISS_UM + _MISS_SHARE * longest_um]
    if not possible:
        seen_um = max(math.hypot(y, x) for _, y, x in view_um)
        cause = (
            f"The stage moved by up to {longest_um:.1f} um and the picture by up to {seen_um:.1f} "
            "um, and no turn of the axes explains it."
        )
        fix = "Check the pixel size, and that the stage positions are in micrometres."
        raise SpinestreamError(paths[-1], cause, fix)
    notes = []
    if len(possible) > 1:
        square = [
            each for each in possible if abs((each.rotation_deg + 45) % 90 - 45) <= _SQUARE_DEG
        ]
        fix = "Add a stack with the stage moved another way, or give --mirrored or --not-mirrored."
        if len(square) != 1:
            cause = f"Both {' and '.join(map(_brief, possible))} explain this move."
            raise SpinestreamError(paths[-1], cause, fix)
        (other,), possible = set(possible) - set(square), square
        notes = [f"The stage is taken to lie along the image. {_brief(other)} would fit too.", fix]
    table = asdict(possible[0])
    focus = (min(abs(a[0]), 2 * abs(b[0])) for a, b in zip(stage_um, view_um, strict=True))
    if max(focus) < _LEAST_FOCUS_UM:
        del table["z_sign"]
        notes.append("The focus hardly changed, so z_sign is unknown. Add a stack 4 um deeper.")
    lines = (f"{name} = {value}" for name, value in table.items())
    return "\n".join([*(f"# {note}" for note in notes), "[stage]", *lines])


def _moves_of_view(sources: Sequence[StackSource], settings: Settings) -> list[Point]:
    """How far each later stack's middle lies from the first's, in the image's axes."""
    volumes, wanted = [], settings.channel
    for source in sources:
        pixels = read_stack(source)
        voxel, _ = resolve_voxel(source, settings.pixel_size_um, settings.z_step_um)
        channel, _ = choose_channel(pixels, source.channel_names, wanted, voxel)
        volumes.append(Volume(pixels[channel], voxel))
        wanted = str(channel + 1)
    first, moves = KnownField(chart_of(volumes[0])), []
    for source, volume in zip(sources[1:], volumes[1:], strict=True):
        if not (found := locate(volume, [first])):
            cause = f"It does not show the field of {sources[0].key}."
            raise SpinestreamError(source.path, cause, "Move by less than a third of the field.")
        moves.append(_point(-found[0].drift_um))
    return moves


def _parsed(text: str) -> Point:
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        x = y = z = math.nan
    if not math.isfinite(x + y + z):
        raise SpinestreamError("--at", f"'{text}' is no position.", "Write it as 120.5,-40,8.")
    return z, y, x


def _recorded(source: StackSource) -> Point:
    if source.stage_um is None:
        fix = "Give it with --at X,Y,Z, once for each stack."
        raise SpinestreamError(source.path, "The file does not say where the stage was.", fix)
    return source.stage_um


def _point(values: np.ndarray) -> Point:
    z, y, x = values.tolist()
    return z, y, x


def _brief(axes: StageSettings) -> str:
    return f"rotation_deg = {axes.rotation_deg}, x_sign = {axes.x_sign}, y_sign = {axes.y_sign}"
