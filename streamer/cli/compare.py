"""`spinestream compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamer.cli import options

_REPORT = """\
Spines: you marked {labelled} and spinestream found {found}.
  Precision {precision}, recall {recall}, F1 {f1}.
Links between the spines that both have:
  Precision {link_precision}, recall {link_recall}, F1 {link_f1}.
Gains and losses: you have {labelled_changes} and spinestream has {calls}.
  Precision {change_precision}, recall {change_recall}, F1 {change_f1}.
  Calls with a confidence of 0.8 or more: {sure_calls}, with a precision of {sure_precision}.
  Share of your lasting spines that it calls gained or lost: {broken}.
Turnover: yours is {labelled_turnover} and spinestream's is {turnover}.
Precision is the share of its findings that you have too. Recall is the share of yours that it has.\
"""


def compare(
    experiment: options.ExperimentFolder,
    labels: Annotated[
        Path, typer.Argument(metavar="LABELS.csv", help="Your spines: t, track_id and a place.")
    ],
    dendrites: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="The centre lines of the dendrites that you scored."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Report how far the results agree with your own scoring of the same stacks."""
    from algorithms.statistics.agreement import SCORED_WITHIN_UM, Agreement
    from streamer.events.wording import printable
    from streamer.validation import validate

    result = validate(experiment, labels, dendrites)
    figures = sum(result.positions.values(), Agreement()).figures()
    if as_json:
        each = {name: one.figures() for name, one in result.positions.items()}
        print(json.dumps({**figures, "positions": each, "flagged": result.flagged}))
        return
    print(_REPORT.format_map({k: "unknown" if v is None else v for k, v in figures.items()}))
    beside = f"the dendrites in {result.tracings}" if result.tracings else "your labels"
    print(printable(f"Only spines within {SCORED_WITHIN_UM:g} um of {beside} were compared."))
    for position, t in result.flagged:
        print(printable(f"{position} t={t} was left out, since spinestream did not use it."))
