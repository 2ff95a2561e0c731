"""Files of the formats that have no real sample here, written from their published layouts."""

import io
import json
import struct

import imagecodecs
import numpy as np
import tifffile

Z_LOOP = (4, {"uiCount": 4, "dZStep": 0.5})  # of an ND2


def micromanager_summary(series):
    times, channels, depth, height, width = series.shape
    sizes = {"Frames": times, "Channels": channels, "Slices": depth}
    notes = {"ChNames": ["GFP", "RFP"], "z-step_um": -0.5, "Time": "2024-03-14 09:00:00 +0100"}
    return {**sizes, "Width": width, "Height": height, **notes}


def micromanager_stack(series, summary=None, notes=None, ome="", blanks=0):
    """Without `ome`, as it is before the run ends. `notes(t, c, z)` adds to an image's own."""
    head = json.dumps(micromanager_summary(series) | (summary or {})).encode()
    data = bytearray(struct.pack("<2sHI", b"II", 42, 40 + len(head)))
    data += struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(head))
    data += head
    pages = []
    for t, c, z in np.ndindex(series.shape[:3]):
        own = {"FrameIndex": t, "ChannelIndex": c, "SliceIndex": z, "PixelSizeUm": 0.1}
        pages.append((series[t, c, z], json.dumps(own | (notes(t, c, z) if notes else {}))))
    pages += [(np.zeros_like(series[0, 0, 0]), "NULL ")] * blanks
    descriptions = [(270, ome), (270, "ImageJ=1.51\n")] if ome else []
    for plane, own in pages:
        texts, descriptions = [*descriptions, (51123, own)], []
        start = len(data) + 2 + (5 + len(texts)) * 12 + 4
        tags = [(256, 4, 1, plane.shape[1]), (257, 4, 1, plane.shape[0]), (258, 3, 1, 16)]
        tags += [(273, 4, 1, start), (279, 4, 1, plane.nbytes)]
        body = plane.tobytes()
        for code, text in texts:
            tags.append((code, 2, len(text) + 1, start + len(body)))
            body += text.encode() + b"\0"
        data += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        data += struct.pack("<I", start + len(body)) + body
    return bytes(data)


def czi(
    series,
    zstd=False,
    image="",
    stamps=(),
    second_scene=None,
    elsewhere=(),
    halved=None,
    taken=(),
    lzw=False,
):
    """`image` is XML. The time points `elsewhere` are listed as lying in another file.

    `halved(t, c, z)` lists the factors by which a plane is shrunk, with a block for each.
    `taken` has the AcquisitionTime in the blocks of each time point, scene after scene.
    """

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    body, entries = b"", []
    for scene, pixels in enumerate([series] if second_scene is None else [series, second_scene]):
        for t, c, z in np.ndindex(pixels.shape[:3]):
            for factor in halved(t, c, z) if halved else [1]:
                plane = pixels[t, c, z, ::factor, ::factor]
                extents = zip((b"X", b"Y"), pixels.shape[:2:-1], plane.shape[::-1], strict=True)
                extents = [(axis, 0, size, 0, stored) for axis, size, stored in extents]
                starts = zip((b"Z", b"C", b"T", b"S"), (z, c, t, scene), strict=True)
                extents += [(axis, start, 1, 0, 1) for axis, start in starts]
                place = (plane.itemsize - 1, 544 + len(body), t in elsewhere, 6 * zstd + 2 * lzw)
                entry = struct.pack("<2siqiiBB4si", b"DV", *place, 0, 0, b"", 6)
                entry += b"".join(struct.pack("<4siifi", *extent) for extent in extents)
                data = imagecodecs.lzw_encode(plane.tobytes()) if lzw else plane.tobytes()
                if zstd:
                    data = b"\3\1\1" + imagecodecs.zstd_encode(data[0::2] + data[1::2])
                at = taken and taken[scene * len(series) + t]
                tag = f"<Tags><AcquisitionTime>{at}</AcquisitionTime></Tags>" if at else ""
                notes = f"<METADATA>{tag}</METADATA>".encode() if tag else b""
                head = struct.pack("<iiq", len(notes), 0, len(data)) + entry.ljust(240, b"\0")
                body += segment(b"ZISRAWSUBBLOCK", head + notes + data)
                entries.append(entry)
    attached_at = 0
    if stamps:
        entry = struct.pack("<2s10xqi16x8s80s", b"A1", 544 + len(body), 0, b"CZTIMS", b"TimeStamps")
        data = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
        body += segment(b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(data), entry) + data)
        attached_at = 544 + len(body)
        body += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    scale = zip("XYZ", (1e-7, 1e-7, 5e-7), strict=True)
    items = "".join(f'<Distance Id="{axis}"><Value>{m}</Value></Distance>' for axis, m in scale)
    xml = f"<Information><Image>{image}</Image></Information><Scaling><Items>{items}</Items>"
    xml = f"<ImageDocument>{xml}</Scaling></ImageDocument>".encode()
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    places = (544 + len(body) + len(metadata), 544 + len(body))
    header = struct.pack("<4i32xiqqiq", 1, 0, 0, 0, 0, *places, 0, attached_at).ljust(512, b"\0")
    return segment(b"ZISRAWFILE", header) + body + metadata + directory


