"""Outlining and measuring the candidates of one stack."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import dist

import numpy as np

from algorithms.dendrites.slab import DEPTHS_UM
from algorithms.detection.candidates import Candidates
from algorithms.measurement.geometry import geometries
from algorithms.measurement.light import DISC_UM2, head_light, light_of, own_share
from algorithms.measurement.shape import shape_class
from algorithms.measurement.surroundings import (
    SPOT_UM,
    spot_means,
    surroundings_of,
)
from algorithms.model.coverage import Spoiled
from algorithms.model.observation import DETECTION_THRESHOLD, Dendrite, Spine
from algorithms.outlines.outliner import Outliner, joined_to_head
from algorithms.outlines.patches import Patches, cut_patches
from algorithms.parallel import each
from algorithms.profiles import edges
from algorithms.sampling import nearest_pixels
from algorithms.volume import Floats, Point, Volume

BATCH = 128  # spines measured together
HEAD_HALF_DEPTH_UM = 1.5  # at most
HEAD_SPOT_UM = np.pad(SPOT_UM, [(0, 0), (1, 0)])


@dataclass(frozen=True, eq=False)
class Channels:
    """The pixels of one stack, ready for measuring."""

    all: tuple[Volume, ...]
    fill: Volume  # the one of them in which spines are found
    raw_fill: Volume  # the same before any binning
    full_scales: tuple[float, ...]  # the grey level at which each saturates, or infinity
    fill_index: int
    spoiled: tuple[Spoiled, ...] = ()
    inverted: bool = False

    @property
    def full_scale(self) -> float:
        return self.full_scales[self.fill_index]


def measure_spines(
    channels: Channels,
    dendrites: Sequence[Dendrite],
    candidates: Candidates,
    outliner: Outliner,
    others_um: Floats | None = None,
) -> tuple[Spine, ...]:
    """One spine for each candidate, in order. `others_um` are further heads that bound them."""
    reported_um = candidates.heads_um[candidates.confidence >= DETECTION_THRESHOLD]
    if others_um is not None:
        reported_um = np.vstack([reported_um, others_um])

    def batch(first: int) -> list[Spine]:
        some = candidates.part(slice(first, first + BATCH))
        return _measure(channels, dendrites, some, reported_um, outliner)

    batches = each(batch, range(0, len(candidates.heads_um), BATCH))
    return tuple(spine for spines in batches for spine in spines)


def _measure(
    channels: Channels,
    dendrites: Sequence[Dendrite],
    candidates: Candidates,
    neighbours_um: Floats,
    outliner: Outliner,
) -> list[Spine]:
    heads = candidates.heads_um
    around = surroundings_of(candidates, dendrites)
    patches = cut_patches(channels.fill, candidates, around, neighbours_um)
    masks = joined_to_head(outliner(patches))
    lights = [
        light_of(volume, full_scale, patches, around)
        for volume, full_scale in zip(channels.all, channels.full_scales, strict=True)
    ]
    for artefact, light in product(channels.spoiled, lights):
        light.shaft[artefact.holds(heads)] = np.nan  # so that the head gets no relative brightness
    fill, share = lights[channels.fill_index], own_share(patches)
    totals = [head_light(light, share) for light in lights]
    # Seen from above, a shaft is as bright as a layer of dye as thick as the shaft is wide.
    volumes_um3 = totals[channels.fill_index] / fill.shaft * DISC_UM2 * fill.shaft_width_um
    clipped = (
        nearest_pixels(channels.raw_fill, heads[:, None] + HEAD_SPOT_UM) >= channels.full_scale
    )
    along = around.along_um + ((patches.bases_um - around.nearest_um) * around.onward).sum(axis=1)
    lengths = np.array([dendrite.length_um for dendrite in dendrites])
    along = np.clip(along, 0, lengths[candidates.dendrite])
    z_ranges = _z_ranges(patches)
    own_lengths = candidates.length_um

    spines = []
    for i, form in enumerate(geometries(patches, masks, fill)):
        volume_um3 = float(volumes_um3[i]) if volumes_um3[i] > 0 else form.volume_um3
        seen_um = dist(form.tip_um[1:], patches.bases_um[i, 1:])
        spine = Spine(
            head_um=_point(heads[i]),
            tip_um=_point(form.tip_um),
            base_um=_point(patches.bases_um[i]),
            dendrite=int(candidates.dendrite[i]),
            along_um=float(along[i]),
            confidence=float(candidates.confidence[i]),
            outline_um=form.outline_um.round(3),
            z_range_um=(float(z_ranges[i, 0]), float(z_ranges[i, 1])),
            length_um=form.length_um if own_lengths is None else float(own_lengths[i]),
            head_width_um=form.head_width_um,
            neck_width_um=form.neck_width_um,
            neck_length_um=form.neck_length_um,
            area_um2=form.area_um2,
            perimeter_um=form.perimeter_um,
            volume_um3=volume_um3,
            brightness=tuple(float(total[i] / fill.shaft_depth[i]) for total in totals),
            relative_brightness=tuple(
                None if np.isnan(light.shaft[i]) else float(total[i] / light.shaft[i])
                for total, light in zip(totals, lights, strict=True)
            ),
            saturated=bool(clipped[i].any()),
            shape=shape_class(seen_um, form.head_width_um, volume_um3),
        )
        spines.append(spine)
    return spines


def _z_ranges(patches: Patches) -> Floats:
    """The depths between which each head is at least half as bright as at its centre."""
    heads, volume = patches.heads_um, patches.volume
    column = heads[:, None] + DEPTHS_UM[:, None] * [1, 0, 0]
    profiles = spot_means(volume, column) - patches.background[:, None]
    middle = np.full(len(heads), len(DEPTHS_UM) // 2)
    reach = DEPTHS_UM[0] + np.column_stack(edges(profiles, middle, profiles[:, middle[0]] / 2))
    ranges = heads[:, :1] + np.clip(reach, -HEAD_HALF_DEPTH_UM, HEAD_HALF_DEPTH_UM)
    return np.asarray(np.clip(ranges, 0, (len(volume.pixels) - 1) * volume.voxel.z_um))


def _point(zyx_um: Floats) -> Point:
    z, y, x = zyx_um.tolist()
    return z, y, x
