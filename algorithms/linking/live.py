"""Linking one stack at a time: screen it, register it, match it, record it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from algorithms.linking.quality import baseline_of, fault, is_blank
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.state import Candidates, candidates_of, current_state
from algorithms.linking.tracks import (
    Links,
    Timeline,
    empty_memory,
    flagged_frame,
    last_good,
    record,
    resumed,
)
from algorithms.model.alignment import Alignment
from algorithms.model.memory import Memory, State
from algorithms.model.observation import Observation, extent_um
from algorithms.model.time_point import Flag, Frame
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import Landmarks, Shape, clearest, shape_of
from algorithms.volume import Integers

Match = Callable[[Memory, Candidates], Integers]  # the row of each candidate's site, or -1

_STACKS_TO_ADOPT = 3  # of one other field in a row, before the position is taken to have moved
_REMEMBERED_FIELDS = 3
_EARLY_STACKS = 2  # so many first stacks can still be flagged by a much better one


class Linker(Protocol):
    def extend(self, history: Sequence[Frame], observation: Observation) -> list[Frame]:
        """Link the next time point, from nothing but the arguments.

        Returns the new frame last, after replacements for as many of the history's final frames
        as it revised. The history may load lazily, so a linker reads only its two ends.
        """

    def relink(self, observations: Sequence[Observation]) -> list[Frame]:
        """Link a whole series with hindsight: one frame for each observation."""


@dataclass(frozen=True)
class LiveLinker:
    """All that linkers share; each brings its own `match`."""

    settings: LinkingSettings
    registrar: Registrar
    match: Match

    def extend(self, history: Sequence[Frame], observation: Observation) -> list[Frame]:
        timeline = Timeline(history.__getitem__, len(history))
        flag = self._link(timeline, observation)
        if flag == "other_field" and (moved := self._adopt_field(timeline, observation)):
            return moved.changes()
        if flag:
            return [flagged_frame(timeline, observation, flag)]
        return timeline.changes()

    def relink(self, observations: Sequence[Observation]) -> list[Frame]:
        return link_in_order(self, observations)

    def _link(self, timeline: Timeline, observation: Observation) -> Flag | None:
        """Put the stack on the timeline, or say why not."""
        if is_blank(observation):
            return "blank"
        last = last_good(timeline)
        if last is None or last.memory is None:
            self._start_field(timeline, observation, ())
            return None
        memory, quality = last.memory, baseline_of(observation)
        if flag := fault(quality, memory.baseline):
            return flag
        early = memory.baseline.stacks <= _EARLY_STACKS and not memory.other_fields
        if early and (flag := fault(memory.baseline, quality)):
            # The series began badly: against those stacks, half the spines would seem new.
            for t in memory.times:
                timeline.put({t: flagged_frame(timeline, timeline[t].observation, flag)})
            self._start_field(timeline, observation, ())
            return None
        if self._follow(timeline, last, memory, observation):
            return None
        return None if self._return_to_field(timeline, memory, observation) else "other_field"

    def _follow(
        self, timeline: Timeline, last: Frame, memory: Memory, observation: Observation
    ) -> bool:
        alignment = self.registrar.register(
            shape_of(observation),
            extent_um(observation),
            _remembered_shape(memory),
            last.alignment or Alignment(),
        )
        if alignment is None:
            return False
        rows = self.match(memory, candidates_of(observation, alignment))
        serial = memory.next_serial + np.cumsum(rows < 0) - 1
        serial[rows >= 0] = memory.sites.serial[rows[rows >= 0]]
        timeline.put(record(timeline, memory, Links(observation, alignment, serial), self.settings))
        return True

    def _start_field(
        self, timeline: Timeline, observation: Observation, other_fields: tuple[int, ...]
    ) -> None:
        memory = empty_memory(observation, len(timeline), other_fields)
        links = Links(observation, Alignment(), np.arange(len(observation.spines)))
        timeline.put(record(timeline, memory, links, self.settings))

    def _return_to_field(self, timeline: Timeline, left: Memory, observation: Observation) -> bool:
        for t in left.other_fields:
            if memory := timeline[t].memory:
                others = (left.times[-1], *(other for other in left.other_fields if other != t))
                if self._follow(timeline, timeline[t], resumed(memory, others), observation):
                    return True
        return False

    def _adopt_field(self, history: Timeline, observation: Observation) -> Timeline | None:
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
        timeline = Timeline(history.__getitem__, strangers[-1])
        others = (left.times[-1], *left.other_fields)[:_REMEMBERED_FIELDS]
        self._start_field(timeline, history[strangers[-1]].observation, others)
        for later in [*(frame.observation for frame in history[len(timeline) :]), observation]:
            flag = self._link(timeline, later)
            if flag == "other_field":
                return None
            if flag:
                timeline.put({len(timeline): flagged_frame(timeline, later, flag)})
        return timeline


def link_in_order(
    linker: Linker, observations: Sequence[Observation], history: Sequence[Frame] = ()
) -> list[Frame]:
    """The frames that live linking ends with, after the history and these stacks."""
    frames = list(history)
    for observation in observations:
        changes = linker.extend(frames, observation)
        frames[len(frames) + 1 - len(changes) :] = changes
    return frames


def _remembered_shape(memory: Memory) -> Shape:
    """Anchors are means over all time, so the common frame cannot creep with them."""
    sites, looks = memory.sites, memory.looks
    present = current_state(sites, memory.ledger) == State.PRESENT
    weight = np.where(present, np.maximum(looks.confidence, 0.5), np.minimum(looks.confidence, 0.4))
    weight *= present | (memory.ledger.spine[:, -1:] >= 0).any(axis=1)
    feet = sites.anchor_um + looks.foot_um - looks.head_um
    return Shape(memory.atlas.shaft, clearest(Landmarks(sites.anchor_um, feet, weight)))
