"""Adapting the spine net to new labels."""

from collections.abc import Callable, Sequence

import numpy as np

from algorithms.nets.runtime import load_net
from algorithms.training import unet
from algorithms.training.example import mixture
from algorithms.training.fitting import Schedule, fit
from algorithms.training.spine_examples import (
    SpineScene,
    simulated_scenes,
    spine_source,
    unchanged_elsewhere,
)

LEARNING_RATE = 6e-4
SIMULATED_SHARE = 0.25  # a few labelled dendrites alone would make it forget all others
STEPS_PER_SIMULATED_STACK = 20
MOST_SIMULATED_STACKS = 60


def fine_tune(
    start: bytes, scenes: Sequence[SpineScene], steps: int, on_step: Callable[[float], None]
) -> bytes:
    rng = np.random.default_rng(0)
    stacks = min(steps // STEPS_PER_SIMULATED_STACK + 2, MOST_SIMULATED_STACKS)
    simulated = [scene for _ in range(stacks) for scene in simulated_scenes(rng)]
    real = spine_source(scenes)
    if any(scene.judged is not None for scene in scenes):
        real = unchanged_elsewhere(real, load_net("spines", start))
    source = mixture(
        [
            (1 - SIMULATED_SHARE, real),
            (SIMULATED_SHARE, spine_source(simulated, simulated=True)),
        ]
    )
    weights = fit(unet.from_onnx(start), source, Schedule(steps, LEARNING_RATE), on_step)
    return unet.to_onnx(weights, "spines")
