"""Gives an analysed stack its position, and records it there with its event."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import chain

from streamer.acquisition.grouping import Place, place
from streamer.acquisition.member import Member
from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.source import StackSource, run_of
from streamer.events.messages import StackIngested
from streamer.pipeline.positions.writer import PositionWriter, by_image
from streamer.pipeline.recipes import Detection
from streamer.pipeline.tracks.plan import Plan
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers import tasks
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.images import FIRST_LABELS
from streamer.store.records import Stack, StoredStack

log = logging.getLogger(__name__)


class Admission:
    """Callers hold the writer's `grouping` lock."""

    def __init__(self, writer: TrackWriter, detection: Detection, date_order: str | None) -> None:
        self._writer, self._detection = writer, detection
        self._journal = writer.journal
        self._catalogue = self._journal.catalogue
        self._positions = PositionWriter(writer, date_order)
        self._recipe_id = self._catalogue.recipe_id(detection.recipe())
        self._logged: set[tuple[str, str]] = set()

    def record_known(self, source: StackSource) -> None:
        """If its folder was renamed, its position now answers to the new name."""
        placements = self._catalogue.placements
        with self._journal.commit():
            self._catalogue.sources.finish(source)
            keys = (source.key, *reversed(source.renamed_from)) if source.renamed_from else ()
            for stack in next(filter(None, map(self._catalogue.stacks.of_source, keys)), []):
                for member in placements.of_position(stack.position):
                    if member.id == stack.id:
                        released = member.released and source.origin.name.released
                        placements.put(replace(member, origin=source.origin, released=released))
                parent = source.key.rpartition("/")[0]
                folder = parent or "the incoming folder"
                sentence = f"Its files are now in {folder}, and are not stored again."
                if stack.key != source.key and stack.key.rpartition("/")[0] == parent:
                    sentence = f"It holds the stacks of {run_of(source.key)} already."
                self._log_once(stack.position, [sentence], logging.INFO)

    async def record(
        self, source: StackSource, ingested: tasks.Ingested, order: tasks.IngestOrder
    ) -> set[str]:
        """Returns the positions whose series may have changed."""
        stacks, placements = self._catalogue.stacks, self._catalogue.placements
        replaced = [old for old in stacks.of_source(source.key) if old.acquired == source.acquired]
        replaced += [old for key in source.replaces for old in stacks.of_source(key)]
        new = replace(Member.of(source, ingested.voxel.x_um), rescaled=order.rescaled)
        where, new = await self._place(new, ingested, replaced)
        moves = self._moves(where, new, replaced)
        for names in where.renamed:
            await self._positions.rename(*names)
        replaced = [stacks.of_id(old.id) for old in replaced]
        left = {old.position for old in replaced} - {where.position}
        twins = [
            twin.key for twin in stacks.with_pixels(ingested.stack.checksum) if twin not in replaced
        ]
        notes = [
            where.note,
            *(f"{source.key} holds the same pixels as {key}." for key in twins[:1]),
        ]
        if where.position in self._catalogue.positions.removed():
            notes.append("It was removed, so its new stacks are stored but not linked.")
        warnings = [*ingested.warnings, *filter(None, notes)]

        # One commit, so that no failed attempt is linked without the stack that shows it up.
        async with self._writer.holding(*chain(*moves)):
            with self._journal.commit() as events:
                for (_, goal), members in moves.items():
                    events += self._positions.write_move(members, goal)
                self._catalogue.sources.finish(source)
                for old in replaced:
                    stacks.supersede(old.id)
                    message = "%s has changed, and replaces its time point. The old pixels stay: %s"
                    log.warning(message, source.key, old.image)
                stack_id = stacks.add(replace(ingested.stack, position=where.position))
                found = ingested.detected
                stacks.add_analysis(
                    stack_id, self._recipe_id, found.channel, FIRST_LABELS, found.observation
                )
                placements.put(replace(new, id=stack_id))
                touched = {where.position, *left, *self._read_alike(new), *chain(*where.renamed)}
                self._positions.retime(touched - self._as_released(touched - {where.position}))
                events += [
                    self._positions.event("moved", old, [new], where.position) for old in left
                ]
                events.append(
                    self._announcement(source, stacks.of_id(stack_id), ingested, warnings)
                )
        for stage, seconds in ingested.seconds.items():
            self._writer.metrics.stage.labels(stage).observe(seconds)
        self._log_once(where.position, warnings, logging.WARNING)
        self._log_once(where.position, ingested.notes, logging.INFO)
        return touched | {*chain(*moves)}

    def _moves(
        self, where: Place, new: Member, replaced: Sequence[StoredStack]
    ) -> dict[tuple[str, str], list[Member]]:
        """The stacks that join or leave a position as strays, by where from and where to."""
        moves, gone = defaultdict(list), {old.id for old in replaced}
        for member in self._catalogue.placements.related(new.origin.name):
            after, position = where.moved(member), where.name_of(member.position)
            if (
                member.id not in gone
                and (member.stray_from or after.stray_from)
                and after != member
            ):
                moves[position, after.position].append(replace(after, position=position))
        return moves

    async def _place(
        self, new: Member, ingested: tasks.Ingested, replaced: Sequence[StoredStack]
    ) -> tuple[Place, Member]:
        catalogue, gone = self._catalogue, {old.id for old in replaced}
        known = catalogue.placements.related(new.origin.name)
        for member in known:
            if member.id in gone and member.is_fixed:
                kept = replace(new, by_person=member.by_person, released=member.released)
                where = Place(member.position, stray_from=member.stray_from)
                return where, where.given_to(kept)
        known = [member for member in known if member.id not in gone]
        taken = catalogue.positions.taken() - {
            old.position
            for old in replaced
            if all(each.id in gone for each in catalogue.stacks.of_position(old.position))
        }
        found = ingested.detected
        stack = StoredStack(
            **asdict(ingested.stack), id=0, analysis_id=0, channel=found.channel, labels=""
        )
        given = LinkInput(catalogue.folder, stack, self._detection, found.observation)
        place_by = partial(place, new, known, taken, removed=catalogue.positions.removed())

        def with_images(plan: Plan) -> Place:
            try:
                return place_by(by_image(plan, given))
            except Exception:  # as in linking, no stored result may stop the stacks that follow
                log.debug("%s could not be compared.", new.key, exc_info=True)
                return place_by(lambda candidates, expected: "unsure")

        # Most names need no image, and so need not wait for a worker.
        asked: list[object] = []
        where = place_by(lambda candidates, expected: asked.append(candidates))
        where = await self._writer.work_out(with_images) if asked else where
        by_person = any(member.by_person for member in known if member.position == where.position)
        return where, replace(where.given_to(new), by_person=by_person)

    def _read_alike(self, new: Member) -> set[str]:
        """The positions whose dates this one's may settle."""
        forms = {mark.form for mark in new.origin.name.marks if mark.dates} - {"settled", "ynn"}
        everyone = self._catalogue.placements.everyone() if forms else ()
        return {each.position for each in everyone if each.origin.name.depends_on_siblings}

    def _as_released(self, positions: set[str]) -> set[str]:
        """Those of format 1 keep their order until a stack joins them."""
        members = self._catalogue.placements.of_position
        return {name for name in positions if all(m.released for m in members(name))}

    def _log_once(self, position: str, sentences: Iterable[str], level: int) -> None:
        for sentence in sentences:
            if (position, sentence) not in self._logged:
                self._logged.add((position, sentence))
                log.log(level, "%s: %s", position, sentence)

    def _announcement(
        self,
        source: StackSource,
        stored: StoredStack,
        ingested: tasks.Ingested,
        warnings: list[str],
    ) -> StackIngested:
        name = source.origin.name
        known: list[Stack | StackSource] = [
            *self._catalogue.stacks.of_position(stored.position),
            *(
                each
                for each in self._writer.pending(name.field)
                if each is not source and name.vouches and each.origin.name.series == name.series
            ),
        ]
        return StackIngested(
            position=stored.position,
            t=in_time_order(known).index(stored),
            source=source.key,
            image=stored.image,
            acquired=source.acquired.isoformat() if source.acquired else None,
            sizes=dict(zip("CZYX", source.shape, strict=True)),
            dtype=source.dtype,
            voxel_um=dict(zip("zyx", ingested.voxel.zyx_um.tolist(), strict=True)),
            checksum=stored.checksum,
            warnings=warnings,
        )
