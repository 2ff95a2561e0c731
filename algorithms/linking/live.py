"""Linking one stack at a time: screen it, register it, retrace it, match it, decide it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice

import numpy as np

from algorithms.evidence.table import image_of
from algorithms.linking.identities import Ids, dendrite_claims, keep_ids, track_claims
from algorithms.linking.relink import STEPS, relinked
from algorithms.linking.segments import segment, with_drawn
from algorithms.linking.series import LazySeries, flagged_time_point, last_good, next_ids
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.sites import Match, aligned_spines
from algorithms.linking.tracks import REVISABLE, closed, empty_memory, entered, judged, memory_of
from algorithms.model.alignment import Alignment, rigid_fit
from algorithms.model.coverage import Coverage
from algorithms.model.memory import Memory, SiteState
from algorithms.model.observation import DETECTION_THRESHOLD, Observation, extent_um
from algorithms.model.readings import of_sites
from algorithms.model.rows import take
from algorithms.model.time_point import SET_ASIDE, Flag, TimePoint
from algorithms.quality.baseline import (
    baseline_of,
    extend_baseline,
    fault,
    is_blank,
    new_normal,
)
from algorithms.quality.coverage import coverage_of, rig_report
from algorithms.registration.by_image import Pin, corrected_by_image, looks_alike
from algorithms.registration.register import Registrar
from algorithms.registration.skeleton import (
    FAINT,
    Landmarks,
    ShaftIndex,
    Skeleton,
    clearest,
    skeleton_of,
)

_STACKS_TO_ADOPT = 3  # in a row of one other field, or one poorer quality, before that is the norm
_STACKS_TO_RESTORE = 4  # of the adopted field, after which a flagged first stack stays flagged
_REMEMBERED_FIELDS = 3
_EARLY_STACKS = 2  # so many first stacks can still be flagged by a much better one
_REVISED = ("verdicts", "hidden_lost_tracks", "readings")


@dataclass(frozen=True)
class Linker:
    """Linkers differ in how they register a stack and how they match its heads to the sites."""

    settings: LinkingSettings
    registrar: Registrar
    match: Match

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
        series, observation = LazySeries(history.__getitem__, len(history)), with_drawn(observation)
        flag = self._link(series, observation)
        if flag == "other_field" and (restored := self._restore_first(series, observation)):
            return restored
        if flag and (adopted := self._adopt(series, observation, flag)):
            return adopted.changes()
        if flag == "superseded":
            coverage = self._own_merits(series, observation)
            return [replace(flagged_time_point(series, observation, flag), coverage=coverage)]
        if flag:
            return [flagged_time_point(series, observation, flag)]
        return series.changes()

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
            on_progress: Is told the steps that are done and the steps in all, after each.

        Returns:
            One time point for each observation.
        """
        total, tell = STEPS * len(observations), on_progress or (lambda *_: None)
        # An earlier release's time points have no readings, and its verdicts are another model's.
        series = list(live if all(each.flag or each.readings for each in live) else ())
        for observation in observations[len(series) :]:
            series = link_in_order(self, [observation], series)
            tell(len(series), total)
        done = count(len(series) + 1)
        series = relinked(series, self.match, self.settings, lambda: tell(next(done), total))
        tell(total, total)
        return series

    def _link(self, series: LazySeries, observation: Observation) -> Flag | None:
        """Put the stack on the series, or say why not."""
        if observation.guidance.excluded:
            return "excluded"
        if observation.guidance.superseded:
            return "superseded"
        if is_blank(observation):
            return "blank"
        last = last_good(series)
        if last is None or (memory := memory_of(last)) is None:
            return None if self._start_field(series, observation, ()) else "blank"
        quality = baseline_of(observation)
        if observation.guidance.forced:
            return None if self._follow(series, last, memory, observation) else "blank"
        differs = fault(quality, memory.baseline) or fault(memory.baseline, quality)
        if differs and (alignment := self._register(series, last, memory, observation)):
            quality = baseline_of(observation, alignment.zoom)  # zoomed in, it looks blurred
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

    def _own_merits(self, series: LazySeries, observation: Observation) -> Coverage:
        """Of an attempt that is not used, since the person at the rig still needs a verdict."""
        if is_blank(observation):
            return Coverage(fault="blank")
        last, alignment = last_good(series), Alignment()
        if last is None or (memory := memory_of(last)) is None:
            memory = empty_memory(observation, len(series), ())
        elif flag := fault(baseline_of(observation), memory.baseline):
            return Coverage(fault=flag)
        elif registered := self._register(series, last, memory, observation):
            alignment = registered
        else:
            return Coverage(fault="other_field")
        if not (found := segment(memory.atlas, observation, alignment, next_ids(series)[1])):
            return Coverage(fault="blank")
        memory = replace(memory, atlas=found.atlas)
        return self._coverage(series, memory, found.retracing.of(observation), alignment)

    def _coverage(
        self, series: LazySeries, memory: Memory, observation: Observation, alignment: Alignment
    ) -> Coverage:
        earlier = [series[t] for t in memory.times]
        return coverage_of(observation, alignment, memory, earlier, self.settings.edge_margin_um)

    def _register(
        self, series: LazySeries, last: TimePoint, memory: Memory, observation: Observation
    ) -> Alignment | None:
        # The last alignment may be the wrong one, so the earlier ones get their turn.
        starts = [last.alignment, *(series[t].alignment for t in memory.times[-2::-1][:1])]
        source, target = skeleton_of(_undrawn(observation)), _remembered_skeleton(memory, last)
        extent = extent_um(observation)
        assert last.alignment
        alike = partial(looks_alike, observation, last.observation, last.alignment)
        return self.registrar.seek(source, extent, target, list(filter(None, starts)), alike)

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
        alignment = self._register(series, last, memory, observation)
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
        if not last.readings:  # an earlier release linked it, by another model
            memory, fresh_start = closed(memory), True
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
        baseline = extend_baseline(memory.baseline, _undrawn(observation), alignment.zoom)
        if (
            observation.guidance.forced
            and memory.times
            and fault(baseline_of(observation), memory.baseline)
        ):
            baseline = memory.baseline  # a poor stack sets no standard
        memory = replace(memory, atlas=found.atlas, baseline=baseline)
        retraced = found.retracing.of(observation)
        time_point = TimePoint(
            observation=retraced,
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
            coverage=self._coverage(series, memory, retraced, alignment),
        )
        self._decide(series, memory, time_point)
        return True

    def _decide(self, series: LazySeries, memory: Memory, time_point: TimePoint) -> None:
        """Put the time point on the series, and the earlier ones that it changes."""
        seen, times = aligned_spines(time_point), (*memory.times, len(series))
        earlier = [series[t] for t in memory.times]
        visits = [*earlier, time_point]
        images = [image_of(each.observation) if self.settings.compare else None for each in visits]
        memory, visits = entered(
            memory, visits, images, seen, self.match(memory, seen), self.settings
        )
        result = judged(memory, visits, time_point.next_track_id, self.settings)
        before = last_good(series, times[0])
        for column, (t, old) in enumerate(zip(times, earlier, strict=False)):
            before = _as_announced(result.published(column, before), old)
            if any(getattr(before, name) != getattr(old, name) for name in _REVISED):
                series.put({t: before})
        memory = result.memory_after(len(earlier), self.settings.max_gap)
        time_point = replace(
            result.published(len(earlier), before),
            next_track_id=result.next_track_id,
            memory=replace(memory, times=times[-REVISABLE:]),
        )
        series.put({times[-1]: time_point})

    def _start_field(
        self, series: LazySeries, observation: Observation, other_fields: tuple[int, ...]
    ) -> bool:
        memory = empty_memory(observation, len(series), other_fields)
        return self._record(series, memory, observation, Alignment())

    def _return_to_field(self, series: LazySeries, left: Memory, observation: Observation) -> bool:
        for t in left.other_fields:
            if memory := memory_of(series[t]):
                others = (left.times[-1], *(other for other in left.other_fields if other != t))
                memory = replace(closed(memory), other_fields=others)
                if self._follow(series, series[t], memory, observation):
                    return True
        return False

    def _adopt(
        self, history: LazySeries, observation: Observation, flag: Flag
    ) -> LazySeries | None:
        """Go on from the latest flagged stacks, if they all show one field in one quality."""
        last = last_good(history)
        if last is None or (left := memory_of(last)) is None or flag in ("blank", *SET_ASIDE):
            return None
        moved = flag == "other_field"
        needed = min(_STACKS_TO_ADOPT, left.baseline.stacks + 1 if moved else _STACKS_TO_ADOPT) - 1
        alike = ("other_field",) if moved else ("defocused", "bleached")
        since = range(len(history) - 1, left.times[-1], -1)
        times = islice((t for t in since if history[t].flag not in SET_ASIDE), 2 * needed)
        flagged = [t for t in times if history[t].flag in alike][:needed]
        if len(flagged) < needed:
            return None
        series, first = (
            LazySeries(history.__getitem__, flagged[-1]),
            with_drawn(history[flagged[-1]].observation),
        )
        others = (left.times[-1], *left.other_fields)[:_REMEMBERED_FIELDS]
        # One first stack that the next ones all contradict was of a wrong field.
        is_stray = left.baseline.stacks == 1 and not left.other_fields
        is_stray &= not last.observation.guidance.forced
        if moved or not self._follow(series, last, left, first, changed=True):
            if is_stray:
                stray = flagged_time_point(series, last.observation, "other_field")
                series.put({left.field: stray})
            if not (moved or is_stray):
                return None
            if not self._start_field(series, first, () if is_stray else others):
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

    def _restore_first(self, history: LazySeries, observation: Observation) -> list[TimePoint]:
        """The series linked again, if this stack bears out a first one that was taken for wrong."""
        last = last_good(history)
        left = last and memory_of(last)
        if not left or left.other_fields or left.baseline.stacks > _STACKS_TO_RESTORE:
            return []
        t = next((t for t in range(left.field) if history[t].flag == "other_field"), None)
        if t is None:
            return []
        observations = [each.observation.detected or each.observation for each in history]
        first, source = observations[t], skeleton_of(observation)
        target = skeleton_of(with_drawn(first))
        if not self.registrar.register(source, extent_um(observation), target, Alignment()):
            return []
        observations[t] = replace(first, guidance=replace(first.guidance, forced=True))
        again = link_in_order(self, [*observations, observation])
        published = (
            Ids([claim for each in enumerate(history) for claim in claims(*each)], set(), free)
            for claims, free in zip((track_claims, dendrite_claims), next_ids(history), strict=True)
        )
        return keep_ids(again, *published)


