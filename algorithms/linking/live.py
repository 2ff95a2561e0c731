"""Linking one stack at a time: screen it, register it, match it, record it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from algorithms.linking.quality import baseline_of, fault, is_blank
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.state import AlignedSpines, aligned_spines
from algorithms.linking.status import current_state
from algorithms.linking.tracks import (
    LazySeries,
    Links,
    empty_memory,
    flagged_time_point,
    last_good,
    record,
    resumed,
)
from algorithms.model.alignment import Alignment
from algorithms.model.memory import Memory, SiteState
from algorithms.model.observation import DETECTION_THRESHOLD, Observation, extent_um
from algorithms.model.time_point import Flag, TimePoint
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import FAINT, Landmarks, Skeleton, clearest, skeleton_of
from algorithms.volume import Integers

Match = Callable[[Memory, AlignedSpines], Integers]  # the row of each candidate's site, or -1

_STACKS_TO_ADOPT = 3  # of one other field in a row, before the position is taken to have moved
_REMEMBERED_FIELDS = 3
_EARLY_STACKS = 2  # so many first stacks can still be flagged by a much better one


class Linker(Protocol):
    def extend(self, history: Sequence[TimePoint], observation: Observation) -> list[TimePoint]:
        """Link the next time point, from nothing but the arguments.

        Args:
            history: The position's time points so far, as this linker returned them. It may load
                lazily, so a linker reads only what it needs.
            observation: What `analyse` found in the new stack.

        Returns:
            The new time point last, after replacements for as many of the history's final time
            points as were revised.
        """

    def relink(self, observations: Sequence[Observation]) -> list[TimePoint]:
        """Link a whole series with hindsight.

        Args:
            observations: What `analyse` found in each of one position's stacks, in time order.

        Returns:
            One time point for each observation.
        """


@dataclass(frozen=True)
class LiveLinker:
    """All that linkers share; each brings its own `match`."""

    settings: LinkingSettings
    registrar: Registrar
    match: Match

    def extend(self, history: Sequence[TimePoint], observation: Observation) -> list[TimePoint]:
        series = LazySeries(history.__getitem__, len(history))
        flag = self._link(series, observation)
        if flag == "other_field" and (moved := self._adopt_field(series, observation)):
            return moved.changes()
        if flag:
            return [flagged_time_point(series, observation, flag)]
        return series.changes()

    def relink(self, observations: Sequence[Observation]) -> list[TimePoint]:
        return link_in_order(self, observations)

    def _link(self, series: LazySeries, observation: Observation) -> Flag | None:
        """Put the stack on the series, or say why not."""
        if is_blank(observation):
            return "blank"
        last = last_good(series)
        if last is None or last.memory is None:
            self._start_field(series, observation, ())
            return None
        memory, quality = last.memory, baseline_of(observation)
        if flag := fault(quality, memory.baseline):
            return flag
        early = memory.baseline.stacks <= _EARLY_STACKS and not memory.other_fields
        if early and (flag := fault(memory.baseline, quality)):
            # The series began badly: against those stacks, half the spines would seem new.
            for t in memory.times:
                series.put({t: flagged_time_point(series, series[t].observation, flag)})
            self._start_field(series, observation, ())
            return None
        if self._follow(series, last, memory, observation):
            return None
        return None if self._return_to_field(series, memory, observation) else "other_field"

    def _follow(
        self, series: LazySeries, last: TimePoint, memory: Memory, observation: Observation
    ) -> bool:
        alignment = self.registrar.register(
            skeleton_of(observation),
            extent_um(observation),
            _remembered_skeleton(memory),
            last.alignment or Alignment(),
        )
        if alignment is None:
            return False
        rows = self.match(memory, aligned_spines(observation, alignment))
        serial = memory.next_serial + np.cumsum(rows < 0) - 1
        serial[rows >= 0] = memory.sites.serial[rows[rows >= 0]]
        series.put(record(series, memory, Links(observation, alignment, serial), self.settings))
        return True

    def _start_field(
        self, series: LazySeries, observation: Observation, other_fields: tuple[int, ...]
    ) -> None:
        memory = empty_memory(observation, len(series), other_fields)
        links = Links(observation, Alignment(), np.arange(len(observation.spines)))
        series.put(record(series, memory, links, self.settings))

    def _return_to_field(self, series: LazySeries, left: Memory, observation: Observation) -> bool:
        for t in left.other_fields:
            if memory := series[t].memory:
                others = (left.times[-1], *(other for other in left.other_fields if other != t))
                if self._follow(series, series[t], resumed(memory, others), observation):
                    return True
        return False

    def _adopt_field(self, history: LazySeries, observation: Observation) -> LazySeries | None:
        """Start anew from the latest strangers, if they all show one field."""
        last = last_good(history)
        if last is None or last.memory is None:
            return None
        left = last.memory
        needed = min(_STACKS_TO_ADOPT, left.baseline.stacks + 1) - 1
        times = range(len(history) - 1, left.times[-1], -1)
        strangers = [t for t in times[: 2 * needed] if history[t].flag == "other_field"][:needed]
        if len(strangers) < needed:
            return None
        series = LazySeries(history.__getitem__, strangers[-1])
        others = (left.times[-1], *left.other_fields)[:_REMEMBERED_FIELDS]
        self._start_field(series, history[strangers[-1]].observation, others)
        for later in [
            *(time_point.observation for time_point in history[len(series) :]),
            observation,
        ]:
            flag = self._link(series, later)
            if flag == "other_field":
                return None
            if flag:
                series.put({len(series): flagged_time_point(series, later, flag)})
        return series


def link_in_order(
    linker: Linker, observations: Sequence[Observation], history: Sequence[TimePoint] = ()
) -> list[TimePoint]:
    """The time points that live linking ends with, after the history and these stacks."""
    time_points = list(history)
    for observation in observations:
        changes = linker.extend(time_points, observation)
        time_points[len(time_points) + 1 - len(changes) :] = changes
    return time_points


def _remembered_skeleton(memory: Memory) -> Skeleton:
    """Anchors are means over all time, so the common frame cannot creep with them."""
    sites, features = memory.sites, memory.features
    present = current_state(sites, memory.window) == SiteState.PRESENT
    weight = np.where(
        present,
        np.maximum(features.confidence, DETECTION_THRESHOLD),
        np.minimum(features.confidence, FAINT),
    )
    weight *= present | (memory.window.spine[:, -1:] >= 0).any(axis=1)
    feet = sites.anchor_um + features.foot_um - features.head_um
    return Skeleton(memory.atlas.shaft, clearest(Landmarks(sites.anchor_um, feet, weight)))
