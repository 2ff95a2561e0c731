"""Which files are known, by what they hold, to be no acquisition. Any other may be one."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from streamer.acquisition.discovery import entry_of
from streamer.acquisition.notices import is_unread_image
from streamer.acquisition.settings import AcquisitionSettings
from streamer.errors import SpinestreamError
from streamer.readers import registry
from streamer.readers.recording import Recording
from streamer.readers.thorimage.ome import is_placeholder

_SAMPLED_BYTES = 65536
_SIGNATURES = (
    b"\0\0\0\1Bud1",  # .DS_Store
    b"\0\5\x16\7",  # what macOS keeps beside a file, as ._NAME
    b"L\0\0\0\1\x14\2\0",  # a Windows shortcut
    b"%PDF-",
    b"Iout",  # an ImageJ ROI
)
_COMPOUND = b"\xd0\xcf\x11\xe0"  # old Office files and Thumbs.db, but also OIB and ZVI images
_NO_IMAGE = re.compile(r"thumbs\.db|.*\.(doc|xls|ppt)", re.I)
_OFFICE_LOCK_BYTES = (162, 165)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PREVIEW = re.compile(r"(.*[_ -])?(preview|thumbnail)\.\w+", re.I)
_OF_A_RUN = re.compile(r"references/.*|mip/.*|.*-cycle\d+_ch\d+source\.tif", re.I)


def is_no_acquisition(path: Path) -> bool:
    """It is empty, text, a document, a file of the system, or one picture that previews a run."""
    with suppress(OSError, SpinestreamError, zipfile.BadZipFile):
        if not path.is_file():  # a pipe, or a link to nowhere
            return not path.is_dir()
        if path.name.lower() == "roimask.raw":  # ThorImage's outlines, which have no header
            return _holds_a_run(path.parent)
        size = path.stat().st_size
        with path.open("rb") as file:
            start = file.read(_SAMPLED_BYTES)
        if not start or start.startswith(_SIGNATURES):
            return True
        if start.startswith(_COMPOUND):
            return bool(_NO_IMAGE.fullmatch(path.name))
        if start.startswith(b"PK"):
            return _is_document(path)
        if path.name.startswith("~$") and size in _OFFICE_LOCK_BYTES:
            return True
        if is_placeholder(path):
            return True
        return _is_preview(path) or (_is_text(start) and not is_unread_image(path.name))
    return False


def _is_text(start: bytes) -> bool:
    """In any code page. Bright 8-bit pixels hold no control character either, but no space."""
    is_wide = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = start.decode("utf-16" if is_wide else "latin-1", errors="replace")
    return not _CONTROL.search(text) and (len(text) < 4096 or bool(re.search(r"[\s,]", text)))


def _is_document(path: Path) -> bool:
    """Of Office or LibreOffice, or a set of ImageJ ROIs."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    is_office = "[Content_Types].xml" in names or "content.xml" in names
    return is_office or all(name.endswith(".roi") for name in names)


def _is_preview(path: Path) -> bool:
    """A single picture by itself, where acquisition programs put their previews."""
    in_folder = _OF_A_RUN.fullmatch(f"{path.parent.name}/{path.name}")
    beside_run = in_folder and any(map(_holds_a_run, path.parents[:2]))
    if not (beside_run or _PREVIEW.fullmatch(path.name)):
        return False
    found = registry.describe(entry_of(path, [path.name], AcquisitionSettings()))
    if isinstance(found, Path) and "{c}" in found.name and "{z}" not in found.name:
        found = registry.describe(entry_of(found, [path.name], AcquisitionSettings()))
    if not isinstance(found, Recording) or found.left_out or found.refusal:
        return False
    return found.time_points == found.shape[1] == 1


def _holds_a_run(folder: Path) -> bool:
    return any(folder.glob("*.xml"))
