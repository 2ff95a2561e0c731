"""From the request to sign stretches off, to its edit."""

from functools import lru_cache

import numpy as np

from algorithms.curation.edits import EditError, Editor, depth_beside, measure_added
from algorithms.curation.sign_off import Lines, Site, marks_of_sign_off
from algorithms.curves import distances_along
from algorithms.model.edit import Edit, Signature
from algorithms.model.observation import POINT_SPACING_UM, Spine, extent_um
from algorithms.model.time_point import same_field
from algorithms.volume import Point
from streamer.events.messages import now
from streamer.pipeline.tracks.edit_requests import Click, ScoredStretch, SignOff
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.catalogue import Catalogue
from streamer.store.records import Version

_LONGEST_UM = 5000.0  # of one line; far more than any field holds


def sign_off_of(catalogue: Catalogue, version: Version, request: SignOff, edit_id: int) -> Edit:
    time_points = catalogue.tracks.series(version, edited=not request.second)
    stack_ids = [time_point.stack.id for time_point in time_points]
    editor = Editor(time_points, stack_ids)
    image = lru_cache(1)(lambda t: LinkInput.of(catalogue, time_points[t].stack).image())

    def measure(t: int, near_um: Point) -> Spine:
        observation = time_points[t].observation
        slack = observation.voxel.zyx_um[1:]
        if np.any((near_um[1:] < -slack) | (near_um[1:] > extent_um(observation)[1:] + slack)):
            raise EditError("A spine is outside the stack.", "Mark it as undecidable there.")
        if not observation.dendrites:
            raise EditError("A spine is at a visit with no dendrite.", "Draw or choose one.")
        return measure_added(image(t), observation, near_um)

    scored = [_scored(editor, stretch) for stretch in request.stretches]
    marks = marks_of_sign_off(time_points, stack_ids, scored, edit_id, measure)
    how = request.model_dump(include={"scorer", "blind", "second", "imported", "seconds", "drawn"})
    signature = Signature(time=now(), **how)
    newest = max(mark.stack for mark in marks)
    return Edit(edit_id, request.action, tuple(marks), (), newest, signature=signature)


def _scored(editor: Editor, stretch: ScoredStretch) -> tuple[Lines, list[Site]]:
    def place(t: int, click: Click) -> Point:
        y_um, x_um = click.y_um, click.x_um
        z_um = depth_beside(editor.good(t), y_um, x_um) if click.z_um is None else click.z_um
        return z_um, y_um, x_um

    lines = {
        line.t: np.array([place(line.t, each) for each in line.points]) for line in stretch.lines
    }
    first, *others = (editor.good(t) for t in lines)
    if len(lines) < len(stretch.lines) or not all(same_field(first, each) for each in others):
        raise EditError("A stretch has one line in each visit of one field.", "Leave the rest out.")
    if not all(POINT_SPACING_UM <= distances_along(m)[-1] <= _LONGEST_UM for m in lines.values()):
        raise EditError("A line has no length, or far too much.", "Give it in micrometres.")
    sites = []
    for site in stretch.sites:
        times = [*(seen.t for seen in site.present), *site.undecidable]
        if len(set(times)) < len(times) or not lines.keys() >= set(times):
            cause = "A spine has two answers at one visit, or one at a visit without a line."
            raise EditError(cause, "Give one answer for each visit that was scored.")
        present = {seen.t: place(seen.t, seen) for seen in site.present}
        sites.append(Site(present, frozenset(site.undecidable)))
    return lines, sites
