"""The figures' shared look, and their way into a file and the page."""

import base64
import io
import warnings
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from streamer.export.report.section import Illustration

WIDTH_IN = 7.2  # 183 mm: a journal's double column
_PAGE_DPI = 150
_STYLE: dict[str, Any] = {
    "font.size": 7,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
    "svg.fonttype": "none",  # text stays text, for Illustrator and Inkscape
    "svg.hashsalt": "spinestream",
}


def house_style() -> AbstractContextManager[None]:
    """Whatever the user's own Matplotlib settings are."""
    return matplotlib.style.context(["default", _STYLE])


def publish(figure: Figure, path: Path, caption: str) -> Illustration:
    """The file is SVG. The page gets micrographs as JPEG, which keeps it small enough to send."""
    with warnings.catch_warnings():
        # A group's name stays text in the file, so the reader's own fonts draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(path, format="svg", metadata={"Date": None, "Creator": "spinestream"})
    kind, data = "svg+xml", path.read_bytes()
    if any(axes.images for axes in figure.axes):
        buffer = io.BytesIO()
        quality = {"quality": 82, "subsampling": 0}
        figure.savefig(buffer, format="jpeg", dpi=_PAGE_DPI, pil_kwargs=quality)
        kind, data = "jpeg", buffer.getvalue()
    return Illustration(
        path.name, f"data:image/{kind};base64,{base64.b64encode(data).decode()}", caption
    )
