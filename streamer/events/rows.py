"""A time point as flat fields: the one source of the events and of spines.csv and stacks.csv."""

import math
from collections import Counter
from collections.abc import Container
from typing import Any

import numpy as np

from algorithms.locating.stage import StageSettings
from algorithms.measurement.sizes import sizes_from_light
from algorithms.model.alignment import Alignment
from algorithms.model.time_point import CHANGES, TimePoint, Verdict, counted_changes, tells_changes
from algorithms.quality.advice import FLAG_WARNINGS, advice_for
from algorithms.volume import Point
from streamer.events.messages import StackAnalysed
from streamer.events.moves import move_of_view
from streamer.store.records import StoredTimePoint

SpineRow = dict[str, Any]
_SIZES = (
    "along_um",
    "length_um",
    "head_width_um",
    "neck_width_um",
    "neck_length_um",
    "area_um2",
    "perimeter_um",
)

FRESH_START_WARNING = (
    "The detector, the release or the quality of the images changed here. So the gains and losses "
    "since the stack before are unknown, and so is survival from here on. After a new detector or "
    "release, run `spinestream relink --redetect` to get them."
)
LOW_SIGNAL = 0.5
SATURATED_FRACTION = 0.05
OUT_OF_VIEW_FRACTION = 0.1
UNALIGNED_UM = 5.0  # less is the end of a branch, or a fork
LARGE_TURN_DEG = 15.0
DRIFT_FRACTION = 0.1  # of the volume's extent along that axis


def spine_rows(time_point: StoredTimePoint | None, but: Container[int] = ()) -> dict[int, SpineRow]:
    """By track id. A track that is out of view has no row."""
    if time_point is None:
        return {}
    return {
        verdict.track_id: _spine_row(verdict, time_point)
        for verdict in sorted(time_point.verdicts, key=lambda verdict: verdict.track_id)
        if verdict.status != "out_of_view" and verdict.track_id not in but
    }


def tidy(value: float | None) -> float | None:
    """Six figures are finer than any microscope, and JSON has no NaN."""
    if value is None or not math.isfinite(value):
        return None
    return float(f"{value:.6g}") + 0.0


def place(prefix: str, point: Point) -> dict[str, Any]:
    return {f"{prefix}{axis}_um": tidy(value) for axis, value in zip("zyx", point, strict=True)}


def _spine_row(verdict: Verdict, time_point: StoredTimePoint) -> SpineRow:
    row: SpineRow = {"status": verdict.status, "confidence": tidy(verdict.confidence)}
    row |= {"reviewed": verdict.reviewed, "counted": verdict.counted, "tag": verdict.tag}
    if verdict.spine is None:
        return row | place("", verdict.place_um)
    spine = time_point.observation.spines[verdict.spine]
    row |= place("", spine.head_um) | place("tip_", spine.tip_um) | place("base_", spine.base_um)
    row |= {name: tidy(getattr(spine, name)) for name in _SIZES}
    row |= {
        "detection_confidence": None if spine.added else tidy(spine.confidence),
        "label": None if spine.weak or spine.added else int(verdict.spine) + 1,
        "dendrite_id": int(time_point.dendrite_ids[spine.dendrite]),
        "shape": spine.shape,
        "saturated": bool(spine.saturated),
    }
    sizes = sizes_from_light(spine, time_point.stack.channel)
    return row | {name: tidy(size) for name, size in sizes.items()}


def summarise(t: int, time_point: StoredTimePoint) -> StackAnalysed:
    stack, quality = time_point.stack, time_point.observation.quality
    advice = advice_for(time_point)
    return StackAnalysed(
        position=stack.position,
        t=t,
        source=stack.key,
        acquired=stack.acquired.isoformat() if stack.acquired else None,
        flag=time_point.flag,
        signal=tidy(quality.signal),
        noise=tidy(quality.noise),
        sharpness=tidy(quality.sharpness),
        saturated_fraction=tidy(quality.saturated_fraction),
        channel=stack.channel + 1,
        image=stack.image,
        labels=f"{stack.image}/labels/{stack.labels}",
        warnings=[*advice.troubles, *_warnings(time_point), *time_point.observation.warnings],
        advice=advice.word,
        advice_reason=advice.reason,
        dendrite_judged=tidy(advice.judged),
        **({} if time_point.flag else _counts(time_point) | _rig_report(time_point)),
    )


