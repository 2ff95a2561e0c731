"""The analysis of a stack taken apart, so that methods share its tracing and are timed alone."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from algorithms.analysis import analyse, prepared
from algorithms.dendrites.slab import Slab, straighten_all
from algorithms.detection.candidates import Candidates, locate
from algorithms.detection.detector import Detector
from algorithms.measurement.measuring import Channels, measure_spines
from algorithms.model.observation import Observation
from algorithms.outlines.registry import OUTLINERS
from algorithms.preprocessing.deconvolution import deconvolved
from algorithms.settings import AnalysisSettings
from algorithms.volume import Volume

DEFAULTS = AnalysisSettings()


@dataclass(frozen=True)
class Traced:
    channels: Channels
    default: Observation
    slabs: list[Slab]

    @classmethod
    def of(cls, volume: Volume) -> "Traced":
        arguments = volume.pixels[None], volume.voxel, 0, DEFAULTS
        channels, default = prepared(*arguments)[0], analyse(*arguments)
        return cls(channels, default, straighten_all(channels.fill, default.dendrites))

    def sharpened(self) -> "Traced":
        fill = deconvolved(self.channels.fill, self.default.dendrites, DEFAULTS)
        slabs = straighten_all(fill, self.default.dendrites)
        return Traced(replace(self.channels, fill=fill), self.default, slabs)

    def candidates(self, detector: Detector) -> Candidates:
        heads = [detector(slab) for slab in self.slabs]
        return locate(self.channels.fill, self.default.dendrites, self.slabs, heads)

    def measured(self, candidates: Candidates, outliner: str = DEFAULTS.outliner) -> Observation:
        dendrites = self.default.dendrites
        spines = measure_spines(self.channels, dendrites, candidates, OUTLINERS[outliner])
        return replace(self.default, spines=spines)

    def observed(self, detector: Detector) -> Observation:
        return self.measured(self.candidates(detector)) if self.slabs else self.default


def timed(work: Callable, *columns: Sequence) -> tuple[list, float]:
    """The work done on each row of the columns, and the mean CPU seconds that it took."""
    start = time.process_time()
    results = list(map(work, *columns))
    return results, (time.process_time() - start) / len(results)
