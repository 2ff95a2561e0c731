"""Working out a person's edit, with its events. Nothing here writes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from algorithms.curation.edits import EditError, Editor, MarksAndRules, depth_beside, measure_added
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
from streamer.pipeline.tracks.link import follow
from streamer.pipeline.tracks.plan import NeedsLinkerError, Plan
from streamer.pipeline.tracks.sign_off import sign_off_of
from streamer.pipeline.tracks.updates import Update, edited
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint, Version


@dataclass(frozen=True)
class Edited:
    update: Update  # its last event is `event`
    event: TracksEdited
    edit: Edit | None  # None for an undo


def work_out_edit(plan: Plan, version: Version, request: EditRequest, new_id: int) -> Edited:
    catalogue, position = plan.catalogue, version.position
    before, edit = catalogue.edits.in_force(position), None
    if isinstance(request, Undo):
        event = _undoing(catalogue, request)
        edits = [each for each in before if each.id != request.edit]
    else:
        if request.seen_seq is not None and catalogue.events.renumbered(position, request.seen_seq):
            cause = "The tracks were linked again while you looked at them."
            raise SpinestreamError(position, cause, "Look again, and repeat the edit.")
        try:
            edit = _new_edit(catalogue, version, request, new_id)
        except EditError as error:
            raise SpinestreamError(position, *error.args) from None
        edits = [*before, edit]
        named = request.model_dump(include={*TracksEdited.model_fields})
        named.setdefault("t", None)
        event = TracksEdited(**named, edit=edit.id)
    if plan.send is None and any(map(_guides_the_linker, {*before} ^ {*edits})):
        raise NeedsLinkerError
    linked = follow(plan, version, catalogue.tracks.stacks(version), edits)
    update = edited(plan, version, linked, edits, "edit")
    revised = [each for each in update.events if isinstance(each, SpineRevised)]
    event = event.model_copy(update={"revised": len(revised)})
    if edit and edit.action == "add":
        x_um, y_um = edit.marks[0].place_um[:0:-1]
        here = [each for each in revised if each.t == event.t and each.dendrite_id is not None]
        if here:
            added = min(here, key=lambda e: abs((e.x_um or 0) - x_um) + abs((e.y_um or 0) - y_um))
            event = event.model_copy(update={"track_id": added.track_id})
    if edit and not isinstance(request, Undo):
        edit = replace(edit, review=_review(catalogue.tracks.series(version), update, request))
    return Edited(replace(update, events=[*update.events, event]), event, edit)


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
            if call.track_id in named and (t == request.t or not isinstance(request, OfSighting)):
                new = now.get(call.track_id)
                stands = new and (new.status, new.spine, new.counted) == (
                    call.status,
                    call.spine,
                    True,
                )
                upheld += bool(new and stands and new.reviewed and request.action == "confirm")
                changed += not stands
    if not upheld + changed:
        return None
    # One answer may settle several calls of a track, but the person looked at one.
    if request.action == "cannot_tell":
        return Review(undecided=1, blind=request.blind)
    return Review(upheld=int(not changed), overturned=int(bool(changed)), blind=request.blind)


def _undoing(catalogue: Catalogue, request: Undo) -> TracksEdited:
    if request.edit in catalogue.edits.unknown(request.position):
        cause = f"Edit {request.edit} was made by a later release."
        raise SpinestreamError(request.position, cause, "Upgrade spinestream to undo it.")
    for record in catalogue.edits.records():
        if (record.id, record.position) == (request.edit, request.position):
            return TracksEdited(**json.loads(record.event) | {"undo": True})
    cause = f"Edit {request.edit} is not in force here."
    raise SpinestreamError(request.position, cause, "It may have been undone already.")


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
