"""`spinestream import`."""

from typing import Annotated

import typer

from streamer.cli import options
from streamer.cli.compare import Dendrites, Labels, OnlyPosition
from streamer.errors import SpinestreamError


def import_scoring(
    experiment: options.ExperimentFolder,
    labels: Labels,
    dendrites: Dendrites = None,
    position: OnlyPosition = None,
    scorer: Annotated[
        str, typer.Option(metavar="NAME", help="Who scored them, for the report.")
    ] = "an earlier scoring",
) -> None:
    """Make your own earlier scoring the tracks of its dendrites, signed off."""
    import uuid

    from pydantic import TypeAdapter, ValidationError

    from streamer.cli.asking import carry_out_aloud
    from streamer.events.wording import printable
    from streamer.importing import imported
    from streamer.lab_scoring import read_lab_scoring
    from streamer.pipeline.requests import EditsRequest
    from streamer.pipeline.tracks.edit_requests import Scorer
    from streamer.store.catalogue import Catalogue

    try:
        scorer = TypeAdapter(Scorer).validate_python(scorer)
    except ValidationError:
        raise SpinestreamError("--scorer", "This is no name.", "Use 1 to 60 characters.") from None
    with Catalogue(experiment) as catalogue, catalogue.transaction():
        scoring = read_lab_scoring(catalogue, labels, dendrites, position)
        seq = catalogue.events.newest_seq()
    how = {"action": "sign_off", "scorer": scorer, "imported": True, "seen_seq": seq}
    edits, lines = [], []
    for name, scored in scoring.positions.items():
        own = imported(scored)
        if not own.stretches:
            cause = f"No label of {name} can be imported. {' '.join(own.notes)}"
            raise SpinestreamError(labels[0], cause, "Check the position, and the units.")
        edits.append(how | {"position": name, "stretches": own.stretches, "key": uuid.uuid4().hex})
        spines = sum(len(each["sites"]) for each in own.stretches)
        lines.append(
            f"{name}: {spines} spines on {own.length_um:.0f} um of dendrite are yours now."
        )
        lines += [f"{name}: {note}" for note in own.notes]
    stopped = "Stopped. The positions above are imported, and the others are unchanged."
    carry_out_aloud(experiment, EditsRequest(edits=edits), "Importing", stopped)
    for line in lines:
        print(printable(line))
    print("To take it back, undo that edit in the position's view on the dashboard.")