def lsm(series, stamps=(), scan=None, **info):
    """For one channel. `info` and `scan` override fields of its two blocks of information."""
    times, _, depth, height, width = series.shape
    codes = {name: code for code, name in tifffile.TIFF.CZ_LSMINFO_SCANINFO_ATTRIBUTES.items()}
    scan = {"Sample0time": 45365.375, **(scan or {})}  # 09:00 on 14 March 2024
    tail = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
    scan_at = len(tail)
    tail += struct.pack("<3I", 0x10000000, 0, 0)
    tail += b"".join(struct.pack("<3Id", codes[name], 5, 8, value) for name, value in scan.items())
    tail += struct.pack("<3I", 0xFFFFFFFF, 0, 0)
    record = np.zeros((), np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    sizes = {"X": width, "Y": height, "Z": depth, "Channels": 1, "Time": times}
    fields = {f"Dimension{axis}": size for axis, size in sizes.items()}
    fields |= {"MagicNumber": 0x400494C, "StructureSize": record.nbytes, "ScanType": 6}
    fields |= {"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7, "VoxelSizeZ": 5e-7}
    for name, value in (fields | info).items():
        record[name] = value

    def pages():
        tag = (34412, "B", record.nbytes, record.tobytes(), True)
        with tifffile.TiffWriter(file := io.BytesIO()) as tiff:
            for at, plane in enumerate(series.reshape(-1, height, width)):
                tiff.write(plane, metadata=None, extratags=[] if at else [tag])
                tiff.write(plane[::4, ::4], metadata=None, subfiletype=1)
        return file.getvalue()

    end = len(pages())
    record["OffsetTimeStamps"], record["OffsetScanInformation"] = end, end + scan_at
    return pages() + tail


def lsm_of_mixed_depth(channels, lzw=False):
    """Each channel is (z, y, x), of its own type, and is one strip of each page."""
    depth, height, width = channels[0].shape
    record = np.zeros((), np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    sizes = {"X": width, "Y": height, "Z": depth, "Channels": len(channels), "Time": 1}
    fields = {f"Dimension{axis}": size for axis, size in sizes.items()}
    fields |= {"MagicNumber": 0x400494C, "StructureSize": record.nbytes}
    for name, value in (fields | {f"VoxelSize{axis}": 1e-7 for axis in "XYZ"}).items():
        record[name] = value
    data, link = bytearray(b"II*\0" + bytes(4) + record.tobytes()), 4

    def put(code, kind, numbers):
        """LSM keeps even two 16-bit values outside their tag."""
        if len(numbers) == 1:
            return code, kind, 1, numbers[0]
        start = len(data)
        data.extend(struct.pack(f"<{len(numbers)}{'H' if kind == 3 else 'I'}", *numbers))
        return code, kind, len(numbers), start

    for z, is_thumbnail in np.ndindex(depth, 2):
        planes = [np.ones((4, 4), "u1")] * 3 if is_thumbnail else [own[z] for own in channels]
        is_packed, starts = lzw and not is_thumbnail, []
        for plane in planes:
            starts.append(len(data))
            steps = np.diff(plane, axis=1, prepend=plane.dtype.type(0))
            data += imagecodecs.lzw_encode(steps.tobytes()) if is_packed else plane.tobytes()
        (rows, columns), bits = planes[0].shape, [8 * plane.itemsize for plane in planes]
        short = {256: columns, 257: rows, 259: 1 + 4 * is_packed, 262: 2, 277: len(planes), 284: 2}
        tags = [put(code, 3, [value]) for code, value in (short | {317: 1 + is_packed}).items()]
        tags += [put(254, 4, [is_thumbnail]), put(258, 3, bits), put(273, 4, starts)]
        tags += [put(279, 4, [plane.nbytes for plane in planes])]
        tags += [] if z or is_thumbnail else [(34412, 1, record.nbytes, 8)]
        struct.pack_into("<I", data, link, len(data))
        data += struct.pack("<H", len(tags))
        data += b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags)) + bytes(4)
        link = len(data) - 4
    return bytes(data)


def lif(series, stamps=(), span_s=0.0):
    return lif_of(lif_image(series, stamps, span_s))


def lif_image(series, stamps=(), span_s=0.0, name="dend", settings="", bits=None):
    """Its name, XML and pixels. `stamps` are in seconds after 09:00 UTC on 14 March 2024."""
    times, channels, depth, height, width = series.shape
    series = np.ascontiguousarray(series)
    lengths = ((width - 1) * 1e-7, (height - 1) * 1e-7, (depth - 1) * 5e-7, span_s)
    strides = series.itemsize * np.cumprod([1, width, height, depth * channels])
    axes = zip((width, height, depth, times), lengths, strides, strict=True)
    dimensions = "".join(
        f'<DimensionDescription DimID="{n}" NumberOfElements="{size}" Origin="0" '
        f'Length="{length}" Unit="{"mmms"[n - 1]}" BitInc="0" BytesInc="{stride}"/>'
        for n, (size, length, stride) in enumerate(axes, 1)
    )
    described = "".join(
        f'<ChannelDescription DataType="{int(series.dtype.kind == "f")}" ChannelTag="0" '
        f'Resolution="{own}" NameOfMeasuredQuantity="" Min="0" Max="1" Unit="" LUTName="" '
        f'IsLUTInverted="0" BytesInc="{c * series[0, 0].nbytes}" BitInc="0"/>'
        for c, own in enumerate(bits or [8 * series.itemsize] * channels)
    )
    ticks = " ".join(f"{(13354880400 + s) * 10**7:x}" for s in stamps)  # of 100 ns, since 1601
    xml = (
        f"<Data><Image><ImageDescription><Channels>{described}</Channels>"
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{settings}"
        f"<TimeStampList>{ticks}</TimeStampList></Image></Data>"
    )
    return name, xml, series.tobytes()


def lif_of(*images):
    elements, blocks = "", b""
    for n, (name, xml, pixels) in enumerate(images, 1):
        memory = f'<Memory Size="{len(pixels)}" MemoryBlockID="M{n}"/>'
        *folders, name = name.split("/")
        element = f'<Element Name="{name}">{xml}{memory}</Element>'
        for folder in reversed(folders):
            element = f'<Element Name="{folder}"><Children>{element}</Children></Element>'
        elements += element
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, len(pixels), 0x2A, 2)
        blocks += f"M{n}".encode("utf-16-le") + pixels
    xml = f'<Element Name="a"><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{xml}</LMSDataContainerHeader>'
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    return header + blocks


