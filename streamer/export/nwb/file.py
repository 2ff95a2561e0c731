"""One position as an NWB file: each stack, each visit's masks with their sizes, and the changes.

Visits may differ in their size and their voxel, so each has its own series and its own masks.
NWB orders an image's axes (time, x, y, z).
"""

import json
import math
import re
import uuid
from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from hdmf.common import DynamicTable, VectorData, VectorIndex
from pynwb import NWBHDF5IO, H5DataIO, NWBFile
from pynwb.file import Subject
from pynwb.ophys import (
    ImageSegmentation,
    ImagingPlane,
    OpticalChannel,
    PlaneSegmentation,
    TwoPhotonSeries,
)

from streamer.events.wording import printable
from streamer.export.counting import Counted
from streamer.export.nwb import columns
from streamer.export.nwb.metadata import NO_DATE, Metadata
from streamer.export.out_folder import folder_name
from streamer.export.tables import Row, table_rows
from streamer.export.tracked_spines import track_voxels
from streamer.store.catalogue import Catalogue
from streamer.store.images import open_pixels, read_intact
from streamer.store.records import StoredTimePoint
from streamer.study import Membership

UNKNOWN = "unknown"  # where NWB requires a text
_CHUNK = (1, 512, 512, 4)
_VOXEL = np.dtype([("x", "u4"), ("y", "u4"), ("z", "u4"), ("weight", "f4")])


def write_nwb(
    path: Path, catalogue: Catalogue, counted: Counted, membership: Membership, metadata: Metadata
) -> None:
    """One stack is in memory at a time. Raises SpinestreamError if an image is damaged."""
    rows = {
        name: list(table_rows(f"{name}.csv", counted, membership))
        for name in ("stacks", "spines", "sizes", "changes")
    }
    nwb = _session(catalogue, counted, metadata)
    planes = _Planes(nwb, metadata)
    images = [
        _add_stack(nwb, catalogue.folder, each, row, planes, metadata.times_s[t])
        for t, (each, row) in enumerate(zip(counted.shown, rows["stacks"], strict=True))
    ]
    _add_results(nwb, counted, rows, images)
    with NWBHDF5IO(path, "w") as file:
        file.write(nwb)
        for time_point, channels in zip(counted.shown, images, strict=True):
            pixels, _ = read_intact(
                catalogue.folder, time_point.stack.image, time_point.stack.checksum
            )
            for series, volume in zip(channels, pixels, strict=True):
                for z in range(0, len(volume), _CHUNK[-1]):
                    slab = slice(z, z + _CHUNK[-1])
                    series.data.dataset[0, :, :, slab] = volume[slab].T


def _session(catalogue: Catalogue, counted: Counted, metadata: Metadata) -> NWBFile:
    position, current = counted.position, catalogue.tracks.current(counted.position)
    recipes = catalogue.tracks.recipes(current) if current else []
    settings = dict.fromkeys(json.dumps({"detection": a, "linking": b}) for a, b in recipes)
    notes = [f"Not known: {', '.join(metadata.missing)}."] if metadata.missing else []
    if not metadata.session_start:
        notes.append("The session_start_time stands in for an unknown date.")
    scope = "Only the stretches of dendrite that a person signed off have masks. "
    return NWBFile(
        session_description=printable(f"Dendritic spines at the position {position}, over time."),
        identifier=str(uuid.uuid4()),
        session_id=folder_name(position),
        session_start_time=metadata.session_start or NO_DATE,
        subject=_subject(metadata),
        keywords=["dendritic spines", "two-photon imaging"],
        notes=printable(" ".join([*notes, *metadata.doubts])) or None,
        data_collection=(scope if counted.criteria.proofread_only else "")
        + f"Spines were detected and tracked with these settings: [{', '.join(settings)}]",
        was_generated_by=[["spinestream", version("spinestream")]],
    )


def _subject(metadata: Metadata) -> Subject | None:
    if not (metadata.animal or metadata.species or metadata.sex or metadata.age):
        return None
    animal, group = printable(metadata.animal or UNKNOWN), printable(metadata.group or UNKNOWN)
    return Subject(
        subject_id=metadata.animal and re.sub(r"[/\\]", "_", animal),  # DANDI makes it a folder
        description=f"Animal: {animal}. Group: {group}.",
        species=metadata.species,
        sex=metadata.sex,
        age=metadata.age,
    )


