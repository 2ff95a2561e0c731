"""What the page draws over the pictures. Places are (x, y) in um, in the stack's own frame."""

from itertools import islice, zip_longest
from typing import Any

import numpy as np

from algorithms.curation.edits import expected_place, verdicts_of_track
from algorithms.measurement.sizes import sizes_from_light
from algorithms.model.alignment import Alignment, rigid_fit
from algorithms.model.time_point import TimePoint, Verdict, same_field
from algorithms.quality.advice import CAUSES
from algorithms.volume import Floats, Point
from streamer.errors import SpinestreamError
from streamer.events.rows import tidy
from streamer.store.catalogue import Catalogue
from streamer.store.records import Version
from streamer.web.listings import Json, version_of

_NEAR_TIME_POINTS = 3
_CROP_UM = 5.7  # each way: the page shows 4, which may be turned
_REVIEW_UM = np.array([5.0, 10.0, 10.0])  # each way
_NEIGHBOUR_DEPTH_UM = 4.0
_SIZES = ("length_um", "head_width_um", "area_um2")


def time_point(catalogue: Catalogue, name: str, t: int) -> Json:
    version = version_of(catalogue, name)
    if (analysis_id := catalogue.tracks.analysis_id(version, t)) is None:
        raise SpinestreamError(name, f"There is no time point {t}.", "Count from 0.")
    shown = catalogue.tracks.held_time_point(version, t)
    linked = catalogue.tracks.held_time_point(version, t, edited=False)
    is_cut = shown.observation.dendrites is not linked.observation.dendrites
    return {
        **_about(shown, t, analysis_id),
        **_alignment(shown),
        "dendrites": _lines(shown),
        "traced": _lines(linked) if is_cut else [],  # if not all of it counts
        "spines": [_spine(shown, verdict) for verdict in shown.verdicts],
        "poor": [
            {"id": each.segment, "words": CAUSES[each.cause][0], "line": _xy(each.points_um)}
            for each in (shown.coverage.poor if shown.coverage else ())
        ],
    }


def spine(catalogue: Catalogue, name: str, track_id: int, around: int | None) -> Json:
    """Its crop at every time point, or at those `around` one."""
    version = version_of(catalogue, name)
    stacks = catalogue.tracks.stacks(version)
    times = range(len(stacks))
    if around is not None:
        times = _near(catalogue, version, times, around)
    time_points = [catalogue.tracks.held_time_point(version, t) for t in times]
    if not (verdicts := verdicts_of_track(time_points, track_id)):
        raise SpinestreamError(name, f"There is no spine {track_id}.", "It may have been edited.")
    cells = []
    for i, (t, shown) in enumerate(zip(times, time_points, strict=True)):
        cell = _about(shown, t, stacks[t].analysis_id)
        # Centred on the track's place at the other time points too, so a move of the head shows.
        place = expected_place(time_points, verdicts, i)
        near = sorted(verdicts, key=lambda other: abs(other - i))[:4]
        alike = [{j: verdicts[j]} for j in near if same_field(time_points[j], shown)] or [verdicts]
        centre = np.mean([expected_place(time_points, each, i) for each in alike], axis=0)
        cell |= _crop(shown, centre, place, track_id)
        if verdict := verdicts.get(i):
            cell["spine"] = _spine(shown, verdict) | _sizes(shown, verdict, stacks[t].channel)
        cells.append(cell)
    return {"cells": cells}


def place(catalogue: Catalogue, name: str, t: int, place_um: Point, track_id: int | None) -> Json:
    """As `spine`, around a place that may have no track."""
    version = version_of(catalogue, name)
    stacks, cells = catalogue.tracks.stacks(version), []
    times = _near(catalogue, version, range(len(stacks)), t)
    own = catalogue.tracks.held_time_point(version, t)
    marked = {0: Verdict(0, "found", None, place_um, 1.0)}
    for each in times:
        shown = catalogue.tracks.held_time_point(version, each)
        there = expected_place([own, shown], marked, int(each != t))
        cell = _about(shown, each, stacks[each].analysis_id)
        cell |= _crop(shown, np.array(there), there, track_id or 0)
        if verdict := verdicts_of_track([shown], track_id or 0).get(0):
            cell["spine"] = _spine(shown, verdict)
        cells.append(cell)
    return {"cells": cells}


def _near(catalogue: Catalogue, version: Version, times: range, t: int) -> range:
    """As far as a few good time points on each side."""
    if t not in times:
        raise SpinestreamError(version.position, f"There is no time point {t}.", "Count from 0.")
    ends = [t]
    for side in (times[:t][::-1], times[t + 1 :]):
        good = (each for each in side if not catalogue.tracks.held_time_point(version, each).flag)
        ends += islice(good, _NEAR_TIME_POINTS)
    return times[min(ends) : max(ends) + 1]


