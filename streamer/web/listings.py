"""The page's numbers and lists. All but survival come from stored events, which is quick."""

import json
from typing import Any

from algorithms.statistics.turnover import interval_rows
from streamer.errors import SpinestreamError
from streamer.events.wording import describe
from streamer.pipeline.tracks.guidance import visits_of
from streamer.store.catalogue import Catalogue
from streamer.store.records import Version

Json = dict[str, Any]
DOUBTFUL = 0.7
_FEED_LINES = 80
_QUEUE_PAGE = 200


def changes(catalogue: Catalogue, after_seq: int | None, backlog: int | None, blind: bool) -> Json:
    """Which positions the event log has spoken of since. A blind page learns only how many."""
    changed = (
        [] if after_seq is None else catalogue.events.positions_since(min(after_seq + 1, 2**62))
    )
    if blind:
        return {"changed": [""] * len(changed), "backlog": backlog, "name": ""}
    return {"changed": changed, "backlog": backlog, "name": catalogue.folder.resolve().name}


def overview(catalogue: Catalogue) -> Json:
    doubtful = catalogue.review_queue.counts(DOUBTFUL)
    positions = []
    for name in catalogue.stacks.positions():
        version = catalogue.tracks.current(name)
        count = catalogue.tracks.length(version)
        newest = _summaries(catalogue, name, range(count)[-1:])
        positions.append(
            {
                "position": name,
                "newest": newest[0] if newest else None,
                "analysis": catalogue.tracks.analysis_id(version, count - 1),
                "doubtful": doubtful.get(name, 0),
            }
        )
    refused = [
        {"source": each.key, "cause": each.cause, "fix": each.fix, "incomplete": each.incomplete}
        for each in catalogue.sources.refusals()
    ]
    return {"positions": positions, "refused": refused, "feed": _feed(catalogue, None)}


def position(catalogue: Catalogue, name: str) -> Json:
    version = version_of(catalogue, name)
    stacks, edits = catalogue.tracks.stacks(version), catalogue.edits.in_force(name)
    return {
        "version": version.number,
        "attempts": [each for each in visits_of(catalogue, stacks, edits) if len(each) > 1],
        "stacks": _summaries(catalogue, name, range(catalogue.tracks.length(version))),
        "doubtful": catalogue.review_queue.counts(DOUBTFUL).get(name, 0),
        "edits": _edits(catalogue, name),
        "feed": _feed(catalogue, name),
    }


def survival(catalogue: Catalogue, name: str) -> Json:
    time_points = catalogue.tracks.series(version_of(catalogue, name))
    rows = interval_rows(time_points)
    return {"survival": {row.t: row.survival for row in rows if not row.gaps_bridged}}


def review(catalogue: Catalogue, name: str | None, below: float, blind: bool) -> Json:
    counts = catalogue.review_queue.counts(below)
    return {
        "calls": [
            call._asdict()
            for call in catalogue.review_queue.least_certain(below, name, _QUEUE_PAGE, mixed=blind)
        ],
        "total": sum(counts.values()) if name is None else counts.get(name, 0),
        "positions": catalogue.stacks.positions(),
        "edits": _edits(catalogue, name),
    }


def version_of(catalogue: Catalogue, name: str) -> Version:
    version = catalogue.tracks.current(name)
    if version and catalogue.tracks.length(version):
        return version
    raise SpinestreamError(name, "This position has no linked stack.", "See the overview.")


def with_text(event: Json) -> Json:
    return event | {"text": describe(event)}


def _summaries(catalogue: Catalogue, name: str, times: range) -> list[Json]:
    """The newest stack.analysed of each time point."""
    newest: dict[int, Json] = {}
    for text in catalogue.events.newest_of(name, "stack.analysed"):
        if len(newest) == len(times):
            break
        if (event := json.loads(text))["t"] in times:
            newest.setdefault(event["t"], event)
    return [newest[t] for t in sorted(newest)]


def _feed(catalogue: Catalogue, name: str | None) -> list[Json]:
    return [with_text(json.loads(text)) for text in catalogue.events.news(name, _FEED_LINES)]


def _edits(catalogue: Catalogue, name: str | None) -> list[Json]:
    records = (each for each in catalogue.edits.records() if name in (None, each.position))
    return [with_text(json.loads(record.event)) for record in records]
