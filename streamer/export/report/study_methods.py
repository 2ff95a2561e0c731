"""The part of the methods that says what was counted, and how the groups were compared."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from algorithms.detection.candidates import FARTHEST_UM
from algorithms.statistics.groups import Field
from algorithms.statistics.proofreading import Marked
from algorithms.statistics.settings import FilopodiumSettings
from algorithms.statistics.sizes import NEIGHBOURS_UM
from streamer.export.report.section import Section
from streamer.export.study_tables import StudyResults

_MOST_NAMED = 5


def section_sentences(sections: Sequence[Section], filopodia: FilopodiumSettings) -> list[str]:
    if not (used := [section for section in sections if section.intervals]):
        return []
    length_um = sum(next(iter(each.intervals.values())).dendrite_length_um for each in used)
    spines, dendrites = (sum(getattr(s, name) for s in used) for name in ("tracks", "dendrites"))
    how = (
        "apart, and enter no figure of the spines" if filopodia.filopodia_apart else "as spines too"
    )
    return [
        f"A spine was a protrusion whose head lay within {FARTHEST_UM:g} µm of the centre line of "
        "a traced dendrite. It was called a filopodium if, by the medians of its sightings, it was "
        f"at least {filopodia.filopodium_length_um:g} µm long and "
        f"{filopodia.filopodium_length_over_width:g} times as long as its head was wide. "
        f"Filopodia were counted {how}.",
        f"In all, {_counted(spines, 'spine')} on {_counted(dendrites, 'dendritic segment')} "
        f"({length_um:.0f} µm when first seen) were followed.",
    ]


def study_sentences(study: StudyResults) -> list[str]:
    if not study.animals:
        return []
    groups = dict.fromkeys(row.group for row in study.animals)
    used = [field for field in study.fields if field.columns]
    sizes = "; ".join(f"{g}: {_numbers([f for f in used if f.group == g])}" for g in groups)
    matched = "number" if study.unit == "visit" else study.unit
    origin = ", counted from the stimulus" if study.from_stimulus else ""
    sentences = [
        f"The positions of each animal were pooled, with visits matched by their {matched}"
        f"{origin}. The animal was the unit of analysis ({sizes}).",
        "Gained and lost spines are given as fractions of those present before. Only animals that "
        "were imaged at both ends of an interval entered its mean.",
        *_confidence(study),
    ]
    if any(row.sizes for row in study.animals):
        sentences.append(
            f"Each spine's head brightness was divided by its mean over the baseline "
            f"({_baselines(study)}), and the median was taken over an animal's spines of each tag."
        )
    if any(field.neighbours for field in study.fields):
        bounds = ", ".join(map(str, NEIGHBOURS_UM.values()))
        sentences.append(
            "Untagged spines were binned by their distance along the dendrite from the nearest "
            f"tagged one (up to {bounds} µm, and further). Spines with an unsteady baseline were "
            "not excluded."
        )
    return [*sentences, *(chart.methods for chart in study.charts), _exclusions(study)]


def proofreading_sentences(study: StudyResults, proofread_only: bool) -> list[str]:
    censuses = [each.census for each in study.positions.values()]
    if not (signed := [stretch for census in censuses for stretch in census.signed]):
        return []
    total_um, traced_um = sum(s.length_um for s in signed), sum(c.traced_um for c in censuses)
    blind_um = sum(each.length_um for each in signed if each.signature.blind)
    imported_um = sum(each.length_um for each in signed if each.signature.imported)
    how = "all blind" if blind_um == total_um else f"{blind_um:.0f} µm of it blind"
    scorers = _counted(len({each.signature.scorer.casefold() for each in signed}), "scorer")
    positions = _counted(sum(bool(census.signed) for census in censuses), "position")
    sentences = [
        f"{total_um:.0f} µm of dendrite in {positions} ({min(total_um / (traced_um or 1), 1):.0%} "
        f"of that traced) was proofread spine by spine and signed off by {scorers}, "
        f"{how if blind_um else 'not blind'} to position, group and date."
    ]
    if drawn_um := sum(each.length_um for each in signed if each.signature.drawn is not None):
        which = "The stretches were" if drawn_um == total_um else f"Of this, {drawn_um:.0f} µm was"
        sentences.append(f"{which} drawn at random with a stored seed.")
    else:
        sentences.append("The stretches were not drawn at random by spinestream.")
    if imported_um:
        sentences.append(f"Of this, {imported_um:.0f} µm was imported from an earlier scoring.")
    sentences.append(
        "All results are from the signed-off stretches alone."
        if proofread_only
        else "The results include the dendrite that was not proofread."
    )
    shares = (
        f"{marked.agreement:.0%} for {name}"
        for name, marked in scorers_of(study).items()
        if marked.agreement is not None
    )
    if agreement := ", ".join(shares):
        sentences.append(
            f"On the stretches that were scored a second time, the two scorings' agreement (Dice's "
            f"coefficient) was {agreement}."
        )
    return sentences


def scorers_of(study: StudyResults) -> dict[str, Marked]:
    """What each of two scorers marked, over all positions."""
    totals = defaultdict[str, Marked](Marked)
    for position in study.positions.values():
        for name, marked in position.census.scorers.items():
            totals[name] += marked
    return dict(totals)


def _numbers(fields: Sequence[Field]) -> str:
    animals = len({field.animal for field in fields})
    dendrites = sum(len(set[int]().union(*field.presence.lengths_um)) for field in fields)
    spines = sum(int(field.presence.present.any(axis=1).sum()) for field in fields)
    return (
        f"{_counted(animals, 'animal')}, {_counted(dendrites, 'dendritic segment')}, "
        f"{_counted(spines, 'spine')}"
    )


def _confidence(study: StudyResults) -> list[str]:
    sentences, single = [], [row.ci_low is None for row in study.groups]
    if not all(single):
        sentences.append(
            f"Group means{' of two animals or more' if any(single) else ''} have 95 % Student's t "
            f"intervals (scipy.stats.ttest_1samp, SciPy {version('scipy')})."
        )
    if any(row.ci_low is not None for row in study.differences):
        sentences.append(
            "Differences between such means have Welch's 95 % intervals (scipy.stats.ttest_ind), "
            "not adjusted for the number of comparisons."
        )
    if any(single):
        sentences.append("A value from a single animal has no confidence interval.")
    return sentences


def _baselines(study: StudyResults) -> str:
    unsized = {each.position for each in study.left_out if each.measures == "sizes"}
    kinds = Counter(
        ", ".join(v.name(study.unit) for v in sorted(field.baseline, key=lambda v: v.number))
        or "the stacks before the stimulus"
        for field in study.fields
        if field.columns and field.position not in unsized
    )
    if len(kinds) == 1:
        return next(iter(kinds))
    return "; ".join(f"{kind} in {_counted(n, 'position')}" for kind, n in kinds.most_common())


def _exclusions(study: StudyResults) -> str:
    if not study.left_out:
        return "Nothing was left out of a group's mean."
    unsigned = ", not proofread" * any(p.census.passed_over for p in study.positions.values())
    kinds = {
        "all": f"a stack was missing, flagged{unsigned} or of no visit, or no animal was given",
        "changes": "gains and losses could not be counted over the common interval",
        "survival": "survival could not be counted from the common first visit",
        "sizes": "sizes had no baseline like the others'",
        "proofreading": "automatic and proofread rates had no signed-off stretch to compare",
    }
    names: dict[str, list[str]] = {}
    for each in study.left_out:
        why = kinds.get(each.measures, "a measure had no spines")
        names.setdefault(why, []).append(each.position or f"animal {each.animal}")
    reasons = "; ".join(f"{why} ({_named(own)})" for why, own in names.items())
    return f"Data were left out of a mean where {reasons}."


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _named(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return f"{len(distinct)} cases" if distinct[_MOST_NAMED:] else ", ".join(distinct)
