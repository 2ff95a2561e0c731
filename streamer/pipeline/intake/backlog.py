"""Which of the waiting stacks to analyse next."""

from collections.abc import Callable

from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.source import StackSource


class Backlog:
    """Holds descriptions only; pixels are read by the worker whose turn it is."""

    def __init__(self) -> None:
        self._waiting: dict[str, dict[str, StackSource]] = {}  # by field, then by key
        self.running: dict[str, StackSource] = {}  # by key

    def __len__(self) -> int:
        return len(self.running) + sum(map(len, list(self._waiting.values())))

    def add(self, source: StackSource) -> None:
        self._waiting.setdefault(source.origin.name.field, {})[source.key] = source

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
