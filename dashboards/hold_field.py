"""A subscriber to copy from: it hands each move to your own stage script, to hold a drifting field.

    python hold_field.py EVENTS_ADDRESS REPLAY_ADDRESS COMMAND...

COMMAND is run with four more arguments: the position, and the um to add to the stage's x, y and z.
spinestream moves nothing itself. Set `[stage]` first, and watch the first moves with the light on.
"""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

import streamer

SMALLEST_UM = 0.5  # less is not worth a move
LARGEST_UM = 20.0  # more is for a person to look at


def moves(events: Iterable[dict[str, Any]]) -> Iterator[tuple[str, list[float]]]:
    moved: dict[str, datetime] = {}
    for event in events:
        if event["type"] != "stack.analysed" or event["revised"] or event["move_x_um"] is None:
            continue
        position, move_um = event["position"], [event[f"move_{a}_um"] or 0.0 for a in "xyz"]
        # A stack that began before the last move still shows the drift which that move undid.
        began = event["acquired"] and datetime.fromisoformat(event["acquired"]).astimezone()
        if began and position in moved and began < moved[position]:
            continue
        if (size_um := max(map(abs, move_um))) > LARGEST_UM:
            print(f"{position} is {size_um:.0f} um off, and is left to you.", flush=True)
        elif size_um >= SMALLEST_UM:
            yield position, move_um
            moved[position] = datetime.now().astimezone()


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        # Only new events: the moves of past stacks are out of date.
        for position, move_um in moves(streamer.subscribe(*sys.argv[1:3], from_seq=None)):
            subprocess.run([*sys.argv[3:], position, *(f"{um:.2f}" for um in move_um)], check=True)
