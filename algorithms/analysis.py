"""Everything that is done to one stack: trace, detect, outline, measure."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from algorithms.dendrites.shaft_map import AS_IMAGED, EVERY_MIRROR
from algorithms.dendrites.slab import (
    PIXEL_UM,
    Slab,
    among_each_other,
    straighten,
    straighten_all,
)
from algorithms.dendrites.tracing import trace_dendrites
from algorithms.detection.candidates import Candidates, locate, shaft_distances
from algorithms.detection.detector import Heads
from algorithms.detection.registry import DETECTORS
from algorithms.detection.scores import with_scores
from algorithms.linking.segments import attach
from algorithms.measurement.measuring import Channels, measure_spines
from algorithms.model.coverage import Spoiled
from algorithms.model.observation import (
    SAME_HEAD_UM,
    Dendrite,
    ImageQuality,
    Observation,
    Spine,
    heads_of,
)
from algorithms.nets.runtime import load_net, shipped_model
from algorithms.outlines.registry import OUTLINERS
from algorithms.parallel import each
from algorithms.preprocessing.deconvolution import deconvolved
from algorithms.quality.cleaning import cleaned
from algorithms.quality.granules import without_granules
from algorithms.quality.image import image_quality, is_too_noisy, with_light
from algorithms.sampling import binned
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import Floats, Pixels, Volume, VoxelSize

COARSE_PIXEL_UM = 0.26
HOPELESS_PIXEL_UM = 0.6  # a whole spine head would fit in one
COARSE_Z_STEP_UM = 2.5
BARE_SPINES_PER_UM = 0.12  # spiny dendrites have three times as many, or more
SHORTEST_BARE_UM = 20.0
NO_DENDRITE = "No dendrite was found, so there are no spines. Check the focus and the channel."


def analyse(
    channels: Pixels,
    voxel: VoxelSize,
    channel: int,
    settings: AnalysisSettings,
    model: bytes | None = None,
    *,
    keep_image: bool = False,
) -> Observation:
    """Trace the dendrites of one stack, and find and measure their spines.

    Args:
        channels: The (c, z, y, x) pixels as acquired, of any integer or float type. A single plane
            is a stack of depth 1.
        voxel: The size of a voxel, in micrometres.
        channel: The cell fill, from 0. Spines are found in it, and measured in every channel.
        settings: The detector, the outliner, and the corrections to make first.
        model: The bytes of a file from `spinestream train`; None for the built-in one.
        keep_image: Let the result hold on to the pixels, so that a linker can compare pictures.

    Returns:
        The dendrites and spines, weak candidates included. Places are (z, y, x) in micrometres
        from the centre of the first voxel.
    """
    stack, notes = prepared(channels, voxel, channel, settings)
    image = StackImage(stack, settings, model)
    dendrites = image.trace()
    if not dendrites and max(voxel.y_um, voxel.x_um) <= HOPELESS_PIXEL_UM:
        notes += (NO_DENDRITE,)
    slabs = straighten_all(stack.fill, dendrites)
    spines, found = image.spines_in(dendrites, slabs) if dendrites else ((), [])
    measured = map(with_light, dendrites, slabs)
    quality = image_quality(stack.raw_fill, stack.full_scale, dendrites, slabs)
    spines, granules = without_granules(stack, dendrites, spines, quality.signal)
    noisy = (Spoiled.everywhere("noise"),) if is_too_noisy(quality, voxel) else ()
    notes += _axon_warning(dendrites, spines)
    _, depth, height, width = channels.shape
    return Observation(
        shape=(depth, height, width),
        voxel=voxel,
        dendrites=tuple(map(with_scores, measured, found)),
        spines=tuple(sorted(spines, key=lambda spine: (spine.dendrite, spine.along_um))),
        quality=quality,
        spoiled=stack.spoiled + granules + noisy,
        inverted=stack.inverted,
        warnings=_sampling_warnings(voxel, depth) + notes,
        method=_method(settings, model),
        image=(lambda: image) if keep_image else None,
    )


@dataclass(frozen=True, eq=False)
class StackImage:
    """An `Image`: a stack's prepared pixels, with the methods that were chosen for it."""

    channels: Channels
    settings: AnalysisSettings
    model: bytes | None = None

    @property
    def fill(self) -> Volume:
        return self.channels.fill

    def trace(self, thorough: bool = False) -> tuple[Dendrite, ...]:
        if self.channels.raw_fill.voxel.zyx_um[1:].max() > HOPELESS_PIXEL_UM:
            return ()
        mirrors = EVERY_MIRROR if thorough else AS_IMAGED
        return trace_dendrites(self.fill, load_net("shafts"), mirrors)

    def detect(
        self, dendrites: Sequence[Dendrite], first: int, own: Sequence[Dendrite]
    ) -> tuple[Spine, ...]:
        """Only the stack's own tracing says how bright its shafts are, so no line sways another."""
        channels = self._sharpened(dendrites)
        known = [straighten(channels.fill, line, depths_um=np.zeros(1)) for line in own]
        slabs = straighten_all(channels.fill, dendrites[first:])
        if known:
            typical_grey = among_each_other(known)[0].typical_grey
            slabs = [replace(slab, typical_grey=typical_grey) for slab in slabs]
        return self._spines_in(channels, dendrites, slabs)[0]

    def as_detected(self, dendrites: Sequence[Dendrite]) -> Volume:
        return self._sharpened(dendrites).fill

    def quality(self, dendrites: Sequence[Dendrite]) -> ImageQuality:
        stack, slabs = self.channels, straighten_all(self.fill, dendrites)
        return image_quality(stack.raw_fill, stack.full_scale, dendrites, slabs)

    def spines_in(
        self, dendrites: Sequence[Dendrite], slabs: Sequence[Slab]
    ) -> tuple[tuple[Spine, ...], list[Heads]]:
        """`slabs` are those of the raw pixels."""
        channels = self._sharpened(dendrites)
        if self.settings.deconvolve:
            slabs = straighten_all(channels.fill, dendrites)
        return self._spines_in(channels, dendrites, slabs)

    def _spines_in(
        self, channels: Channels, dendrites: Sequence[Dendrite], slabs: Sequence[Slab]
    ) -> tuple[tuple[Spine, ...], list[Heads]]:
        """`slabs` are those of the last dendrites, which alone are searched."""
        detector = DETECTORS[self.settings.detector](self.model)
        found, outliner = each(detector, slabs), OUTLINERS[self.settings.outliner]
        candidates = locate(channels.fill, dendrites, slabs, found)
        return measure_spines(channels, dendrites, candidates, outliner), found

    def measure(
        self, observation: Observation, heads_um: Floats, confidence: Floats
    ) -> tuple[Spine, ...]:
        # Beside the detector's own lines where it has them, as the stack's other spines were.
        own = (observation.detected or observation).dendrites
        lines, outliner = (*own, *observation.dendrites), OUTLINERS[self.settings.outliner]
        apart = shaft_distances(heads_um, lines)
        apart[: len(own)] -= SAME_HEAD_UM
        others_um = heads_of(observation)[[not spine.weak for spine in observation.spines]]
        candidates = Candidates(heads_um, apart.argmin(axis=0), confidence)
        spines = measure_spines(self._sharpened(lines), lines, candidates, outliner, others_um)
        owner, along_um = attach(replace(observation, spines=spines), observation.dendrites)
        return tuple(
            replace(spine, dendrite=int(owner[i]), along_um=float(along_um[i]))
            for i, spine in enumerate(spines)
        )

    def _sharpened(self, dendrites: Sequence[Dendrite]) -> Channels:
        """Brightness and image quality are still read from the raw pixels."""
        if not self.settings.deconvolve:
            return self.channels
        return replace(self.channels, fill=deconvolved(self.fill, dendrites, self.settings))