class _Planes:
    """NWB's imaging planes: one for each channel, and more where the voxel changes."""

    def __init__(self, nwb: NWBFile, metadata: Metadata) -> None:
        self._nwb, self._metadata = nwb, metadata
        self._device = nwb.create_device(name="Microscope", description="Its make is not recorded.")
        self._made: dict[object, ImagingPlane] = {}

    def of(self, time_point: StoredTimePoint, t: int, channel: int) -> ImagingPlane:
        metadata, voxel = self._metadata, time_point.observation.voxel
        names = time_point.stack.channel_names
        key = channel, names, voxel
        if key not in self._made:
            description = printable(f"Channel {channel + 1} {names[channel]}".strip())
            # A stack with fewer channels than the table lists does not say which it lacks.
            listed = metadata.emission_nm or ()
            emission_nm = listed[channel] if len(listed) == len(names) else math.nan
            self._made[key] = self._nwb.create_imaging_plane(
                name=f"ch{channel + 1}_from_t{t:03}",
                description=description,
                device=self._device,
                optical_channel=OpticalChannel(
                    name=f"ch{channel + 1}", description=description, emission_lambda=emission_nm
                ),
                excitation_lambda=metadata.excitation_nm or math.nan,
                indicator=printable(metadata.indicator or UNKNOWN),
                location=printable(metadata.location or UNKNOWN),
                grid_spacing=voxel.zyx_um[::-1].tolist(),
                grid_spacing_unit="micrometers",
                reference_frame="Each stack's own: x, y and z from the centre of its first voxel.",
            )
        return self._made[key]


def _add_stack(
    nwb: NWBFile,
    folder: Path,
    time_point: StoredTimePoint,
    row: Row,
    planes: _Planes,
    time_s: float | None,
) -> list[TwoPhotonSeries]:
    """A series for each channel, with room for its pixels."""
    t, pixels = row["t"], open_pixels(folder, time_point.stack.image)
    shape, added = (1, *pixels.shape[:0:-1]), []
    for channel in range(pixels.shape[0]):
        room = H5DataIO(
            shape=shape,
            dtype=pixels.dtype,
            chunks=tuple(map(min, _CHUNK, shape)),
            compression="gzip",
            compression_opts=1,  # noisy images gain little from more
            shuffle=True,
        )
        series = TwoPhotonSeries(
            name=f"t{t:03}_ch{channel + 1}",
            description=printable(f"Channel {channel + 1} of {row['source']}, not aligned."),
            comments=f"Not used: {row['flag']}." if row["flag"] else "no comments",
            data=room,
            unit="grey levels",
            timestamps=[math.nan if time_s is None else time_s],
            imaging_plane=planes.of(time_point, t, channel),
        )
        nwb.add_acquisition(series)
        added.append(series)
    return added


def _add_results(
    nwb: NWBFile,
    counted: Counted,
    rows: dict[str, list[Row]],
    images: Sequence[Sequence[TwoPhotonSeries]],
) -> None:
    """NWB's advice is to leave out a table that has no rows."""
    module = nwb.create_processing_module(
        name="ophys",
        description="Spines tracked over visits. A spine without a mask may be out of view: only "
        "the table `changes` tells a loss.",
    )
    for name, own, description in (
        ("stacks", columns.STACKS, "One row for each time point."),
        ("changes", columns.CHANGES, "Each counted gain and loss, at the end of its interval."),
    ):
        if rows[name]:
            filled = columns.filled(own, rows[name])
            module.add(DynamicTable(name=name, description=description, columns=filled))
    sizes = {(row["t"], row["track_id"]): row for row in rows["sizes"]}
    by_time = defaultdict[int, list[Row]](list)
    for row in rows["spines"]:
        by_time[row["t"]].append({**sizes[row["t"], row["track_id"]], **row})
    if by_time:
        segmentation = ImageSegmentation()
        module.add(segmentation)
        for t, spines in by_time.items():
            segmentation.add_plane_segmentation(_masks(counted.shown[t], t, spines, images[t]))


def _masks(
    time_point: StoredTimePoint, t: int, spines: Sequence[Row], images: Sequence[TwoPhotonSeries]
) -> PlaneSegmentation:
    """`spines` are in the order of their track ids, which are the ids of the rows too."""
    track_ids = [row["track_id"] for row in spines]
    indices, owners = track_voxels(time_point)
    order = np.argsort(owners, kind="stable")
    voxels = np.ones(len(order), _VOXEL)
    places = np.unravel_index(indices[order], time_point.observation.shape)
    voxels["z"], voxels["y"], voxels["x"] = places
    masks = VectorData(
        name="voxel_mask",
        description="The spine's outline, filled through the planes in which its head shows.",
        data=H5DataIO(voxels, compression="gzip"),
    )
    ends = np.searchsorted(owners[order], track_ids, side="right").astype(np.uint32)
    return PlaneSegmentation(
        name=f"t{t:03}",
        description=f"The spines of time point {t}. The id of a row is its track_id.",
        imaging_plane=images[time_point.stack.channel].imaging_plane,
        reference_images=list(images),
        id=track_ids,
        columns=[
            *columns.filled(columns.of_spines(len(images)), spines),
            masks,
            VectorIndex(name="voxel_mask_index", data=ends, target=masks),
        ],
    )
