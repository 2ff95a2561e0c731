"""The tasks that link. They get stored results, read the pixels, and return encoded results."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from algorithms import parallel
from algorithms.linking.best_attempt import best_attempt
from algorithms.linking.recognition import recognise_field
from algorithms.linking.series import LazySeries
from algorithms.model.observation import Guidance, Observation
from algorithms.model.time_point import TimePoint
from streamer.pipeline.recipes import Linking
from streamer.pipeline.workers.link_input import LinkInput
from streamer.pipeline.workers.time_limit import restarter
from streamer.store.codec import DamagedResultError
from streamer.store.tracks import counted_time_point, encode_time_point, time_point_of

THREADS = 2  # for comparing the pictures
More = Literal["more"]  # the answer of a task that was sent too few of the latest stacks


class _NotSent(BaseException):
    """No Exception, so that it passes through whatever a linker catches."""


def extend(
    linking: Linking, t: int, tail: Sequence[tuple[LinkInput, bytes]], new: LinkInput
) -> list[bytes] | More:
    """Link time point `t`, as `Linker.extend` does. `tail` holds those just before it."""

    def read(earlier: int) -> TimePoint:
        if earlier < t - len(tail):
            raise _NotSent
        given, encoded = tail[earlier - t]
        return time_point_of(encoded, given.observation())

    history = LazySeries(lambda earlier: counted_time_point(read, earlier), t)
    with suppress(_NotSent), parallel.threads(THREADS):
        return list(map(encode_time_point, linking.linker().extend(history, new.observation())))
    return "more"


def solve(
    linking: Linking,
    inputs: Sequence[LinkInput],
    live: Sequence[bytes] = (),
    threads: int = THREADS,
    progress: Path | None = None,
) -> list[bytes]:
    """Link one position's whole series. Each step that the linker reports restarts the time limit.

    Args:
        linking: The linker and its settings.
        inputs: The position's stacks, in time order.
        live: What live linking made of the first of them.
        threads: The cores that it may use.
        progress: A file for the share that is done. Removing it ends the task at its next step.
    """
    observations, restart_time_limit = [each.observation() for each in inputs], restarter()
    try:
        known = list(map(time_point_of, live, observations))
    except DamagedResultError:
        known = []
    if not all(map(is_guided_by, known, (each.guidance for each in inputs))):
        known = []

    def on_progress(done: int, total: int) -> None:
        restart_time_limit()
        if progress:
            with progress.open("r+b") as file:
                file.write(f"{done / max(total, 1):.4f}".encode())

    with parallel.threads(threads):
        solved = linking.linker().relink(observations, known, on_progress)
    return list(map(encode_time_point, solved))


def timeouts_to_solve(inputs: Sequence[LinkInput]) -> int:
    """A step may take thrice the analysis of a stack, or go over the whole series."""
    return 3 + len(inputs) // 30


def recognise(
    linking: Linking,
    new: LinkInput,
    fields: Sequence[tuple[int, Sequence[LinkInput]]],
    expected: bool,
) -> int | Literal["unsure"] | More | None:
    """As `recognise_field` does. Each field is its number of stacks, and the latest of them."""

    def newest_first(count: int, latest: Sequence[LinkInput]) -> Iterator[Observation]:
        yield from (each.observation() for each in reversed(latest))
        if count > len(latest):
            raise _NotSent

    with suppress(_NotSent):
        stacks = [newest_first(*field) for field in fields]
        return recognise_field(new.observation(), stacks, expected, linking.settings)
    return "more"


def choose_attempt(
    linking: Linking, attempts: Sequence[LinkInput], others: Sequence[Sequence[LinkInput]]
) -> int:
    """As `best_attempt` does."""
    own, *rest = ([each.observation() for each in visit] for visit in (attempts, *others))
    return best_attempt(own, rest, linking.linker().registrar)


def is_guided_by(time_point: TimePoint, guidance: Guidance) -> bool:
    is_superseded = time_point.flag == "superseded"
    return guidance.superseded == is_superseded and has_edits_of(time_point, guidance)


def has_edits_of(time_point: TimePoint, guidance: Guidance) -> bool:
    if guidance.excluded or time_point.flag == "excluded":
        return guidance.excluded == (time_point.flag == "excluded")
    return guidance.edits == time_point.guided_by
