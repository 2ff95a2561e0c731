"""Stacks too poor to link, and the report for the person at the rig."""

from dataclasses import replace

import numpy as np

from algorithms.model.alignment import Alignment, rigid_fit
from algorithms.model.memory import Baseline, Memory
from algorithms.model.observation import Observation, extent_um
from algorithms.model.time_point import Flag, RigReport
from algorithms.registration.skeleton import inside, shaft_of

_MIN_DENDRITE_UM = 3.0
_TINY = 1e-9


def is_blank(observation: Observation) -> bool:
    length_um = sum(dendrite.length_um for dendrite in observation.dendrites)
    return length_um < _MIN_DENDRITE_UM or not observation.quality.signal > 0


def baseline_of(observation: Observation) -> Baseline:
    """Of one stack that is not blank."""
    quality = observation.quality
    length_um = sum(dendrite.length_um for dendrite in observation.dendrites)
    z, y, x = extent_um(observation).tolist()
    return Baseline(
        stacks=1,
        signal=quality.signal,
        signal_to_noise=quality.signal / max(quality.noise, _TINY),
        sharpness=quality.sharpness,
        spines_per_um=sum(not spine.weak for spine in observation.spines) / length_um,
        first_signal=quality.signal,
        first_extent_um=(z, y, x),
    )


def extend_baseline(baseline: Baseline, observation: Observation) -> Baseline:
    new, count = baseline_of(observation), baseline.stacks + 1
    means = {
        name: getattr(baseline, name) + (getattr(new, name) - getattr(baseline, name)) / count
        for name in ("signal", "signal_to_noise", "sharpness", "spines_per_um")
    }
    return replace(baseline, stacks=count, **means)


def fault(stack: Baseline, usual: Baseline) -> Flag | None:
    """A mild fall in quality is a fault only if it upset the count of spines; a steep one always.

    Spines that vanish from a stack of the usual quality are a finding, and are not flagged.
    """
    sharpness = stack.sharpness / max(usual.sharpness, _TINY) if usual.sharpness > 0 else 1.0
    clarity = stack.signal_to_noise / usual.signal_to_noise
    signal = stack.signal / usual.signal
    spines = stack.spines_per_um / usual.spines_per_um if usual.spines_per_um else 1.0
    # Blur hides spines; noise hides them or passes for them.
    thinned = spines < 0.7 and (signal < 0.7 or sharpness * spines < 0.45)
    if sharpness < (0.85 if thinned else 0.75 if signal < 0.45 else 0.55):
        return "defocused"
    if signal < 0.8 and clarity < (0.35 if 0.65 < spines < 1.4 else 0.55):
        return "bleached"
    return None


def rig_report(observation: Observation, alignment: Alignment, memory: Memory) -> RigReport:
    points, extent = shaft_of(observation).points_um, extent_um(observation)
    motion = rigid_fit(alignment.to_reference(points), points)
    first_middle = np.array(memory.baseline.first_extent_um) / 2
    z, y, x = (motion.to_reference(first_middle) - extent / 2).tolist()
    first = alignment.to_stack(memory.atlas.shaft.points_um[: memory.atlas.first_count])
    return RigReport(
        drift_um=(z, y, x),
        rotation_deg=motion.rotation_deg,
        relative_signal=observation.quality.signal / memory.baseline.first_signal,
        dendrite_out_of_view=float(1 - inside(first, extent, -observation.voxel.zyx_um / 2).mean()),
    )
