"""The usual quality of a field's stacks, and those that are too poor to link."""

from dataclasses import replace

import numpy as np

from algorithms.model.coverage import Fault
from algorithms.model.memory import Baseline
from algorithms.model.observation import Observation, extent_um

_MIN_DENDRITE_UM = 3.0  # with less traced than this there is nothing to register
_RECENT_STACKS = 5  # the usual quality follows slow change over about this many

# Each limit below is a share of the value in the field's good stacks.
_BLURRED = 0.55  # sharpness at which necks and small heads are gone, whatever else holds
_BLURRED_IF_DIM = 0.75  # sharpness that marks defocus when the signal has fallen with it ...
_DIM = 0.45  # ... to this, since two-photon light drops steeply out of focus
_BLURRED_IF_THINNED = 0.85  # sharpness that marks defocus when it has hidden spines:
_THINNED = 0.7  # fewer spines than this ...
_DIMMER = 0.7  # ... with less signal than this ...
_THINNED_AND_BLURRED = 0.45  # ... or with spines times sharpness under this
_FADED = 0.8  # signal above which more noise is not bleaching
_NOISY = 0.35  # signal to noise at which faint spines are gone, whatever their count
_NOISY_IF_UPSET = 0.55  # signal to noise that marks bleaching when the count of spines ...
_USUAL_SPINES = (0.65, 1.4)  # ... is outside this: noise hides spines, or passes for them


def is_blank(observation: Observation) -> bool:
    length_um = sum(dendrite.length_um for dendrite in observation.dendrites)
    return length_um < _MIN_DENDRITE_UM or not observation.quality.signal > 0


def baseline_of(observation: Observation, zoom: float = 1.0) -> Baseline:
    """Of one stack that is not blank. `zoom` is one that its file does not record."""
    quality = observation.quality
    length_um = sum(dendrite.length_um for dendrite in observation.dendrites)
    z, y, x = extent_um(observation).tolist()
    return Baseline(
        stacks=1,
        signal=quality.signal,
        signal_to_noise=quality.signal / quality.noise if quality.noise > 0 else np.nan,
        sharpness=quality.sharpness * zoom,
        spines_per_um=sum(not spine.weak for spine in observation.spines) / length_um * zoom,
        first_signal=quality.signal,
        first_extent_um=(z, y, x),
    )


def extend_baseline(baseline: Baseline, observation: Observation, zoom: float) -> Baseline:
    """What this stack could not measure stays as it was."""
    new, count = baseline_of(observation, zoom), baseline.stacks + 1
    means = {}
    for name in ("signal", "signal_to_noise", "sharpness", "spines_per_um"):
        usual, now = getattr(baseline, name), getattr(new, name)
        mean = usual + (now - usual) / min(count, _RECENT_STACKS)
        means[name] = now if np.isnan(usual) else usual if np.isnan(now) else mean
    return replace(baseline, stacks=count, **means)


def new_normal(baseline: Baseline, observation: Observation) -> Baseline:
    """After a lasting change of power or objective. The rig report still refers to the first."""
    return replace(
        baseline_of(observation),
        stacks=baseline.stacks,
        first_signal=baseline.first_signal,
        first_extent_um=baseline.first_extent_um,
    )


def fault(stack: Baseline, usual: Baseline) -> Fault | None:
    """A mild fall in quality is a fault only if it upset the count of spines; a steep one always.

    Spines that vanish from a stack of the usual quality are a finding, and are not flagged.
    """
    sharpness = _share(stack.sharpness, usual.sharpness)
    clarity = _share(stack.signal_to_noise, usual.signal_to_noise)
    signal = _share(stack.signal, usual.signal)
    spines = _share(stack.spines_per_um, usual.spines_per_um)
    thinned = spines < _THINNED and (signal < _DIMMER or sharpness * spines < _THINNED_AND_BLURRED)
    if sharpness < (
        _BLURRED_IF_THINNED if thinned else _BLURRED_IF_DIM if signal < _DIM else _BLURRED
    ):
        return "defocused"
    upset = not _USUAL_SPINES[0] < spines < _USUAL_SPINES[1]
    if signal < _FADED and clarity < (_NOISY_IF_UPSET if upset else _NOISY):
        return "bleached"
    return None


def _share(value: float, usual: float) -> float:
    """What is unknown in either stack shows no fault."""
    return value / usual if usual > 0 and not np.isnan(value) else 1.0
