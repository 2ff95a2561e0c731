"""The whole export, from one moment of the catalogue. One position is in memory at a time."""

from collections.abc import Callable
from pathlib import Path

from streamer.export.out_folder import folder_name, replacing_export
from streamer.export.tables import csv_file, export_tables
from streamer.store.catalogue import Catalogue

POSITIONS = "positions"
REPORT = "report.html"


def export_all(
    catalogue: Catalogue,
    out: Path,
    persistent_days: float,
    tell: Callable[[str], None],
    *,
    tables_only: bool = False,
) -> None:
    """Write every position's newest tracks.

    Args:
        catalogue: Of the experiment.
        out: The folder to fill. An earlier export in it is replaced.
        persistent_days: The lifetime, in days, from which a spine is persistent.
        tell: Gets each line for the user.
        tables_only: Leave out the report and the files for other tools.
    """
    with replacing_export(out, tell) as draft, catalogue.transaction():
        tables = export_tables(catalogue, draft, persistent_days)
        if not tables_only:
            _export_positions(catalogue, draft, persistent_days, tell)
    for path, rows in tables.items():
        tell(f"{out / path.name}: {rows} rows")
    if not tables_only:
        tell(f"{out / POSITIONS}: ROI sets, SWC, GEFF and figures")
        tell(f"{out / REPORT}: the report")


def _export_positions(
    catalogue: Catalogue, draft: Path, persistent_days: float, tell: Callable[[str], None]
) -> None:
    # These load Matplotlib, OpenCV and Zarr, which the tables do without.
    from streamer.export.report.page import write_report
    from streamer.export.report.section import section_of
    from streamer.export.rois import write_rois
    from streamer.export.swc import write_swc
    from streamer.export.track_graph import write_geff

    sections = []
    (draft / POSITIONS).mkdir()
    with csv_file(draft / POSITIONS / "index.csv", ["position", "folder"]) as index:
        for position in catalogue.stacks.positions():
            folder = draft / POSITIONS / folder_name(position)
            folder.mkdir()
            index({"position": position, "folder": folder.name})
            time_points = catalogue.tracks.time_points(catalogue.tracks.current(position))
            for t, time_point in enumerate(time_points):
                write_rois(folder / "rois" / f"t{t:03}.zip", time_point)
                write_swc(folder / "dendrites" / f"t{t:03}.swc", position, t, time_point)
            write_geff(folder / "tracks.geff", position, time_points)
            sections.append(section_of(catalogue, position, time_points, persistent_days, folder))
            if problem := sections[-1].problem:
                tell(problem)
    write_report(draft / REPORT, catalogue, sections, persistent_days, draft / POSITIONS)
