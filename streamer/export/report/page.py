"""The report as one HTML file without a script."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import jinja2

from streamer.export.analyses import title_of
from streamer.export.charts import Chart
from streamer.export.counting import Criteria
from streamer.export.report.methods import REFERENCES, methods_paragraph, review_sentence
from streamer.export.report.provenance import settings_used
from streamer.export.report.section import Illustration, Section
from streamer.export.report.study_methods import (
    proofreading_sentences,
    scorers_of,
    section_sentences,
    study_sentences,
)
from streamer.export.study_tables import StudyResults
from streamer.store.catalogue import Catalogue

_MOST_PICTURE_BYTES = 4e6  # beyond this, the report links to the positions' figures


def write_report(
    path: Path,
    catalogue: Catalogue,
    sections: Sequence[Section],
    criteria: Criteria,
    study: StudyResults,
    notices: Sequence[str],
) -> None:
    """The figures of the whole experiment are written to the folder `positions` beside it."""
    figures = path.with_name("positions")
    series = [([*each.intervals.values()], each.clock) for each in sections if each.intervals]
    overview, drawn = None, _study_figures(study, figures)
    if len(series) > 1 and max(len(rows) for rows, _ in series) > 1:
        from streamer.export.report import plots
        from streamer.export.report.drawing import house_style, publish

        with house_style():
            figure = plots.overview_figure(series)
            overview = publish(figure, figures / "overview.svg", plots.OVERVIEW_CAPTION)
    timed = any(row.persistent is not None for rows, _ in series for row in rows)
    provenance = [section.provenance for section in sections]
    corrections = sum((section.corrections for section in sections), Counter[str]())
    reviews = [review for section in sections for review in section.reviews]
    proofread = proofreading_sentences(study, criteria.proofread_only)
    reviewed = review_sentence(reviews) if sections and (reviews or not proofread) else ""
    days = criteria.persistent_days if timed else None
    paragraphs = (
        [methods_paragraph(provenance, corrections, days, bool(proofread))],
        [*section_sentences(sections, criteria.filopodia), reviewed, *proofread],
        study_sentences(study),
    )
    methods = [text for each in paragraphs if (text := " ".join(filter(None, each)))]
    picture_bytes = sum(len(each.source) for section in sections for each in section.figures)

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
        drawn=drawn,
        with_pictures=picture_bytes <= _MOST_PICTURE_BYTES,
        proofread=proofread,
        scorers=scorers_of(study),
        study=study,
        notices=notices,
        reviewed=reviewed,
        title_of=title_of,
        refusals=catalogue.sources.refusals(),
        methods=methods,
        references={name: title for name, title in REFERENCES.items() if name in methods[0]},
        settings=settings_used([stack for stacks in provenance for stack in stacks]),
        criteria=criteria,
    )
    page.dump(str(path), encoding="utf-8", errors="replace")


def _study_figures(study: StudyResults, folder: Path) -> list[tuple[Chart, Illustration]]:
    if not study.charts:
        return []
    # Matplotlib takes a second to load, and an export that has not changed needs none.
    from streamer.export.report.drawing import house_style, publish
    from streamer.export.report.study_plots import chart_figure

    with house_style():
        figures = ((chart, chart_figure(chart, study.group_names)) for chart in study.charts)
        return [(c, publish(each, folder / f"{c.name}.svg", c.caption)) for c, each in figures]


def _number(value: float | None, decimals: int = 0) -> str:
    return "\N{EN DASH}" if value is None else f"{round(value, decimals) + 0.0:.{decimals}f}"
