"""Keep or retake, and why. It is advice alone: a stack to be retaken is used where it can be."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

from algorithms.model.coverage import Cause, Coverage, PoorStretch
from algorithms.model.time_point import Flag, TimePoint

MOST_POOR = 0.2  # of the reference's dendrite, without what lies outside the stack ...
LEAST_JUDGED = 2 / 3  # ... since no field is found again exactly
_WORTH_SAYING = 0.05
_SEGMENTS_NAMED = 8
_HARMLESS = ("border", "granule")  # to the rest of the stack

FLAG_WARNINGS: dict[Flag, str] = {
    "blank": "No dendrite can be seen. Check the shutter, the laser and the immersion water.",
    "defocused": "The stack is blurred. Check the focus and the immersion water.",
    "bleached": "The signal is too weak to judge spines. Check the laser power and the detector.",
    "other_field": "This is not the field of the earlier stacks. Check the stage and file name.",
    "excluded": "A person excluded this stack.",
    "superseded": "Another attempt at this visit takes its place.",
}
# What a stretch is, and what to do about it.
CAUSES: dict[Cause, tuple[str, str]] = {
    "outside": ("outside the stack or at its edge", "Recentre, refocus or take a larger stack."),
    "border": ("under a blank border or a burnt-in label", "Save the stack as it was scanned."),
    "flash": ("hidden by flashes or stray light", "Shield the objective from the light."),
    "dark": ("in dark planes or lines", "Check the shutter, the laser and the detector's gate."),
    "motion": ("distorted by motion", "Check the head fixation, the window and the anaesthesia."),
    "noise": ("too noisy, with too few photons", "Raise the power, or average more frames."),
    "granule": ("beside granules that glow in every channel", "They were not taken for spines."),
    "dim": ("too dim to be seen", "Check the window and the immersion water for a shadow."),
    "blurred": ("blurred", "Check the immersion water for a bubble, and the window."),
    "unaligned": ("unlike the stack before", "Check that the animal and the window keep still."),
}


@dataclass(frozen=True)
class Advice:
    word: Literal["keep", "retake"]
    reason: str
    judged: float | None  # the share of the reference's dendrite; None if that is unknown
    troubles: tuple[str, ...] = ()  # a sentence for each cause of poor stretches, the worst first


def advice_for(time_point: TimePoint) -> Advice:
    """A superseded attempt is judged on its own merits, so its advice stays what it was."""
    flag, coverage = time_point.flag, time_point.coverage
    if flag == "superseded" and coverage:
        flag = coverage.fault
    if flag:
        # An artefact may be why the stack seems blank, blurred or foreign, so it comes first.
        causes = (
            CAUSES[e.cause] for e in time_point.observation.spoiled if e.cause not in _HARMLESS
        )
        artefacts = tuple(f"Some or all of the stack is {what}. {fix}" for what, fix in causes)
        return Advice("retake", " ".join([*artefacts, FLAG_WARNINGS[flag]]), 0.0, artefacts)
    if coverage is None:
        return Advice("keep", "An earlier release linked it, and found no fault.", None)
    troubles = _troubles(coverage, _WORTH_SAYING)
    poor = sum(stretch.share for stretch in coverage.poor if stretch.cause != "outside")
    if poor > MOST_POOR or coverage.judged < LEAST_JUDGED:
        troubles = troubles or _troubles(coverage, 0.0)
        return Advice("retake", " ".join(troubles), coverage.judged, troubles)
    reason = "Most of the dendrite is clear." if troubles else "The dendrite is clear."
    inside = Coverage(tuple(stretch for stretch in coverage.poor if stretch.cause != "outside"))
    return Advice("keep", reason, coverage.judged, _troubles(inside, _WORTH_SAYING))


def _troubles(coverage: Coverage, least_share: float) -> tuple[str, ...]:
    by_cause: dict[Cause, list[PoorStretch]] = defaultdict(list)
    for stretch in coverage.poor:
        by_cause[stretch.cause].append(stretch)
    shares = {cause: sum(each.share for each in own) for cause, own in by_cause.items()}
    return tuple(
        f"{shares[cause]:.0%} of the dendrite is {CAUSES[cause][0]}, on "
        f"{_segments(by_cause[cause])}. {CAUSES[cause][1]}"
        for cause in sorted(shares, key=lambda cause: -shares[cause])
        if shares[cause] >= least_share
    )


def _segments(stretches: list[PoorStretch]) -> str:
    longest_first = sorted(stretches, key=lambda stretch: -stretch.share)
    ids = list(dict.fromkeys(stretch.segment for stretch in longest_first))
    names = [str(each) for each in sorted(ids[:_SEGMENTS_NAMED])]
    if len(ids) > _SEGMENTS_NAMED:
        names.append(f"{len(ids) - _SEGMENTS_NAMED} more")
    *first, last = names
    return f"segments {', '.join(first)} and {last}" if first else f"segment {last}"
