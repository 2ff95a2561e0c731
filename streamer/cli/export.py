"""`spinestream export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamer.cli import options


def export(
    experiment: options.ExperimentFolder,
    out_folder: Annotated[Path, Argument(help="Where it goes. An earlier export is replaced.")],
    config: options.Config = None,
    persistent_days: Annotated[
        float | None,
        Option(help="The lifetime from which a spine is persistent.", show_default="8"),
    ] = None,
    tables_only: Annotated[
        bool, Option("--tables-only", help="Write only the CSV tables, which is quicker.")
    ] = False,
    proofread_only: Annotated[
        bool, Option("--proofread-only", help="Count only the stretches that are signed off.")
    ] = False,
    nwb: Annotated[
        bool, Option("--nwb", help="Also write the images, masks and sizes as NWB, for DANDI.")
    ] = False,
    filopodia_apart: Annotated[
        bool | None,
        Option(
            "--filopodia-apart/--filopodia-as-spines",
            help="Leave filopodia out of the spines' counts and rates.",
            show_default="as spines",
        ),
    ] = None,
    study: Annotated[
        Path | None,
        Option(metavar="FILE", help="Animals and groups, as CSV or .xlsx. It is remembered."),
    ] = None,
) -> None:
    """Write the newest tracks as CSV tables, ImageJ ROI sets, SWC, GEFF and an HTML report."""
    from streamer.cli.terminal import progress_bar
    from streamer.errors import SpinestreamError
    from streamer.events.wording import printable
    from streamer.export.everything import export_all
    from streamer.export.nwb.folder import require_pynwb
    from streamer.settings import load_settings
    from streamer.store.catalogue import Catalogue
    from streamer.store.study_file import save_study
    from streamer.study import Study

    def tell(line: str) -> None:
        print(printable(line))

    if nwb:
        require_pynwb()
    with Catalogue(experiment) as catalogue:
        base = catalogue.last_settings()
        settings = load_settings(
            config, base, persistent_days=persistent_days, filopodia_apart=filopodia_apart
        )
        given = Study.read(study) if study else None
        if given:
            given.memberships(catalogue.stacks.positions())  # one that cannot hold is not kept
            try:
                save_study(experiment, given)
            except SpinestreamError as error:  # as on a read-only archive
                tell(str(error))
        with progress_bar("Positions") as show:
            export_all(
                catalogue,
                out_folder,
                settings.persistent_days,
                tell,
                tables_only=tables_only,
                proofread_only=proofread_only,
                nwb=nwb,
                filopodia=settings.filopodia,
                study=given,
                on_progress=show,
            )
