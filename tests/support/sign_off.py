"""Signing a stretch off at a `Desk`, or in a `Lab`."""

from algorithms.curation.sign_off import Site, marks_of_sign_off, tracks_on
from algorithms.model.edit import Edit, Signature
from tests.support.cases import SPINE, TISSUE
from tests.support.phantom import Visit, make_spine


def lines_around(desk, first_um=-6, last_um=6):
    """A stretch of the tissue's true centre line, measured from the story's spine."""
    at = TISSUE.point[SPINE]
    line = TISSUE.lines[TISSUE.owner[SPINE]][at + 4 * first_um : at + 4 * last_um + 1]
    good = (t for t, each in enumerate(desk.time_points) if not each.flag)
    return {t: TISSUE.place(line, Visit(shift_um=(0, 0.3 * t, 0))) for t in good}


def sites_shown(time_points, lines):
    """By track id."""
    return {
        i: Site(
            {
                t: v.place_um
                for t in lines
                for v in time_points[t].verdicts
                if v.track_id == i and v.spine is not None
            }
        )
        for i in sorted(tracks_on(time_points, lines))
    }


def site_of(story, offset_um=(0, 0, 0)):
    """The story's spine: `#` present, `.` absent and `?` undecidable."""
    heads = [TISSUE.heads[SPINE] + (0, 0.3 * t, 0) + offset_um for t in range(len(story))]
    return Site(
        {t: tuple(heads[t].tolist()) for t, mark in enumerate(story) if mark == "#"},
        frozenset(t for t, mark in enumerate(story) if mark == "?"),
    )


def sign_off(desk, lines, sites, second=False):
    number, shown = len(desk.edits) + 1, desk.linked if second else desk.time_points
    marks = marks_of_sign_off(
        shown, desk.stack_ids, [(lines, list(sites))], number, lambda _, at: make_spine(at, at)
    )
    signature = Signature("Ada", "2025-01-01T00:00:00+00:00", second=second)
    desk.edits.append(
        Edit(number, "sign_off", tuple(marks), (), max(desk.stack_ids), signature=signature)
    )
    desk.publish()


def point(zyx):
    return {f"{axis}_um": float(value) for axis, value in zip("zyx", zyx, strict=True)}


def sign(lab, lines, sites, **more):
    stretch = {
        "lines": [{"t": t, "points": [*map(point, line)]} for t, line in lines.items()],
        "sites": [{"present": [{"t": t, **point(at)} for t, at in own.items()]} for own in sites],
    }
    lab.edit("sign_off", stretches=[stretch], **more)
