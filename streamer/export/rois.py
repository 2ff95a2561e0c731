"""One time point's outlines as a set for ImageJ's ROI Manager."""

from pathlib import Path

import numpy as np
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from algorithms.model.time_point import GAINS
from streamer.export.tracked_spines import COLOURS, tracked_spines
from streamer.store.records import StoredTimePoint

PIXEL_CENTRE = 0.5  # ImageJ measures areas from a pixel's corner


def write_rois(path: Path, time_point: StoredTimePoint) -> None:
    """Writes nothing if there is no spine, since ImageJ refuses an empty set."""
    observation, stack = time_point.observation, time_point.stack
    voxel, rois = observation.voxel, []
    for verdict, spine in tracked_spines(time_point):
        corners = spine.outline_um[:, ::-1] / [voxel.x_um, voxel.y_um] + PIXEL_CENTRE
        roi = ImagejRoi.frompoints(corners, name=f"track-{verdict.track_id:04}")
        roi.roitype = ROI_TYPE.POLYGON
        colour = COLOURS["gained" if verdict.counted and verdict.status in GAINS else "stable"]
        roi.stroke_color = bytes.fromhex(f"ff{colour[1:]}")
        plane = int(np.clip(round(spine.head_um[0] / voxel.z_um), 0, observation.shape[0] - 1))
        if observation.shape[0] == 1:  # ImageJ takes the channels of one plane for a plain stack
            roi.position = stack.channel + 1
        elif len(stack.channel_names) > 1:
            roi.c_position, roi.z_position, roi.t_position = stack.channel + 1, plane + 1, 1
        else:
            roi.position = plane + 1
        rois.append(roi)
    if rois:
        path.parent.mkdir(parents=True, exist_ok=True)
        roiwrite(path, rois, mode="w")
