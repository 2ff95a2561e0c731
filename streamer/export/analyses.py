"""The analyses of a study: the table of each, and its figure with its sentence of the methods."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.model.visit import Interval, Unit, Visit, axis_title
from algorithms.statistics import clustering, cohorts, fates, filopodia, proofreading
from algorithms.statistics.groups import MEASURES, OF_INTERVAL, Comparison, LeftOut
from algorithms.statistics.means import difference_of
from algorithms.statistics.presence import share
from algorithms.statistics.sizes import DISTANT, NEIGHBOURS_UM
from algorithms.statistics.turnover import turnover
from streamer.export.charts import Axis, Chart, Line, Panel, Point, Value, panel_of

TITLES = {
    "density_per_um": "Density (spines / µm)",
    "gained_fraction": "Gained (fraction)",
    "lost_fraction": "Lost (fraction)",
    "turnover": "Turnover",
    "survival": "Survival fraction",
    "cohorts": "Survival by birth",
    "fates": "Survival by quartile",
    "clustering": "Clustering",
    "filopodia": "Filopodia",
    "proofreading": "Automatic against proofread",
}
_SHORT = ("gained", "lost", "turnover")
_MOST_COHORTS, _MOST_SIZES = 6, 24


def title_of(measure: str) -> str:
    return TITLES.get(measure) or f"Size over baseline, {kind_of_spine(measure)}"


def kind_of_spine(measure: str) -> str:
    if measure.startswith("size_tagged_"):
        return measure.removeprefix("size_tagged_")
    return measure.removeprefix("size_").replace("_um_", " µm ").replace("_", " ")


@dataclass(frozen=True)
class Timescale:
    unit: Unit
    from_stimulus: bool
    visits: Sequence[Visit]

    @property
    def axis(self) -> Axis:
        places = sorted({visit.place(self.unit) for visit in self.visits})
        return Axis(axis_title(self.unit, self.from_stimulus), places)

    def when(self, visit: Visit, interval: Interval | None = None) -> tuple[float, str]:
        """Its place on the axis, and its name."""
        named = interval if interval and interval.start != visit else visit
        return visit.place(self.unit), named.name(self.unit)


def groups_chart(comparison: Comparison, time: Timescale) -> Chart:
    panels = [_of_measure(comparison, time, measure) for measure in MEASURES]
    return Chart(
        "groups",
        "Density and turnover",
        "Gains, losses and turnover are those of the interval that ends at each point, and the "
        "first two are over the spines present before. Survival is that of the first visit's "
        "spines.",
        [*panels, _differences("Difference in turnover", panels[MEASURES.index("turnover")])],
    )


def sizes_chart(comparison: Comparison, time: Timescale) -> Chart:
    measures = {sample.measure for sample in comparison.samples} - {*MEASURES}
    last = [f"size_{name}" for name in (*NEIGHBOURS_UM, DISTANT, "untagged")]
    ordered = [*sorted(measures - {*last})[:_MOST_SIZES], *(m for m in last if m in measures)]
    return Chart(
        "group-sizes",
        "Plasticity",
        "Head brightness over the shaft's, relative to each spine's own baseline. An animal's "
        "value is the median of its spines. Distances are along the dendrite from the nearest "
        "tagged spine.",
        [_of_measure(comparison, time, measure) for measure in ordered],
        one_scale=True,
    )


def _of_measure(comparison: Comparison, time: Timescale, measure: str) -> Panel:
    values = (
        Value(each.group, animal, *time.when(each.visit, each.interval), value)
        for each in comparison.samples
        if each.measure == measure
        for animal, value in each.values.items()
    )
    level = None if measure in MEASURES and measure != "survival" else 1
    return panel_of(title_of(measure), time.axis, values, level)


def cohorts_chart(comparison: Comparison, time: Timescale) -> Chart:
    followed = [each for each in comparison.intervals.values() if each.end != time.visits[-1]]
    rows = list(cohorts.cohort_rows(comparison, followed[:_MOST_COHORTS]))
    panels = [
        panel_of(
            f"Survival, born {born.name(time.unit)}",
            time.axis,
            (
                Value(row.group, row.animal, *time.when(row.visit), row.survival, row.cohort)
                for row in rows
                if row.interval == born
            ),
            level=1,
        )
        for born in followed[:_MOST_COHORTS]
    ]
    left_out = [
        _left_out(
            row,
            "cohorts",
            f"It has no {row.cohort} spine of {row.interval.name(time.unit)}"
            f"{' that could be followed this far' if row.spines else ''}.",
        )
        for row in rows
        if row.survival is None and (row.spines or row.visit == row.interval.end)
    ]
    return Chart(
        "cohorts",
        "Survival of new spines",
        "New spines by the interval of their birth, beside the spines that were present at both "
        "ends of that interval. Both are followed from its end. cohorts.csv has every interval.",
        panels,
        one_scale=True,
        methods="The spines gained in each interval, and those present at both of its ends, were "
        "followed from its end as separate cohorts.",
        left_out=left_out,
    )


def fates_chart(comparison: Comparison, time: Timescale) -> Chart:
    rows = [row for row in fates.fate_rows(comparison) if row.visit != row.interval.start]
    animals = Counter(v for v, _ in {(r.visit, r.animal) for r in rows if r.survival is not None})
    usual = (visit for visit, count in animals.items() if 2 * count > max(animals.values()))
    last = max(usual, key=lambda visit: visit.number, default=None)
    rows = [row for row in rows if row.visit == last]
    span = rows[0].interval.name(time.unit) if rows else ""
    panels = [
        panel_of(
            f"Survival by {name}",
            Axis(f"Quartile of {name}", fates.QUARTILES, ("1, least", "2", "3", "4, most")),
            (
                Value(row.group, row.animal, row.quartile, f"quartile {row.quartile}", row.survival)
                for row in rows
                if row.ranked_by == name
            ),
            level=1,
        )
        for name in dict.fromkeys(row.ranked_by for row in rows)
    ]
    reason = "It has a quartile of {} with no spine that could be followed."
    return Chart(
        "fates",
        "Survival by size",
        f"Survival from {span}, by the quartile of each spine's size among its animal's spines at "
        "the start. A further channel, such as ch2, is ranked in the same way.",
        panels,
        one_scale=True,
        methods="Each animal's spines of the first visit were divided into quartiles by their head "
        f"brightness{' in each channel' if panels[1:] else ''} over that of the shaft's cell fill, "
        "and survival was estimated for each quartile.",
        left_out=[
            _left_out(row, "fates", reason.format(row.ranked_by))
            for row in rows
            if row.survival is None
        ],
    )


def clustering_chart(comparison: Comparison, time: Timescale) -> Chart:
    rows = list(clustering.cluster_rows(comparison))
    rows = [row for row in rows if row.interval == comparison.intervals[row.visit]]
    animals = defaultdict(list)
    for row in rows:
        animals[row.group, row.animal].append(row)
    axis = Axis("", (0, 1), ("observed", "chance"))

    def pooled(title: str, name: str) -> Panel:
        values = []
        for who, own in animals.items():
            new = sum(row.new_spines for row in own)
            for place, column in enumerate((f"{name}_fraction", f"{name}_chance")):
                spines = sum((getattr(row, column) or 0) * row.new_spines for row in own)
                values.append(Value(*who, place, axis.names[place], share(spines, new)))
        return panel_of(title, axis, values)

    excess = (
        Value(r.group, r.animal, *time.when(r.visit, r.interval), r.clustered_fraction - chance)
        for r in rows
        if r.clustered_fraction is not None and (chance := r.clustered_chance) is not None
    )
    near, same = f"{clustering.NEAR_UM:g} µm", f"{clustering.SAME_PLACE_UM:g} µm"
    return Chart(
        "clustering",
        "Clustering of new spines",
        f"A new spine is clustered if another one of its interval lies within {near} along the "
        f"dendrite, and reformed if it lies within {same} of where a spine was lost. Chance is the "
        "same share with the new spines at random places. The fractions pool all intervals.",
        [
            pooled("Clustered (fraction)", "clustered"),
            panel_of("Clustered, less chance", time.axis, excess, level=0),
            pooled("Reformed (fraction)", "reformed"),
        ],
        methods=f"A new spine was called clustered if another one of its interval lay within "
        f"{near} along the dendrite, and reformed if it lay within {same} of a spine lost in that "
        f"interval or before. Chance was the mean of {clustering.SHUFFLES} seeded shuffles, "
        "which put each new spine at a random place of its dendrite that was in view at both ends "
        "of the interval.",
        left_out=[
            _left_out(row, "clustering", "It gained no spine in this interval.")
            for row in rows
            if not row.new_spines
        ],
    )


def filopodia_chart(comparison: Comparison, time: Timescale) -> Chart:
    rows = list(filopodia.filopodium_rows(comparison))
    titles = {"density_per_um": "Filopodia / µm", "fraction": "Filopodia (fraction)"}
    panels = [
        panel_of(
            title,
            time.axis,
            (
                Value(row.group, row.animal, *time.when(row.visit), getattr(row, name))
                for row in rows
            ),
        )
        for name, title in titles.items()
    ]
    return Chart(
        "filopodia",
        "Filopodia",
        "Their density, and their share of all protrusions. filopodia.csv has their turnover.",
        panels,
        left_out=[
            _left_out(row, "filopodia", "It has no protrusion at this visit.")
            for row in rows
            if row.fraction is None
        ],
    )


def proofreading_chart(comparisons: Sequence[Comparison]) -> Chart:
    counts = defaultdict[tuple[str, str], dict[str, list[tuple[int, int, int]]]](dict)
    left_out = []
    for comparison in comparisons:
        for row in proofreading.proofread_rows(comparison):
            if row.interval != comparison.intervals[row.visit]:
                continue
            if row.spines_before is None or row.gained is None or row.lost is None:
                left_out.append(_left_out(row, "proofreading", "Nothing is signed off there."))
                continue
            own = counts[row.group, row.animal].setdefault(row.scoring, [])
            own.append((row.spines_before - row.lost, row.gained, row.lost))
    rates = {
        who: [_rates(*np.sum(own[name], axis=0)) for name in proofreading.SCORINGS]
        for who, own in counts.items()
    }
    axis = Axis("", (0, 1), proofreading.SCORINGS)
    pairs, biases = [], []
    for at, measure in enumerate(OF_INTERVAL):
        both = {who: [each[at] for each in own] for who, own in rates.items()}
        values = (
            Value(*who, x, axis.names[x], own[x]) for who, own in both.items() for x in (0, 1)
        )
        pairs.append(panel_of(f"{title_of(measure)}, signed off", axis, values))
        biases += [
            Value(*who, at, _SHORT[at], ours - theirs)
            for who, (ours, theirs) in both.items()
            if ours is not None and theirs is not None
        ]
    bias = panel_of("Automatic less proofread", Axis("", (0, 1, 2), _SHORT), biases, level=0)
    return Chart(
        "proofreading",
        "Automatic against proofread",
        "The rates on the signed-off stretches, before any edit and as proofread, with all "
        "intervals pooled. If the error of the automatic rates differs between the groups, it "
        "biases their comparison.",
        [*pairs, bias, _differences("Difference in that error", bias)],
        with_values=True,
        left_out=left_out,
    )


def _rates(kept: int, gained: int, lost: int) -> tuple[float | None, ...]:
    return share(gained, kept + lost), share(lost, kept + lost), turnover(kept, gained, lost)


def _differences(title: str, panel: Panel) -> Panel:
    """Of each group from the first."""
    first = {point.place: point.values for line in panel.lines[:1] for point in line.points}
    lines = []
    for line in panel.lines[1:]:
        pairs = (
            (p, p.values.values(), first[p.place].values()) for p in line.points if p.place in first
        )
        points = [Point(p.place, p.label, {}, *difference_of(a, b)) for p, a, b in pairs]
        lines += [Line(line.group, "", points)] if points else []
    return Panel(title, panel.axis, lines, 0, panel.lines[0].group if lines else None)


def _left_out(row: Any, measures: str, reason: str) -> LeftOut:
    return LeftOut(None, row.animal, row.group, row.visit, measures, reason)


CHARTS = (groups_chart, sizes_chart, cohorts_chart, fates_chart, clustering_chart, filopodia_chart)
TABLES: dict[str, tuple[type, Callable[[Comparison], Iterable[Any]]]] = {
    "cohorts.csv": (cohorts.CohortRow, cohorts.cohort_rows),
    "fates.csv": (fates.FateRow, fates.fate_rows),
    "clustering.csv": (clustering.ClusterRow, clustering.cluster_rows),
    "filopodia.csv": (filopodia.FilopodiumRow, filopodia.filopodium_rows),
    "proofreading.csv": (proofreading.ProofreadRow, proofreading.proofread_rows),
}
