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
_KINDS = {
    "missed": "you have {label}, and spinestream has no spine there",
    "extra": "spinestream has spine {track_id}, and you have none there",
    "link": "your {label} is spine {track_id}, but the two come from different spines",
    "change": "you have {label} come or go, and spinestream cannot judge spine {track_id} there",
}
_PLACE = "  {position} t={t} at x {x_um:.1f}, y {y_um:.1f}, z {z_um:.1f} um: "

Labels = Annotated[
    list[Path],
    typer.Argument(
        metavar="LABELS.csv",
        help="Your spines: t, track_id and a place. Or Fiji ROI sets, or a folder of them.",
    ),
]
Dendrites = Annotated[
    Path | None,
    typer.Option(metavar="FILE.csv", help="The centre lines of the dendrites that you scored."),
]
OnlyPosition = Annotated[
    str | None, typer.Option(metavar="NAME", help="The position, if the labels name none.")
]


def compare(
    experiment: options.ExperimentFolder,
    labels: Labels,
    dendrites: Dendrites = None,
    position: OnlyPosition = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Report how far the results agree with your own scoring of the same stacks."""
    from algorithms.statistics.agreement import SCORED_WITHIN_UM, Agreement
    from streamer.events.wording import printable
    from streamer.validation import validate

    result = validate(experiment, labels, dendrites, position)
    figures = sum(result.positions.values(), Agreement()).figures()
    if as_json:
        each = {name: one.figures() for name, one in result.positions.items()}
        lists = {"flagged": result.flagged, "disagreements": result.disagreements}
        print(json.dumps({**figures, "positions": each, **lists}))
        return
    print(_REPORT.format_map({k: "unknown" if v is None else v for k, v in figures.items()}))
    beside = f"the dendrites in {result.tracings}" if result.tracings else "your labels"
    print(printable(f"Only spines within {SCORED_WITHIN_UM:g} um of {beside} were compared."))
    for name, t in result.flagged:
        print(printable(f"{name} t={t} was left out, since spinestream did not use it."))
    print(f"Disagreements: {len(result.disagreements)}.")
    for row in result.disagreements:
        print(printable((_PLACE + _KINDS[row["kind"]]).format_map(row)))
    if result.disagreements and result.is_kept:
        print("To step through them, open Review on the dashboard and choose 'Your scoring'.")
