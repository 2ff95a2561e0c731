import numpy as np

from algorithms.detection.pairs import GONE, HEADS, MAPS
from algorithms.training.example import Example, reused
from algorithms.training.necks import with_swollen_necks
from algorithms.training.pair_examples import PairScene, Visit, pair_source
from algorithms.training.shaft_examples import mixed_example, simulated_scene
from algorithms.training.spine_examples import SCENE_ROWS, SpineScene, spine_source


def test_the_target_follows_the_head_through_every_distortion():
    rows, columns = np.indices((SCENE_ROWS, 120))
    head = np.exp(-((rows - 70) ** 2 + (columns - 60) ** 2) / 6)
    shaft = np.exp(-((rows - SCENE_ROWS / 2) ** 2) / 12)
    planes = np.float32([shaft + head] * 7)
    scene = SpineScene(
        planes, rows >= 0, np.array([[70.0, 60]]), np.abs(columns[0] - 60) < 10, np.ones(120)
    )
    source, rng = spine_source([scene]), np.random.default_rng(0)
    for example in (source(rng) for _ in range(30)):
        assert example.target.max() > 0.9
        assert example.planes[:-1].mean(axis=0)[example.target > 0.8].mean() > 0.6
        assert (example.weight == 0).any()


def spiny_and_bare():
    rows, columns = np.indices((SCENE_ROWS, 120))
    head = np.exp(-((rows - 70) ** 2 + (columns - 60) ** 2) / 6)
    shaft = np.exp(-((rows - SCENE_ROWS / 2) ** 2) / 12)
    spiny = Visit(np.float32([shaft + head] * 7), np.ones(120), np.array([[70.0, 60]]), np.r_[0])
    bare = Visit(np.float32([shaft] * 7), np.ones(120), np.zeros((0, 2)), np.zeros(0, int))
    return PairScene((spiny, bare), rows >= 0, np.abs(columns[0] - 60) < 10, (spiny, bare))


def test_a_head_that_one_visit_lacks_is_gone_in_the_maps_of_the_visit_that_has_it():
    source = pair_source([spiny_and_bare()], erased=0, with_earlier=0)
    rng, sides, contrasts = np.random.default_rng(0), set(), []
    for example in (source(rng) for _ in range(30)):
        targets = example.target.reshape(2, MAPS, *example.target.shape[1:])
        side = targets[:, HEADS].max(axis=(1, 2)).argmax()
        assert targets[side, GONE].max() > 0.9
        assert targets[1 - side, [HEADS, GONE]].max() == 0
        light = [p[:-1, targets[side, HEADS] > 0.8].mean() for p in np.split(example.planes, 3)]
        assert not np.split(example.planes, 3)[2].any()
        contrasts.append(light[side] - light[1 - side])
        sides.add(side)
    assert sides == {0, 1}
    assert np.median(contrasts) > 0.3


def test_the_visit_before_a_pair_often_has_a_spine_that_is_lost_and_never_one_that_is_new():
    source = pair_source([spiny_and_bare()], erased=0, with_earlier=1)
    rng, had = np.random.default_rng(0), ([], [])
    for example in (source(rng) for _ in range(80)):
        heads = example.target[HEADS::MAPS]
        side = heads.max(axis=(1, 2)).argmax()
        light = [p[:-1, heads[side] > 0.8].mean() for p in np.split(example.planes, 3)]
        if light[side] > light[1 - side] + 0.3:  # not obscured
            had[side].append(light[2] > (light[0] + light[1]) / 2)
    lost, new = map(np.mean, had)
    assert 0.3 < lost < 0.85  # planted in 65 of 100, and moved a little
    assert new < 0.15


def test_shaft_targets_lie_on_the_bright_lines():
    rng = np.random.default_rng(0)
    dendrites, clutter = ([simulated_scene(rng, dendrites=kind)] for kind in (True, False))
    examples = [mixed_example(rng, dendrites, clutter) for _ in range(20)]
    seen, target = np.array([(example.planes[1], example.target) for example in examples]).swapaxes(
        0, 1
    )
    assert seen[target > 0.8].mean() > 2 * seen[target < 0.01].mean()


def test_a_swelling_is_planted_on_the_neck_and_clear_of_the_head():
    rows, columns = np.indices((80, 80))
    # The spine leaves the shaft at column 30 and leans to its head at row 62, column 40.
    aside = columns - 30 - (rows - 43.25) * 10 / 18.75
    neck = 0.3 * np.exp(-(aside**2) / 4) * (rows > 40) * (rows < 62)
    head = np.exp(-((rows - 62) ** 2 + (columns - 40) ** 2) / 6)
    planes, rng = (
        np.float32([neck + head + np.exp(-((rows - 39.5) ** 2) / 12)]),
        np.random.default_rng(0),
    )
    added = [with_swollen_necks(rng, planes, np.array([[62.0, 40]]))[0] - planes for _ in range(60)]
    peaks = [np.unravel_index(blob.argmax(), rows.shape) for blob in added if blob.any()]
    assert 5 < len(peaks) < 30
    assert all(abs(aside[peak]) < 1.5 and 42 < peak[0] < 58 for peak in peaks)


def test_targets_stay_with_their_pixels_when_examples_are_reused():
    made = []

    def source(rng):
        made.append(rng.random((2, 4, 4)))
        return Example(made[-1], made[-1][0], made[-1][1])

    again, rng = reused(source, times=4), np.random.default_rng(0)
    for example in (again(rng) for _ in range(4000)):
        assert np.array_equal(example.planes, [example.target, example.weight])
    assert 1500 < len(made) < 2000
