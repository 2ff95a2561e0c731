"""The fields of a multi-ROI ScanImage page, which lie one below the other."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.scanimage.header import Header

SAME_DEPTH_UM = 0.01  # the header and the ROIs are rounded apart
_GEOMETRY = ("pixelResolutionXY", "sizeXY", "centerXY", "rotationDegrees")


@dataclass(frozen=True)
class Field:
    name: str
    first_row: int
    height: int
    pixel_um: tuple[float | None, float | None]


def fields_of(path: Path, header: Header, rois_json: str, height: int, width: int) -> list[Field]:
    """The rows between two fields were scanned on the way from one to the other."""
    group = json.JSONDecoder().raw_decode(rois_json.lstrip())[0]["RoiGroups"]["imagingRoiGroup"]
    rois = [roi for roi in _listed(group["rois"]) if roi.get("enable", True)]
    depths = set(header.numbers("hStackManager.zs"))
    met = [[_fields_at(roi, z) for z in depths] for roi in rois]
    met = [by_depth for by_depth in met if any(by_depth)]
    if not met:  # the depths are not stated, or not on one scale
        met = [[_listed(roi["scanfields"])[:1]] for roi in rois]
    if not all(map(_is_one_field, met)):
        raise _unlike_fields(path)
    scanned = [by_depth[0][0] for by_depth in met]
    sizes = [[int(size) for size in field["pixelResolutionXY"]] for field in scanned]
    gap, rest = divmod(height - sum(rows for _, rows in sizes), max(1, len(scanned) - 1))
    if gap < 0 or rest or any(columns != width or rows < 1 for columns, rows in sizes):
        raise _unlike_fields(path)
    per_degree = sum(header.numbers("objectiveResolution")[:1])
    fields, row = [], 0
    for number, (field, (columns, rows)) in enumerate(zip(scanned, sizes, strict=True), 1):
        x_um, y_um = (degrees * per_degree for degrees in field["sizeXY"])
        pixel_um = values.pixel_um(y_um / rows), values.pixel_um(x_um / columns)
        fields.append(Field(f"roi{number}" if len(scanned) > 1 else "", row, rows, pixel_um))
        row += rows + gap
    return fields


def _fields_at(roi: dict[str, Any], z: float) -> list[dict[str, Any]]:
    """The field that is drawn at this depth, or the two between which it is interpolated."""
    drawn = list(zip(_listed(roi.get("zs", [])), _listed(roi["scanfields"]), strict=False))
    if here := [field for at, field in drawn if math.isclose(at, z, abs_tol=SAME_DEPTH_UM)]:
        return here
    if roi.get("discretePlaneMode"):
        return []
    if len(drawn) < 2:
        return _listed(roi["scanfields"])[:1]  # it reaches through all depths
    above, below = [f for at, f in drawn if at < z], [f for at, f in drawn if at > z]
    return [above[-1], below[0]] if above and below else []


def _is_one_field(by_depth: list[list[dict[str, Any]]]) -> bool:
    shapes = [[field.get(key) for key in _GEOMETRY] for fields in by_depth for field in fields]
    return all(by_depth) and all(shape == shapes[0] for shape in shapes)


def _unlike_fields(path: Path) -> SpinestreamError:
    return SpinestreamError(
        path,
        "It is a multi-ROI scan whose fields differ in width or between planes.",
        "Scan the same fields in every plane, or export each field as a stack.",
    )


def _listed(value: Any) -> list[Any]:
    """MATLAB writes a list of one as the item itself."""
    return value if isinstance(value, list) else [value]
