"""Correcting the scale or the channel of stored stacks, in place."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace

from algorithms.model.edit import rescaled
from algorithms.volume import Point, VoxelSize
from streamer.acquisition.member import Member, Sampling
from streamer.errors import SpinestreamError
from streamer.pipeline.positions.writer import PositionWriter, withdrawal
from streamer.pipeline.requests import PositionsRequest
from streamer.pipeline.tracks.link import ids_in
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.link_input import LinkInput
from streamer.readers.values import PIXEL_RANGE_UM, STEP_RANGE_UM
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.store.tracks import decode_observation


async def correct(
    writer: TrackWriter,
    positions: PositionWriter,
    members: Sequence[Member],
    request: PositionsRequest,
) -> None:
    """Analyse the stacks again. Ids and a person's marks are carried to the new scale.

    The position's tracks are withdrawn, and linking then makes them anew.
    """
    _check(request)
    workers = writer.workers
    assert workers
    catalogue, position = writer.journal.catalogue, members[0].position
    linked = {each.id: each for each in catalogue.tracks.stacks(catalogue.tracks.current(position))}
    old = [
        LinkInput.of(catalogue, linked.get(m.id) or catalogue.stacks.of_id(m.id)) for m in members
    ]
    slots = asyncio.Semaphore(workers.slots)

    async def analysed(given: LinkInput) -> LinkInput:
        detection = replace(given.detection, channel=request.channel)
        before = decode_observation(given.encoded).voxel
        y_um, x_um = (request.pixel_size_um or each for each in (before.y_um, before.x_um))
        voxel = VoxelSize(request.z_step_um or before.z_um, y_um, x_um)
        labels = f"spines-{images.short_digest((voxel, detection.recipe(), given.stack.channel))}"
        async with slots:
            found = await workers.run(
                tasks.redetect, given.folder, given.stack, detection, labels, voxel, long=True
            )
        stack = replace(given.stack, channel=found.channel, labels=labels)
        return replace(given, stack=stack, detection=detection, encoded=found.observation)

    new = await asyncio.gather(*map(analysed, old))
    async with writer.holding(position):
        version = catalogue.tracks.current(position)
        ids, revisions = await writer.work_out(
            lambda plan: (
                ids_in(plan.catalogue.tracks.series(version, edited=False) if version else []),
                withdrawal(plan, version),
            )
        )
        with writer.journal.commit() as events:
            catalogue.published.add(position, ids)
            if version:
                catalogue.tracks.replace_from(version, 0, [], 0)
            for member, before, after in zip(members, old, new, strict=True):
                _store(catalogue, member, before, after)
            events += [positions.event("corrected", position, members), *revisions]
    for each in new:
        images.set_scale(each.folder, each.stack.image, decode_observation(each.encoded).voxel)


def _check(request: PositionsRequest) -> None:
    if (request.pixel_size_um, request.z_step_um, request.channel) == (None, None, None):
        fix = "Give --pixel-size, --z-step or --channel."
        raise SpinestreamError(request.position, "There is nothing to correct.", fix)
    for flag, value, (low, high) in (
        ("--pixel-size", request.pixel_size_um, PIXEL_RANGE_UM),
        ("--z-step", request.z_step_um, STEP_RANGE_UM),
    ):
        if value is not None and not low <= value <= high:
            fix = f"Give a size from {low:g} to {high:g} um."
            raise SpinestreamError(flag, f"{value:g} um cannot be right.", fix)


def _store(catalogue: Catalogue, member: Member, before: LinkInput, after: LinkInput) -> None:
    was, observation = decode_observation(before.encoded).voxel, decode_observation(after.encoded)
    now, (depth, _, width) = observation.voxel, observation.shape
    recipe_id = catalogue.recipe_id(after.detection.recipe())
    catalogue.stacks.keep_only(after.stack, recipe_id, after.encoded)
    if was == now:
        return
    factors = (now.z_um / was.z_um, now.y_um / was.y_um, now.x_um / was.x_um)
    catalogue.published.rescale(member.id, factors)
    for edit in catalogue.edits.readable(member.position):
        catalogue.edits.replace(rescaled(edit, member.id, factors))
    stated = member.rescaled[0] if member.rescaled else _zyx(was)
    sampling = Sampling(depth, width, now.x_um)
    catalogue.placements.put(replace(member, sampling=sampling, rescaled=(stated, _zyx(now))))


def _zyx(voxel: VoxelSize) -> Point:
    return voxel.z_um, voxel.y_um, voxel.x_um
