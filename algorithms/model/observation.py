"""What is found in one stack: its dendrites, its spines and the quality of its image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from algorithms.curves import distances_along
from algorithms.model.coverage import Spoiled
from algorithms.settings import AnalysisSettings
from algorithms.volume import Floats, Pixels, Point, Volume, VoxelSize

POINT_SPACING_UM = 0.25
DETECTION_THRESHOLD = 0.5  # every detector scales its confidence so that spines begin here
SAME_HEAD_UM = 0.6  # another detector, or a person's click, puts one head up to this far away

_NOT_STORED = {"stored_as": None}

ShapeClass = Literal["mushroom", "thin", "stubby", "filopodium"]


@dataclass(frozen=True, eq=False)
class Dendrite:
    points_um: Floats  # (n, 3): the smoothed centre line, about POINT_SPACING_UM apart
    radius_um: Floats  # (n,): half the shaft's width at half its brightness
    parent: int | None = None  # index of the dendrite on which the first point lies
    brightness: Floats | None = None  # (n,): of the shaft less the background, in grey levels
    # The net's map of heads on the slab, as `detection.scores` packs it; None for other detectors.
    scores: Pixels | None = field(default=None, repr=False)
    sharpness: Floats | None = None  # (n,): as in `ImageQuality`; NaN at the edge of the field

    @property
    def along_um(self) -> Floats:
        """The distance of each point from the first, along the centre line."""
        return distances_along(self.points_um)

    @property
    def length_um(self) -> float:
        return float(self.along_um[-1])


@dataclass(frozen=True, eq=False)
class Spine:
    head_um: Point
    tip_um: Point
    base_um: Point  # where it leaves the surface of the shaft
    dendrite: int  # index among the stack's dendrites
    along_um: float  # of the base, from that dendrite's first point
    confidence: float  # 0 to 1; a weak candidate is under DETECTION_THRESHOLD
    outline_um: Floats  # (n, 2): a polygon in (y, x)
    z_range_um: tuple[float, float]
    length_um: float
    head_width_um: float
    neck_width_um: float | None  # None where the neck is not resolved
    neck_length_um: float | None
    area_um2: float
    perimeter_um: float
    volume_um3: float  # the head's light over that of the dye in the shaft
    # One value a channel: the head's light less the background, as if spread over a 1 um disc.
    brightness: tuple[float, ...]
    # Over the nearby shaft's; None if that is dark, or too saturated to recover.
    relative_brightness: tuple[float | None, ...]
    saturated: bool
    shape: ShapeClass
    added: bool = False  # a person marked it, and the detector has no candidate there

    @property
    def weak(self) -> bool:
        """A weak candidate is reported only where a linker finds that a track needs it."""
        return self.confidence < DETECTION_THRESHOLD


@dataclass(frozen=True)
class ImageQuality:
    """NaN where it cannot be measured."""

    signal: float  # the shafts' median brightness less the background, in grey levels
    noise: float  # standard deviation of one pixel on the shaft, in grey levels
    sharpness: float  # the steepness of the shafts' edges, in signals per um; defocus lowers it
    saturated_fraction: float  # of the points on the centre lines


class Image(Protocol):
    """A stack's pixels, for a linker that looks at them, and the means to find spines in them."""

    def __hash__(self) -> int: ...

    @property
    def fill(self) -> Volume: ...

    @property
    def settings(self) -> AnalysisSettings: ...

    @property
    def model(self) -> bytes | None: ...

    def trace(self, thorough: bool = False) -> tuple[Dendrite, ...]:
        """Its dendrites. A thorough tracing averages the net over the mirror images."""

    def as_detected(self, dendrites: Sequence[Dendrite]) -> Volume:
        """The cell fill as the detector sees it beside these dendrites."""

    def detect(
        self, dendrites: Sequence[Dendrite], first: int, own: Sequence[Dendrite]
    ) -> tuple[Spine, ...]:
        """The candidates on the dendrites from `first` on, found as on the stack's `own`."""

    def quality(self, dendrites: Sequence[Dendrite]) -> ImageQuality:
        """As it is measured on these dendrites."""

    def measure(
        self, observation: "Observation", heads_um: Floats, confidence: Floats
    ) -> tuple[Spine, ...]:
        """A spine for each head, on the nearest dendrite and among the observation's own."""


@dataclass(frozen=True, eq=False)
class Guidance:
    """What the linker is told of one stack. All but `superseded` is a person's word."""

    edits: tuple[int, ...] = ()  # the ids of the edits that say so
    excluded: bool = False
    superseded: bool = False  # another attempt at its visit is used
    forced: bool = False  # it is to be used, whatever its quality and however it registers
    drawn_um: tuple[Floats, ...] = ()  # centre lines that the tracing may lack
    pins: tuple[tuple[int, Point], ...] = ()  # places of one number, in two stacks, are one place


@dataclass(frozen=True, eq=False)
class Observation:
    shape: tuple[int, int, int]
    voxel: VoxelSize
    dendrites: tuple[Dendrite, ...]
    spines: tuple[Spine, ...]  # weak candidates included
    quality: ImageQuality
    warnings: tuple[str, ...] = ()  # sentences for the person at the rig
    # Differs whenever the detector does, whose spines are then not those of the stack before.
    method: str = ""
    spoiled: tuple[Spoiled, ...] = ()  # by each artefact that it has
    inverted: bool = False  # its stored pixels are lower where there is more light
    guidance: Guidance = field(default_factory=Guidance, metadata=_NOT_STORED)
    # Loads the pixels, or gives None if they are lost. Without them a linker compares points.
    image: Callable[[], Image | None] | None = field(default=None, repr=False, metadata=_NOT_STORED)
    # What the detector found, if this is a linker's retracing of that.
    detected: "Observation | None" = field(default=None, repr=False, metadata=_NOT_STORED)


def heads_of(observation: Observation) -> Floats:
    return np.array([spine.head_um for spine in observation.spines], float).reshape(-1, 3)


def extent_um(observation: Observation) -> Floats:
    """The centre of the stack's last voxel."""
    extent: Floats = (np.array(observation.shape) - 1) * observation.voxel.zyx_um
    return extent
