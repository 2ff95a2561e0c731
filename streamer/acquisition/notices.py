"""What a user must be told of a folder, although nothing in it was refused."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath

_UNREAD_IMAGES = {
    "Olympus OIR": ".oir",
    "Lifetime (FLIM)": ".flim .ptu .pt3 .sdt .spc .fbd",
    "Image": ".avi .bmp .dcm .dv .gif .h5 .hdf5 .ibw .ics .ids .ims .isxd .lof .mdf .mes .mesc "
    ".mp4 .mrc .msr .nd .nii .nrrd .nwb .obf .pic .raw .sbx .sld .stk .vsi .xlef .zvi",
}
_KINDS = {ending: kind for kind, endings in _UNREAD_IMAGES.items() for ending in endings.split()}
_LISTED = 3
UNREAD_FIX = "Export them as OME-TIFF, for instance with Bio-Formats in Fiji."


def is_unread_image(name: str) -> bool:
    """For a file that no reader has taken."""
    return PurePath(name).suffix.lower() in _KINDS


def unread_notices(incoming: Path, paths: Iterable[Path]) -> Iterator[str]:
    by_ending = defaultdict(list)
    for path in sorted(paths):
        by_ending[path.suffix.lower()].append(path.relative_to(incoming).as_posix())
    for ending, names in sorted(by_ending.items()):
        kind = f"{_KINDS[ending]} files ({ending})"
        yield f"{kind} are not read or stored: {listed(names, _LISTED)}. {UNREAD_FIX}"


def listed(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def no_series_notice(time_points: Mapping[str, int]) -> str | None:
    """`time_points` counts the stacks of each position."""
    if not time_points or max(time_points.values()) > 1:
        return None
    return (
        "No position has a second time point, so no spine is followed over time. If some of these "
        f"are one field ({', '.join(sorted(time_points)[:_LISTED])}), join them with "
        "`spinestream positions merge`, or set position_pattern."
    )


def pattern_notice(pattern: str, unmatched: Iterable[str], stacks: int) -> str | None:
    """`unmatched` are the paths in which the pattern was not found, of so many `stacks`."""
    if not (paths := list(unmatched)):
        return None
    which = "no file" if len(paths) == stacks else f"only {stacks - len(paths)} of {stacks} stacks"
    return (
        f"position_pattern '{pattern}' matches {which}. It is searched in paths such as "
        f"{paths[0]}, and a stack that it misses is grouped by its name."
    )


def ambiguous_dates_notice(position: str) -> str:
    return (
        f"The dates in the names of {position} can be read in more than one order. The stacks are "
        "put in the order with the shortest span, and their intervals stay unknown. Set date_order "
        "to dmy, mdy or ymd."
    )
