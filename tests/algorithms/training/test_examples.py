import numpy as np

from algorithms.training.necks import with_swollen_necks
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
