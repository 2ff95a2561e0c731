"""The parts of a file name that come from the acquisition software."""

import re
from pathlib import Path

TIME_WORD = r"(?:t|tp|time|timepoint|day|session|visit)"
EXTENSION = re.compile(
    r"(\.companion)?(\.ome)?(\.(tiff?|btf|tf[28]|png|jpe?g|xml|lsm|nd2|lif|czi|oi[bf]|zarr))?$",
    re.I,
)
_VENDOR_DEFAULT = re.compile(
    r"|[tz]series|tzseries|singleimage|untitled|file|image|img|stack|zstack|experiment", re.I
)


SLICE_WORD = "z|zpos|zslice|zplane|slice|plane|layer|section|depth"
_MARK = re.compile(
    rf"[ _.-]?(?:(?<![a-z])(?:{SLICE_WORD}|c|ch|chan|channel)[ _-]?)?\{{[zc]\}}", re.I
)


def is_generic(stem: str) -> bool:
    return _VENDOR_DEFAULT.fullmatch(stem) is not None


def named_after(template: Path) -> Path:
    """What names the position of a stack whose planes are files, `{z}` being their number."""
    stem = _MARK.sub("", EXTENSION.sub("", template.name, count=1)).strip(" _.-")
    by_folder = is_generic(stem) or template.parent.name.startswith(stem)
    return template.parent if by_folder else template.with_name(stem)
