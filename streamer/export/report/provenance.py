"""How each time point was really made, from what was stored with it.

The settings of the last start would not do: they may have changed between stacks, or in a re-link.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from algorithms.volume import VoxelSize
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint

_ONLY_TO_DECONVOLVE = {
    "analysis.deconvolution_steps",
    "analysis.numerical_aperture",
    "analysis.wavelength_um",
    "analysis.immersion_index",
    "analysis.tissue_index",
    "analysis.imaging_depth_um",
    "analysis.uncorrected_glass_um",
}


@dataclass(frozen=True)
class Provenance:
    detection: Mapping[str, Any]
    linking: Mapping[str, Any]
    relinked: bool
    voxel: VoxelSize
    planes: int
    channel: int | None  # the cell fill, from 1; None if there is no other
    flag: str | None


def provenance_of(
    catalogue: Catalogue, position: str, time_points: Sequence[StoredTimePoint]
) -> list[Provenance]:
    version = catalogue.tracks.current(position)
    if version is None:
        return []
    return [
        Provenance(
            detection=detection,
            linking=linking,
            relinked=version.inputs is not None,
            voxel=time_point.observation.voxel,
            planes=time_point.observation.shape[0],
            channel=time_point.stack.channel + 1 if time_point.stack.channel_names[1:] else None,
            flag=time_point.flag,
        )
        for time_point, (detection, linking) in zip(
            time_points, catalogue.tracks.recipes(version), strict=True
        )
    ]


def settings_used(stacks: Sequence[Provenance]) -> dict[str, Counter[str]]:
    """Each setting and version, with the number of stacks for each of its values."""
    used: dict[str, Counter[str]] = {}
    for stack in stacks:
        # Listed in vain, the default optics would read as those of the lab's objective.
        idle = set() if stack.detection["analysis"]["deconvolve"] else _ONLY_TO_DECONVOLVE
        for name, value in {*_flattened(stack.detection), *_flattened(stack.linking)}:
            if name not in idle:
                used.setdefault(name, Counter())[value] += 1
    return dict(sorted(used.items()))


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, bool):
            yield prefix + name, str(value).lower()
        else:
            yield prefix + name, "not set" if value is None else str(value)
