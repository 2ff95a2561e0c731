"""Named imaging conditions on the simulator, for the benchmark and the tests."""

from dataclasses import replace

import numpy as np

from algorithms.simulation.series import SimulatedStack, Simulation, SimulationSettings, Truth

USUAL = SimulationSettings(time_points=1, shape=(10, 256, 256), dendrites=1, branches_per_um=0)
CONDITIONS = {
    "usual": USUAL,
    "0.02 um pixels": replace(USUAL, pixel_size_um=0.02, shape=(6, 800, 800), photons=4),
    "0.25 um pixels": replace(USUAL, pixel_size_um=0.25, shape=(10, 160, 160), photons=200),
    "0.3 um z step": replace(USUAL, z_step_um=0.3, shape=(30, 256, 256), photons=20),
    "2 um z step": replace(USUAL, z_step_um=2.0, shape=(6, 256, 256)),
    "single plane": replace(USUAL, shape=(1, 256, 256)),
    "projection": replace(USUAL, specks_per_1000_um3=0.5),
    "8 um field": replace(USUAL, pixel_size_um=0.0625, shape=(5, 128, 128), spines_per_um=0.8),
    "clean": replace(USUAL, photons=3000, gain=1, full_scale=65535),
    "photon-starved": replace(USUAL, photons=8, gain=1, offset=0),
    "saturated shaft": replace(USUAL, full_scale=255),
    "high background": replace(USUAL, background=0.3, offset=2000, photons=150, gain=4),
    "crossing dendrites": replace(USUAL, dendrites=3, shape=(6, 320, 320)),
}


def imaged(condition: str, seed: int) -> SimulatedStack:
    stack = Simulation(replace(CONDITIONS[condition], seed=seed)).stack(0)
    return _projected(stack) if condition == "projection" else stack


def _projected(stack: SimulatedStack) -> SimulatedStack:
    flat = np.array([0, 1, 1])
    truth = Truth(
        tuple(
            replace(seen, dendrite=replace(seen.dendrite, points_um=seen.dendrite.points_um * flat))
            for seen in stack.truth.dendrites
        ),
        tuple(replace(spine, head_um=(0, *spine.head_um[1:])) for spine in stack.truth.spines),
    )
    return SimulatedStack(stack.pixels.max(axis=1, keepdims=True), stack.voxel, truth)
