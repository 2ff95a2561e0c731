"""A recording as the settings say that it is meant, where its file does not say so itself.

Its planes are taken in the order of writing. They are dealt out to the interleaved channels, cut
into stacks, and those are averaged.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from algorithms.volume import Integers
from streamer.errors import SpinestreamError
from streamer.readers.rearranged import Rearranged
from streamer.readers.recording import Part, Proof, Recording, UnfinishedError


@dataclass(frozen=True)
class Axes:
    frames_are_slices: bool = False
    slices_per_stack: int | None = None
    interleaved_channels: int = 1
    average_volumes: int = 1


def as_meant(recording: Recording, axes: Axes) -> Recording:
    """What a file does state is left: its own channels, and slices beside time points."""
    if axes == Axes() or recording.refusal:
        return recording
    by_stage: dict[int, list[Part]] = defaultdict(list)
    for part in recording.parts:
        by_stage[part.index[0]].append(part)
    stages = [_rearranged(recording, own, axes) for own in by_stage.values()]
    parts = [part for own, _ in stages for part in own]
    if parts == list(recording.parts):
        return recording
    return replace(
        recording,
        time_points=len(stages[0][0]),
        shape=parts[0].shape,
        parts=parts,
        origins={**recording.origins, "sizes": "the file, as the settings rearrange it"},
        channel_names=recording.channel_names if parts[0].shape[0] == recording.shape[0] else (),
        frames_per_slice=recording.frames_per_slice * stages[0][1],
    )


def _rearranged(recording: Recording, parts: list[Part], axes: Axes) -> tuple[list[Part], int]:
    """The parts of one stage position, and how many volumes each is the mean of."""
    channels, depth, height, width = parts[0].shape
    times = max(recording.time_points or 0, parts[-1].index[1] + 1)
    turns = axes.interleaved_channels if channels == 1 and times * depth > 1 else 1
    planes = times * depth // turns  # of each channel
    slices = depth // turns if depth > 1 else 1
    if axes.slices_per_stack and 1 in (depth, times) and planes > 1:
        slices = axes.slices_per_stack
    elif axes.frames_are_slices and depth == 1:
        slices = planes
    volumes = planes // max(slices, 1)
    repeats = min(axes.average_volumes, volumes)
    if (turns, slices, repeats) == (1, depth, 1) or any(p.shape != parts[0].shape for p in parts):
        return parts, 1
    if volumes * slices * turns != times * depth:
        raise SpinestreamError(
            recording.path,
            f"Its {times * depth} planes do not make whole stacks of {slices} slices in "
            f"{turns} channels.",
            "Check interleaved_channels and slices_per_stack, or whether it was stopped early.",
        )
    numbers = np.arange(times * depth).reshape(volumes, slices, turns).transpose(2, 1, 0)
    by_time, rearranged = {part.index[1]: part for part in parts}, []
    for time, start in enumerate(range(0, volumes, repeats)):
        own_time, z = np.divmod(numbers[..., start : start + repeats], depth)
        needed = [by_time.get(t) for t in range(own_time.min(), own_time.max() + 1)]
        if needed[0] is None:
            break
        channel = np.arange(channels).reshape(-1, 1, 1)
        picks = np.stack(np.broadcast_arrays(own_time - own_time.min(), channel, z), axis=-1)
        there = [part for part in needed if part]
        part = replace(
            needed[0],
            index=(parts[0].index[0], time),
            shape=(channels * turns, slices, height, width),
            files=sorted({name for part in there for name in part.files}),
            locate=partial(_locate, recording, needed, picks, repeats > 1),
            # A series of frames may not say how long it will be.
            proof=min(Proof.UNSTATED if depth == 1 else Proof.WHOLE, *(p.proof for p in there)),
            acquired=needed[0].acquired if z.min() == 0 else None,
            elapsed_s=needed[0].elapsed_s if z.min() == 0 else 0.0,
        )
        rearranged.append(part)
    return rearranged, repeats


def _locate(
    recording: Recording, parts: Sequence[Part | None], picks: Integers, averaged: bool
) -> Rearranged:
    stacks = [part.locate() for part in parts[:1] if part]  # which says if it has not begun
    try:
        stacks += [part.locate() for part in parts[1:] if part]
    except UnfinishedError as error:
        raise UnfinishedError(recording.path, error.cause) from None
    if len(stacks) < len(parts):
        raise UnfinishedError(recording.path, f"It has {len(stacks)} of its {len(parts)} frames.")
    return Rearranged(stacks, picks, averaged)