def in_stage_axes(summary: StackAnalysed, stage: StageSettings) -> StackAnalysed:
    """`summarise` gives the move in the image's axes, since it knows no settings."""
    view_um = (summary.move_z_um, summary.move_y_um, summary.move_x_um)
    move_um = stage.move_um(math.nan if um is None else um for um in view_um)
    return summary.model_copy(update=place("move_", move_um))


def _counts(time_point: TimePoint) -> dict[str, Any]:
    statuses: Counter[str] = Counter(verdict.status for verdict in time_point.verdicts)
    changes: Counter[str] = Counter(verdict.status for verdict in counted_changes(time_point))
    spines = sum(verdict.spine is not None for verdict in time_point.verdicts)
    length_um = sum(dendrite.length_um for dendrite in time_point.observation.dendrites)
    # A spine that is first seen here, as all are in the first stack, was no part of the interval.
    counted = [verdict.counted for verdict in time_point.verdicts if verdict.status != "found"]
    counted += [False] * len(time_point.hidden_lost_tracks)
    is_known = tells_changes(np.array(counted, bool), time_point.fresh_start)
    return {
        **{status: changes[status] if is_known else None for status in CHANGES},
        "found": statuses["found"],
        "uncounted": sum(statuses[status] for status in CHANGES) - changes.total(),
        "spines": spines,
        "out_of_view": sorted(v.track_id for v in time_point.verdicts if v.status == "out_of_view"),
        "dendrites": len(set(time_point.dendrite_ids)),
        "dendrite_length_um": tidy(length_um),
        "density_per_um": tidy(spines / length_um) if length_um else None,
    }


def _rig_report(time_point: TimePoint) -> dict[str, Any]:
    if time_point.report is None:
        return {}
    return place("drift_", time_point.report.drift_um) | {
        **place("move_", move_of_view(time_point)),
        "rotation_deg": tidy(time_point.report.rotation_deg),
        "relative_signal": tidy(time_point.report.relative_signal),
        "dendrite_out_of_view": tidy(time_point.report.dendrite_out_of_view),
    }


def _warnings(time_point: TimePoint) -> list[str]:
    if time_point.flag:
        return [FLAG_WARNINGS[time_point.flag]]
    observation, report = time_point.observation, time_point.report
    warnings = [FRESH_START_WARNING] if time_point.fresh_start else []
    if (saturated := observation.quality.saturated_fraction) > SATURATED_FRACTION:
        warnings.append(f"{saturated:.0%} of the dendrite is saturated: lower the power or gain.")
    if time_point.alignment:
        warnings += _alignment_warnings(time_point.alignment)
    if report is None:
        return warnings
    if abs(report.rotation_deg) > LARGE_TURN_DEG:
        warnings.append(f"It is turned by {report.rotation_deg:+.0f} degrees, and is linked so.")
    if report.relative_signal < LOW_SIGNAL:
        warnings.append(f"The signal is down to {report.relative_signal:.0%} of the first stack's.")
    if report.dendrite_out_of_view > OUT_OF_VIEW_FRACTION:
        warnings.append(f"{report.dendrite_out_of_view:.0%} of the dendrite has left the volume.")
    extents = observation.voxel.zyx_um * observation.shape
    for axis, drift, extent in zip("zyx", report.drift_um, extents, strict=True):
        if abs(drift) > DRIFT_FRACTION * extent:
            action = "refocus" if axis == "z" else "recentre"
            warnings.append(f"The tissue has drifted {drift:+.1f} um in {axis}: {action}.")
    return warnings


def _alignment_warnings(alignment: Alignment) -> list[str]:
    warnings = []
    if (um := alignment.unaligned_length_um) >= UNALIGNED_UM:
        warnings.append(
            f"About {um:.0f} um of dendrite could not be aligned with the stack before, so no gain "
            "or loss is counted there."
        )
    if alignment.reversed_in_z:
        warnings.append("It was scanned the other way in z than the first stack, and is linked so.")
    if alignment.mirrored:
        warnings.append("It is a mirror image of the first stack, and is linked so.")
    if (zoom := alignment.zoom) != 1:
        warnings.append(
            f"Its zoom is {zoom:.2f} times the first stack's, which the files do not record. It is "
            "linked so, but the sizes and lengths of one of them are wrong. Give the true pixel "
            "size with `spinestream positions`."
        )
    return warnings
