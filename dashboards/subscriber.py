"""A downstream subscriber to copy from: each position's running totals, and the rig's warnings.

Start it before or after `spinestream watch`: python subscriber.py [EVENTS_ADDRESS REPLAY_ADDRESS]
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import streamer


def reports(events: Iterable[dict[str, Any]]) -> Iterator[str]:
    # Later stacks, re-links and people revise verdicts, so keep each one rather than a tally.
    statuses: dict[str, dict[tuple[int, int], str | None]] = defaultdict(dict)
    for event in events:
        position = event["position"]
        if event["type"].startswith("spine."):
            # A change counts only if its place was in view at both ends of the interval.
            status = event["status"] if event.get("counted", True) else None
            statuses[position][event["t"], event["track_id"]] = status
        elif event["type"] == "stack.analysed":
            totals = Counter(statuses[position].values())
            gained, lost = totals["formed"] + totals["reappeared"], totals["lost"]
            yield f"{position} t={event['t']}: {gained} gained and {lost} lost in all"
            if not event["revised"]:
                yield from (f"  {warning}" for warning in event["warnings"])
        elif event["type"] == "stack.rejected":
            yield f"{event['source']}: {event['cause']} {event['fix']}"


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        for line in reports(streamer.subscribe(*sys.argv[1:3])):
            print(line, flush=True)
