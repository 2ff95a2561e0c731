"""One ImageJ hyperstack for each time point."""

import io
from collections.abc import Iterator
from datetime import datetime
from fractions import Fraction

import tifffile

from algorithms.volume import Pixels
from streamer.simulator.writer import Session


class ImageJWriter:
    def __init__(self, session: Session) -> None:
        self._session = session

    def write(self, t: int, pixels: Pixels, acquired: datetime) -> Iterator[None]:
        settings = self._session.settings
        per_um = Fraction(1 / settings.pixel_size_um).limit_denominator()
        whole = io.BytesIO()
        tifffile.imwrite(
            whole,
            pixels.swapaxes(0, 1),
            imagej=True,
            resolution=((per_um.numerator, per_um.denominator),) * 2,
            metadata={"axes": "ZCYX", "spacing": settings.z_step_um, "unit": "um"},
            datetime=acquired,
        )
        share = whole.tell() // pixels.shape[1] + 1
        whole.seek(0)
        with (self._session.folder / f"{self._session.name}_t{t:03d}.tif").open("wb") as file:
            while piece := whole.read(share):
                file.write(piece)
                file.flush()
                yield

    def close(self, finished: bool) -> None:
        pass