def link_in_order(
    linker: Linker, observations: Sequence[Observation], history: Sequence[TimePoint] = ()
) -> list[TimePoint]:
    """The time points that live linking ends with, after the history and these stacks."""
    time_points = list(history)
    for observation in observations:
        changes = linker.extend(time_points, observation)
        time_points[len(time_points) + 1 - len(changes) :] = changes
    return time_points


def _as_announced(revised: TimePoint, old: TimePoint) -> TimePoint:
    """A verdict that stands keeps its confidence, so that it is not announced again."""
    said = {(v.track_id, v.status, v.counted): v.confidence for v in old.verdicts}
    verdicts = (
        v if confidence == v.confidence else replace(v, confidence=confidence)
        for v in revised.verdicts
        for confidence in [said.get((v.track_id, v.status, v.counted), v.confidence)]
    )
    return replace(revised, verdicts=tuple(verdicts))


def _undrawn(observation: Observation) -> Observation:
    """A dendrite that a person drew must not move the others, unless there are none."""
    detected = observation.detected or observation
    return observation if is_blank(detected) else detected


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


def _remembered_skeleton(memory: Memory, last: TimePoint) -> Skeleton:
    """Anchors are means over all time, so the common frame cannot creep with them."""
    sites, features = memory.sites, memory.features
    present = sites.state == SiteState.PRESENT
    weight = np.where(
        present,
        np.maximum(features.confidence, DETECTION_THRESHOLD),
        np.minimum(features.confidence, FAINT),
    )
    weight *= present | (of_sites(last.readings, sites.serial).spine >= 0)
    feet = sites.anchor_um + features.foot_um - features.head_um
    shaft, drawn = memory.atlas.shaft, memory.atlas.drawn
    if drawn.any() and not drawn.all():  # as in `_undrawn`
        weight *= ~drawn[ShaftIndex(shaft).nearest(feet)]
        shaft = take(shaft, ~drawn)
    return Skeleton(shaft, clearest(Landmarks(sites.anchor_um, feet, weight)))
