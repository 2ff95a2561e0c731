"""Each stage of registration against a known answer."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms.model.alignment import Alignment, empty_lattice, rotation
from algorithms.model.memory import Shaft
from algorithms.model.observation import extent_um
from algorithms.registration import deformable
from algorithms.registration.register import Registrar
from algorithms.registration.rigid import icrp, reciprocal_pairs, shaft_guesses
from algorithms.registration.skeleton import Landmarks, ShaftIndex, Skeleton, skeleton_of
from tests.support.phantom import Tissue, Visit

TISSUE = Tissue(seed=3)
AT_REST = Alignment(np.eye(3), np.zeros(3), *empty_lattice(np.array([30, 50, 50]), 8.0))
NO_SPINES = Landmarks(np.empty((0, 3)), np.empty((0, 3)), np.empty(0))


def shape(visit, tissue=TISSUE):
    return skeleton_of(tissue.observe(visit)[0])


def errors_um(alignment, visit, tissue=TISSUE):
    """In the plane, at the spines that both stacks show."""
    both = sorted(set(tissue.observe(visit)[1]) & set(tissue.observe(Visit())[1]) - {-1})
    heads = tissue.heads[both]
    error = alignment.to_reference(tissue.place(heads, visit)) - heads
    return np.linalg.norm(error[:, 1:], axis=1)


def register(visit, tissue=TISSUE, onto=None, **options):
    observation = tissue.observe(visit)[0]
    target = shape(Visit(seed=99), onto or tissue)
    return Registrar(**options).register(
        skeleton_of(observation), extent_um(observation), target, Alignment()
    )


def lines(*spans):
    """Straight branches along x, each given as (y, first x, last x)."""
    points = [[10.0, y, x] for y, first, last in spans for x in range(first, last)]
    branch = [n for n, (_, first, last) in enumerate(spans) for _ in range(first, last)]
    return Shaft(np.array(points), np.tile([0.0, 0, 1], (len(points), 1)), np.array(branch))


def test_coarse_search_finds_a_large_move_in_x_y_and_z():
    visit = Visit(shift_um=(8, -12, 11), turn_deg=10)
    (guess,) = shaft_guesses(shape(visit), shape(Visit()), np.arange(-20, 21, 2.5), 1)
    assert guess.rotation_deg == pytest.approx(-10, abs=2.5)
    assert guess.offset_um[0] == pytest.approx(-8, abs=0.5)
    assert errors_um(guess, visit).max() < 2


def test_icrp_recovers_a_rigid_move_although_the_overlap_is_partial():
    visit = Visit(shift_um=(1, 12, 0))
    start = Alignment(rotation(0.03), np.array([0, -11.5, 1.0]))
    rigid = icrp(ShaftIndex(shape(visit).shaft), ShaftIndex(shape(Visit()).shaft), start)
    assert errors_um(start, visit).mean() > 1
    assert errors_um(rigid, visit).max() < 0.2
    assert rigid.offset_um[0] == pytest.approx(-1, abs=0.1)


def test_a_branch_that_the_target_lacks_has_no_reciprocal_pairs():
    source, target = lines((10, 0, 20), (12, 0, 20)), lines((10, 0, 20))
    i, _ = reciprocal_pairs(ShaftIndex(source), ShaftIndex(target), Alignment())
    assert i.tolist() == list(range(20))


def test_deformation_lays_warped_shafts_on_their_targets():
    source, target = shape(Visit(warp_um=1.2, seed=4)), shape(Visit())
    index = ShaftIndex(target.shaft)

    def share_on_target(alignment):
        return index.beside(alignment.to_reference(source.shaft.points_um), 0.15)[1].mean()

    assert share_on_target(AT_REST) < 0.3
    assert share_on_target(deformable.deform(source, target, AT_REST, deformable.SHAFTS)) > 0.9


def test_repulsion_keeps_a_branch_off_its_neighbour():
    # The warp has dragged the far end of the upper branch on to the lower one.
    source = target = Skeleton(lines((9, 0, 33), (11.2, 0, 33)), NO_SPINES)
    dragged = AT_REST.lattice_um.copy()
    dragged[:, 5:, 1] = -2.3
    start, far_end = replace(AT_REST, lattice_um=dragged), source.shaft.points_um[-1]

    def clearance(repulsion):
        alignment = deformable.deform(source, target, start, [deformable.Step(30, 0.3)], repulsion)
        return alignment.to_reference(far_end)[1] - 9

    assert clearance(deformable.REPULSION) > clearance(0) + 0.1


def test_a_tracing_that_takes_the_other_fork_is_not_repelled():
    source = Skeleton(lines((9, 0, 25), (9, 25, 45)), NO_SPINES)
    target = Skeleton(lines((9.3, 0, 20), (9.3, 20, 45)), NO_SPINES)
    moved = deformable.deform(source, target, AT_REST, deformable.SHAFTS).to_reference(
        source.shaft.points_um
    )
    assert moved[:, 1] == pytest.approx(9.3, abs=0.02)


def test_spines_reveal_a_slide_along_a_straight_shaft():
    target = shape(Visit(), Tissue(seed=5, dendrites=1, straight=True, spines_per_um=1.0))
    marks, along = target.landmarks, target.shaft.tangents[0]
    slide = 2.0 * np.sin(marks.feet_um @ along / 15)[:, None] * along
    source = Skeleton(
        target.shaft, Landmarks(marks.heads_um + slide, marks.feet_um + slide, marks.weight)
    )

    def error(schedule):
        heads = deformable.deform(source, target, AT_REST, schedule).to_reference(
            source.landmarks.heads_um
        )
        return np.linalg.norm(heads - marks.heads_um, axis=1).max()

    assert error(deformable.SHAFTS) > 1.5
    assert error(deformable.SHAFTS_THEN_SPINES) < 0.25


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", [{}, {"dendrites": 1}, {"dendrites": 1, "straight": True}])
def test_a_known_warp_is_recovered_after_a_large_move(layout, seed):
    tissue = Tissue(seed=seed, **layout)
    gone = dict.fromkeys(range(0, 400, 6), 0)
    visit = Visit((6, 12, -11), 10, 1.0, confidence=gone, broken=True, specks=20, seed=seed)
    errors = errors_um(register(visit, tissue), visit, tissue)
    assert np.median(errors) < 0.2
    assert errors.max() < 0.6


def test_each_stage_lowers_the_error():
    visit = Visit((2, 3, -4), 4, 1.2, seed=6)
    rigid, shafts, spines = (
        errors_um(register(visit, depth=depth), visit).mean()
        for depth in ("rigid", "shafts", "spines")
    )
    assert rigid > shafts > spines


def test_dendrites_without_spines_register_by_their_shafts():
    visit = Visit((2, 3, -4), 4, confidence=dict.fromkeys(range(400), 0))
    assert errors_um(register(visit), Visit((2, 3, -4), 4)).max() < 0.5


@pytest.mark.parametrize("seed", range(4))
def test_other_tissue_is_refused(seed):
    assert register(Visit(), Tissue(seed=20 + seed), onto=TISSUE) is None
