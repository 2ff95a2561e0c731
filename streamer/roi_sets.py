"""Spines and dendrites as a person marked them in Fiji's ROI Manager. A spine's name is its id."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

import cv2
import numpy as np
from roifile import ROI_TYPE, ImagejRoi, roiread

from algorithms.curation.edits import depth_beside
from algorithms.curves import respaced
from algorithms.detection.candidates import shaft_distances
from algorithms.model.observation import POINT_SPACING_UM
from algorithms.statistics.agreement import Scoring
from algorithms.volume import Floats
from streamer.errors import SpinestreamError
from streamer.export.rois import PIXEL_CENTRE
from streamer.label_table import no_such_time_point
from streamer.store.records import StoredTimePoint

_FIJIS_OWN_NAME = re.compile(r"\d{4,5}(-\d{4,5}){1,2}(-\d+)?")  # made of its slice and its place
_NAMING = "In the ROI Manager, give each spine one name that it keeps at every time point."
_CENTRE_LINES = (ROI_TYPE.POLYLINE, ROI_TYPE.FREELINE)
_LONGEST_SPINE_UM = 5.0  # a longer line is a dendrite


def roi_files(paths: Sequence[Path]) -> list[Path]:
    """The sets among these, and in those that are folders."""
    files: list[Path] = []
    for path in paths:
        own = sorted(filter(_is_set, path.rglob("*"))) if path.is_dir() else [path]
        if not own:
            raise SpinestreamError(path, "It holds no ROI set.", "Name a table, or .zip files.")
        files += filter(_is_set, own)
    return files


def read_roi_sets(
    files: Sequence[Path], series: Sequence[StoredTimePoint]
) -> tuple[dict[int, Scoring], dict[int, dict[str, Floats]]]:
    """The spines and the centre lines at each time point of one position."""
    spines = defaultdict[int, dict[str, Floats]](dict)
    lines = defaultdict[int, dict[str, Floats]](dict)
    for path, t, roi in ((file, *each) for file in files for each in _rois(file, series)):
        points = _points_um(path, roi, series[t])
        is_open = roi.roitype in (*_CENTRE_LINES, ROI_TYPE.LINE)
        if is_open and np.linalg.norm(np.ptp(points[:, 1:], axis=0)) > _LONGEST_SPINE_UM:
            line = respaced(points, POINT_SPACING_UM)
            # It is drawn on one plane or on a projection, and the dendrite keeps to neither.
            line[:, 0] = [depth_beside(series[t], y, x) for _, y, x in line]
            lines[t][roi.name or str(len(lines[t]))] = line
            continue
        if not roi.name or _FIJIS_OWN_NAME.fullmatch(roi.name):
            raise SpinestreamError(path, f"The ROI '{roi.name}' has not been named.", _NAMING)
        if roi.name in spines[t]:
            raise SpinestreamError(path, f"The name {roi.name} occurs twice at t={t}.", _NAMING)
        spines[t][roi.name] = _tip_and_middle(points, series[t])
    scoring = {
        t: Scoring(list(own), *np.array(list(own.values())).transpose(1, 0, 2))
        for t, own in spines.items()
    }
    return scoring, dict(lines)


def _is_set(path: Path) -> bool:
    return path.suffix.lower() in (".zip", ".roi") and not path.name.startswith("._")


def _rois(path: Path, series: Sequence[StoredTimePoint]) -> Iterator[tuple[int, ImagejRoi]]:
    """Each with its time point: its frame in a hyperstack, or else what the file's name says."""
    try:
        read = roiread(path)
    except Exception as error:  # a damaged file raises whatever its ZIP or its bytes lead to
        fix = "Save it from Fiji's ROI Manager, with More > Save."
        raise SpinestreamError(path, f"This is no readable ROI set ({error}).", fix) from error
    rois = read if isinstance(read, list) else [read]
    frames = {roi.t_position for roi in rois}
    named = _time_in_name(path, series) if len(frames) < 2 else None
    # A stack of one time point with several channels is a hyperstack too, whose frame is 1.
    if named is None and (0 in frames or (frames == {1} and len(series) > 1)):
        fix = "Name each set after its stack, or as in t0.zip; or mark the ROIs in a hyperstack."
        raise SpinestreamError(path, "Nothing tells the time point of its ROIs.", fix)
    for roi in rois:
        if (t := roi.t_position - 1 if named is None else named) >= len(series):
            raise no_such_time_point(path, series[0].stack.position, t)
        yield t, roi


def _time_in_name(path: Path, series: Sequence[StoredTimePoint]) -> int | None:
    stems = (PurePosixPath(each.stack.key).name.partition(".")[0] for each in series)
    own = [
        t
        for t, stem in enumerate(stems)
        if re.search(rf"(?<![^\W_]){re.escape(stem)}(?![^\W_])", path.name, re.IGNORECASE)
    ]
    if len(own) == 1:
        return own[0]
    number = re.search(r"(?<![a-z])t[_=]?(\d+)", path.stem, re.IGNORECASE)
    return int(number[1]) if number else None


def _points_um(path: Path, roi: ImagejRoi, time_point: StoredTimePoint) -> Floats:
    """A line's points, or the one centre of anything else."""
    pixels = np.asarray(roi.coordinates(), np.float32)
    if not len(pixels) or (roi.roitype == ROI_TYPE.POINT and len(pixels) > 1):
        cause = f"The ROI '{roi.name}' has {len(pixels)} points."
        raise SpinestreamError(path, cause, "Mark each spine with one point, line or outline.")
    if roi.roitype not in (*_CENTRE_LINES, ROI_TYPE.LINE, ROI_TYPE.POINT):
        area = cv2.moments(pixels)
        centre = np.array([area["m10"], area["m01"]]) / area["m00"] if area["m00"] else pixels[0]
        pixels = centre[None] - PIXEL_CENTRE
    voxel = time_point.observation.voxel
    flat = pixels[:, ::-1] * voxel.zyx_um[1:]
    plane = roi.z_position or roi.position  # from 1; 0 if it was drawn on a projection
    if time_point.observation.shape[0] == 1:  # ImageJ numbers a single plane's channels so
        plane = 1
    z_um = (plane - 1) * voxel.z_um if plane else depth_beside(time_point, *flat[0])
    return np.column_stack([np.full(len(flat), z_um), flat])


def _tip_and_middle(points_um: Floats, time_point: StoredTimePoint) -> Floats:
    """Of a line, the tip is the end that is farther from a dendrite."""
    ends, dendrites = points_um[[0, -1]], time_point.observation.dendrites
    tip = ends[shaft_distances(ends, dendrites).min(axis=0).argmax() if dendrites else -1]
    return np.array([tip, ends.mean(axis=0)])
