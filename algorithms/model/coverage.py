"""Where a stack cannot be judged, and why."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from algorithms.volume import Floats, Mask, Pixels

# Of pixels that do not show the tissue. These are found in one stack alone.
Artefact = Literal["border", "flash", "dark", "motion", "noise", "granule"]
# These others are found by comparing it with the stacks before.
Cause = Literal[Artefact, "outside", "dim", "blurred", "unaligned"]
Fault = Literal["blank", "defocused", "bleached", "other_field"]  # of a whole stack


@dataclass(frozen=True, eq=False)
class Spoiled:
    """The cells of a coarse grid over a stack in which an artefact would hide a spine."""

    cause: Artefact
    bits: Pixels  # (z, y, x), packed along x
    cell_um: Floats
    origin_um: Floats  # the centre of the first cell
    columns: int

    @classmethod
    def of(cls, cause: Artefact, cells: Mask, cell_um: Floats, origin_um: Floats) -> "Spoiled":
        return cls(cause, np.packbits(cells, axis=2), cell_um, origin_um, cells.shape[2])

    @classmethod
    def everywhere(cls, cause: Artefact) -> "Spoiled":
        return cls.of(cause, np.ones((1, 1, 1), bool), np.ones(3), np.zeros(3))

    @property
    def is_everywhere(self) -> bool:
        """It is a judgement of the whole stack, which a person can overrule."""
        return self.bits.size == 1

    def holds(self, points_um: Floats) -> Mask:
        cells = np.rint((points_um - self.origin_um) / self.cell_um).astype(int)
        z, y, x = cells.clip(0, np.array([*self.bits.shape[:2], self.columns]) - 1).T
        return np.asarray(self.bits[z, y, x // 8] & (128 >> x % 8) > 0)


@dataclass(frozen=True, eq=False)
class PoorStretch:
    segment: int  # its id
    cause: Cause
    points_um: Floats  # (n, 3), in the stack's own frame
    share: float  # of the reference's dendrite


@dataclass(frozen=True, eq=False)
class Coverage:
    """How a stack shows the reference's dendrite, which is that of its field's first good stack."""

    poor: tuple[PoorStretch, ...] = ()
    fault: Fault | None = None  # what a superseded attempt would have been flagged

    @property
    def judged(self) -> float:
        """The share that can be judged."""
        return 0.0 if self.fault else max(1 - sum(stretch.share for stretch in self.poor), 0.0)
