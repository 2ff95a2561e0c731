"""Has the workers link one position's series, and puts it under the ids that were published."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

from algorithms.linking.identities import Claim, Ids, dendrite_claims, keep_ids, track_claims
from algorithms.model.edit import Edit, guidance_for
from algorithms.model.time_point import TimePoint
from streamer.pipeline.tracks.guidance import contests, guidance_of, guided_inputs
from streamer.pipeline.tracks.plan import Plan, blaming, with_latest
from streamer.pipeline.tracks.series import common_length
from streamer.pipeline.workers import linking
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.codec import DamagedResultError
from streamer.store.published import Kind, PublishedId
from streamer.store.records import StoredStack, StoredTimePoint, Version
from streamer.store.tracks import decode_time_point


@dataclass(frozen=True)
class Linked:
    """A series from `start` to its end, as the linker made it."""

    start: int
    time_points: list[StoredTimePoint]
    linked_from: int  # those before this were only revised or renamed
    ids: list[PublishedId]  # to be remembered


def follow(
    plan: Plan,
    version: Version,
    series: Sequence[StoredStack],
    edits: Sequence[Edit] | None = None,
    since: Sequence[StoredTimePoint] = (),
) -> Linked:
    """Link a version on to `series`.

    `edits` are to take the place of those in force. `since` is what another version has published
    meanwhile.
    """
    catalogue, tracks = plan.catalogue, plan.catalogue.tracks
    guides = catalogue.edits.in_force(version.position) if edits is None else edits
    stacks = tracks.stacks(version)
    own = {stack.id: stack for stack in stacks}  # these may be re-detections
    series = [own.get(stack.id) or _analysed_like(plan, stack, stacks) for stack in series]
    keep = common_length(stacks, series)
    in_order = keep == len(stacks)
    look_back = guides or edits is not None or not in_order
    look_back = look_back or any(contests(catalogue, each, guides) for each in (series, stacks))
    old = tracks.series(version, edited=False) if look_back else []
    guidance = guidance_of(plan, series, guides, old)
    of_stack = {stack.id: each for stack, each in zip(series, guidance, strict=True)}
    # Earlier verdicts hold hindsight from the old series; live tracks must not depend on it.
    reconsidered = not all(
        linking.is_guided_by(
            each, of_stack.get(each.stack.id) or guidance_for(guides, each.stack.id)
        )
        for each in old
    )
    refilled = not stacks and catalogue.published.has_any(version.position)
    given = cache(lambda t: LinkInput.of(catalogue, series[t], guidance[t]))
    if reconsidered or refilled or not (in_order or version.number):
        history = _anew(plan, version, list(map(given, range(len(series)))))
        return _renamed(plan, series, history, old, since)

    made = _link_on(plan, given, partial(tracks.encoded_time_point, version), keep, len(series))
    start = len(series) - len(made)
    if since or not in_order:
        kept = [tracks.linked_time_point(version, t) for t in range(start)]
        return _renamed(plan, series, [*kept, *made], old, since, linked_from=keep)
    time_points = list(map(StoredTimePoint.of, series[start:], made))
    return Linked(start, time_points, keep, ids_in(time_points))


def adopt(
    plan: Plan, current: Version, inputs: Sequence[LinkInput], solved: Sequence[bytes]
) -> Linked | None:
    """A series that was solved as a whole, with the stacks that came meanwhile linked on.

    None if an edit or a newer stack has changed what the linker is told of it.
    """
    catalogue = plan.catalogue
    stacks = [*(each.stack for each in inputs), *catalogue.tracks.stacks(current, len(inputs))]
    told = [(each.guidance.edits, each.guidance.superseded) for each in inputs]
    inputs = guided_inputs(plan, current, stacks)
    if told != [(each.guidance.edits, each.guidance.superseded) for each in inputs[: len(told)]]:
        return None
    made = _link_on(plan, inputs.__getitem__, solved.__getitem__, len(solved), len(inputs))
    history = [*_decoded(solved[: len(inputs) - len(made)], inputs), *made]
    old = catalogue.tracks.series(current, edited=False)
    return _renamed(plan, [each.stack for each in inputs], history, old)


def go_back(plan: Plan, current: Version, parent: Version) -> Linked:
    """The parent version, brought up to date with the stacks that came since."""
    tracks, edits = plan.catalogue.tracks, plan.catalogue.edits.in_force(current.position)
    first = {stack.id: stack for stack in plan.catalogue.stacks.of_position(current.position)}
    series = [first.get(stack.id, stack) for stack in tracks.stacks(current)]
    return follow(plan, parent, series, edits, since=tracks.series(current, edited=False))


def rebuild(plan: Plan, version: Version, inputs: Sequence[LinkInput]) -> Linked:
    """Link a series anew, whose stored time points cannot all be read."""
    tracks, edits = plan.catalogue.tracks, plan.catalogue.edits.in_force(version.position)
    guidance = guidance_of(plan, [each.stack for each in inputs], edits, load=inputs.__getitem__)
    guided = [replace(each, guidance=own) for each, own in zip(inputs, guidance, strict=True)]
    history, readable = _anew(plan, version, guided), []
    for t, stack in enumerate(tracks.stacks(version)):
        with suppress(DamagedResultError):
            readable.append(StoredTimePoint.of(stack, tracks.linked_time_point(version, t)))
    return _renamed(plan, [each.stack for each in inputs], history, readable)


def _analysed_like(plan: Plan, stack: StoredStack, linked: Sequence[StoredStack]) -> StoredStack:
    """A stack from another position may have been re-detected in the same way as this one's."""
    stacks = plan.catalogue.stacks
    return (linked and stacks.as_analysed(stack.id, stacks.recipe_id(linked[-1]))) or stack


