"""What `spinestream positions` does, from the stored stacks alone."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from streamer.acquisition.grouping import place
from streamer.acquisition.member import Member, Sampling
from streamer.acquisition.named_times import named_times
from streamer.acquisition.notices import pattern_notice
from streamer.acquisition.ordering import in_time_order
from streamer.errors import SpinestreamError
from streamer.pipeline.positions.correction import correct
from streamer.pipeline.positions.writer import PositionWriter, by_image
from streamer.pipeline.requests import PositionsRequest, Report
from streamer.pipeline.tracks.plan import Plan
from streamer.pipeline.tracks.writer import TrackWriter
from streamer.pipeline.workers.cluster import explain
from streamer.pipeline.workers.link_input import LinkInput

_LISTS = "`spinestream positions EXPERIMENT` lists them."


class PositionsJob:
    def __init__(
        self,
        request: PositionsRequest,
        writer: TrackWriter,
        on_progress: Callable[[Report], None],
    ) -> None:
        self._request, self._writer = request, writer
        self._catalogue, self._on_progress = writer.journal.catalogue, on_progress
        self._positions = PositionWriter(writer, request.settings.acquisition.date_order)
        self._report = Report()

    async def run(self) -> Report:
        self._on_progress(self._report)
        try:
            async with self._writer.grouping:
                touched = await self._change()
            for position in sorted(touched):
                await self._writer.catch_up(position)
        except Exception as error:  # a running service must outlive any request
            self._report.errors.append(str(explain("positions", error)))
        self._report.finished = True
        self._on_progress(self._report)
        return self._report

    async def _change(self) -> set[str]:
        """Returns the positions that have to be linked again."""
        request, position, say = self._request, self._request.position, self._report.lines.append
        if request.action == "regroup":
            return await self._regroup()
        if request.action == "restore":
            if position not in self._catalogue.positions.removed():
                raise SpinestreamError(position, "No such position has been removed.", _LISTS)
            await self._positions.restore(position)
            say(f"{position} is restored.")
            return {position}
        stacks = self._stacks(position)
        if request.action == "remove":
            await self._positions.remove(position)
            say(f"{position} is removed. Its images stay, and `positions restore` brings it back.")
            return set()
        if request.action == "correct":
            chosen = stacks if request.t is None else [stacks[self._time(stacks)]]
            await correct(self._writer, self._positions, chosen, request)
            say(f"{position}: {len(chosen)} of its stacks are analysed again.")
            return {position}
        if request.action == "rename":
            other = self._free_name()
            self._fix(position)
            await self._positions.rename(position, other)
            say(f"{position} is now {other}.")
            return {other}
        chosen, other = self._to_move(stacks)
        self._fix(other)
        chosen = [replace(member, by_person=True, stray_from="") for member in chosen]
        await self._positions.move(chosen, other)
        say(f"{', '.join(member.key for member in chosen)}: moved from {position} to {other}.")
        return {position, other}

    def _fix(self, position: str) -> None:
        """Regrouping leaves a position that a person has named or filled.

        It comes before the change, so that no crash can leave that unprotected.
        """
        with self._catalogue.transaction():
            for member in self._catalogue.placements.of_position(position):
                self._catalogue.placements.put(replace(member, by_person=True))

    def _to_move(self, stacks: list[Member]) -> tuple[list[Member], str]:
        request = self._request
        if request.other == request.position:
            raise SpinestreamError(request.position, "It is named twice.", "Name another position.")
        if request.action == "merge":
            self._stacks(request.other or "")
            return stacks, request.other or ""
        t = self._time(stacks)
        if request.action == "move":
            exists = request.other in self._catalogue.stacks.positions()
            return [stacks[t]], request.other if request.other and exists else self._free_name()
        if not t:
            raise SpinestreamError(request.position, "Nothing would be left.", "Rename it instead.")
        return stacks[t:], self._free_name()

    def _stacks(self, position: str) -> list[Member]:
        if position not in self._catalogue.stacks.positions():
            raise SpinestreamError(position, "There is no such position.", _LISTS)
        return in_time_order(self._catalogue.placements.of_position(position))

    def _time(self, stacks: Sequence[Member]) -> int:
        if (t := self._request.t) is None or not 0 <= t < len(stacks):
            fix = f"It has {len(stacks)}, counted from 0."
            raise SpinestreamError(self._request.position, f"There is no time point {t}.", fix)
        return t

    def _free_name(self) -> str:
        name = self._request.other or ""
        if not name.strip() or not name.isprintable():
            raise SpinestreamError(ascii(name), "This cannot be a name.", "Give plain text.")
        if name in self._catalogue.positions.taken():
            fix = "Choose another name, or merge the two. A removed position keeps its name."
            raise SpinestreamError(name, "A position has this name already.", fix)
        return name

    async def _regroup(self) -> set[str]:
        """A position that stays whole is renamed, so that it keeps its ids and its versions."""
        acquisition = self._request.settings.acquisition
        pattern, say = acquisition.position_pattern, self._report.lines.append
        regrouped = await self._writer.work_out(_grouped_anew, pattern, acquisition.date_order)
        unmatched = [m.key for m in regrouped if not m.origin.name.from_pattern]
        if pattern and (notice := pattern_notice(pattern, unmatched, len(regrouped))):
            if len(unmatched) == len(regrouped):
                raise SpinestreamError("Settings", notice, "Nothing was changed.")
            say(notice)
        placements, wanted = self._catalogue.placements, {m.id: m for m in regrouped}
        touched = {*self._catalogue.stacks.positions(), *(member.position for member in regrouped)}
        for position in self._catalogue.stacks.positions():
            goals = {wanted.get(m.id, m).position for m in placements.of_position(position)}
            if len(goals) == 1 and (goal := goals.pop()) not in self._catalogue.positions.taken():
                await self._positions.rename(position, goal)
                say(f"{position} is now {goal}.")
        moves = defaultdict(list)
        for member in placements.everyone():
            if member.id in wanted and (goal := wanted[member.id].position) != member.position:
                moves[member.position, goal].append(
                    replace(wanted[member.id], position=member.position)
                )
        for (position, goal), members in moves.items():
            await self._positions.move(members, goal)
            say(f"{', '.join(member.key for member in members)}: moved from {position} to {goal}.")
        with self._catalogue.transaction():
            for member in regrouped:
                placements.put(member)
            self._positions.retime(touched)
        say(f"{len(regrouped)} stacks are in {len({m.position for m in regrouped})} positions.")
        return touched


def _grouped_anew(plan: Plan, pattern: str | None, date_order: str | None) -> list[Member]:
    """The stacks that no person has placed or removed, in the positions that they should have."""
    catalogue, fields = plan.catalogue, defaultdict[str, list[Member]](list)
    everyone = catalogue.placements.everyone()
    taken = {*catalogue.positions.removed(), *(m.position for m in everyone if m.by_person)}
    known = defaultdict[str, list[Member]](list)
    for member in everyone:
        member = replace(member, origin=replace(member.origin, pattern=pattern), released=None)
        if member.position not in taken:
            fields[member.field].append(member)
    for field, members in fields.items():
        counters = named_times([m.origin.name for m in members], (), date_order).counters
        counted = (replace(m, counter=n) for m, n in zip(members, counters, strict=True))
        for member in in_time_order(counted):
            given = LinkInput.of(catalogue, catalogue.stacks.of_id(member.id))
            observation = given.observation()
            depth, _, width = observation.shape
            member = replace(member, sampling=Sampling(depth, width, observation.voxel.x_um))
            where = place(member, known[field], taken, by_image(plan, given))
            known[field] = where.after(known[field], member, taken)
    return [member for members in known.values() for member in members]
