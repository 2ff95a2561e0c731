"""Whose turn it is: which waiting stack to analyse next, and which stored one to link."""

from collections.abc import Callable, Sequence
from itertools import takewhile

from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.source import StackSource
from streamer.store.records import StoredStack


class Backlog:
    """Holds descriptions only; pixels are read by the worker whose turn it is."""

    def __init__(self) -> None:
        self._waiting: dict[str, dict[str, StackSource]] = {}  # by field, then by key
        self.running: dict[str, StackSource] = {}  # by key

    def __len__(self) -> int:
        return len(self.running) + sum(map(len, list(self._waiting.values())))

    def add(self, source: StackSource) -> None:
        self._waiting.setdefault(source.origin.name.field, {})[source.key] = source

    def clear(self) -> None:
        self._waiting.clear()
        self.running.clear()

    def of_field(self, field: str) -> list[StackSource]:
        running = (each for each in self.running.values() if each.origin.name.field == field)
        return [*running, *self._waiting.get(field, {}).values()]

    def start_next(self, may_start: Callable[[StackSource], bool]) -> StackSource | None:
        """Fields take turns, and each gives its earliest stack."""
        for field, waiting in self._waiting.items():
            source = in_time_order(list(waiting.values()))[0]
            if source.key not in self.running and may_start(source):
                del self._waiting[field], waiting[source.key]
                if waiting:
                    self._waiting[field] = waiting
                self.running[source.key] = source
                return source
        return None


def next_series(
    linked: Sequence[StoredStack],
    stored: Sequence[StoredStack],
    pending: Sequence[StackSource],
    at_once: bool = False,
) -> list[StoredStack] | None:
    """The whole series as it should stand after one more step; None if there is none to take.

    A stack waits for every pending one before it. A step adds one time point at the end, or puts
    all the late and replaced stacks in their places. With `at_once`, it adds all that it can.
    """
    known: list[StoredStack | StackSource] = [*stored, *pending]
    in_turn = takewhile(lambda item: isinstance(item, StoredStack), in_time_order(known))
    ready = [item for item in in_turn if isinstance(item, StoredStack)]
    shared = common_length(linked, ready)
    if shared == len(linked):
        return ready[: None if at_once else shared + 1] if len(ready) > shared else None
    staying = {each.id for each in linked} & {each.id for each in stored}
    ends = [t + 1 for t, stack in enumerate(ready) if stack.id in staying]
    if len(ends) < len(staying) or (pending and len(ready) < len(linked)):
        return None
    return ready[: max([len(linked), *ends])]


def common_length(first: Sequence[StoredStack], second: Sequence[StoredStack]) -> int:
    """For how many time points two series hold the same stacks."""
    pairs = zip(first, second, strict=False)
    return sum(1 for _ in takewhile(lambda pair: pair[0].id == pair[1].id, pairs))
