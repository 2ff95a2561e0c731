"""The page's lists of events. Each line says what holds now, at the time at which it was news."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from algorithms.model.time_point import CHANGES
from streamer.events.wording import describe, printable
from streamer.store.catalogue import Catalogue

Json = dict[str, Any]
ARRIVALS = ("stack.analysed", "stack.rejected", "snapshot.located")
_OTHERS = ("tracks.relinked", "tracks.edited", "position.changed")
_AS_ON_CARDS = ("formed", "lost", "reappeared")
_LINES = 80
_SPINE_LINES = 400
_SINCE = {
    "hindsight": "found with hindsight",
    "relink": "found with hindsight",
    "edit": "by an edit",
}


def of_experiment(catalogue: Catalogue) -> list[Json]:
    return list(map(_line, news(catalogue, (*ARRIVALS, *_OTHERS), _LINES)))


def of_position(catalogue: Catalogue, name: str, stacks: Sequence[Json]) -> list[Json]:
    """`stacks` are its summaries. Each has its gains and losses below it."""
    events = list(
        map(json.loads, catalogue.events.news(("snapshot.located", *_OTHERS), name, _LINES))
    )
    reports = map(json.loads, catalogue.events.news(["stack.analysed"], name, _LINES))
    first = {each["image"]: each for each in reports}
    events += [_as_of(first.get(stack["image"], stack), stack) for stack in stacks[-_LINES:]]
    changes, lines, room = _changes(catalogue, name), [], _SPINE_LINES
    for event in sorted(events, key=lambda each: -each["seq"])[:_LINES]:
        lines.append(_line(event))
        if event["type"] == "stack.analysed" and (own := changes[event["t"]]):
            lines += map(_line, own) if room > 0 else [_unlisted(event, len(own))]
            room -= len(own)
    return lines


def news(catalogue: Catalogue, kinds: Sequence[str], limit: int) -> Iterator[Json]:
    """Newest first, without the stacks and the refusals that are no longer in force."""
    events = [json.loads(text) for text in catalogue.events.news(kinds, None, limit)]
    images = [event["image"] for event in events if event["type"] == "stack.analysed"]
    positions = catalogue.stacks.positions_of(images)
    now: dict[str, Json] = {}
    for position in set(positions.values()):
        wanted = {image for image, own in positions.items() if own == position}
        for summary in map(json.loads, catalogue.events.newest_of(position, "stack.analysed")):
            if summary["image"] in wanted:
                now.setdefault(summary["image"], summary)
            if wanted <= now.keys():
                break
    refused = {(each.key, each.cause) for each in catalogue.sources.refusals()}
    for event in events:
        if event["type"] == "stack.analysed":
            if summary := now.pop(event["image"], None):
                yield _as_of(event, summary)
        elif event["type"] != "stack.rejected":
            yield event
        elif (refusal := (event["source"], event["cause"])) in refused:
            refused.remove(refusal)
            yield event


def _as_of(first: Json, summary: Json) -> Json:
    return summary | {"seq": first["seq"], "time": first["time"], "revised": False}


def _changes(catalogue: Catalogue, name: str) -> defaultdict[int, list[Json]]:
    """The gains and losses in force, by time point, each with how it came to be known."""
    rows: dict[tuple[int, int], Json] = {}
    for event in map(json.loads, catalogue.events.of_changes(name)):
        before = rows.get(key := (event["t"], event["track_id"]))
        known = before if before and before["status"] == event["status"] else event
        rows[key] = event | {"time": known["time"], "reason": known.get("reason")}
    changes = defaultdict(list)
    for (t, _), event in sorted(rows.items()):
        if event["status"] in CHANGES:
            changes[t].append(event | {"type": f"spine.{event['status']}"})
    return changes


def _unlisted(stack: Json, count: int) -> Json:
    text = f"t={stack['t']}: its {count} changes are marked in its picture"
    return {name: stack[name] for name in ("position", "t", "time")} | {
        "type": "more",
        "text": text,
    }


def _line(event: Json) -> Json:
    """The cards and the plots give the rest of what the log says."""
    match event["type"]:
        case "stack.analysed" if not event["flag"]:
            words = [f"{event['spines']} spines"]
            words += [f"{event[status]} {status}" for status in _AS_ON_CARDS if event[status]]
            words += ["gains and losses unknown"] * (event["lost"] is None)
            words += ["to be retaken"] * (event.get("advice") == "retake")
        case "tracks.relinked":
            words = ["a re-link was undone" if event["undo"] else "linked again, with hindsight"]
        case kind if kind.startswith("spine."):
            words = [
                f"spine {event['track_id']} {event['status']} ({event['confidence']:.0%} sure)"
            ]
            words += filter(None, [_SINCE.get(event["reason"])])
            words += ["not counted"] * (event.get("counted") is False)
        case _:
            return event | {"text": describe(event)}
    when = "" if event["t"] is None else f" t={event['t']}"
    return event | {"text": printable(f"{event['position']}{when}: {', '.join(words)}")}
