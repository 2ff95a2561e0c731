"""What an export counts of one position. Every table and every figure is made from this."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from algorithms.curation import proofread
from algorithms.curves import distances_along
from algorithms.model.edit import Amendment, Signature, amended
from algorithms.model.observation import ShapeClass
from algorithms.model.visit import DAY_S, Schedule
from algorithms.statistics import sizes
from algorithms.statistics.fates import light_of
from algorithms.statistics.layout import Arbor, Layout
from algorithms.statistics.presence import Presence, presence_of
from algorithms.statistics.proofreading import AUTOMATIC, PROOFREAD, Marked, scorers_compared
from algorithms.statistics.settings import FilopodiumSettings
from algorithms.statistics.shapes import track_shapes
from algorithms.statistics.turnover import IntervalRow, interval_rows
from algorithms.volume import Floats
from streamer.events.messages import StackAnalysed
from streamer.events.rows import summarise
from streamer.settings import load_settings
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredTimePoint

NOT_PROOFREAD = "Nothing of it is signed off."
_ADVICE = {"advice", "advice_reason", "dendrite_judged"}

Series = list[StoredTimePoint]


@dataclass(frozen=True)
class Criteria:
    persistent_days: float
    filopodia: FilopodiumSettings = field(default_factory=FilopodiumSettings)
    proofread_only: bool = False

    @classmethod
    def remembered(cls, catalogue: Catalogue, proofread_only: bool = False) -> Self:
        settings = load_settings(base=catalogue.last_settings())
        return cls(settings.persistent_days, settings.filopodia, proofread_only)


@dataclass(frozen=True)
class SignedOff:
    length_um: float
    signature: Signature


@dataclass(frozen=True, eq=False)
class Census:
    """All that a study needs of a position. It is small, so that every position fits in memory."""

    presence: Presence
    filopodia: Presence
    layout: Layout
    light: dict[str, Floats]
    ratios: dict[str, dict[int, list[float]]]
    neighbours: dict[str, dict[int, list[float]]]
    tagged: bool
    unsteady: dict[int, str]  # the tracks whose baseline varies too much, with their tags
    # The rest is of its proofreading.
    passed_over: list[int]  # the time points that are not counted for lack of it
    traced_um: float  # all its dendrite, at the visit that shows the most
    signed: list[SignedOff]
    scorings: dict[str, Presence]  # of those stretches, automatic and proofread
    scorers: dict[str, Marked]  # where a second person has scored them too

    def schedule(self, whole: Schedule) -> Schedule:
        timings = (
            replace(each, left_out=NOT_PROOFREAD) if t in self.passed_over else each
            for t, each in enumerate(whole.timings)
        )
        return replace(whole, timings=tuple(timings))


class Counted:
    """`shown` has every protrusion that is exported, and `spines` those that enter the rates."""

    def __init__(
        self,
        catalogue: Catalogue,
        position: str,
        schedule: Schedule,
        criteria: Criteria,
        held: bool = False,
    ) -> None:
        """`held` keeps the time points in memory, for one who will ask again."""
        self.position, self.schedule, self.criteria = position, schedule, criteria
        self._tracks, self._version = catalogue.tracks, catalogue.tracks.current(position)
        read = self._tracks.series if held else self._tracks.time_points
        self.published = read(self._version) if self._version else []
        self.edits = catalogue.edits.in_force(position)
        self._stack_ids = [each.stack.id for each in self.published]
        self._stretches = proofread.signed_stretches(self.published, self._stack_ids, self.edits)
        self.proofread = proofread.proofread_only(self._covered(self.published), self._stretches)
        self.shown = self.proofread if criteria.proofread_only else self.published
        self.spines = self._spines_of(self.shown)
        self._channels = [each.stack.channel for each in self.published]

    def _covered(self, series: Series) -> Series:
        """A visit without a sign-off is passed over as a flagged one is, so no count of it is 0."""
        times, covered = {t for each in self._stretches for t in each.lines}, []
        fresh_start = False
        for t, each in enumerate(series):
            fresh_start |= each.fresh_start
            if t in times:
                each, fresh_start = replace(each, fresh_start=fresh_start), False
            covered.append(each if t in times or each.flag else amended(each, Amendment(True)))
        return covered

    def _spines_of(self, series: Series) -> Series:
        settings = self.criteria.filopodia
        if not settings.filopodia_apart:
            return series
        shapes = track_shapes(series, settings)
        return _without(series, {i for i, shape in shapes.items() if shape == "filopodium"})

    @cached_property
    def arbor(self) -> Arbor:
        return Arbor.of(self.published)

    @cached_property
    def shapes(self) -> dict[int, ShapeClass]:
        return track_shapes(self.shown, self.criteria.filopodia)

    @cached_property
    def stacks(self) -> list[StackAnalysed]:
        stacks = []
        for t, (each, whole) in enumerate(zip(self.shown, self.published, strict=True)):
            own = summarise(t, each)
            if each.flag != whole.flag:  # it is a good stack, which only lacks a sign-off
                advice = summarise(t, whole).model_dump(include=_ADVICE)
                own = own.model_copy(update={"flag": None, "warnings": [NOT_PROOFREAD], **advice})
            stacks.append(own)
        return stacks

    @cached_property
    def intervals(self) -> list[IntervalRow]:
        lifetime_s = self.criteria.persistent_days * DAY_S
        return [
            # Names give two visits of one day the same time, which is no interval of 0.
            replace(row, interval_s=None)
            if not (row.interval_s or self.shown[row.t].stack.acquired)
            else row
            for row in interval_rows(self.spines, self.schedule.times_s, lifetime_s)
        ]

    @cached_property
    def _distances_um(self) -> dict[int, float]:
        """A stimulated spine acts on its neighbours whether or not it was proofread."""
        return sizes.distances_from_tagged(self.published, self.arbor)

    @cached_property
    def sizes(self) -> list[sizes.SizeRow]:
        baseline = self.schedule.baseline
        return sizes.size_rows(self.shown, self._channels, baseline, self._distances_um)

    @cached_property
    def census(self) -> Census:
        presence = presence_of(self.spines)
        filopodia = {i for i, shape in self.shapes.items() if shape == "filopodium"}
        others = {v.track_id for each in self.shown for v in each.verdicts} - filopodia
        spines = {*presence.track_ids}
        rows = [row for row in self.sizes if row.track_id in spines]
        unsteady = (row for row in rows if (row.baseline_variation or 0) > sizes.UNSTEADY)
        lengths_um = (
            sum(dendrite.length_um for dendrite in each.observation.dendrites)
            for each in self.published
            if not each.flag
        )
        pairs = enumerate(zip(self.shown, self.published, strict=True))
        return Census(
            presence,
            presence_of(_without(self.shown, others)),
            Layout.of(self.arbor, self.spines, presence),
            light_of(self.spines, self._channels, presence),
            sizes.ratios_by_tag(rows),
            sizes.ratios_by_distance(rows) if self._distances_um else {},
            bool(self._distances_um),
            {row.track_id: row.tag or "" for row in unsteady},
            [t for t, (each, whole) in pairs if each.flag != whole.flag],
            max(lengths_um, default=0),
            self._signed(),
            *self._scorings(),
        )

    def _signed(self) -> list[SignedOff]:
        """A stretch that was signed again, as after a further visit, counts once."""
        stretches = self._stretches
        return [
            SignedOff(float(distances_along(each.lines[min(each.lines)])[-1]), each.edit.signature)
            for at, each in enumerate(stretches, 1)
            if each.lines and each.edit.signature
            if not any(proofread.is_same_stretch(each.lines, new.lines) for new in stretches[at:])
        ]

    def _scorings(self) -> tuple[dict[str, Presence], dict[str, Marked]]:
        if not (self._stretches and self._version):
            return {}, {}
        linked = self._tracks.series(self._version, edited=False)
        automatic = proofread.automatic_on(self._covered(linked), self._stretches)
        both = {AUTOMATIC: automatic, PROOFREAD: self.proofread}
        twice = proofread.scored_twice(linked, self._stack_ids, self.edits)
        presences = {name: presence_of(self._spines_of(own)) for name, own in both.items()}
        return presences, scorers_compared(*twice) if twice else {}


def _without(series: Sequence[StoredTimePoint], tracks: Container[int]) -> Series:
    return [
        replace(
            each,
            verdicts=tuple(verdict for verdict in each.verdicts if verdict.track_id not in tracks),
            hidden_lost_tracks=tuple(i for i in each.hidden_lost_tracks if i not in tracks),
        )
        for each in series
    ]
