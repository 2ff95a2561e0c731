"""A methods paragraph that says what was done to these stacks, and nothing else."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePosixPath

from algorithms.model.edit import Review
from streamer.export.report.provenance import Provenance

DETECTORS = {
    "net": "a convolutional neural network",
    "dot": "a multiscale dot-enhancement filter (after Rada et al., 2014)",
    "sift-svm": "SIFT features and a linear support vector machine (after Rada et al., 2014)",
    "neuroniq": "adaptive thresholding and local thickness (after Cheng et al., 2007)",
    "curvilinear": "a curvilinear-structure detector (after Fan et al., 2009)",
}
OUTLINERS = {
    "watershed": "a watershed followed by a level set (after Rada et al., 2014)",
    "albf": "an adaptive local-binary-fitting level set (after Fan et al., 2009)",
    "levelset3d": "a three-dimensional level set (after Fan et al., 2009)",
}
LINKERS = {
    "ilp": "registered rigidly and then with a B-spline deformation, and spines were matched by "
    "integer programming (after Li et al., 2011)",
    "graph-dp": "registered rigidly by iterative closest points, and spines were matched by "
    "dynamic programming (after Fan et al., 2009)",
}
CORRECTIONS = {
    "confirm": "calls confirmed",
    "reject": "spines rejected",
    "add": "spines added",
    "join": "tracks joined",
    "split": "tracks split",
    "exclude_dendrite": "dendrites excluded",
    "exclude_stack": "stacks excluded",
    "cannot_tell": "places left out as undecidable",
    "choose": "segments or stretches chosen for counting",
    "draw_dendrite": "dendrites drawn",
    "align": "alignments mended",
    "use_stack": "flagged stacks used",
    "use_attempt": "attempts at a visit chosen",
    "count_as_visit": "attempts counted as visits of their own",
}
REFERENCES = {
    "Cheng et al., 2007": "A novel computational approach for automatic dendrite spines detection "
    "in two-photon laser scan microscopy.",
    "Fan et al., 2009": "An automated pipeline for dendrite spine detection and tracking of 3D "
    "optical microscopy neuron images of in vivo mouse models.",
    "Li et al., 2011": "A global spatial similarity optimization scheme to track large numbers of "
    "dendritic spines in time-lapse confocal microscopy.",
    "Rada et al., 2014": "Automatic dendritic spine detection using multiscale dot enhancement "
    "filters and SIFT features.",
}


def methods_paragraph(
    positions: Sequence[Sequence[Provenance]],
    corrections: Mapping[str, int],
    persistent_days: float | None,
    proofread: bool = False,
) -> str:
    """`persistent_days` is None where no stack has a time, so that persistence was not judged."""
    stacks = [stack for position in positions for stack in position]
    if not stacks:
        return "No stack has been analysed."
    series = [[stack for stack in position if not stack.flag] for position in positions]
    linked = [stack for position in series if len(position) > 1 for stack in position]
    sentences = [
        _material(stacks, sum(map(bool, positions))),
        *_each_way(stacks, _correction),
        *_each_way(stacks, _deconvolution),
        "Dendrites were traced with a convolutional neural network.",
        *_each_way(stacks, _detection),
        *_each_way(stacks, _brightness),
        *_left_out(stacks),
        *_each_way(linked, _linking),
        *_each_way(linked, _comparison),
        *_each_way(linked, _relinking),
        *(_by_hand(corrections) if corrections or not proofread else ()),
        "Density is the number of spines per micrometre of traced dendrite.",
    ]
    if linked:
        sentences.append(
            "Gains and losses were counted only at places in view at both ends of an interval. "
            "Turnover is (gained + lost) / (spines before + spines after). Survival is the share "
            "of the first time point's spines never lost, by Turnbull's estimate for spines "
            "that were out of view."
        )
        if persistent_days:
            days = _counted(persistent_days, "day")
            sentences.append(
                f"Spines seen without a loss over {days} or more, allowing for the hour of a "
                "visit, were called persistent."
            )
    return " ".join(sentences)


def review_sentence(reviews: Sequence[Review]) -> str:
    def total(chosen: Iterable[Review]) -> int:
        return sum(each.upheld + each.overturned + each.undecided for each in chosen)

    if not (count := total(reviews)):
        return "No call was reviewed."
    blind = total(each for each in reviews if each.blind)
    how = "all blind" if blind == count else f"{blind} of them blind" if blind else "not blind"
    overturned, undecided = (
        sum(getattr(each, name) for each in reviews) for name in ("overturned", "undecided")
    )
    return (
        f"A person reviewed {_counted(count, 'call')}, {how} to position, group and date: "
        f"{overturned} overturned, {undecided} left out as undecidable, and "
        f"{count - overturned - undecided} upheld."
    )


def _each_way(stacks: Sequence[Provenance], describe: Callable[[Provenance], str]) -> list[str]:
    """One sentence for each way in which a step was done, with its count unless it is all."""
    return [
        f"{text}." if count == len(stacks) else f"For {_counted(count, 'stack')}, {_lower(text)}."
        for text, count in Counter(map(describe, stacks)).items()
        if text
    ]


def _material(stacks: Sequence[Provenance], positions: int) -> str:
    pixels = _span(size for stack in stacks for size in (stack.voxel.x_um, stack.voxel.y_um))
    steps = [stack.voxel.z_um for stack in stacks if stack.planes > 1]
    depth = f"z step {_span(steps)} µm" if steps else "single planes"
    recipes = (recipe for stack in stacks for recipe in (stack.detection, stack.linking))
    versions = " and ".join(sorted({recipe["versions"]["spinestream"] for recipe in recipes}))
    return (
        f"{_counted(len(stacks), 'image stack')} from {_counted(positions, 'position')} (pixel "
        f"size {pixels} µm; {depth}) {'were' if stacks[1:] else 'was'} analysed with spinestream "
        f"{versions}."
    )


def _correction(stack: Provenance) -> str:
    if not stack.detection["analysis"]["correct_scan"]:
        return ""
    motion = " and motion between planes were" if stack.planes > 1 else " was"
    return f"Line shift{motion} corrected where detected"


def _deconvolution(stack: Provenance) -> str:
    used = stack.detection["analysis"]
    if not used["deconvolve"]:
        return ""
    return (
        f"Images were deconvolved for detection and outlining ({used['deconvolution_steps']} "
        "Richardson-Lucy iterations; Gibson-Lanni point-spread function for a numerical aperture "
        f"of {used['numerical_aperture']:g} at {1000 * used['wavelength_um']:g} nm)"
    )


def _detection(stack: Provenance) -> str:
    used, model = stack.detection["analysis"], stack.detection["model"]
    detector, outliner = used["detector"], used["outliner"]
    channel = f" in channel {stack.channel}" if stack.channel else ""
    weights = f" with a custom model (SHA-256 {PurePosixPath(model).stem[:12]})" if model else ""
    return (
        f"Spine heads were detected beside the dendrites{channel} by "
        f"{DETECTORS.get(detector, detector)}{weights}, and outlined by "
        f"{OUTLINERS.get(outliner, outliner)}"
    )


def _left_out(stacks: Sequence[Provenance]) -> list[str]:
    flags = Counter(stack.flag.replace("_", " ") for stack in stacks if stack.flag)
    reasons = ", ".join(f"{flag}: {count}" for flag, count in sorted(flags.items()))
    if not flags:
        return []
    return [f"The statistics leave out {_counted(flags.total(), 'stack')} ({reasons})."]


def _linking(stack: Provenance) -> str:
    linker, used = stack.linking["linker"], stack.linking["linking"]
    gaps = f"could regain its identity within {_counted(used['max_gap'], 'time point')}"
    return (
        f"Time points were {LINKERS.get(linker, f'linked by {linker}')}, within "
        f"{used['max_distance_um']:g} µm, and a lost spine "
        f"{gaps if used['max_gap'] else 'could not regain its identity'}"
    )


def _brightness(stack: Provenance) -> str:
    at_centre = stack.detection["versions"]["spinestream"].startswith("0.1.")
    how = "measured at its centre" if at_centre else "summed over the head and through depth"
    return f"Head brightness was {how}, above the local background and relative to the nearby shaft"


def _comparison(stack: Provenance) -> str:
    """Results keep the words of the release that made them. Those before 0.3 have no weights."""
    used = stack.linking["linking"]
    setting = f"change_probability = {used['change_probability']:g}"
    if "weights" not in stack.linking:
        net = (
            "The registration was refined by cross-correlation, and a neural network compared "
            "successive images to find spines that the detector had missed and places too obscured "
            "to judge. "
        )
        return (
            f"{net if used.get('compare') else ''}Presence was judged by a hidden Markov model in "
            f"which the cost of a change was adjusted from place to place ({setting})"
        )
    if used["compare"]:
        evidence = (
            "The registration was refined by cross-correlation, and every candidate site was "
            "measured at each visit, whether or not a spine was detected there. Gains and losses "
            "were decided by a two-state conditional random field over each site's visits, with "
            f"{len(stack.linking['weights'])} fixed weights on the detector's scores, the light at "
            "the site relative to the shaft, and the noise"
        )
    else:
        evidence = (
            "Gains and losses were decided by a two-state conditional random field over each "
            "site's visits, from the detector's scores alone"
        )
    return f"{evidence} ({setting}). A change was counted only if its probability was 0.5 or more"


def _relinking(stack: Provenance) -> str:
    if not stack.relinked:
        return ""
    later = "and any later stack was linked to that result"
    if "weights" not in stack.linking:
        solved = f"Links were then solved again over the whole series, {later}"
        return solved if stack.linking["linker"] == "ilp" else ""
    looked = "visits were aligned to their mean image, spines were sought again, and "
    return (
        f"In a second pass, {looked if stack.linking['linking']['compare'] else ''}each site was "
        f"decided over the whole series, {later}"
    )


def _by_hand(corrections: Mapping[str, int]) -> list[str]:
    made = [
        f"{words}: {corrections[each]}"
        for each, words in CORRECTIONS.items()
        if each in corrections
    ]
    if not made:
        return ["No result was corrected by hand."]
    return [f"Results were corrected by hand ({', '.join(made)})."]


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (ordered[0], ordered[-1])))


def _counted(number: float, noun: str) -> str:
    return f"{number:g} {noun}{'' if number == 1 else 's'}"


def _lower(text: str) -> str:
    return text[0].lower() + text[1:]
