"""Everything that is done to one stack: trace, detect, outline, measure."""

from dataclasses import replace

import numpy as np

from algorithms.dendrites.slab import PIXEL_UM, straighten_all
from algorithms.dendrites.tracing import trace_dendrites
from algorithms.detection.candidates import locate
from algorithms.detection.registry import DETECTORS
from algorithms.measurement.measuring import Channels, measure_spines
from algorithms.measurement.quality import image_quality, saturation_level
from algorithms.model.observation import Dendrite, Observation, Spine
from algorithms.nets.runtime import load_net
from algorithms.outlines.registry import OUTLINERS
from algorithms.parallel import each
from algorithms.preprocessing.deconvolution import deconvolved
from algorithms.preprocessing.scanning import correct_channels
from algorithms.sampling import binned
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import Pixels, Volume, VoxelSize

COARSE_PIXEL_UM = 0.26
HOPELESS_PIXEL_UM = 0.6  # a whole spine head would fit in one
COARSE_Z_STEP_UM = 2.5
NO_DENDRITE = "No dendrite was found, so there are no spines. Check the focus and the channel."


def analyse(
    channels: Pixels,
    voxel: VoxelSize,
    channel: int,
    settings: AnalysisSettings,
    model: bytes | None = None,
) -> Observation:
    """Trace the dendrites of one stack, and find and measure their spines.

    Args:
        channels: The (c, z, y, x) pixels as acquired, of any integer or float type. A single plane
            is a stack of depth 1.
        voxel: The size of a voxel, in micrometres.
        channel: The cell fill, from 0. Spines are found in it, and measured in every channel.
        settings: The detector, the outliner, and the corrections to make first.
        model: The bytes of a file from `spinestream train`; None for the built-in one.

    Returns:
        The dendrites and spines, weak candidates included. Places are (z, y, x) in micrometres
        from the centre of the first voxel.
    """
    stack, notes = prepared(channels, voxel, channel, settings)
    dendrites: tuple[Dendrite, ...] = ()
    if max(voxel.y_um, voxel.x_um) <= HOPELESS_PIXEL_UM:
        dendrites = trace_dendrites(stack.fill, load_net("shafts"))
        notes += () if dendrites else (NO_DENDRITE,)
    slabs = straighten_all(stack.fill, dendrites)
    spines: tuple[Spine, ...] = ()
    if dendrites:
        detector = DETECTORS[settings.detector](model)
        seen = slabs
        if settings.deconvolve:  # brightness and image quality are still read from the raw pixels
            stack = replace(stack, fill=deconvolved(stack.fill, dendrites, settings))
            seen = straighten_all(stack.fill, dendrites)
        candidates = locate(stack.fill, dendrites, seen, each(detector, seen))
        spines = measure_spines(stack, dendrites, candidates, OUTLINERS[settings.outliner])
    _, depth, height, width = channels.shape
    return Observation(
        shape=(depth, height, width),
        voxel=voxel,
        dendrites=dendrites,
        spines=tuple(sorted(spines, key=lambda spine: (spine.dendrite, spine.along_um))),
        quality=image_quality(stack.raw_fill, stack.full_scale, dendrites, slabs),
        warnings=_sampling_warnings(voxel, depth) + notes,
    )


def prepared(
    channels: Pixels, voxel: VoxelSize, channel: int, settings: AnalysisSettings
) -> tuple[Channels, tuple[str, ...]]:
    """The pixels as they are analysed, and a sentence for each correction made to them."""
    if channels.dtype.kind == "f":
        channels = np.nan_to_num(channels, posinf=0, neginf=0)
    planes, notes = channels, tuple[str, ...]()
    if settings.correct_scan:
        planes, notes = correct_channels(channels, channel)
    planes = np.ascontiguousarray(planes)  # or sampling would copy it at every call
    volumes = tuple(binned(Volume(pixels, voxel), PIXEL_UM) for pixels in planes)
    raw_fill = Volume(planes[channel], voxel)
    return Channels(volumes, volumes[channel], raw_fill, saturation_level(channels[channel])), notes


def warm_up(settings: AnalysisSettings, model: bytes | None = None) -> None:
    """Load and run everything once, so that the first real stack is as quick as the rest."""
    DETECTORS[settings.detector](model)
    tiny = SimulationSettings(time_points=1, shape=(3, 96, 96), dendrites=1, axons=0)
    stack = Simulation(tiny).stack(0)
    analyse(stack.pixels, stack.voxel, 0, settings, model)


def _sampling_warnings(voxel: VoxelSize, depth: int) -> tuple[str, ...]:
    warnings = []
    pixel_um = max(voxel.y_um, voxel.x_um)
    if pixel_um > COARSE_PIXEL_UM:
        outcome = "none were looked for" if pixel_um > HOPELESS_PIXEL_UM else "many will be missed"
        warnings.append(
            f"Pixels of {pixel_um:.2f} um are too coarse for spines: {outcome}. "
            "Zoom in to 0.25 um a pixel or less, or correct --pixel-size."
        )
    if depth > 1 and voxel.z_um > COARSE_Z_STEP_UM:
        warnings.append(
            f"Spines can fall between planes {voxel.z_um:.1f} um apart. Use steps of 2 um or less."
        )
    return tuple(warnings)