def _lines(shown: TimePoint) -> list[Json]:
    """A flagged stack has a tracing, but no segments."""
    lines = zip_longest(shown.dendrite_ids, shown.observation.dendrites)
    return [
        {"id": i, "line": _xy(np.vstack([own.points_um[:-1:2], own.points_um[-1]]))}
        for i, own in lines
    ]


def _about(shown: TimePoint, t: int, analysis_id: int) -> Json:
    observation = shown.observation
    return {
        "t": t,
        "analysis": analysis_id,
        "flag": shown.flag,
        "shape": observation.shape,
        "voxel_um": observation.voxel.zyx_um.tolist(),
    }


def _alignment(shown: TimePoint) -> Json:
    """The turn and shift to the common frame, which keep the scale bar true; and what they miss.

    A row of `warp` is a point of a dendrite: its place in the common frame, what is missed there,
    and its depth in the common frame and in the stack.
    """
    if not shown.alignment or not shown.observation.dendrites:
        return {"turn": [1, 0, 0, 1, 0, 0], "warp": [], "reversed": False}
    points = np.concatenate([each.points_um[::8] for each in shown.observation.dendrites])
    common = shown.alignment.to_reference(points)
    rigid = rigid_fit(points, common, shown.alignment)
    (a, c), (b, d) = rigid.matrix[:0:-1, :0:-1].tolist()
    rest = common - rigid.to_reference(points)
    return {
        "turn": [a, b, c, d, *rigid.offset_um[:0:-1].tolist()],
        "warp": np.c_[_xy(common), _xy(rest), common[:, 0], points[:, 0]].round(2).tolist(),
        "reversed": shown.alignment.reversed_in_z,
    }


def _crop(shown: TimePoint, centre: Floats, place: Point, track_id: int) -> Json:
    observation = shown.observation
    pixel_um, size = observation.voxel.zyx_um[1:], observation.shape[1:]
    low, high = (
        np.clip(np.rint((centre[1:] + side) / pixel_um), 0, size).astype(int)
        for side in (-_CROP_UM, _CROP_UM)
    )
    reach = [_NEIGHBOUR_DEPTH_UM, _CROP_UM, _CROP_UM]
    others = [v for v in shown.verdicts if v.spine is not None and v.track_id != track_id]
    places = np.array([verdict.place_um for verdict in others]).reshape(-1, 3)
    near = np.flatnonzero((np.abs(places - place) < reach).all(axis=1))
    return {
        "centre": _xy(centre),
        "centre_z_um": float(centre[0]),
        "place": dict(zip(("z_um", "y_um", "x_um"), place, strict=True)),
        "turn_deg": (shown.alignment or Alignment()).rotation_deg,
        "mirrored": bool(shown.alignment and shown.alignment.mirrored),
        "box": dict(
            zip(("y", "x", "rows", "columns"), [*low.tolist(), *(high - low).tolist()], strict=True)
        ),
        "planes": _planes_around(shown, centre),
        "reversed": bool(shown.alignment and shown.alignment.reversed_in_z),
        "neighbours": [_spine(shown, others[i]) for i in near],
    }


def _planes_around(shown: TimePoint, centre: Floats) -> Json:
    """The window that the review asks for."""
    voxel_um, shape = shown.observation.voxel.zyx_um, np.array(shown.observation.shape)
    low, high = (np.rint((centre + side * _REVIEW_UM) / voxel_um) for side in (-1, 1))
    low, high = np.clip(low, 0, shape).astype(int), np.clip(high + 1, 0, shape).astype(int)
    names = ("z", "y", "x", "planes", "rows", "columns")
    return dict(zip(names, [*low.tolist(), *(high - low).tolist()], strict=True))


def _spine(shown: TimePoint, verdict: Verdict) -> Json:
    z_um, y_um, x_um = (round(value, 3) for value in verdict.place_um)
    drawn: Json = {
        "track_id": verdict.track_id,
        "status": verdict.status,
        "confidence": verdict.confidence,
        "reviewed": verdict.reviewed,
        "counted": verdict.counted,
        "tag": verdict.tag,
        **{"x_um": x_um, "y_um": y_um, "z_um": z_um},
    }
    if verdict.spine is not None:
        measured = shown.observation.spines[verdict.spine]
        drawn |= {
            "outline": _xy(measured.outline_um),
            "dendrite": shown.dendrite_ids[measured.dendrite],
        }
    return drawn


def _sizes(shown: TimePoint, verdict: Verdict, channel: int) -> Json:
    if verdict.spine is None:
        return {}
    measured = shown.observation.spines[verdict.spine]
    sizes = {name: tidy(getattr(measured, name)) for name in _SIZES}
    sizes["volume_um3"] = tidy(sizes_from_light(measured, channel)["volume_um3"])
    return {"shape": measured.shape, **sizes}


def _xy(points_um: Floats) -> Any:
    return points_um[..., :-3:-1].astype(float).round(2).tolist()
