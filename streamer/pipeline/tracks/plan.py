"""What a change is worked out with, on a thread of its own: the catalogue and the workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from streamer.errors import SpinestreamError
from streamer.pipeline.recipes import Linking
from streamer.pipeline.workers.cluster import explain
from streamer.pipeline.workers.linking import More
from streamer.store.catalogue import Catalogue
from streamer.store.codec import DamagedResultError
from streamer.store.records import StoredStack

T = TypeVar("T")
_FIRST_SENT = 8  # of a position's latest stacks; a linker reads about five


class NeedsLinkerError(Exception):
    """The edit changes what the linker made, so it has to wait for its turn."""


class LinkError(SpinestreamError):
    stack: StoredStack | None = None  # the one to blame, if any is


@dataclass(frozen=True)
class Plan:
    catalogue: Catalogue  # only to read
    linking: Linking
    send: Callable[..., Any] | None  # None for an edit that is made while linking goes on

    def run(self, task: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """Wait for `Workers.run`. Where there are no workers, the task runs on this thread."""
        if self.send is None:
            raise NeedsLinkerError
        return cast(T, self.send(task, *arguments, **options))


def with_latest(ask: Callable[[int], T | More]) -> T:
    """Send a task so many of the latest stacks, and more for as long as it asks."""
    count = _FIRST_SENT
    while (answer := ask(count)) == "more":
        count *= 4
    return answer


@contextmanager
def blaming(position: str, stack: StoredStack | None) -> Iterator[None]:
    try:
        yield
    except (DamagedResultError, NeedsLinkerError):
        raise
    except Exception as reason:
        told = explain(position, reason)
        error = LinkError(stack.key if stack else position, told.cause, told.fix)
        error.stack = stack
        raise error from reason
