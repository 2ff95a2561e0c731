"""One piece of tissue, imaged again and again."""

from dataclasses import dataclass

import numpy as np

from algorithms.simulation import tissue
from algorithms.simulation.emitters import ball, joined, tube
from algorithms.simulation.optics import Placement, View, expose, focus, usual_view
from algorithms.simulation.settings import SimulationSettings
from algorithms.simulation.tissue import at_visit, grow_shafts, spine_history
from algorithms.simulation.truth import TrueDendrite, TrueSpine, dendrites_in_view, spines_in_view
from algorithms.volume import Floats, Pixels, VoxelSize

__all__ = ["SimulatedStack", "Simulation", "SimulationSettings", "Truth"]

# Each use of chance has its own stream, so that changing one setting leaves the rest as it was.
SHAFTS, SPINES, AXONS, SPECKS, VIEW, WARP, NOISE, SWELLINGS, MOTILITY = range(9)
MARKER_RADIUS_UM = 0.2
MARKER_DYE = 3.0
MARKER_IN_SHAFT = 0.1


@dataclass(frozen=True, eq=False)
class Truth:
    dendrites: tuple[TrueDendrite, ...]
    spines: tuple[TrueSpine, ...]  # those whose head is in view


@dataclass(frozen=True, eq=False)
class SimulatedStack:
    pixels: Pixels  # (c, z, y, x), uint16
    voxel: VoxelSize
    truth: Truth


class Simulation:
    """Any time point can be asked for, in any order, and always comes out the same."""

    def __init__(self, settings: SimulationSettings) -> None:
        self.settings = settings
        self._shafts = grow_shafts(self._rng(SHAFTS), settings)
        self._spines = []
        for t, spines in enumerate(spine_history(self._rng(SPINES), self._shafts, settings)):
            rng = self._rng(MOTILITY, t)
            self._spines.append([at_visit(rng, spine, settings, t) for spine in spines])
        self._shaft_dye = joined(
            [tube(s.dendrite.points_um, s.dendrite.radius_um, s.dye) for s in self._shafts]
        )
        self._clutter = joined(
            [
                tissue.axons(self._rng(AXONS), settings),
                tissue.specks(self._rng(SPECKS), settings),
                tissue.swellings(self._rng(SWELLINGS), self._shafts, settings.swellings_per_um),
            ]
        )

    def view(self, t: int) -> View:
        return usual_view(self._rng(VIEW, t), self.settings, t)

    def present(self, t: int) -> set[int]:
        """The tracks that exist at this time point, in view or not."""
        return {spine.track_id for spine in self._spines[t]}

    def stimulated(self) -> set[int]:
        return {spine.track_id for spine in self._spines[0] if spine.stimulated}

    def truth(self, t: int, view: View | None = None) -> Truth:
        view = view or self.view(t)
        place = self._placement(t, view)
        return Truth(
            dendrites_in_view(self._shafts, place, view),
            spines_in_view(self._spines[t], place, view),
        )

    def light(self, t: int, view: View | None = None, channel: int = 0) -> Floats:
        """One channel without noise or background."""
        view = view or self.view(t)
        spines = self._spines[t]
        if channel == 0:
            emitters = joined([self._shaft_dye, self._clutter, *(s.emitters for s in spines)])
        else:
            markers = [ball(spine.head_um, MARKER_RADIUS_UM, MARKER_DYE) for spine in spines]
            emitters = joined([self._shaft_dye * [1, 1, 1, MARKER_IN_SHAFT], *markers])
        emitters[:, :3] = self._placement(t, view)(emitters[:, :3])
        return focus(emitters, view, self.settings)

    def stack(self, t: int, view: View | None = None) -> SimulatedStack:
        """The pixels of time point `t`, from 0, with the truth about them in micrometres.

        `view` places the tissue under the microscope; None gives the series' own drift.
        """
        view = view or self.view(t)
        rng = self._rng(NOISE, t)
        channels = [
            expose(rng, self.light(t, view, channel), self.settings)
            for channel in range(self.settings.channels)
        ]
        return SimulatedStack(np.stack(channels), view.voxel, self.truth(t, view))

    def _placement(self, t: int, view: View) -> Placement:
        return Placement(self._rng(WARP, t), self.settings, view)

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *stream])
