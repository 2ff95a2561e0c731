"""Which of the waiting stacks to analyse next."""

from collections.abc import Callable
from itertools import chain
from typing import TypeVar

from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.source import StackSource

T = TypeVar("T")


class Backlog:
    """Holds descriptions only; pixels are read by the worker whose turn it is."""

    def __init__(self) -> None:
        self._waiting: dict[str, dict[str, StackSource]] = {}  # by field, then by key
        self._urgent: dict[str, None] = {}  # the fields with a new stack, in turn
        self._unsorted: set[str] = set()
        self.running: dict[str, StackSource] = {}  # by key

    def __len__(self) -> int:
        return len(self.running) + sum(map(len, list(self._waiting.values())))

    def add(self, source: StackSource) -> None:
        field = source.origin.name.field
        self._waiting.setdefault(field, {})[source.key] = source
        self._unsorted.add(field)

    def hurry(self, field: str) -> None:
        """Its stacks go before those of a heap of old files."""
        if field in self._waiting:
            self._urgent[field] = None

    def of_field(self, field: str) -> list[StackSource]:
        running = (each for each in self.running.values() if each.origin.name.field == field)
        return [*running, *self._waiting.get(field, {}).values()]

    def start_next(self, may_start: Callable[[StackSource], bool]) -> StackSource | None:
        """Fields take turns, those with a new stack first, and each gives its earliest stack."""
        for field in chain(self._urgent, self._waiting):
            waiting = self._waiting[field]
            if field in self._unsorted:
                self._unsorted.remove(field)
                in_order = in_time_order(waiting.values())
                waiting.clear()
                waiting.update((each.key, each) for each in in_order)
            source = next(iter(waiting.values()))
            if source.key not in self.running and may_start(source):
                del waiting[source.key]
                _to_the_back(self._waiting, field, stays=bool(waiting))
                _to_the_back(self._urgent, field, stays=bool(waiting))
                self.running[source.key] = source
                return source
        return None


def _to_the_back(queue: dict[str, T], field: str, stays: bool) -> None:
    if field in queue:
        value = queue.pop(field)
        queue.update({field: value} if stays else {})
