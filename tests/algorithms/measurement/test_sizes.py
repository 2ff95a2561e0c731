from dataclasses import replace

from algorithms.measurement.sizes import sizes_from_light
from tests.support.phantom import make_spine

SPINE = replace(
    make_spine((0, 1, 0), (0, 0, 0)), brightness=(-9.0, 40.0), relative_brightness=(-0.996, 0.4)
)


def known(channel):
    return {name: v for name, v in sizes_from_light(SPINE, channel).items() if v is not None}


def test_negative_light_in_the_cell_fill_leaves_no_size_and_no_volume():
    assert known(0) == {"brightness_ch2": 40, "relative_brightness_ch2": 0.4}


def test_negative_light_in_another_channel_costs_only_that_channel():
    assert known(1) == known(0) | {"brightness": 40, "relative_brightness": 0.4, "volume_um3": 0.2}
