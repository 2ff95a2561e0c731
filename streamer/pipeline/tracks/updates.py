"""What is published of a linked series: the amendments that the edits make, and the events."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from algorithms.curation.amendments import amendments_for
from algorithms.curation.constraints import FormerIds
from algorithms.curation.retakes import NAMING, left_behind, warning_of
from algorithms.model.edit import Amendment, Edit, amended, stacks_marked
from algorithms.model.time_point import TimePoint, counted_changes
from streamer.events.changes import changes, changes_from_log
from streamer.events.messages import Event, Reason, SpineRevised, TracksRelinked
from streamer.pipeline.tracks.guidance import visits_of
from streamer.pipeline.tracks.link import Linked, claims_of
from streamer.pipeline.tracks.plan import Plan, blaming
from streamer.store import codec
from streamer.store.records import StoredStack, StoredTimePoint, Version


class NewAmendment(NamedTuple):
    t: int
    amendment: bytes | None
    published: TimePoint


@dataclass(frozen=True)
class Update:
    linked: Linked
    events: list[Event]
    amendments: list[NewAmendment]


def extended(plan: Plan, version: Version, series: Sequence[StoredStack], linked: Linked) -> Update:
    """The current version, once it has followed `series`."""
    catalogue, position = plan.catalogue, version.position
    before = catalogue.tracks.stack_ids(version)
    in_order = before == [stack.id for stack in series[: len(before)]]
    reason: Reason = "hindsight" if in_order else "reordered"
    if edits := catalogue.edits.in_force(position):
        with blaming(position, (series or catalogue.tracks.stacks(version))[-1]):
            return edited(plan, version, linked, edits, reason)
    old = catalogue.tracks.time_points(version, linked.start)
    return Update(
        linked, list(changes(position, linked.start, old, linked.time_points, reason)), []
    )


def edited(
    plan: Plan, version: Version, linked: Linked, edits: Sequence[Edit], reason: Reason
) -> Update:
    old = plan.catalogue.tracks.series(version)
    new, amendments = _under_edits(plan, version, linked, edits)
    return Update(linked, list(changes(version.position, 0, old, new, reason)), amendments)


def rebuilt(plan: Plan, position: str, linked: Linked) -> Update:
    """For when only the event log still says what was published."""
    new, amendments = _under_edits(plan, None, linked, plan.catalogue.edits.in_force(position))
    log = map(json.loads, plan.catalogue.events.of_position(position))
    return Update(linked, list(changes_from_log(position, log, new)), amendments)


def switched(plan: Plan, current: Version, parent: Version | None, linked: Linked) -> Update:
    """From the current version back to its parent, or else on to a new one."""
    catalogue, position = plan.catalogue, current.position
    old = catalogue.tracks.series(current)
    new, amendments = _under_edits(plan, parent, linked, catalogue.edits.in_force(position))
    events = list(changes(position, 0, old, new, "undo" if parent else "relink"))
    ending = TracksRelinked(
        position=position,
        t=None,
        version=parent.number if parent else catalogue.tracks.next_number(position),
        previous_version=current.number,
        undo=parent is not None,
        time_points=len(new),
        revised=sum(isinstance(event, SpineRevised) for event in events),
        **_totals(new),
        **{f"previous_{name}": total for name, total in _totals(old).items()},
    )
    return Update(linked, [*events, ending], amendments)


def _under_edits(
    plan: Plan, version: Version | None, linked: Linked, edits: Sequence[Edit]
) -> tuple[list[StoredTimePoint], list[NewAmendment]]:
    """The whole series as it is to be published, and the amendments to store."""
    tracks, series, stored = plan.catalogue.tracks, linked.time_points, {}
    if version and linked.start:
        series = [*tracks.series(version, edited=False)[: linked.start], *series]
        stored = {t: each for t, each in tracks.amendments(version).items() if t < linked.start}
    if not series:
        return [], []
    stack_ids = [each.stack.id for each in series]
    superseded = {each.stack.id for each in series if each.flag == "superseded"}
    set_aside = stacks_marked(edits, "exclude_stack") | superseded
    ids = [*plan.catalogue.published.in_stacks(series[0].stack.position, set_aside), *linked.ids]
    ids = [each for each in ids if each.stack_id in set_aside]
    former = FormerIds(claims_of(ids, "track", stack_ids), claims_of(ids, "dendrite", stack_ids))
    published, changed = [], []
    left = left_behind(series, stack_ids, edits, former)
    # A choice of a segment that is in no stack in use would leave no dendrite at all.
    void = {edit for own in left.values() for edit in own if edit.action in NAMING}
    holding = [edit for edit in edits if edit not in void]
    amendments = amendments_for(series, stack_ids, holding, plan.linking.settings, former)
    for visit in visits_of(plan.catalogue, [each.stack for each in series], edits) if left else ():
        warnings = tuple(warning_of(t, left[t]) for t in visit if t in left)
        for t in (t for t in visit if warnings and series[t].flag != "superseded"):
            plain = Amendment(hidden_lost_tracks=series[t].hidden_lost_tracks)
            amendments[t] = replace(amendments[t] or plain, warnings=warnings)
    for t, amendment in enumerate(amendments):
        published.append(amended(series[t], amendment))
        encoded = codec.encode(amendment) if amendment else None
        if encoded != stored.get(t):
            changed.append(NewAmendment(t, encoded, published[t]))
    return published, changed


def _totals(time_points: Sequence[StoredTimePoint]) -> dict[str, Any]:
    verdicts = [verdict for time_point in time_points for verdict in time_point.verdicts]
    statuses = Counter(v.status for each in time_points for v in counted_changes(each))
    return {
        "tracks": len({verdict.track_id for verdict in verdicts if verdict.spine is not None}),
        "gained": statuses["formed"] + statuses["reappeared"],
        "lost": statuses["lost"],
    }
