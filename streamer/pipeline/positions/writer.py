"""The changes that are made to positions, by the service or for a person, and their events.

Each is one transaction on the catalogue. Linking then catches up with it, also after a crash.
Callers hold the writer's `grouping` lock.
"""

import logging
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Literal

from streamer.acquisition.grouping import Recognise
from streamer.acquisition.member import Member
from streamer.acquisition.named_times import named_times
from streamer.acquisition.notices import ambiguous_dates_notice
from streamer.errors import SpinestreamError
from streamer.events.changes import announced_again, changes
from streamer.events.messages import Event, PositionAction, PositionChanged
from streamer.pipeline.tracks.plan import Plan, with_latest
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers import linking
from streamer.pipeline.workers.link_input import LinkInput
from streamer.store.records import Version
from streamer.store.study_file import load_study, save_study

log = logging.getLogger(__name__)


class PositionWriter:
    def __init__(self, writer: TrackWriter, date_order: str | None) -> None:
        self._writer, self._date_order = writer, date_order
        self._journal, self._catalogue = writer.journal, writer.journal.catalogue
        self._reported: set[str] = set()

    async def rename(self, old: str, new: str) -> None:
        """Ids, edits and versions stay as they are. No position that has stacks is called `new`."""
        async with self._writer.holding(old, new):
            version, former = map(self._catalogue.tracks.current, (old, new))
            revisions = await self._writer.work_out(
                lambda plan: [
                    *withdrawal(plan, former),
                    *withdrawal(plan, version),
                    *_return(plan, version, new),
                ]
            )
            stacks = self._catalogue.placements.of_position(old)
            with self._journal.commit() as events:
                self._catalogue.positions.rename(old, new)
                events += [self.event("renamed", old, stacks, new), *revisions]
        try:
            study = load_study(self._catalogue.folder)
            if (renamed := study.renamed(old, new)) is not study:
                save_study(self._catalogue.folder, renamed)
        except SpinestreamError as error:
            log.warning("%s The study may still call this position %s.", error, old)

    async def move(self, stacks: Sequence[Member], new: str) -> None:
        """The stacks are of one position. The caller has both catch up afterwards."""
        async with self._writer.holding(stacks[0].position, new):
            with self._journal.commit() as events:
                events += self.write_move(stacks, new)

    def write_move(self, stacks: Sequence[Member], new: str) -> list[PositionChanged]:
        """Call it in a transaction, while holding both positions. They may be the same."""
        for member in stacks:
            self._catalogue.placements.put(member)
        if (old := stacks[0].position) == new:
            return []
        self._catalogue.positions.move([each.id for each in stacks], old, new)
        self.retime([old, new])
        return [self.event("moved", old, stacks, new)]

    async def remove(self, position: str) -> None:
        async with self._writer.holding(position):
            version = self._catalogue.tracks.current(position)
            revisions = await self._writer.work_out(withdrawal, version)
            with self._journal.commit() as events:
                self._catalogue.positions.remove(position)
                stacks = self._catalogue.placements.of_position(position)
                events += [self.event("removed", position, stacks), *revisions]

    async def restore(self, position: str) -> None:
        async with self._writer.holding(position):
            version_id = self._catalogue.positions.version_of_removed(position)
            version = self._catalogue.tracks.of_id(version_id)
            revisions = await self._writer.work_out(_return, version, position)
            with self._journal.commit() as events:
                self._catalogue.positions.restore(position)
                stacks = self._catalogue.placements.of_position(position)
                events += [self.event("restored", position, stacks), *revisions]

    def retime(self, positions: Iterable[str]) -> None:
        """Read these positions' names again, together. Call it in a transaction."""
        placements, siblings = self._catalogue.placements, None
        for position in positions:
            members = placements.of_position(position)
            names = [member.origin.name for member in members]
            if siblings is None and any(name.depends_on_siblings for name in names):
                siblings = [member.origin.name for member in placements.everyone()]
            # Stacks that are on their way already tell how these names are to be read.
            if siblings and names:
                coming = (each.origin.name for each in self._writer.pending(names[-1].field))
                names += [name for name in coming if name.series == names[-1].series]
            named = named_times(names, siblings or (), self._date_order)
            placements.set_times(zip(members, named.counters, named.times_s, strict=False))
            untimed = not all(member.acquired for member in members)
            if named.ambiguous and untimed and position not in self._reported:
                self._reported.add(position)
                log.warning(ambiguous_dates_notice(position))

    def event(
        self,
        action: PositionAction,
        position: str,
        stacks: Sequence[Member],
        other: str | None = None,
    ) -> PositionChanged:
        """Of a change that has just been written."""

        def count(name: str) -> int:
            in_use = name in self._catalogue.stacks.positions()
            return len(self._catalogue.stacks.of_position(name)) if in_use else 0

        return PositionChanged(
            position=position,
            t=None,
            action=action,
            stacks=count(position),
            other_position=other,
            other_stacks=None if other is None else count(other),
            sources=[member.key for member in stacks],
        )


def by_image(plan: Plan, new: LinkInput) -> Recognise:
    """Compares a stack with the stored ones, as the linker would."""

    def given(member: Member) -> LinkInput:
        return LinkInput.of(plan.catalogue, plan.catalogue.stacks.of_id(member.id))

    def ask(
        candidates: Sequence[Sequence[Member]], expected: bool, count: int
    ) -> int | Literal["unsure", "more"] | None:
        fields = [(len(group), list(map(given, group[-count:]))) for group in candidates]
        field = candidates[0][-1].field
        return plan.run(linking.recognise, plan.linking, new, fields, expected, near=field)

    return lambda candidates, expected: with_latest(partial(ask, candidates, expected))


def withdrawal(plan: Plan, version: Version | None) -> list[Event]:
    """The events that take back all of a position's rows."""
    if version is None:
        return []
    return list(
        changes(version.position, 0, plan.catalogue.tracks.series(version), [], "reordered")
    )


def _return(plan: Plan, version: Version | None, position: str) -> list[Event]:
    return list(announced_again(position, plan.catalogue.tracks.series(version))) if version else []