def nd2(frames, loops, times_ms=None, stated=None, without=(), **picture):
    """Grey frames under nested loops, each (the vendor's number for its type, its parameters).

    `stated` is the count of frames in its attributes, and it lacks the chunks named in `without`.
    """
    count, height, width = frames.shape
    experiment = {}
    for kind, parameters in reversed(loops):
        inner = {"ppNextLevelEx": {"i0": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": parameters, **inner}
    attributes = {"uiWidth": width, "uiWidthBytes": 2 * width, "uiHeight": height, "uiComp": 1}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": stated or count}
    attributes |= {"uiVirtualComponents": 1}
    channel = {"sDescription": "GFP", "pFluorescentProbe": {"m_sName": "GFP"}}
    planes = {"uiCount": 1, "sPlaneNew": {"a0": channel}}
    picture = {"bCalibrated": 1, "dCalibration": 0.1, "sPicturePlanes": planes, **picture}
    chunks = {
        "ImageAttributesLV!": _nikon_value("SLxImageAttributes", attributes),
        "ImageMetadataLV!": _nikon_value("SLxExperiment", experiment),
        "ImageMetadataSeqLV|0!": _nikon_value("SLxPictureMetadata", picture),
        "ImageTextInfoLV!": _nikon_value(
            "SLxImageTextInfo", {"TextInfoItem_9": "14/03/2024 09:00:00"}
        ),
        "CustomData|AcqTimesCache!": np.array(times_ms or [0] * count, "<f8").tobytes(),
        **{f"ImageDataSeq|{n}!": bytes(8) + frame.tobytes() for n, frame in enumerate(frames)},
    }

    def chunk(name, body, room=4072):
        return struct.pack(f"<IIQ{room}s", 0xABECEDA, room, len(body), name.encode()) + body

    data, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, body in (item for item in chunks.items() if item[0] not in without):
        index += name.encode() + struct.pack("<QQ", len(data), len(body))
        data += chunk(name, body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    return data + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index)


def _nikon_value(name, value):
    kind = {int: 2, float: 6, str: 8, dict: 11}[type(value)]
    head = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(_nikon_value(*item) for item in value.items())
        sizes = struct.pack("<IQ", len(value), len(head) + 12 + len(body))
        return head + sizes + body + bytes(8 * len(value))
    if isinstance(value, str):
        return head + f"{value}\0".encode("utf-16-le")
    return head + struct.pack("<i" if kind == 2 else "<d", value)


def olympus_files(series, changes=None):
    """The settings, and the planes by name. `changes` has lines for an axis, or for "image"."""
    times, channels, depth, height, width = series.shape
    lines = ["[Reference Image Parameter]", "WidthConvertValue=0.1", "HeightConvertValue=0.1"]
    lines += (changes or {}).get("image", [])
    lines += ["[Acquisition Parameters Common]", "ImageCaputreDate='2024-03-14 09:00:00'"]
    for n, (axis, size) in enumerate(
        zip("XYCZT", (width, height, channels, depth, times), strict=True)
    ):
        lines += [f"[Axis {n} Parameters Common]", f'AxisCode="{axis}"', f"MaxSize={size}"]
        lines += ["Interval=500.0", 'PixUnit="nm"', *(changes or {}).get(axis, [])]
    planes = {}
    for t, c, z in np.ndindex(series.shape[:3]):
        tifffile.imwrite(file := io.BytesIO(), series[t, c, z])
        planes[f"s_C{c + 1:03d}Z{z + 1:03d}T{t + 1:03d}.tif"] = file.getvalue()
    return _olympus_text(lines), planes


def write_oif(folder, settings, planes):
    (folder / "a.oif").write_bytes(settings)
    (folder / "a.oif.files").mkdir()
    for name, data in planes.items():
        (folder / "a.oif.files" / name).write_bytes(data)


def ome_xml(depth, pixels="", inner="<TiffData/>", times=1):
    """For grey planes of 16 x 24. `pixels` has further attributes of that element."""
    return (
        "<OME><Image><AcquisitionDate>2024-03-14T09:00:00</AcquisitionDate>"
        f'<Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="24" SizeY="16" SizeZ="{depth}" '
        f'SizeC="1" SizeT="{times}" {pixels}>{inner}</Pixels></Image></OME>'
    )


def oib(series, others=None):
    settings, planes = olympus_files(series)
    planes |= others or {}
    files = {"a.oif": settings} | {f"Storage00001/{name}": data for name, data in planes.items()}
    names = [f"Stream{n:05d}={name}" for n, name in enumerate(files)]
    streams = {f"Stream{n:05d}": data for n, data in enumerate(files.values())}
    info = _olympus_text(["[OibSaveInfo]", "MainFileName=Stream00000", *names])
    return _compound_file({"OibInfo.txt": info, **streams})


def olympus_plane_times(elapsed_s):
    """The settings file beside the first plane of each time point."""
    return {
        f"s_C001Z001T{t:03d}.pty": _olympus_text(
            ["[Axis 4 Parameters]", f"AbsPositionValue={1000.0 * seconds}"]
        )
        for t, seconds in enumerate(elapsed_s, 1)
    }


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
