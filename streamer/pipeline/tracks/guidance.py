"""What the linker is told of each stack: a person's edits, and which attempts are superseded."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from algorithms.linking.best_attempt import witnesses
from algorithms.model.attempts import attempts_by_visit
from algorithms.model.edit import Edit, chosen_attempt, guidance_for, stacks_marked
from algorithms.model.observation import Guidance
from streamer.acquisition.named_times import occasion_of
from streamer.acquisition.names import Origin
from streamer.acquisition.ordering import visit_times_s
from streamer.pipeline.tracks.plan import Plan, blaming
from streamer.pipeline.workers import linking
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.catalogue import Catalogue
from streamer.store.records import StoredStack, StoredTimePoint, Version

Visit = tuple[int, ...]  # the time points of its attempts
Contest = tuple[Visit, ...]  # a visit with several attempts, and then its witnesses


def visits_of(
    catalogue: Catalogue, series: Sequence[StoredStack], edits: Sequence[Edit]
) -> list[Visit]:
    """An excluded stack is in none."""
    if not series:
        return []
    origins = {m.id: m.origin for m in catalogue.placements.of_position(series[-1].position)}
    excluded, apart = (stacks_marked(edits, each) for each in ("exclude_stack", "count_as_visit"))
    times = [t for t, stack in enumerate(series) if stack.id not in excluded]
    stacks = [series[t] for t in times]
    times_s = visit_times_s([each.acquired for each in stacks], [each.named_s for each in stacks])
    occasions = []
    for stack, time_s in zip(stacks, times_s, strict=True):
        origin = origins.get(stack.id) or Origin(stack.key)  # it may just have left the position
        occasion = occasion_of(origin, time_s, has_clock=stack.acquired is not None)
        occasions.append(replace(occasion, is_visit=True) if stack.id in apart else occasion)
    return [tuple(times[i] for i in visit) for visit in attempts_by_visit(occasions)]


def contests(
    catalogue: Catalogue, series: Sequence[StoredStack], edits: Sequence[Edit]
) -> list[Contest]:
    """The choices between attempts that a series needs."""
    visits = visits_of(catalogue, series, edits)
    return [
        (visit, *(visits[other] for other in witnesses(number, len(visits))))
        for number, visit in enumerate(visits)
        if len(visit) > 1
    ]


def guidance_of(
    plan: Plan,
    series: Sequence[StoredStack],
    edits: Sequence[Edit],
    old: Sequence[StoredTimePoint] = (),
    load: Callable[[int], LinkInput] | None = None,
) -> list[Guidance]:
    """For each stack of a series.

    Args:
        plan: Its workers compare the attempts.
        series: The stacks, in time order.
        edits: Those that are to hold.
        old: The series as it was linked. Its choices stand where nothing new bears on them.
        load: Gives the stack of a time point, if the catalogue's will not do.
    """
    guidance = [guidance_for(edits, stack.id) for stack in series]
    settled = dict(_settled(plan.catalogue, series, edits, old))

    def given(t: int) -> LinkInput:
        stored = load(t) if load else LinkInput.of(plan.catalogue, series[t])
        return replace(stored, guidance=guidance[t])

    superseded: set[int] = set()
    for contest in contests(plan.catalogue, series, edits):
        attempts = contest[0]
        best = chosen_attempt(edits, [series[t].id for t in attempts])
        if best is None and (best := settled.get(contest)) is None:
            with blaming(series[-1].position, series[max(map(max, contest))]):
                inputs = [list(map(given, visit)) for visit in contest]
                best = plan.run(linking.choose_attempt, plan.linking, inputs[0], inputs[1:])
        superseded |= {*attempts} - {attempts[best]}
    return [
        replace(each, superseded=True) if t in superseded else each
        for t, each in enumerate(guidance)
    ]


def guided_inputs(plan: Plan, version: Version, series: Sequence[StoredStack]) -> list[LinkInput]:
    """The stacks of a version, or their re-detections, under the edits in force."""
    catalogue, edits = plan.catalogue, plan.catalogue.edits.in_force(version.position)
    contested = contests(catalogue, series, edits)
    old = catalogue.tracks.series(version, edited=False) if contested else []
    guidance = guidance_of(plan, series, edits, old)
    return [LinkInput.of(catalogue, *pair) for pair in zip(series, guidance, strict=True)]


def _settled(
    catalogue: Catalogue,
    series: Sequence[StoredStack],
    edits: Sequence[Edit],
    old: Sequence[StoredTimePoint],
) -> Iterator[tuple[Contest, int]]:
    """The choices that were made among the same stacks, under the same edits."""
    if [each.stack.id for each in old] != [stack.id for stack in series[: len(old)]]:
        return
    if not all(linking.has_edits_of(each, guidance_for(edits, each.stack.id)) for each in old):
        return
    for contest in contests(catalogue, series[: len(old)], edits):
        used = [i for i, t in enumerate(contest[0]) if old[t].flag != "superseded"]
        if len(used) == 1:
            yield contest, used[0]
