"""The parts of a file name that come from the acquisition software."""

import re

TIME_WORD = r"(?:t|tp|time|timepoint|day|session|visit)"
EXTENSION = re.compile(
    r"(\.companion)?(\.ome)?(\.(tiff?|btf|tf8|png|jpe?g|xml|lsm|nd2|lif|czi|oi[bf]|zarr))?$", re.I
)
_VENDOR_DEFAULT = re.compile(
    r"|[tz]series|tzseries|singleimage|untitled|file|image|img|stack|zstack|experiment", re.I
)


def is_generic(stem: str) -> bool:
    return _VENDOR_DEFAULT.fullmatch(stem) is not None
