"""Linking one stack at a time: screen it, register it, retrace it, match it, record it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import numpy as np

from algorithms.linking.comparison import compared
from algorithms.linking.quality import (
    baseline_of,
    extend_baseline,
    fault,
    is_blank,
    new_normal,
    rig_report,
)
from algorithms.linking.segments import segment, with_drawn
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.state import AlignedSpines, aligned_spines
from algorithms.linking.status import current_state
from algorithms.linking.tracks import (
    LazySeries,
    Links,
    empty_memory,
    flagged_time_point,
    last_good,
    next_ids,
    record,
    resumed,
    serial_in,
)
from algorithms.model.alignment import Alignment, rigid_fit
from algorithms.model.memory import Memory, SiteState
from algorithms.model.observation import DETECTION_THRESHOLD, Observation, extent_um
from algorithms.model.time_point import Flag, TimePoint
from algorithms.registration.by_image import Pin, corrected_by_image
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import FAINT, Landmarks, Skeleton, clearest, skeleton_of
from algorithms.volume import Integers

Match = Callable[[Memory, AlignedSpines], Integers]  # the row of each candidate's site, or -1

_STACKS_TO_ADOPT = 3  # in a row of one other field, or one poorer quality, before that is the norm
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

    def relink(
        self,
        observations: Sequence[Observation],
        live: Sequence[TimePoint] = (),
        on_progress: Callable[[int, int], None] | None = None,
    ) -> list[TimePoint]:
        """Link a whole series with hindsight.

        Args:
            observations: What `analyse` found in each of one position's stacks, in time order.
            live: What `extend` made of the first of them, if that is at hand. It saves time, and
                does not change the result.
            on_progress: Is told the steps that are done, and the steps in all.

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
        series, observation = LazySeries(history.__getitem__, len(history)), with_drawn(observation)
        flag = self._link(series, observation)
        if flag and (adopted := self._adopt(series, observation, flag)):
            return adopted.changes()
        if flag:
            return [flagged_time_point(series, observation, flag)]
        return series.changes()

    def relink(
        self,
        observations: Sequence[Observation],
        live: Sequence[TimePoint] = (),
        on_progress: Callable[[int, int], None] | None = None,
    ) -> list[TimePoint]:
        time_points = list(live)
        for observation in observations[len(live) :]:
            time_points = link_in_order(self, [observation], time_points)
            if on_progress:
                on_progress(len(time_points), len(observations))
        return time_points

    def _link(self, series: LazySeries, observation: Observation) -> Flag | None:
        """Put the stack on the series, or say why not."""
        if observation.guidance.excluded:
            return "excluded"
        if is_blank(observation):
            return "blank"
        last = last_good(series)
        if last is None or last.memory is None:
            return None if self._start_field(series, observation, ()) else "blank"
        memory, quality = last.memory, baseline_of(observation)
        if observation.guidance.forced:
            return None if self._follow(series, last, memory, observation) else "blank"
        if flag := fault(quality, memory.baseline):
            return flag
        worse = fault(memory.baseline, quality)
        is_early = memory.baseline.stacks <= _EARLY_STACKS and not memory.other_fields
        if (
            worse
            and is_early
            and not any(series[t].observation.guidance.forced for t in memory.times)
        ):
            # The series began badly: against those stacks, half the spines would seem new.
            for t in memory.times:
                series.put({t: flagged_time_point(series, series[t].observation, worse)})
            return None if self._start_field(series, observation, ()) else "blank"
        if self._follow(series, last, memory, observation, changed=bool(worse)):
            return None
        return None if self._return_to_field(series, memory, observation) else "other_field"

    def _follow(
        self,
        series: LazySeries,
        last: TimePoint,
        memory: Memory,
        observation: Observation,
        changed: bool = False,
    ) -> bool:
        """`changed` says that the stack's quality is the new normal."""
        assert last.alignment
        pins = _pins(series, memory, observation)
        # The last alignment may be the wrong one, so the earlier ones get their turn.
        starts = [last.alignment, *(series[t].alignment for t in memory.times[-2::-1][:1])]
        source, target = skeleton_of(observation), _remembered_skeleton(memory)
        extent = extent_um(observation)
        fits = (self.registrar.register(source, extent, target, each) for each in starts if each)
        alignment = next(filter(None, fits), None)
        if alignment is None and observation.guidance.forced:
            alignment = _by_pins(last.alignment, pins)
        if alignment is None:
            return False
        alignment = corrected_by_image(
            observation, alignment, last.observation, last.alignment, pins
        )
        if changed:
            memory = replace(memory, baseline=new_normal(memory.baseline, observation))
        fresh_start = changed or observation.method != last.observation.method
        return self._record(series, memory, observation, alignment, fresh_start)

    def _record(
        self,
        series: LazySeries,
        memory: Memory,
        observation: Observation,
        alignment: Alignment,
        fresh_start: bool = False,
    ) -> bool:
        next_track_id, next_dendrite_id = next_ids(series)
        if not (found := segment(memory.atlas, observation, alignment, next_dendrite_id)):
            return False
        baseline = extend_baseline(memory.baseline, observation)
        if (
            observation.guidance.forced
            and memory.times
            and fault(baseline_of(observation), memory.baseline)
        ):
            baseline = memory.baseline  # a poor stack sets no standard
        memory = replace(memory, atlas=found.atlas, baseline=baseline)
        time_point = TimePoint(
            observation=found.retracing.of(observation),
            flag=None,
            alignment=alignment,
            report=rig_report(observation, alignment, memory),
            verdicts=(),
            dendrite_ids=found.dendrite_ids,
            next_track_id=next_track_id,
            next_dendrite_id=found.next_id,
            fresh_start=fresh_start,
            retracing=found.retracing,
            guided_by=observation.guidance.edits,
        )
        rows = self.match(memory, aligned_spines(time_point.observation, alignment))
        serial = memory.next_serial + np.cumsum(rows < 0) - 1
        serial[rows >= 0] = memory.sites.serial[rows[rows >= 0]]
        links = Links(time_point, serial)
        if self.settings.compare and memory.times and not fresh_start:
            *older, t = memory.times
            earlier = series[older[-1]] if older else None
            links = compared(Links(series[t], serial_in(memory, t)), links, earlier)
        series.put(record(series, memory, links, self.settings))
        return True

    def _start_field(
        self, series: LazySeries, observation: Observation, other_fields: tuple[int, ...]
    ) -> bool:
        memory = empty_memory(observation, len(series), other_fields)
        return self._record(series, memory, observation, Alignment())

    def _return_to_field(self, series: LazySeries, left: Memory, observation: Observation) -> bool:
        for t in left.other_fields:
            if memory := series[t].memory:
                others = (left.times[-1], *(other for other in left.other_fields if other != t))
                if self._follow(series, series[t], resumed(memory, others), observation):
                    return True
        return False

    def _adopt(
        self, history: LazySeries, observation: Observation, flag: Flag
    ) -> LazySeries | None:
        """Go on from the latest flagged stacks, if they all show one field in one quality."""
        last = last_good(history)
        if last is None or last.memory is None or flag in ("blank", "excluded"):
            return None
        left, moved = last.memory, flag == "other_field"
        needed = min(_STACKS_TO_ADOPT, left.baseline.stacks + 1 if moved else _STACKS_TO_ADOPT) - 1
        alike = ("other_field",) if moved else ("defocused", "bleached")
        since = range(len(history) - 1, left.times[-1], -1)
        times = islice((t for t in since if history[t].flag != "excluded"), 2 * needed)
        flagged = [t for t in times if history[t].flag in alike][:needed]
        if len(flagged) < needed:
            return None
        series, first = (
            LazySeries(history.__getitem__, flagged[-1]),
            with_drawn(history[flagged[-1]].observation),
        )
        others = (left.times[-1], *left.other_fields)[:_REMEMBERED_FIELDS]
        if not (
            self._start_field(series, first, others)
            if moved
            else self._follow(series, last, left, first, changed=True)
        ):
            return None
        for later in [
            *(with_drawn(each.observation) for each in history[len(series) :]),
            observation,
        ]:
            if (still := self._link(series, later)) in alike:
                return None
            if still:
                series.put({len(series): flagged_time_point(series, later, still)})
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


def _pins(series: LazySeries, memory: Memory, observation: Observation) -> list[Pin]:
    """The places that a person has matched to an earlier stack of this field."""
    own, pins = dict(observation.guidance.pins), []
    for earlier in series[memory.field :] if own else ():
        for number, place_um in earlier.observation.guidance.pins:
            if number in own and earlier.alignment:
                pins.append((np.array(own[number]), earlier.alignment.to_reference(place_um)))
    return pins


def _by_pins(last: Alignment, pins: Sequence[Pin]) -> Alignment:
    """For a stack that does not register: it lies as the last did, unless a person says where."""
    if not pins:
        return Alignment(last.matrix, last.offset_um, last.lattice_um, last.spacing_um)
    own, common = map(np.array, zip(*pins, strict=True))
    if len(pins) > 1:
        return rigid_fit(own, common)
    return Alignment(last.matrix, common[0] - last.matrix @ own[0])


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
