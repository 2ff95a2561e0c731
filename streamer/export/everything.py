"""The whole export, from one moment of the catalogue. One position is in memory at a time."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from algorithms.statistics.settings import FilopodiumSettings
from streamer.errors import SpinestreamError
from streamer.export.counting import Criteria
from streamer.export.nwb.folder import NWB, write_nwb_folder
from streamer.export.out_folder import OWN_FOLDER, Draft, folder_name, replacing_export, unlimited
from streamer.export.position import POSITIONS, PositionExporter
from streamer.export.report.section import Section
from streamer.export.schedules import schedule_notices, schedules_of
from streamer.export.study_tables import StudyResults
from streamer.export.tables import columns, write_csv
from streamer.store.catalogue import Catalogue
from streamer.store.study_file import load_study
from streamer.study import Study

REPORT, WORKBOOK = "report.html", "figures.xlsx"


def export_all(
    catalogue: Catalogue,
    out: Path,
    persistent_days: float,
    tell: Callable[[str], None],
    *,
    tables_only: bool = False,
    proofread_only: bool = False,
    nwb: bool = False,
    filopodia: FilopodiumSettings | None = None,
    study: Study | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> None:
    """Write every position's newest tracks. What has not changed since the last export is kept.

    Args:
        catalogue: Of the experiment.
        out: The folder to fill. An earlier export in it is replaced.
        persistent_days: The lifetime, in days, from which a spine is persistent.
        tell: Gets each line for the user.
        tables_only: Leave out the report and the files for other tools.
        proofread_only: Count only the stretches that are signed off.
        nwb: Also write each position as NWB, which needs pynwb.
        filopodia: What one is, and whether they are counted apart.
        study: In place of the one that the experiment remembers.
        on_progress: Gets how many positions are done, and how many there are.
    """
    study, counts = study or load_study(catalogue.folder), Counter[str]()
    criteria = Criteria(persistent_days, filopodia or FilopodiumSettings(), proofread_only)
    cache = unlimited(out) / OWN_FOLDER / "cache"
    with replacing_export(out, tell) as draft, catalogue.transaction():
        positions = catalogue.stacks.positions()
        exporter = PositionExporter(catalogue, draft, cache, criteria, tables_only)
        for name, names in columns(catalogue.stacks.most_channels()).items():
            write_csv(draft / name, names)
            counts[name] = 0
        sections, members, memberships = [], {}, study.memberships(positions)
        schedules = schedules_of(catalogue, memberships)
        for done, (position, membership) in enumerate(memberships.items()):
            on_progress(done, len(positions))
            exported, members[position] = exporter(position, membership, schedules[position])
            for name, (count, text) in exported.tables.items():
                with (draft / name).open("a", encoding="utf-8", newline="") as file:
                    file.write(text)
                counts[name] += count
            sections += [exported.section] if exported.section and not tables_only else []
        for stale in {*cache.glob("*")} - {cache / folder_name(each) for each in positions}:
            stale.unlink()

        if proofread_only and not any(each.census.signed for each in members.values()):
            cause = "No stretch of dendrite is signed off."
            fix = "Proofread some on the dashboard, or leave out --proofread-only."
            raise SpinestreamError(catalogue.folder, cause, fix)
        results = StudyResults(study, members)
        alone = {name: own for name, own in schedules.items() if not memberships[name].animal}
        notices = [
            *study.notes,
            *(study.notices(positions) if study.rows else ()),
            *results.notices,
            *schedule_notices(alone, [name for name in alone if members[name].with_sizes]),
            *results.unsteady_baselines(),
        ]
        for name in results.table_names:
            names, rows = results.table(name)
            write_csv(draft / name, names, rows)
            counts[name] = len(rows)
        more = (
            {}
            if tables_only
            else _beyond_tables(draft, catalogue, sections, criteria, results, notices)
        )
        if nwb:
            memory = cache.with_name("nwb.json")
            files, unknown = write_nwb_folder(
                draft, memory, catalogue, criteria, memberships, schedules, on_progress
            )
            more[NWB] = f"{files} of {len(positions)} positions as NWB"
            notices += unknown
    for line in (*filter(None, (section.problem for section in sections)), *notices):
        tell(line)
    if results.left_out:
        tell(
            f"Something is left out of the groups' means. {out / 'left_out.csv'} says what and why."
        )
    for name, count in counts.items():
        tell(f"{out / name}: {count} rows")
    for name, what in more.items():
        tell(f"{out / name}: {what}")


def _beyond_tables(
    draft: Draft,
    catalogue: Catalogue,
    sections: Sequence[Section],
    criteria: Criteria,
    results: StudyResults,
    notices: Sequence[str],
) -> dict[str, str]:
    """Returns what it wrote, by name."""
    from streamer.export.report.page import write_report  # which loads Matplotlib

    (draft / POSITIONS).mkdir()
    index = ({"position": each.position, "folder": each.folder} for each in sections)
    write_csv(draft / POSITIONS / "index.csv", ["position", "folder"], index)
    write_report(draft / REPORT, catalogue, sections, criteria, results, notices)
    written = {POSITIONS: "ROI sets, SWC, GEFF and figures", REPORT: "the report"}
    if not results.charts:
        return written
    from streamer.export.workbook import write_workbook

    write_workbook(draft / WORKBOOK, results.charts, results.group_names)
    return {WORKBOOK: "the values of the study's figures", **written}
