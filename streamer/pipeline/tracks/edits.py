"""Working out a person's edit, with its events. Nothing here writes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from algorithms.curation.edits import (
    EditError,
    Editor,
    MarksAndRules,
    depth_beside,
    measure_added,
)
from algorithms.curation.tracks import BY_EDIT
from algorithms.curation.undoing import resting_on
from algorithms.model.edit import Edit, Review, guidance_for
from algorithms.model.observation import Image, Spine
from algorithms.model.time_point import TimePoint, calls_of
from algorithms.volume import Point
from streamer.errors import SpinestreamError
from streamer.events.messages import SpineRevised, TracksEdited
from streamer.pipeline.tracks.edit_requests import (
    Add,
    Align,
    Choose,
    Click,
    Correction,
    DrawDendrite,
    EditRequest,
    ExcludeDendrite,
    Join,
    NewEdit,
    OfSighting,
    OfStack,
    Reject,
    SignOff,
    Tag,
    Undo,
)
from streamer.pipeline.tracks.link import Linked, follow
from streamer.pipeline.tracks.plan import NeedsLinkerError, Plan
from streamer.pipeline.tracks.sign_off import sign_off_of
from streamer.pipeline.tracks.updates import Update, edited
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint, Version


@dataclass(frozen=True)
class Asked:
    """A new edit, or the edits to undo."""

    events: list[TracksEdited]  # one for each, and the one that was asked for last
    edit: Edit | None

    def applied_to(self, edits: Sequence[Edit]) -> list[Edit]:
        if self.edit:
            return sorted([*edits, self.edit], key=lambda edit: edit.id)
        undone = {event.edit for event in self.events}
        return [edit for edit in edits if edit.id not in undone]


def link_under_edit(
    plan: Plan, version: Version, request: EditRequest, new_id: int
) -> tuple[Asked, Linked]:
    """The slow half, if the edit guides the linker. Other edits may be made meanwhile."""
    catalogue, position = plan.catalogue, version.position
    before = catalogue.edits.in_force(position)
    if isinstance(request, Undo):
        asked = Asked(_undoing(catalogue, request, before), None)
    else:
        if request.seen_seq is not None and catalogue.events.renumbered(position, request.seen_seq):
            cause = "The tracks were linked again while you looked at them."
            raise SpinestreamError(position, cause, "Look again, and repeat the edit.")
        try:
            edit = _new_edit(catalogue, version, request, new_id)
        except EditError as error:
            raise SpinestreamError(position, *error.args) from None
        named = request.model_dump(include={*TracksEdited.model_fields})
        named.setdefault("t", None)
        asked = Asked([TracksEdited(**named, edit=edit.id)], edit)
    edits = asked.applied_to(before)
    if plan.send is None and any(map(_guides_the_linker, {*before} ^ {*edits})):
        raise NeedsLinkerError
    return asked, follow(plan, version, catalogue.tracks.stacks(version), edits)


def work_out_edit(
    plan: Plan, version: Version, request: EditRequest, asked: Asked, linked: Linked
) -> tuple[Asked, Update]:
    """The quick half: what is to be published. Its last event is that of the request."""
    catalogue, edit, event = plan.catalogue, asked.edit, asked.events[-1]
    in_force, before = catalogue.edits.in_force(version.position), catalogue.tracks.series(version)
    update = edited(plan, version, linked, asked.applied_to(in_force), "edit")
    revised = [each for each in update.events if isinstance(each, SpineRevised)]
    event = event.model_copy(update={"revised": len(revised)})
    if edit and edit.action == "add":
        x_um, y_um = edit.marks[0].place_um[:0:-1]
        here = [each for each in revised if each.t == event.t and each.dendrite_id is not None]
        if here:
            added = min(here, key=lambda e: abs((e.x_um or 0) - x_um) + abs((e.y_um or 0) - y_um))
            event = event.model_copy(update={"track_id": added.track_id})
    if isinstance(request, Choose | DrawDendrite) and _counts_the_same(before, update):
        event = event.model_copy(update={"note": "The dendrite that counts is the same as before."})
    if edit and not isinstance(request, Undo):
        edit = replace(edit, review=_review(before, update, request))
    events = [*asked.events[:-1], event]
    return Asked(events, edit), replace(update, events=[*update.events, *events])


def _counts_the_same(before: Sequence[TimePoint], update: Update) -> bool:
    def lengths_um(time_point: TimePoint) -> list[float]:
        return [round(each.length_um, 1) for each in time_point.observation.dendrites]

    after = dict(enumerate(update.linked.time_points, update.linked.start))
    now: dict[int, TimePoint] = {**after, **{t: each for t, _, each in update.amendments}}
    return all(lengths_um(each) == lengths_um(before[t]) for t, each in now.items())


def _guides_the_linker(edit: Edit) -> bool:
    return any(guidance_for([edit], mark.stack).edits for mark in edit.marks)


def _review(before: Sequence[TimePoint], update: Update, request: NewEdit) -> Review | None:
    """What became of the open calls on the tracks that the edit names."""
    if not isinstance(request, OfSighting | Reject | Add | Join):
        return None
    named = {request.track_id, request.other_track_id if isinstance(request, Join) else None}
    upheld = changed = 0
    for t, _, after in update.amendments:
        now = {verdict.track_id: verdict for verdict in after.verdicts}
        for call in calls_of(before[t]):
            if call.track_id in named:
                new = now.get(call.track_id)
                stands = new and (new.status, new.spine, new.counted) == (
                    call.status,
                    call.spine,
                    True,
                )
                upheld += bool(new and stands and new.reviewed)
                changed += not stands
    if not upheld + changed:
        return None
    # One answer may settle several calls of a track, but the person looked at one.
    if request.action == "cannot_tell":
        return Review(undecided=1, blind=request.blind)
    return Review(upheld=int(not changed), overturned=int(bool(changed)), blind=request.blind)


def _undoing(catalogue: Catalogue, request: Undo, edits: Sequence[Edit]) -> list[TracksEdited]:
    if request.edit in catalogue.edits.unknown(request.position):
        cause = f"Edit {request.edit} was made by a later release."
        raise SpinestreamError(request.position, cause, "Upgrade spinestream to undo it.")
    records = (each for each in catalogue.edits.records() if each.position == request.position)
    said = {
        record.id: json.loads(record.event) | {"undo": True, "note": None} for record in records
    }
    if request.edit not in said:
        cause = f"Edit {request.edit} is not in force here."
        raise SpinestreamError(request.position, cause, "It may have been undone already.")
    begun = BY_EDIT + request.edit
    naming = {i for i, e in said.items() if begun in (e.get("track_id"), e.get("other_track_id"))}
    undone = next((edit for edit in edits if edit.id == request.edit), None)  # unless damaged
    resting = [each.id for each in resting_on(undone, edits, naming)] if undone else []
    if resting:
        listed = ", ".join(map(str, resting))
        said[request.edit]["note"] = f"The later edits of that spine are undone with it: {listed}."
    return [TracksEdited(**said[i] | {"revised": 0}) for i in (*resting[::-1], request.edit)]


def _new_edit(catalogue: Catalogue, version: Version, request: NewEdit, edit_id: int) -> Edit:
    if isinstance(request, SignOff):
        return sign_off_of(catalogue, version, request, edit_id)
    # A dendrite that does not count at present can be chosen too.
    time_points = catalogue.tracks.series(version, edited=not isinstance(request, Choose))
    stack_ids = [time_point.stack.id for time_point in time_points]
    editor = Editor(time_points, stack_ids)
    marks, rules = _marks_and_rules(catalogue, time_points, editor, request)
    whole = isinstance(request, Reject) and request.t is None
    tag = request.tag or None if isinstance(request, Tag) else None
    return Edit(edit_id, request.action, tuple(marks), tuple(rules), max(stack_ids), whole, tag)


def _marks_and_rules(
    catalogue: Catalogue, time_points: list[StoredTimePoint], editor: Editor, request: Correction
) -> MarksAndRules:
    def image(t: int) -> Image:
        editor.stack(t)
        return LinkInput.of(catalogue, time_points[t].stack).image()

    def measure(t: int, near_um: Point) -> Spine:
        return measure_added(image(t), time_points[t].observation, near_um)

    def place(t: int, click: Add | Click) -> Point:
        beside = depth_beside(editor.stack(t), click.y_um, click.x_um)
        return beside if click.z_um is None else click.z_um, click.y_um, click.x_um

    match request:
        case OfSighting(action=action):
            act = {
                "confirm": editor.confirm,
                "split": editor.split,
                "cannot_tell": editor.cannot_tell,
            }
            return act[action](request.t, request.track_id)
        case Reject():
            return editor.reject(request.t, request.track_id)
        case Join():
            return editor.join(request.t, request.track_id, request.other_t, request.other_track_id)
        case Tag():
            return editor.point_at(request.t, request.track_id)
        case Add(t=t):
            return editor.add(t, place(t, request), request.track_id, partial(measure, t))
        case Align(t=t, other_t=other):
            return editor.align(
                [(t, place(t, request.place)), (other, place(other, request.other_place))], measure
            )
        case DrawDendrite(t=t):
            clicks = np.array([(each.z_um, each.y_um, each.x_um) for each in request.points], float)
            return editor.draw_dendrite(t, clicks, image(t))
    return _of_whole(editor, request)


def _of_whole(editor: Editor, request: Choose | ExcludeDendrite | OfStack) -> MarksAndRules:
    if isinstance(request, OfStack):
        act = {
            "exclude_stack": editor.exclude_stack,
            "use_stack": editor.use_stack,
            "use_attempt": editor.use_attempt,
            "count_as_visit": editor.count_as_visit,
        }
        return act[request.action](request.t)
    if isinstance(request, Choose) and request.ends:
        ends_um = np.array([(end.y_um, end.x_um) for end in request.ends])
        return editor.stretch(request.t, request.dendrite_id, ends_um)
    return editor.segment(request.t, request.dendrite_id)
