"""Observations made straight from geometry, with the truth: for testing a linker without images."""

from dataclasses import dataclass, field

import numpy as np

from algorithms.model.alignment import rotation
from algorithms.model.observation import (
    POINT_SPACING_UM,
    Dendrite,
    ImageQuality,
    Observation,
    Spine,
)
from algorithms.volume import VoxelSize

GOOD_QUALITY = ImageQuality(signal=100.0, noise=10.0, sharpness=0.3, saturated_fraction=0.0)


def make_spine(head, foot, dendrite=0, along_um=0.0, confidence=0.9, brightness=0.4):
    head, foot = np.asarray(head, float), np.asarray(foot, float)
    return Spine(
        head_um=tuple(head.tolist()),
        tip_um=tuple((head + 0.2 * (head - foot)).tolist()),
        base_um=tuple((foot + 0.3 * (head - foot)).tolist()),
        dendrite=int(dendrite),
        along_um=float(along_um),
        confidence=float(confidence),
        outline_um=head[1:] + 0.35 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]),
        z_range_um=(head[0] - 1, head[0] + 1),
        length_um=float(np.linalg.norm(head - foot)),
        head_width_um=0.7,
        neck_width_um=None,
        neck_length_um=None,
        area_um2=0.49,
        perimeter_um=2.8,
        volume_um3=0.2,
        brightness=(100.0 * brightness,),
        relative_brightness=(float(brightness),),
        saturated=False,
        shape="mushroom",
    )


@dataclass(frozen=True)
class Visit:
    """How the tissue lies under the microscope, and what the detector makes of it."""

    shift_um: tuple[float, float, float] = (0.0, 0.0, 0.0)
    turn_deg: float = 0.0
    warp_um: float = 0.0
    shear: float = 0.0  # of x with depth, as when the animal's head is tilted
    zoom: float = 1.0
    planes: int = 30
    jitter_um: float = 0.1
    confidence: dict[int, float] = field(default_factory=dict)  # by spine; 0 leaves it out
    untraced: tuple[int, ...] = ()
    broken: bool = False  # each branch is traced in two pieces, and they are shuffled
    specks: int = 0  # weak candidates that are no spine
    quality: ImageQuality = GOOD_QUALITY
    seed: int = 0


class Tissue:
    """Wandering dendrites that reach beyond a square field, with spines on both sides."""

    def __init__(self, seed=0, field_um=50.0, dendrites=3, spines_per_um=0.6, straight=False):
        rng = np.random.default_rng(seed)
        self.field_um = field_um
        along = np.arange(-field_um, field_um, POINT_SPACING_UM)
        self.lines, heading = [], rng.uniform(0, np.pi)
        for number in range(dendrites):
            waves = np.sin(along[:, None] / rng.uniform(3, 15, 3) + rng.uniform(0, 7, 3))
            angle = heading + (0 * along if straight else rng.normal(0, 0.4) + 0.2 * waves.sum(1))
            line = np.cumsum(POINT_SPACING_UM * np.c_[0 * along, np.sin(angle), np.cos(angle)], 0)
            aside = ((number + 0.5) / dendrites - 0.5) * 0.8 * field_um
            line += [0, aside * np.cos(heading), -aside * np.sin(heading)] - line[len(line) // 2]
            line[:, 0] = (
                11 + 4 * (number % 3) + (0 if straight else 2 * np.sin(along / 20 + number))
            )
            self.lines.append(line + np.array([0, field_um / 2, field_um / 2]))
        self.owner, self.point, self.heads = self._grow_spines(rng, spines_per_um)
        self.brightness = np.exp(rng.normal(-1, 0.6, len(self.heads)))

    def _grow_spines(self, rng, spines_per_um):
        owner, point, heads = [], [], np.empty((0, 3))
        for number, line in enumerate(self.lines):
            for index in np.flatnonzero(rng.random(len(line) - 1) < spines_per_um * 1.3 / 4):
                _, y, x = (line[index + 1] - line[index]) / POINT_SPACING_UM
                out, lean = rng.choice([-1, 1]) * rng.uniform(0.8, 2), rng.normal(0, 0.3)
                reach = [rng.normal(0, 0.6), out * x + lean * y, lean * x - out * y]
                if (
                    np.linalg.norm((heads - line[index] - reach)[:, 1:], axis=1).min(initial=9)
                    > 0.7
                ):
                    owner.append(number)
                    point.append(index)
                    heads = np.vstack([heads, line[index] + reach])
        return np.array(owner), np.array(point), heads

    def place(self, points, visit):
        """Where points of the tissue lie in the stack of this visit."""
        rng = np.random.default_rng([visit.seed, 1])
        waves, phases = rng.normal(0, 1 / 25, (3, 3)), rng.uniform(0, 7, 3)
        points = points + visit.warp_um * np.sin(points @ waves + phases)
        middle = np.array([0, 0.5, 0.5]) * self.field_um
        turned = (points - middle) @ rotation(np.radians(visit.turn_deg)).T
        placed = turned + middle / visit.zoom + visit.shift_um
        placed[:, 2] += visit.shear * (points[:, 0] - 15)
        return placed * [visit.planes > 1, 1, 1]

    def observe(self, visit):
        """The observation, and the number of each of its spines in the tissue (-1: a speck)."""
        rng = np.random.default_rng(visit.seed)
        voxel = VoxelSize(1.0, *[self.field_um / visit.zoom / 511] * 2)
        extent = np.array([visit.planes - 1, 511, 511]) * voxel.zyx_um
        noise = rng.normal(0, visit.jitter_um, self.heads.shape) * [3 * (visit.planes > 1), 1, 1]
        heads = self.place(self.heads, visit) + noise
        dendrites, spines, truth = [], [], []
        for number, indices, line in self._traced(visit, extent, rng):
            dendrite = Dendrite(line, np.full(len(line), 0.4))
            along, seen = dendrite.along_um, np.all((heads >= 0) & (heads <= extent), axis=1)
            for i in np.flatnonzero((self.owner == number) & np.isin(self.point, indices) & seen):
                at, confidence = self.point[i] - indices[0], visit.confidence.get(i, 0.9)
                if confidence:
                    brightness = self.brightness[i] * np.exp(rng.normal(0, 0.2))
                    where = (heads[i], line[at], len(dendrites), along[at])
                    spines.append(make_spine(*where, confidence, brightness))
                    truth.append(int(i))
            dendrites.append(dendrite)
        for number in rng.integers(0, max(len(dendrites), 1), visit.specks * bool(dendrites)):
            at = rng.integers(len(dendrites[number].points_um))
            foot, along_um = dendrites[number].points_um[at], dendrites[number].along_um[at]
            head = foot + rng.normal(0, 1.2, 3)
            spines.append(make_spine(head, foot, number, along_um, rng.uniform(0.1, 0.4), 0.1))
            truth.append(-1)
        shape = (visit.planes, 512, 512)
        return Observation(shape, voxel, tuple(dendrites), tuple(spines), visit.quality), truth

    def _traced(self, visit, extent, rng):
        pieces = []
        for number, line in enumerate(self.lines):
            line = self.place(line, visit)
            held = np.flatnonzero(np.all((line >= 0) & (line <= extent), axis=1))
            cuts = np.flatnonzero(np.diff(held) > 1) + 1
            if visit.broken and len(held):
                cuts = np.sort([*cuts, int(len(held) * rng.uniform(0.3, 0.7))])
            if number not in visit.untraced:
                pieces += [
                    (number, run, line[run]) for run in np.split(held, cuts) if len(run) > 16
                ]
        return [pieces[i] for i in rng.permutation(len(pieces))] if visit.broken else pieces
