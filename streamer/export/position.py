"""All that the export holds of one position. It is remembered until the position changes."""

import base64
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path

from pydantic import TypeAdapter

from algorithms.model.visit import Schedule
from streamer.export.counting import Census, Counted, Criteria
from streamer.export.out_folder import Draft, Manifest, folder_name
from streamer.export.report.section import Section, section_of
from streamer.export.study_tables import PositionInStudy, state_of
from streamer.export.tables import columns, csv_text, table_rows
from streamer.store import codec
from streamer.store.catalogue import Catalogue
from streamer.store.images import short_digest
from streamer.study import Membership

POSITIONS = "positions"


@dataclass(frozen=True)
class ExportedPosition:
    inputs: str  # a digest of all that it was made from
    tables: dict[str, tuple[int, str]]  # by file: the number of its rows, and their text
    census: str  # encoded
    files: Manifest  # in its own folder
    section: Section | None  # None if only the tables were asked for


@dataclass(frozen=True)
class PositionExporter:
    catalogue: Catalogue
    draft: Draft
    memory: Path  # the folder in which positions are remembered
    criteria: Criteria
    tables_only: bool

    def __call__(
        self, position: str, membership: Membership, schedule: Schedule
    ) -> tuple[ExportedPosition, PositionInStudy]:
        catalogue = self.catalogue
        options = (
            installation(),
            columns(catalogue.stacks.most_channels()),
            (membership.animal, membership.group, bool(membership.baseline or membership.stimulus)),
        )
        inputs = short_digest((state_of(catalogue, position, schedule, self.criteria), options))
        path = self.memory / folder_name(position)
        if not (exported := self._remembered(path, inputs)):
            counted = Counted(catalogue, position, schedule, self.criteria)
            exported = self._exported(counted, membership, inputs)
            self.memory.mkdir(exist_ok=True)
            path.write_bytes(zlib.compress(TypeAdapter(ExportedPosition).dump_json(exported), 1))
        census = codec.decode(Census, base64.b64decode(exported.census))
        return exported, PositionInStudy(membership, schedule, census)

    def _remembered(self, path: Path, inputs: str) -> ExportedPosition | None:
        with suppress(OSError, ValueError, zlib.error):
            old = TypeAdapter(ExportedPosition).validate_json(zlib.decompress(path.read_bytes()))
            is_whole = old.section is not None and not old.section.problem
            if old.inputs == inputs and (
                self.tables_only or (is_whole and self.draft.keep(old.files))
            ):
                return old
        return None

    def _exported(self, counted: Counted, membership: Membership, inputs: str) -> ExportedPosition:
        position, time_points, tables = counted.position, counted.shown, {}
        for name, names in columns(self.catalogue.stacks.most_channels()).items():
            rows = list(table_rows(name, counted, membership))
            tables[name] = len(rows), csv_text(names, rows)
        census = base64.b64encode(codec.encode(counted.census)).decode()
        exported = ExportedPosition(inputs, tables, census, {}, None)
        if self.tables_only:
            return exported
        # These load Matplotlib and OpenCV, which the tables do without.
        from streamer.export.report.illustrations import illustrated
        from streamer.export.rois import write_rois
        from streamer.export.swc import write_swc
        from streamer.export.track_graph import write_geff

        folder = self.draft.folder(f"{POSITIONS}/{folder_name(position)}")
        for t, time_point in enumerate(time_points):
            write_rois(folder / "rois" / f"t{t:03}.zip", time_point)
            write_swc(folder / "dendrites" / f"t{t:03}.swc", position, t, time_point)
        write_geff(folder / "tracks.geff", position, time_points)
        with_sizes = PositionInStudy(membership, counted.schedule, counted.census).with_sizes
        section = section_of(self.catalogue, counted)
        section = illustrated(section, self.catalogue.folder, counted, with_sizes, folder)
        return replace(exported, files=self.draft.manifest(folder), section=section)


@cache
def installation() -> str:
    """Any upgrade may correct a figure, also one that keeps the version number."""
    folders = (Path(str(files(package))) for package in ("algorithms", "streamer"))
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return short_digest([path.stat().st_mtime_ns for path in sources])
