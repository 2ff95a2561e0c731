"""Files of the formats that have no real sample here, written from their published layouts."""

import io
import json
import struct

import imagecodecs
import numpy as np
import tifffile


def micromanager_summary(series):
    times, channels, depth, height, width = series.shape
    sizes = {"Frames": times, "Channels": channels, "Slices": depth}
    notes = {"ChNames": ["GFP", "RFP"], "z-step_um": -0.5, "Time": "2024-03-14 09:00:00 +0100"}
    return {**sizes, "Width": width, "Height": height, **notes}


def micromanager_stack(series):
    """As it is before the run ends: without OME-XML."""
    summary = json.dumps(micromanager_summary(series)).encode()
    data = bytearray(struct.pack("<2sHI", b"II", 42, 40 + len(summary)))
    data += struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(summary))
    data += summary
    for t, c, z in np.ndindex(series.shape[:3]):
        index = {"FrameIndex": t, "ChannelIndex": c, "SliceIndex": z, "PixelSizeUm": 0.1}
        notes, plane = json.dumps(index).encode() + b"\0", series[t, c, z]
        start = len(data) + 2 + 6 * 12 + 4
        tags = [(256, 4, 1, plane.shape[1]), (257, 4, 1, plane.shape[0]), (258, 3, 1, 16)]
        tags += [(273, 4, 1, start), (279, 4, 1, plane.nbytes)]
        tags += [(51123, 2, len(notes), start + plane.nbytes)]
        data += struct.pack("<H", 6) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        data += struct.pack("<I", start + plane.nbytes + len(notes)) + plane.tobytes() + notes
    return bytes(data)


def czi(series, zstd=False):
    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    body, entries = b"", []
    for t, c, z in np.ndindex(series.shape[:3]):
        plane = series[t, c, z]
        extents = [(b"X", 0, plane.shape[1]), (b"Y", 0, plane.shape[0])]
        extents += [(b"Z", z, 1), (b"C", c, 1), (b"T", t, 1)]
        entry = struct.pack("<2siqiiBB4si", b"DV", 1, 544 + len(body), 0, 6 * zstd, 0, 0, b"", 5)
        entry += b"".join(struct.pack("<4siifi", *extent, 0, extent[2]) for extent in extents)
        data = plane.tobytes()
        if zstd:
            data = b"\3\1\1" + imagecodecs.zstd_encode(data[0::2] + data[1::2])
        sizes = struct.pack("<iiq", 0, 0, len(data))
        body += segment(b"ZISRAWSUBBLOCK", sizes + entry.ljust(240, b"\0") + data)
        entries.append(entry)
    scale = zip("XYZ", (1e-7, 1e-7, 5e-7), strict=True)
    items = "".join(f'<Distance Id="{axis}"><Value>{m}</Value></Distance>' for axis, m in scale)
    xml = f"<ImageDocument><Scaling><Items>{items}</Items></Scaling></ImageDocument>".encode()
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    places = (544 + len(body) + len(metadata), 544 + len(body))
    header = struct.pack("<4i32xiqqiq", 1, 0, 0, 0, 0, *places, 0, 0).ljust(512, b"\0")
    return segment(b"ZISRAWFILE", header) + body + metadata + directory


def olympus_files(series):
    """The settings, and the planes by name."""
    times, channels, depth, height, width = series.shape
    lines = ["[Reference Image Parameter]", "WidthConvertValue=0.1", "HeightConvertValue=0.1"]
    for n, (axis, size) in enumerate(
        zip("XYCZT", (width, height, channels, depth, times), strict=True)
    ):
        lines += [f"[Axis {n} Parameters Common]", f'AxisCode="{axis}"', f"MaxSize={size}"]
        lines += ["Interval=500.0", 'PixUnit="nm"']
    planes = {}
    for t, c, z in np.ndindex(series.shape[:3]):
        tifffile.imwrite(file := io.BytesIO(), series[t, c, z])
        planes[f"s_C{c + 1:03d}Z{z + 1:03d}T{t + 1:03d}.tif"] = file.getvalue()
    return _olympus_text(lines), planes


def oib(series):
    settings, planes = olympus_files(series)
    files = {"a.oif": settings} | {f"Storage00001/{name}": data for name, data in planes.items()}
    names = [f"Stream{n:05d}={name}" for n, name in enumerate(files)]
    streams = {f"Stream{n:05d}": data for n, data in enumerate(files.values())}
    info = _olympus_text(["[OibSaveInfo]", "MainFileName=Stream00000", *names])
    return _compound_file({"OibInfo.txt": info, **streams})


def _olympus_text(lines):
    return ("\ufeff" + "\r\n".join(lines).ljust(2048, "\n")).encode("utf-16-le")


def _compound_file(streams):
    """Version 4, with each stream in one sector of 4096 bytes: for up to 31 small streams."""
    end, none = 0xFFFFFFFE, 0xFFFFFFFF

    def entry(name, kind, right, child, start, size):
        text = name.encode("utf-16-le")
        return struct.pack(
            "<64sHBB3I36xIQ", text, len(text) + 2, kind, 1, none, right, child, start, size
        )

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H6x10I", 0x3E, 4, 0xFFFE, 12, 6, 1, 1, 1, 0, 4096, end, 0, end, 0, 0
    )
    table = struct.pack(f"<{2 + len(streams)}I", 0xFFFFFFFD, *[end] * (1 + len(streams)))
    directory = entry("Root Entry", 5, none, 1, end, 0) + b"".join(
        entry(name, 2, n + 2 if n + 1 < len(streams) else none, none, n + 2, 4096)
        for n, name in enumerate(streams)
    )
    sectors = [header.ljust(512, b"\xff"), table.ljust(4096, b"\xff"), directory, *streams.values()]
    return b"".join(sector[:4096].ljust(4096, b"\0") for sector in sectors)