def _anew(plan: Plan, version: Version, inputs: Sequence[LinkInput]) -> list[TimePoint]:
    """From the first stack, and with hindsight if the version is a re-link."""
    if not (version.number and inputs):
        return _link_on(plan, inputs.__getitem__, list[bytes]().__getitem__, 0, len(inputs))
    known, timeouts = plan.catalogue.tracks.stack_ids(version), linking.timeouts_to_solve(inputs)
    newcomer = next((each.stack for each in inputs if each.stack.id not in known), None)
    with blaming(version.position, newcomer):
        solved = plan.run(linking.solve, plan.linking, inputs, timeouts=timeouts, long=True)
    return _decoded(solved, inputs)


def _link_on(
    plan: Plan,
    given: Callable[[int], LinkInput],
    stored: Callable[[int], bytes],
    start: int,
    end: int,
) -> list[TimePoint]:
    """The time points up to `end`, from the first that linking those from `start` has changed.

    Each stack is a task of its own, so that other positions get their turns in between.
    """
    made: dict[int, bytes] = {}

    def extend(t: int, count: int) -> list[bytes] | linking.More:
        tail = [(given(i), made.get(i) or stored(i)) for i in range(max(0, t - count), t)]
        field = min(plan.catalogue.placements.fields_of(given(t).stack.position), default=None)
        task = (linking.extend, plan.linking, t, tail, given(t))
        return plan.run(*task, near=field, long=end - start > 1)

    for t in range(start, end):
        with blaming(given(t).stack.position, given(t).stack):
            answer = with_latest(partial(extend, t))
        made |= enumerate(answer, t + 1 - len(answer))
    return [decode_time_point(made[t], given(t).encoded) for t in sorted(made)]


def _decoded(encoded: Sequence[bytes], inputs: Sequence[LinkInput]) -> list[TimePoint]:
    return list(map(decode_time_point, encoded, (each.encoded for each in inputs)))


def _renamed(
    plan: Plan,
    stacks: Sequence[StoredStack],
    history: Sequence[TimePoint],
    old: Sequence[StoredTimePoint],
    since: Sequence[StoredTimePoint] = (),
    linked_from: int = 0,
) -> Linked:
    """A series that was linked again, under the ids that have been published."""
    published, stack_ids = plan.catalogue.published, [stack.id for stack in stacks]
    # Format 1 remembered no ids but those in its time points.
    in_force, earlier = ids_in(old), [*old, *since]
    if not stacks:
        return Linked(0, [], 0, ids_in(earlier))
    position = stacks[0].position
    ids = [*in_force, *ids_in(since), *published.in_stacks(position, stack_ids)]

    def of_kind(kind: Kind, next_ids: Iterable[int]) -> Ids:
        highest = published.highest(position, kind)
        current = {each.id for each in in_force if each.kind == kind}
        return Ids(claims_of(ids, kind, stack_ids), current, max([highest + 1, *next_ids]))

    time_points = keep_ids(
        list(map(StoredTimePoint.of, stacks, history)),
        of_kind("track", (each.next_track_id for each in earlier)),
        of_kind("dendrite", (each.next_dendrite_id for each in earlier)),
    )
    return Linked(0, time_points, linked_from, ids_in([*earlier, *time_points]))


def ids_in(time_points: Sequence[StoredTimePoint]) -> list[PublishedId]:
    kinds: tuple[Kind, Kind] = ("track", "dendrite")
    return [
        PublishedId(time_point.stack.id, kind, claim.id, claim.place_um)
        for time_point in time_points
        for kind, claims in zip(kinds, (track_claims, dendrite_claims), strict=True)
        for claim in claims(0, time_point)
    ]


def claims_of(ids: Iterable[PublishedId], kind: Kind, stack_ids: Sequence[int]) -> list[Claim]:
    t_of = {stack_id: t for t, stack_id in enumerate(stack_ids)}
    own = (each for each in ids if each.kind == kind and each.stack_id in t_of)
    return list(dict.fromkeys(Claim(each.id, t_of[each.stack_id], each.place_um) for each in own))
