"""A resonant ScanImage loop: a BigTIFF for each stack, which stays open until the next begins."""

import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from algorithms.volume import Pixels
from streamer.simulator.writer import Session

MAGIC, FORMAT_VERSION, HEADER_AT = 0x07030301, 4, 32
ASCII, SHORT, LONG, LONG8 = 2, 3, 4, 16


class ScanImageFile:
    """The static header goes in on opening. Each page's tags come before its pixels."""

    def __init__(self, path: Path, header: str, rois: str = "{}") -> None:
        self._texts = (header.encode() + b"\0", rois.encode() + b"\0")
        sizes = [len(text) for text in self._texts]
        self._file: BinaryIO = path.open("wb")
        self._file.write(struct.pack("<2sHHHQ", b"II", 43, 8, 0, HEADER_AT + sum(sizes)))
        self._file.write(struct.pack("<4I", MAGIC, FORMAT_VERSION, *sizes) + b"".join(self._texts))
        self._file.flush()
        self._last_link: int | None = None

    def append(self, plane: Pixels, description: str) -> None:
        text, data = description.encode().ljust(64) + b"\0", plane.astype("<i2").tobytes()
        header_size, rois_size = (len(text) for text in self._texts)
        text_at = self._file.tell() + 8 + 13 * 20 + 8
        tags = [
            (256, LONG, 1, plane.shape[1]),
            (257, LONG, 1, plane.shape[0]),
            (258, SHORT, 1, 16),
            (259, SHORT, 1, 1),
            (262, SHORT, 1, 1),
            (270, ASCII, len(text), text_at),
            (273, LONG8, 1, text_at + len(text)),
            (277, SHORT, 1, 1),
            (278, LONG, 1, plane.shape[0]),
            (279, LONG8, 1, len(data)),
            (305, ASCII, header_size, HEADER_AT),
            (315, ASCII, rois_size, HEADER_AT + header_size if rois_size > 8 else 0),
            (339, SHORT, 1, 2),
        ]
        table = b"".join(struct.pack("<HHQQ", *tag) for tag in tags)
        link = struct.pack("<Q", text_at + len(text) + len(data))
        self._file.write(struct.pack("<Q", len(tags)) + table + link + text + data)
        self._file.flush()
        self._last_link = text_at - 8

    def close(self) -> None:
        if self._last_link is not None and not self._file.closed:
            self._file.seek(self._last_link)
            self._file.write(bytes(8))
        self._file.close()


class ScanImageWriter:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._file = self._open(0)

    def write(self, t: int, pixels: Pixels, acquired: datetime) -> Iterator[None]:
        if t:
            self._file.close()
            self._file = self._open(t)
        started, depth = self._session.started, pixels.shape[1]
        second = started.second + started.microsecond / 1e6
        for z in range(depth):
            description = (
                f"frameNumbers = {t * depth + z + 1}\nacquisitionNumbers = {t + 1}\n"
                f"frameNumberAcquisition = {z + 1}\n"
                f"frameTimestamps_sec = {(acquired - started).total_seconds():.6f}\n"
                f"endOfAcquisition = {int(z == depth - 1)}\n"
                f"epoch = [{started:%Y %m %d %H %M} {second:.3f}]\n"
            )
            for plane in pixels[:, z]:
                self._file.append(np.minimum(plane, 32767), description)
            yield

    def close(self, finished: bool) -> None:
        self._file.close()

    def _open(self, t: int) -> ScanImageFile:
        session, settings = self._session, self._session.settings
        depth, height, width = settings.shape
        y, x = (size * settings.pixel_size_um / 2 for size in (height, width))
        channels = range(1, settings.channels + 1)
        header = {
            "VERSION_MAJOR": 2022,
            "acqState": "'loop'",
            "hChannels.channelName": "{" + " ".join(f"'Channel {n}'" for n in channels) + "}",
            "hChannels.channelSave": str(list(channels)).replace(", ", ";") if channels[1:] else 1,
            "hMotors.samplePosition": "[{2} {1} {0}]".format(*session.stage_um),
            "hRoiManager.imagingFovUm": f"[{-x} {-y};{x} {-y};{x} {y};{-x} {y}]",
            "hRoiManager.linesPerFrame": height,
            "hRoiManager.pixelsPerLine": width,
            "hScan2D.logAverageFactor": 1,
            "hScan2D.logFramesPerFile": "Inf",
            "hStackManager.actualNumSlices": depth,
            "hStackManager.actualNumVolumes": 1,
            "hStackManager.actualStackZStepSize": settings.z_step_um,
            "hStackManager.enable": "true",
            "hStackManager.framesPerSlice": 1,
            "hStackManager.stackMode": "'slow'",
            "imagingSystem": "'Resonant'",
            "loopAcqInterval": session.interval_s,
        }
        text = "".join(f"SI.{key} = {value}\n" for key, value in header.items())
        return ScanImageFile(session.folder / f"{session.name}_{t + 1:05d}.tif", text)
