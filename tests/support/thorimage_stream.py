"""A ThorImage stream saved as OME-TIFF, in the order in which its ImageStoreLibrary writes it."""

import struct

import numpy as np
import tifffile

NINE = 1710406800  # 09:00 UTC on 14 March 2024
_IFD_BYTES, _OFFSET_AT, _COUNT_AT = 8 + 8 * 20 + 8, 8 + 5 * 20 + 12, 8 + 7 * 20 + 12


class Stream:
    """`areas` gives each scan area's (t, c, z, y, x) pixels by its number. A frame takes 1 s."""

    def __init__(self, folder, areas, pixel_um=0.12, started=NINE, scans=1, area_pixel_um=None):
        folder.mkdir(parents=True)
        self.folder, self._areas, self._scans = folder, areas, scans
        self._pixel_um, self._area_pixel_um, self._started = pixel_um, area_pixel_um or {}, started
        self._times, self._channels, self._depth = next(iter(areas.values())).shape[:3]
        self._per_scan = self._times // scans
        self.describe("started")
        for scan in range(scans):
            for number, pixels in areas.items():
                self._lay_out(self._file(scan, number), *pixels.shape[3:])
        self.index(self._per_scan)

    def fill(self, t, slices=slice(None)):
        scan, time = divmod(t, self._per_scan)
        for number, pixels in self._areas.items():
            with self._file(scan, number).open("r+b") as file:
                for z in range(self._depth)[slices]:
                    for c in range(self._channels):
                        start, data = file.seek(0, 2), pixels[t, c, z].astype("<u2").tobytes()
                        file.write(data)
                        for at, value in ((_OFFSET_AT, start), (_COUNT_AT, len(data))):
                            file.seek(16 + self._page(c, time, z) * _IFD_BYTES + at)
                            file.write(struct.pack("<Q", value))

    def finish(self):
        for t in range(self._times):
            self.fill(t)
        self.describe("Complete")
        return self

    def describe(self, status):
        height, width = next(iter(self._areas.values())).shape[3:]
        names = "".join(f'<Wavelength name="Chan{letter}"/>' for letter in "AB"[: self._channels])
        areas = "".join(
            f'<ScanArea ScanAreaID="{n}" IsEnable="true" SizeY="{self._areas[n].shape[3]}" '
            f'SizeX="{self._areas[n].shape[4]}" PhysicalSizeY="{um * self._areas[n].shape[3]}" '
            f'PhysicalSizeX="{um * self._areas[n].shape[4]}"/>'
            for n, um in self._area_pixel_um.items()
        )
        (self.folder / "Experiment.xml").write_text(
            f'<?xml version="1.0"?><ThorImageExperiment><Date uTime="{self._started}"/>'
            f'<Wavelengths>{names}</Wavelengths><ZStage steps="{self._depth}" stepSizeUM="1"/>'
            f'<LSM pixelX="{width}" pixelY="{height}" pixelSizeUM="{self._pixel_um}" '
            f'areaMode="1" frameRate="1"/><Streaming frames="{self._times * (self._depth + 1)}" '
            f'rawData="2" zFastEnable="1" flybackFrames="1" storageMode="{int(self._scans > 1)}"/>'
            f'<CaptureMode mode="1"/><ExperimentStatus value="{status}"/><TemplateScans>'
            f'<ScanInfo ScanID="2"><ScanAreas>{areas}</ScanAreas></ScanInfo></TemplateScans>'
            "</ThorImageExperiment>"
        )

    def index(self, stated_times):
        """It lists every planned plane, whatever SizeT says."""
        images = (
            '<Image><Pixels DimensionOrder="XYCZT" Type="uint8" SizeC="1" SizeT="1" SizeX="256" '
            'SizeY="128" SizeZ="1"><TiffData IFD="0"><UUID FileName="Image.tif"/></TiffData>'
            "</Pixels></Image>"
        )
        for scan in range(self._scans):
            images += "<Image>"
            for number, pixels in self._areas.items():
                images += (
                    f'<Pixels DimensionOrder="XYCZT" Type="uint16" SizeT="{stated_times}" '
                    'SizeC="{}" SizeZ="{}" SizeY="{}" SizeX="{}" '.format(*pixels.shape[1:])
                    + f'PhysicalSizeX="{self._pixel_um}" PhysicalSizeY="{self._pixel_um}" '
                    'PhysicalSizeZ="1">'
                )
                images += "".join(
                    f'<TiffData FirstC="{c}" FirstT="{t}" FirstZ="{z}" IFD="{self._page(c, t, z)}">'
                    f'<UUID FileName="{self._file(scan, number).name}"/></TiffData>'
                    for c, t, z in np.ndindex(self._channels, self._per_scan, self._depth)
                )
                images += "</Pixels>"
            images += "</Image>"
        blank = np.zeros((128, 256), "u1")
        tifffile.imwrite(
            self.folder / "Image.tif", blank, description=f"<OME>{images}</OME>", metadata=None
        )

    def _file(self, scan, number):
        return self.folder / f"Image_scan_{scan + 1}_region_{number}_0.tif"

    def _page(self, c, t, z):
        return (c * self._per_scan + t) * self._depth + z

    def _lay_out(self, path, height, width):
        tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: 0, 278: height, 279: 0}
        table = b"".join(struct.pack("<HHQQ", code, 16, 1, value) for code, value in tags.items())
        count = self._channels * self._per_scan * self._depth
        links = [16 + page * _IFD_BYTES for page in range(1, count)] + [0]
        pages = (struct.pack("<Q", len(tags)) + table + struct.pack("<Q", link) for link in links)
        path.write_bytes(struct.pack("<2sHHHQ", b"II", 43, 8, 0, 16) + b"".join(pages))
