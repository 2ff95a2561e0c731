"""The report as one HTML file that needs no other, and no script."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import jinja2

from streamer.export.report.methods import (
    REFERENCES,
    methods_paragraph,
    review_sentence,
)
from streamer.export.report.provenance import settings_used
from streamer.export.report.section import Illustration, Section
from streamer.export.report.study_methods import section_sentences, study_sentences
from streamer.export.study_tables import StudyResults, title_of
from streamer.store.catalogue import Catalogue


def write_report(
    path: Path,
    catalogue: Catalogue,
    sections: Sequence[Section],
    persistent_days: float,
    study: StudyResults | None,
    notices: Sequence[str],
) -> None:
    """The figures of the whole experiment are written to the folder `positions` beside it."""
    figures = path.with_name("positions")
    series = [list(section.intervals.values()) for section in sections if section.intervals]
    overview, groups = None, _study_figures(study, figures) if study and study.animals else []
    if len(series) > 1 and max(map(len, series)) > 1:
        from streamer.export.report import plots
        from streamer.export.report.drawing import house_style, publish

        with house_style():
            figure = plots.overview_figure(series)
            overview = publish(figure, figures / "overview.svg", plots.OVERVIEW_CAPTION)
    timed = any(row.persistent is not None for rows in series for row in rows)
    provenance = [section.provenance for section in sections]
    corrections = sum((section.corrections for section in sections), Counter[str]())
    reviewed = review_sentence([review for section in sections for review in section.reviews])
    methods = methods_paragraph(provenance, corrections, persistent_days if timed else None)
    methods = " ".join(
        [
            methods,
            *section_sentences(sections),
            *([reviewed] if sections else []),
            *(study_sentences(study) if study else ()),
        ]
    )

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("streamer.export.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = _number
    page = templates.get_template("page.html").stream(
        name=catalogue.folder.resolve().name,
        experiment_id=catalogue.experiment_id,
        newest_seq=catalogue.events.newest_seq(),
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        version=version("spinestream"),
        sections=sections,
        overview=overview,
        groups=groups,
        study=study,
        notices=notices,
        reviewed=reviewed,
        title_of=title_of,
        refusals=catalogue.sources.refusals(),
        methods=methods,
        references={name: title for name, title in REFERENCES.items() if name in methods},
        settings=settings_used([stack for stacks in provenance for stack in stacks]),
        persistent_days=persistent_days,
    )
    page.dump(str(path), encoding="utf-8", errors="replace")


def _study_figures(study: StudyResults, folder: Path) -> list[Illustration]:
    # Matplotlib takes a second to load, and an export that has not changed needs none.
    from streamer.export.report import study_plots
    from streamer.export.report.drawing import house_style, publish

    with house_style():
        figure = study_plots.groups_figure(study)
        figures = [publish(figure, folder / "groups.svg", study_plots.GROUPS_CAPTION)]
        if sizes := study_plots.sizes_figure(study):
            figures.append(publish(sizes, folder / "group-sizes.svg", study_plots.SIZES_CAPTION))
    return figures


def _number(value: float | None, decimals: int = 0) -> str:
    return "\N{EN DASH}" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"