@lru_cache(maxsize=4)
def _method(settings: AnalysisSettings, model: bytes | None) -> str:
    """A digest of all that decides which spines are found."""
    digest = hashlib.sha256(repr((settings.detector, settings.deconvolve)).encode())
    digest.update(shipped_model("shafts"))
    digest.update(model or (shipped_model("spines") if settings.detector == "net" else b""))
    return digest.hexdigest()[:16]


def prepared(
    channels: Pixels, voxel: VoxelSize, channel: int, settings: AnalysisSettings
) -> tuple[Channels, tuple[str, ...]]:
    """The pixels as they are analysed, and a sentence for each correction made to them."""
    clean = cleaned(channels, voxel, channel, settings.correct_scan)
    planes = np.ascontiguousarray(clean.channels)  # or sampling would copy it at every call
    volumes = tuple(binned(Volume(pixels, voxel), PIXEL_UM) for pixels in planes)
    stack = Channels(
        all=volumes,
        fill=volumes[channel],
        raw_fill=Volume(planes[channel], voxel),
        full_scales=tuple(clean.full_scales),
        fill_index=channel,
        spoiled=tuple(clean.spoiled),
        inverted=clean.inverted,
    )
    return stack, tuple(dict.fromkeys(clean.notes))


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


def _axon_warning(dendrites: Sequence[Dendrite], spines: Sequence[Spine]) -> tuple[str, ...]:
    """They are not left out, since a dendrite that has lost its spines is a finding."""
    counts = Counter(spine.dendrite for spine in spines if not spine.weak)
    bare_um = sum(
        line.length_um
        for number, line in enumerate(dendrites)
        if line.length_um >= SHORTEST_BARE_UM
        and counts[number] < BARE_SPINES_PER_UM * line.length_um
    )
    text = f"{bare_um:.0f} um of the tracing has almost no spines. If it is an axon, exclude it."
    return (text,) if bare_um else ()
