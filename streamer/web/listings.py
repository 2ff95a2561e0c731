"""The page's numbers and lists. All but survival come from stored events, which is quick."""

import json
from hashlib import sha256
from typing import Any

from algorithms.statistics.turnover import interval_rows
from streamer.acquisition.names import Origin
from streamer.acquisition.source import Refusal, run_of
from streamer.errors import SpinestreamError
from streamer.events.wording import describe
from streamer.pipeline.tracks.guidance import visits_of
from streamer.store.catalogue import Catalogue
from streamer.store.records import Version
from streamer.validation import remaining_disagreements
from streamer.web import feed

Json = dict[str, Any]
DOUBTFUL = 0.7
_ARRIVALS = 30
_QUEUE_PAGE = 200


def changes(catalogue: Catalogue, after_seq: int | None, service: Json, blind: bool) -> Json:
    """Which positions the event log has spoken of since. A blind page learns only how many."""
    changed = (
        [] if after_seq is None else catalogue.events.positions_since(min(after_seq + 1, 2**62))
    )
    told = service | {"refused": len(catalogue.sources.refusals())}
    if blind:
        return told | {"changed": [""] * len(changed), "name": ""}
    return told | {"changed": changed, "name": catalogue.folder.resolve().name}


def overview(catalogue: Catalogue, watching: Json | None) -> Json:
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
    return {
        "positions": positions,
        "refused": list(map(_refusal, catalogue.sources.refusals())),
        "watching": watching,
        "feed": feed.of_experiment(catalogue),
    }


def rig(catalogue: Catalogue, watching: Json | None) -> Json:
    """The latest stacks, snapshots and refusals, newest first."""
    arrivals = list(feed.news(catalogue, feed.ARRIVALS, _ARRIVALS))
    for event in arrivals:
        if event["type"] == "stack.analysed":
            version = catalogue.tracks.current(event["position"])
            event["analysis"] = catalogue.tracks.analysis_id(version, event["t"])
    return {"arrivals": arrivals, "watching": watching}


def present_name(catalogue: Catalogue, name: str) -> Json:
    """Where an old link leads, and whether its time points and spines still have their numbers."""
    positions, tried, same_ids = catalogue.stacks.positions(), {name}, True
    while name not in positions:
        change = json.loads(next(catalogue.events.newest_of(name, "position.changed"), "{}"))
        if (name := change.get("other_position") or name) in tried:
            return {"position": None}
        tried.add(name)
        same_ids &= change["action"] == "renamed"
    return {"position": name, "same_ids": same_ids}


def position(catalogue: Catalogue, name: str) -> Json:
    version = version_of(catalogue, name)
    stacks, edits = catalogue.tracks.stacks(version), catalogue.edits.in_force(name)
    summaries = _summaries(catalogue, name, range(len(stacks)))
    fields = catalogue.placements.fields_of(name)
    return {
        "version": version.number,
        "attempts": [each for each in visits_of(catalogue, stacks, edits) if len(each) > 1],
        "stacks": summaries,
        "doubtful": catalogue.review_queue.counts(DOUBTFUL).get(name, 0),
        "edits": _edits(catalogue, name),
        "feed": feed.of_position(catalogue, name, summaries),
        # A refused file has only the position that its name gives, which may be another by now.
        "refused": [
            _refusal(each)
            for each in catalogue.sources.refusals()
            if each.position in (name, *fields) or Origin(run_of(each.key)).name.field in fields
        ],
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


def disagreements(catalogue: Catalogue, name: str | None, blind: bool) -> Json:
    """As the review lists its calls. One that a person has since confirmed is settled."""
    found = remaining_disagreements(catalogue, name)
    calls = [each | {"status": each["kind"]} for each in found or () if not each["reviewed"]]
    if blind:
        calls.sort(key=lambda call: sha256(repr(call).encode()).digest())
    listed = {"calls": calls[:_QUEUE_PAGE], "total": len(calls), "compared": found is not None}
    return review(catalogue, name, 0, blind) | listed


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


def _refusal(each: Refusal) -> Json:
    return {"source": each.key, "cause": each.cause, "fix": each.fix, "incomplete": each.incomplete}


def _edits(catalogue: Catalogue, name: str | None) -> list[Json]:
    records = (each for each in catalogue.edits.records() if name in (None, each.position))
    return [with_text(json.loads(record.event)) for record in records]
