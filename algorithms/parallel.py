"""Letting one stack use several cores. Results never depend on how many there are."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Within this, `each` runs on so many threads. NumPy, OpenCV and ONNX Runtime let them."""
    with ThreadPoolExecutor(count, "analysis") as pool:
        token = _pool.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Nested calls run in turn, since the pool's threads do not inherit the pool."""
    pool = _pool.get()
    return list(pool.map(work, items) if pool else map(work, items))
