from dataclasses import replace

import numpy as np
import pytest

from algorithms.curation.drawn_stretches import all_stretches
from algorithms.curation.sheet import Sheet
from algorithms.curation.straightened import straightened
from algorithms.curves import distances_along
from algorithms.dendrites.slab import OVERRUN, PIXEL_UM, ROWS
from tests.support.cases import SPINE, TISSUE, observations_of
from tests.support.edits import Desk
from tests.support.phantom import Tissue, Visit
from tests.support.sign_off import lines_around

MARKS = {"present": "#", "absent": ".", "undecidable": "?"}


def sheet_of(story):
    """The sheet, and the column of the story's spine, whose foot is 6 um from the start."""
    desk = Desk(observations_of(story)[0])
    sheet = Sheet(desk.time_points, lines_around(desk))
    heads = [TISSUE.heads[SPINE] + (0, 0.3 * t, 0) for t in range(len(story))]
    (site,) = (
        site
        for site in sheet.sites()
        if any(
            c.head_um and np.allclose(c.head_um[1:], heads[t][1:], atol=0.35)
            for t, c in site.items()
        )
    )
    return desk, sheet, site


@pytest.mark.parametrize(
    ("story", "shown"),
    [("##..", "##.."), ("uu##", "??##"), ("#u..", "#?.."), ("#b##", "###"), ("w.ww", "w ww")],
)
def test_a_site_is_one_column_with_an_answer_at_each_visit(story, shown):
    _, _, site = sheet_of(story)
    cells = [site[t] for t in sorted(site)]
    assert "".join(MARKS.get(c.answer, "w" if c.head_um else " ") for c in cells) == shown
    assert np.ptp([cell.spot_um[:2] for cell in cells], axis=0).max() < 0.5
    assert cells[0].spot_um[0] == pytest.approx(OVERRUN * PIXEL_UM + 6, abs=0.8)


def test_a_head_is_at_its_mark_in_the_picture_and_beyond_the_stack_is_unknown():
    desk, sheet, site = sheet_of("####")
    time_point = desk.time_points[3]
    observation = time_point.observation
    voxel_um, pixels = observation.voxel.zyx_um, np.zeros(observation.shape, "u1")
    for points, grey in ((lines_around(desk)[3], 100), ([site[3].head_um], 250)):
        for z, y, x in np.rint(points / voxel_um).astype(int):
            pixels[z, y - 4 : y + 5, x - 4 : x + 5] = grey
    projection = straightened(sheet.shaft, time_point, lambda *window: pixels[window])[-1]
    row, column = np.argwhere(projection > 0.8 * np.nanmax(projection)).mean(axis=0)
    found_um = column * PIXEL_UM, (row - (ROWS - 1) / 2) * PIXEL_UM
    assert found_um == pytest.approx(site[3].spot_um[:2], abs=0.25)

    shallow = replace(time_point, observation=replace(observation, shape=(2, 512, 512)))
    assert np.isnan(straightened(sheet.shaft, shallow, lambda *window: pixels[window])).all()


def test_the_stretches_tile_the_dendrite_whatever_changed_on_it():
    tissue = Tissue(seed=2, field_um=70, dendrites=2)
    lost = dict.fromkeys(range(0, len(tissue.heads), 4), 0)
    tilings = []
    for confidence in ({}, lost):
        desk = Desk([tissue.observe(Visit(confidence=each))[0] for each in ({}, confidence)])
        tilings.append([line for _, line in all_stretches(desk.time_points)])
    assert all(map(np.array_equal, *tilings))
    lengths_um = [distances_along(line)[-1] for line in tilings[0]]
    whole_um = sum(each.length_um for each in desk.time_points[0].observation.dendrites)
    assert sum(lengths_um) == pytest.approx(whole_um)
    assert max(lengths_um) <= 45


def test_dendrite_that_only_one_visit_shows_is_not_drawn():
    lines = [list(all_stretches(Desk(observations_of(s)[0]).time_points)) for s in ("##", "#u")]
    assert len(lines[1]) < len(lines[0])
