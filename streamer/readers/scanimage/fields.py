"""The fields of a multi-ROI ScanImage page, which lie one below the other."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamer.errors import SpinestreamError
from streamer.readers import values
from streamer.readers.scanimage.header import Header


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
    scanned = [_listed(roi["scanfields"])[0] for roi in rois]
    sizes = [[int(size) for size in field["pixelResolutionXY"]] for field in scanned]
    gap, rest = divmod(height - sum(rows for _, rows in sizes), max(1, len(rois) - 1))
    if gap < 0 or rest or any(columns != width or rows < 1 for columns, rows in sizes):
        raise SpinestreamError(
            path,
            "It is a multi-ROI scan whose fields differ in width or between planes.",
            "Scan the same fields in every plane, or export each field as a stack.",
        )
    per_degree = sum(header.numbers("objectiveResolution")[:1])
    fields, row = [], 0
    for number, (field, (columns, rows)) in enumerate(zip(scanned, sizes, strict=True), 1):
        x_um, y_um = (degrees * per_degree for degrees in field["sizeXY"])
        pixel_um = values.pixel_um(y_um / rows), values.pixel_um(x_um / columns)
        fields.append(Field(f"roi{number}" if len(rois) > 1 else "", row, rows, pixel_um))
        row += rows + gap
    return fields


def _listed(value: Any) -> list[dict[str, Any]]:
    """MATLAB writes a list of one as the item itself."""
    return value if isinstance(value, list) else [value]
