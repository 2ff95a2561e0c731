"""A person's edits: what may be asked, and working it out with its events. Nothing here writes."""

import json
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from algorithms.curation.edits import EditError, Editor, MarksAndRules, depth_beside, measure_added
from algorithms.model.edit import Edit
from algorithms.model.observation import Spine
from algorithms.volume import Point
from streamer.errors import SpinestreamError
from streamer.events.messages import SpineRevised, TracksEdited
from streamer.pipeline.link_input import LinkInput
from streamer.pipeline.updates import Update, Updates
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint, Version

Index = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Micrometres = Annotated[float, Field(allow_inf_nan=False, ge=-1e6, le=1e6, strict=True)]


class _Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    position: str
    seen_seq: Index | None = None  # refused if ids or time points have changed since this event


class OfSighting(_Request):
    action: Literal["confirm", "split"]
    t: Index
    track_id: Index


class Reject(_Request):
    action: Literal["reject"]
    t: Index | None = None  # the whole track if None
    track_id: Index


class Add(_Request):
    action: Literal["add"]
    t: Index
    x_um: Micrometres
    y_um: Micrometres
    z_um: Micrometres | None = None  # sought beside the nearest dendrite if None
    track_id: Index | None = None  # the track that it belongs to, if the person knows


class Join(_Request):
    action: Literal["join"]
    t: Index
    track_id: Index
    other_t: Index
    other_track_id: Index


class ExcludeDendrite(_Request):
    action: Literal["exclude_dendrite"]
    t: Index
    dendrite_id: Index


class ExcludeStack(_Request):
    action: Literal["exclude_stack"]
    t: Index


class Undo(_Request):
    action: Literal["undo"]
    edit: Index


NewEdit = OfSighting | Reject | Add | Join | ExcludeDendrite | ExcludeStack
EditRequest = Annotated[NewEdit | Undo, Field(discriminator="action")]


@dataclass(frozen=True)
class Edited:
    update: Update  # its last event is `event`
    event: TracksEdited
    edit: Edit | None  # None for an undo


def work_out_edit(updates: Updates, version: Version, request: EditRequest) -> Edited:
    catalogue, position = updates.catalogue, version.position
    edits, edit = catalogue.edits.in_force(position), None
    if isinstance(request, Undo):
        event = _undoing(catalogue, request)
        edits = [each for each in edits if each.id != request.edit]
    else:
        if request.seen_seq is not None and catalogue.events.renumbered(position, request.seen_seq):
            cause = "The tracks were linked again while you looked at them."
            raise SpinestreamError(position, cause, "Look again, and repeat the edit.")
        try:
            edit = _new_edit(catalogue, version, request)
        except EditError as error:
            raise SpinestreamError(position, *error.args) from None
        edits.append(edit)
        named = request.model_dump(include={*TracksEdited.model_fields})
        event = TracksEdited(**named, edit=edit.id)
    update = updates.under(version, edits)
    revised = [each for each in update.events if isinstance(each, SpineRevised)]
    event = event.model_copy(update={"revised": len(revised)})
    if edit and edit.action == "add":
        x_um, y_um = edit.marks[0].place_um[:0:-1]
        here = [each for each in revised if each.t == event.t and each.dendrite_id is not None]
        if here:
            added = min(here, key=lambda e: abs((e.x_um or 0) - x_um) + abs((e.y_um or 0) - y_um))
            event = event.model_copy(update={"track_id": added.track_id})
    return Edited(replace(update, events=[*update.events, event]), event, edit)


def _undoing(catalogue: Catalogue, request: Undo) -> TracksEdited:
    for record in catalogue.edits.records():
        if (record.id, record.position) == (request.edit, request.position):
            return TracksEdited(**json.loads(record.event) | {"undo": True})
    cause = f"Edit {request.edit} is not in force here."
    raise SpinestreamError(request.position, cause, "It may have been undone already.")


def _new_edit(catalogue: Catalogue, version: Version, request: NewEdit) -> Edit:
    time_points = catalogue.tracks.series(version)
    stack_ids = [time_point.stack.id for time_point in time_points]
    editor = Editor(time_points, stack_ids)
    marks, rules = _marks_and_rules(catalogue, time_points, editor, request)
    whole = isinstance(request, Reject) and request.t is None
    edit_id = catalogue.edits.next_id()
    return Edit(edit_id, request.action, tuple(marks), tuple(rules), max(stack_ids), whole)


def _marks_and_rules(
    catalogue: Catalogue, time_points: list[StoredTimePoint], editor: Editor, request: NewEdit
) -> MarksAndRules:
    match request:
        case OfSighting():
            action = editor.confirm if request.action == "confirm" else editor.split
            return action(request.t, request.track_id)
        case Reject():
            return editor.reject(request.t, request.track_id)
        case Join():
            return editor.join(request.t, request.track_id, request.other_t, request.other_track_id)
        case ExcludeDendrite():
            return editor.exclude_dendrite(request.t, request.dendrite_id)
        case ExcludeStack():
            return editor.exclude_stack(request.t)
        case Add(t=t, y_um=y_um, x_um=x_um):
            time_point = editor.good(t)
            z_um = depth_beside(time_point, y_um, x_um) if request.z_um is None else request.z_um

            def measure(near_um: Point) -> Spine:
                image = LinkInput.of(catalogue, time_points[t].stack).image()
                return measure_added(image, time_point.observation, near_um)

            return editor.add(t, (z_um, y_um, x_um), request.track_id, measure)
