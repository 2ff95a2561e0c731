"""A shaft along x with a head beside it, whose light is known."""

import numpy as np
import pytest

from algorithms.evidence.light import read_light
from algorithms.model.alignment import rotation
from algorithms.volume import Volume, VoxelSize

HEAD_UM = np.array([[4.0, 7.5, 6.0]])


def volume(head=0.5, pixel_um=0.12, planes=9, shift_um=(0, 0), turn=0.0, gain=100, offset=0):
    y, x = np.indices((round(12 / pixel_um),) * 2) * pixel_um - 6 - np.reshape(shift_um, (2, 1, 1))
    y, x = np.cos(turn) * y - np.sin(turn) * x, np.sin(turn) * y + np.cos(turn) * x
    plane = np.exp(-(y**2) / 0.5) + 0.7 * np.exp(-((y + 1.4) ** 2 + (x - 1) ** 2) / 0.3)
    plane += head * np.exp(-((y - 1.5) ** 2 + x**2) / 0.5)
    return Volume(np.array([gain * plane + offset] * planes), VoxelSize(1, pixel_um, pixel_um))


def light(stack, places_um=HEAD_UM, **more):
    return read_light(stack, places_um, np.zeros(1), **more)


@pytest.mark.parametrize(
    "how",
    [{}, {"gain": 3000, "offset": -200}, {"pixel_um": 0.07}, {"pixel_um": 0.2}, {"planes": 1}],
)
def test_the_light_is_a_share_of_the_shafts_on_any_microscope(how):
    # Smoothing and the spot widen a Gaussian head of variance 0.25, and smoothing widens the shaft.
    expected = 0.5 * 0.25 / (0.25 + 0.17**2 + 0.22**2) / np.sqrt(0.25 / (0.25 + 0.17**2))
    empty, spiny = (light(volume(head, **how)).light[0] for head in (0, 0.5))
    assert spiny - empty == pytest.approx(expected, rel=0.1)
    assert empty < 0.05


def test_a_place_follows_its_surroundings_where_the_alignment_is_off():
    seen = light(volume(0, shift_um=(0.3, -0.4)), like=(volume(), HEAD_UM, np.eye(2)))
    assert seen.place_um - HEAD_UM == pytest.approx(np.array([[0, 0.3, -0.4]]), abs=0.1)


def test_pictures_are_compared_as_the_tissue_lies():
    turned, back = volume(turn=1.0), rotation(1.0)
    place_um = (HEAD_UM - [0, 6, 6]) @ back.T + [0, 6, 6]
    fitting, crossed = (
        light(turned, place_um, like=(volume(), HEAD_UM, axes)).mismatch[0]
        for axes in (back.T[1:, 1:], np.eye(2))
    )
    assert fitting < 0.02 < 0.1 < crossed
