"""Linking with hindsight: each field's visits are aligned to their mean, and decided together."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from algorithms.curves import respaced
from algorithms.evidence.hindsight import (
    MeanPicture,
    looked_at_again,
    thorough_detector,
    traced_again,
)
from algorithms.evidence.missed import without_measured_heads
from algorithms.evidence.table import image_of
from algorithms.linking.both_ways import sites_of
from algorithms.linking.segments import lines_of, retraced, with_drawn
from algorithms.linking.series import next_ids
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.sites import AlignedSpines, Match, aligned_spines, only
from algorithms.linking.tracks import REVISABLE, empty_memory, entered, judged
from algorithms.model.memory import Memory, Shaft
from algorithms.model.observation import POINT_SPACING_UM, Dendrite, Image
from algorithms.model.rows import join, take
from algorithms.model.time_point import TimePoint
from algorithms.registration.skeleton import FAINT
from algorithms.volume import Integers

STEPS = 5  # for each stack: it is registered, traced, added to the mean, looked at again, and read
_READ_BACK = 3  # visits before its first head at which a site is read
_USUAL_RADIUS_UM = 0.4

Step = Callable[[], None]


def relinked(
    live: Sequence[TimePoint], match: Match, settings: LinkingSettings, step: Step
) -> list[TimePoint]:
    """The flags and the segments stay as live linking made them, and the tracks are made anew."""
    fields: dict[int, list[int]] = defaultdict(list)
    for t, time_point in enumerate(live):
        if time_point.memory:
            fields[time_point.memory.field].append(t)
    atlases = {each.memory.field: each.memory.atlas for each in live if each.memory}  # the last
    next_track_id, next_dendrite_id, results = 1, next_ids(live)[1], {}
    for first, times in fields.items():
        visits = [replace(without_measured_heads(live[t]), verdicts=()) for t in times]
        if settings.compare:
            _trace_again(visits, atlases[first].shaft, step)
            candidates = _look_again(visits, atlases[first].shaft, step)
        else:
            candidates = [aligned_spines(each) for each in visits]
        serials = sites_of(visits, candidates, match, settings)
        memory = _read(visits, candidates, serials, settings, step)
        results[first] = judged(memory, visits, next_track_id, settings)
        next_track_id = results[first].next_track_id

    series, before = [], None
    for t, time_point in enumerate(live):
        if old := time_point.memory:
            times, field = fields[old.field], results[old.field]
            column = times.index(t)
            memory = replace(
                field.memory_after(column, settings.max_gap),
                times=tuple(times[: column + 1][-REVISABLE:]),
                atlas=atlases[old.field],
                baseline=old.baseline,
                field=old.field,
                other_fields=old.other_fields,
            )
            before = time_point = replace(field.published(column, before), memory=memory)
        series.append(
            replace(time_point, next_track_id=next_track_id, next_dendrite_id=next_dendrite_id)
        )
    return series


def _images(visits: Sequence[TimePoint], step: Step) -> Iterator[tuple[int, Image]]:
    for t, visit in enumerate(visits):
        if image := image_of(visit.observation):
            yield t, image
        step()


def _trace_again(visits: list[TimePoint], shaft: Shaft, step: Step) -> None:
    """Seek every segment at every visit, also before live linking knew of it."""
    for t, image in _images(visits, step):
        visit = visits[t]
        assert visit.alignment
        observation = with_drawn(traced_again(visit.observation, image))
        if found := retraced(shaft, observation, visit.alignment):
            retracing, ids, _ = found
            observation = retracing.of(observation)
            visits[t] = replace(
                visit, observation=observation, retracing=retracing, dendrite_ids=ids
            )


def _look_again(visits: list[TimePoint], shaft: Shaft, step: Step) -> list[AlignedSpines]:
    """Align each visit to the mean and seek its heads again. Returns each one's candidates."""
    runs = lines_of(shaft)
    lines = [respaced(shaft.points_um[run], POINT_SPACING_UM) for run in runs]
    segments = [Dendrite(line, np.full(len(line), _USUAL_RADIUS_UM)) for line in lines]
    mean = MeanPicture(segments, [int(shaft.branch[run][0]) for run in runs])
    detector = None
    for t, image in _images(visits, step) if len(visits) > 1 else ():
        mean.add(visits[t], image)
        detector = thorough_detector(image)
    lasting_um = mean.heads_um(detector) if detector else np.empty((0, 3))
    candidates = {}
    for t, image in _images(visits, step):
        if detector:
            visits[t] = replace(visits[t], alignment=mean.aligned(visits[t], image))
        visits[t], confidence = looked_at_again(visits[t], image, lasting_um)
        seen = aligned_spines(visits[t])
        seen = replace(seen, features=replace(seen.features, confidence=confidence))
        candidates[t] = take(seen, np.isfinite(confidence))
    return [candidates.get(t) or aligned_spines(visit) for t, visit in enumerate(visits)]


def _read(
    visits: list[TimePoint],
    candidates: Sequence[AlignedSpines],
    serials: Sequence[Integers],
    settings: LinkingSettings,
    step: Step,
) -> Memory:
    """Give each visit its readings. Returns a memory of every site that needs a decision.

    A site is read from a few visits before its first head until it has long been without one.
    """
    memory, ended = empty_memory(visits[0].observation, 0), []
    images = deque[Image | None](maxlen=_READ_BACK + 1)
    last_head, absences = np.zeros((2, sum(map(len, serials))), int)
    likely = np.zeros(len(last_head), bool)
    for t, (seen, serial) in enumerate(zip(candidates, serials, strict=True)):
        last_head[serial] = t
        likely[serial] |= seen.features.confidence >= FAINT
    for t, (seen, serial) in enumerate(zip(candidates, serials, strict=True)):
        rows = np.where(serial < memory.next_serial, memory.sites.serial.searchsorted(serial), -1)
        images.append(image_of(visits[t].observation) if settings.compare else None)
        latest = np.s_[t + 1 - len(images) : t + 1]
        memory, visits[latest] = entered(memory, visits[latest], images, seen, rows, settings)
        sites, readings = memory.sites, visits[t].readings
        assert readings
        speck = ~likely[sites.serial]
        absences[sites.serial] += (t > last_head[sites.serial]) & (readings.in_view | speck)
        longest = np.where(speck, _READ_BACK, max(settings.max_gap, _READ_BACK))
        over = absences[sites.serial] > longest
        ended.append(only(memory, over & ~speck))
        memory = only(memory, ~over)
        step()
    parts = [*ended, memory]
    memory = replace(
        memory,
        sites=join([each.sites for each in parts]),
        features=join([each.features for each in parts]),
        settled=join([each.settled for each in parts if each.settled]),
    )
    return only(memory, np.argsort(memory.sites.serial))
