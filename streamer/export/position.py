"""All that the export holds of one position. It is remembered until the position changes."""

import base64
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path

from pydantic import TypeAdapter

from algorithms.model.visit import DAY_S, Schedule
from algorithms.statistics.presence import Presence
from streamer.export.out_folder import Draft, Manifest, folder_name
from streamer.export.report.section import Section, section_of
from streamer.export.study_tables import PositionInStudy
from streamer.export.tables import Row, columns, csv_text, table_rows
from streamer.store import codec
from streamer.store.catalogue import Catalogue
from streamer.store.images import short_digest
from streamer.store.records import StoredTimePoint
from streamer.study import Membership

POSITIONS = "positions"


@dataclass(frozen=True)
class ExportedPosition:
    inputs: str  # a digest of all that it was made from
    tables: dict[str, tuple[int, str]]  # by file: the number of its rows, and their text
    presence: str  # encoded
    ratios: dict[str, dict[int, list[float]]]
    tagged: bool
    files: Manifest  # in its own folder
    section: Section | None  # None if only the tables were asked for


@dataclass(frozen=True)
class PositionExporter:
    catalogue: Catalogue
    draft: Draft
    memory: Path  # the folder in which positions are remembered
    persistent_days: float
    tables_only: bool

    def __call__(
        self, position: str, membership: Membership, schedule: Schedule
    ) -> tuple[ExportedPosition, PositionInStudy]:
        catalogue = self.catalogue
        current = catalogue.tracks.current(position)
        stacks, most_channels = catalogue.tracks.stacks(current), catalogue.stacks.most_channels()
        state = catalogue.experiment_id, catalogue.events.last_change(position), current, stacks
        options = (
            _installation(),
            columns(most_channels),
            self.persistent_days,
            bool(membership.baseline or membership.stimulus),
            schedule,
        )
        inputs, path = short_digest((state, options)), self.memory / folder_name(position)
        if not (exported := self._remembered(path, inputs)):
            time_points = catalogue.tracks.time_points(current)
            exported = self._exported(position, membership, schedule, time_points, inputs)
            self.memory.mkdir(exist_ok=True)
            path.write_bytes(zlib.compress(TypeAdapter(ExportedPosition).dump_json(exported), 1))
        presence = codec.decode(Presence, base64.b64decode(exported.presence))
        return exported, PositionInStudy(
            membership, schedule, presence, exported.ratios, exported.tagged
        )

    def _remembered(self, path: Path, inputs: str) -> ExportedPosition | None:
        with suppress(OSError, ValueError, zlib.error):
            old = TypeAdapter(ExportedPosition).validate_json(zlib.decompress(path.read_bytes()))
            is_whole = old.section is not None and not old.section.problem
            if old.inputs == inputs and (
                self.tables_only or (is_whole and self.draft.keep(old.files))
            ):
                return old
        return None

    def _exported(
        self,
        position: str,
        membership: Membership,
        schedule: Schedule,
        time_points: list[StoredTimePoint],
        inputs: str,
    ) -> ExportedPosition:
        rows = defaultdict[str, list[Row]](list)
        for name, row in table_rows(time_points, self.persistent_days * DAY_S, schedule):
            rows[name].append({"position": position, **row})
        tables = {
            name: (len(rows[name]), csv_text(names, rows[name]))
            for name, names in columns(self.catalogue.stacks.most_channels()).items()
        }
        own = PositionInStudy.of(membership, schedule, time_points)
        ratios = {
            tag: {t: list(each) for t, each in by_time.items()}
            for tag, by_time in own.ratios.items()
        }
        presence = base64.b64encode(codec.encode(own.presence)).decode()
        exported = ExportedPosition(inputs, tables, presence, ratios, own.tagged, {}, None)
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
        section = section_of(self.catalogue, position, time_points, schedule, self.persistent_days)
        shown = ratios if own.with_sizes else {}
        section = illustrated(section, self.catalogue.folder, time_points, shown, folder)
        return replace(exported, files=self.draft.manifest(folder), section=section)


@cache
def _installation() -> str:
    """Any upgrade may correct a figure, also one that keeps the version number."""
    folders = (Path(str(files(package))) for package in ("algorithms", "streamer"))
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return short_digest([path.stat().st_mtime_ns for path in sources])
