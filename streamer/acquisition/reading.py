"""Reading the pixels of a finished stack and settling their size, on a worker."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from algorithms.preprocessing.line_shift import measure_line_shift, undo_line_shift
from algorithms.preprocessing.motion import measure_frame_motion
from algorithms.preprocessing.scanning import line_shift_note
from algorithms.preprocessing.shifts import moved_back
from algorithms.volume import Pixels, VoxelSize
from streamer.acquisition.source import Signature, StackSource
from streamer.errors import SpinestreamError
from streamer.readers.planes import PlaneStack
from streamer.readers.reader import system_error
from streamer.readers.recording import StoredPixels

NOMINAL_Z_STEP_UM = 1.0


_LATE_WRITE_S = 10.0  # the watcher may have noted a file's time just before its last write


class UnreachableError(SpinestreamError):
    """The file is locked or its share is away. `Watcher.retry` offers it again once it opens."""


def read_stack(source: StackSource) -> Pixels:
    """(c, z, y, x) in native byte order, as written. Repeated frames give their float32 mean."""
    with _stored(source) as stored:
        return stored.read()


def steady_frames(
    source: StackSource, pixels: Pixels, channel: int
) -> tuple[Pixels, tuple[str, ...]]:
    """The pixels to detect in, and a sentence for each correction.

    If the repeated frames of `channel` had moved, every channel is aligned and averaged anew.
    Otherwise `pixels`, as `read_stack` gave them, are returned themselves.
    """
    if source.frames_per_slice == 1:
        return pixels, ()
    # Lines come first, since a frame that moves by an odd number of them swaps odd and even.
    line_shift = measure_line_shift(pixels[channel])
    with _stored(source) as stored:

        def frames(channel: int, z: int) -> Pixels:
            return undo_line_shift(stored.frames(channel, z), line_shift)

        offsets = np.array(
            [measure_frame_motion(frames(channel, z)) for z in range(len(pixels[0]))]
        )
        if not offsets.any():
            return pixels, ()
        steady = np.empty_like(pixels)
        for c, z in np.ndindex(pixels.shape[:2]):
            steady[c, z] = moved_back(frames(c, z), offsets[z]).mean(axis=0)
    note = (
        f"The frames of {offsets.any(axis=(1, 2)).sum()} slices had moved, by up to "
        f"{np.linalg.norm(offsets, axis=2).max():.0f} px, and were aligned for detection."
    )
    return steady, (line_shift_note(line_shift), note) if line_shift else (note,)


def _follow_rename(source: StackSource, stored: StoredPixels) -> StoredPixels:
    """The watcher does not offer a renamed file again, even if it was still waiting its turn."""
    signature = Signature.parse(source.signature)
    if not (signature and signature.files == 1 and isinstance(stored, PlaneStack)):
        return stored
    path = stored.planes[0].path
    for other in () if path.exists() else path.parent.iterdir():
        with suppress(FileNotFoundError):
            if other.is_file() and abs(other.stat().st_mtime - source.finished_s) < _LATE_WRITE_S:
                renamed = replace(stored, planes=[replace(p, path=other) for p in stored.planes])
                if renamed.digest() == signature.digest:
                    return renamed
    return stored


@contextmanager
def _stored(source: StackSource) -> Iterator[StoredPixels]:
    if source.stored is None:
        raise ValueError(f"{source.key} did not come from the watcher")
    try:
        yield _follow_rename(source, source.stored)
    except (SpinestreamError, MemoryError):
        raise
    except Exception as error:  # each codec has errors of its own
        if isinstance(error, OSError) or system_error(error):
            raise UnreachableError(
                source.path,
                f"It cannot be opened: {error}.",
                "Check that it is still there, that no program locks it, and that every worker "
                "sees the incoming folder under the same path.",
            ) from error
        raise SpinestreamError(
            source.path, f"Its pixels cannot be decoded: {error}.", "Copy or export it again."
        ) from error


def resolve_voxel(
    source: StackSource, pixel_size_um: float | None, z_step_um: float | None
) -> tuple[VoxelSize, tuple[str, ...]]:
    """The size to analyse with, and warnings for the user."""
    z_um, y_um, x_um = source.voxel_um
    if pixel_size_um is not None:
        y_um = x_um = pixel_size_um
    if x_um is None:
        raise SpinestreamError(
            source.key,
            "The file does not say how large a pixel is.",
            "Give the size in micrometres with --pixel-size.",
        )
    z_um = z_step_um or z_um
    given = [flag for flag, um in (("--pixel-size", pixel_size_um), ("--z-step", z_step_um)) if um]
    warnings = tuple(each for each in source.warnings if not any(flag in each for flag in given))
    if z_um is None and source.shape[1] > 1:
        warnings += (
            f"The file gives no z step, so {NOMINAL_Z_STEP_UM:g} um is assumed. "
            "Give the true one with --z-step.",
        )
    return VoxelSize(z_um or NOMINAL_Z_STEP_UM, y_um or x_um, x_um), warnings
