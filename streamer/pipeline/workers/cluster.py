"""The Dask cluster: processes on this computer, or those of a scheduler that is already running."""

import asyncio
import logging
import pickle
import sys
import uuid
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker
from distributed.comm import CommClosedError

from streamer.errors import SpinestreamError
from streamer.pipeline.workers.heap import trimmed_afterwards
from streamer.pipeline.workers.local import local_cluster
from streamer.pipeline.workers.time_limit import time_limit
from streamer.settings import Settings
from streamer.store.catalogue import FILE_NAME

T = TypeVar("T")
log = logging.getLogger(__name__)

# A position's spines are sent with its task, since workers never open the catalogue.
_CONFIG: dict[str, Any] = {"distributed.admin.large-graph-warning-threshold": "2GB"}

CONNECT_S = 15
PAUSE_S = 1.0
_SHARED_MEMORY = "Other workers use the memory of this computer too."

Fault = tuple[str, str, str]  # the worker, the cause and the fix
Check = Callable[[Any], Fault | None]


class SchedulerLink:
    def __init__(self, address: str, is_local: bool = False) -> None:
        self._address, self._is_local = address, is_local
        self._compared: set[str] = set()  # the workers that are known to have our Python
        self.client = self._connect()
        self.threads = int(sum(self.client.nthreads().values()))
        self._mending = asyncio.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()

    async def run(self, call: Callable[[], Any], preferred: str | None) -> Any:
        """A new scheduler knows nothing of the old one's tasks, so they are sent again."""
        while True:
            client = await self._running_client()
            try:
                return await self._run_once(client, call, preferred)
            except Exception as error:
                lost = isinstance(error, CancelledError | CommClosedError)
                if not lost and client.status == "running":
                    raise
            await asyncio.sleep(PAUSE_S)

    async def _run_once(
        self, client: Client, call: Callable[[], Any], preferred: str | None
    ) -> Any:
        async def on_the_clients_loop() -> Any:
            while not (workers := await self._count_workers(client)):
                await asyncio.sleep(PAUSE_S / 4)
            if not self._is_local and workers - self._compared:
                with suppress(TimeoutError):  # one that hangs must not hold up the others
                    self.compare_pythons(await asyncio.wait_for(client.get_versions(), CONNECT_S))
            is_idle = preferred and not (await client.processing()).get(preferred, True)
            where = {"workers": [preferred], "allow_other_workers": True} if is_idle else {}
            future = client.submit(call, pure=False, **where)
            result = asyncio.ensure_future(future)
            try:
                while not result.done():
                    await asyncio.wait([result], timeout=PAUSE_S)
                    with suppress(OSError):
                        await self._count_workers(client)
                return result.result()
            finally:
                result.cancel()
                future.release()

        job = asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(on_the_clients_loop(), client.loop.asyncio_loop)
        )
        try:
            while not job.done() and client.status != "closed":
                await asyncio.wait([job], timeout=PAUSE_S)
            if job.cancelled() or not job.done():
                raise CancelledError
            return job.result()
        finally:
            job.cancel()

    async def _count_workers(self, client: Client) -> set[str]:
        """The cluster may have grown or shrunk."""
        threads = await client.nthreads()
        self.threads = int(sum(threads.values()))
        return set(threads)

    def compare_pythons(self, versions: Mapping[str, Any]) -> None:
        """Before any code is sent, since another Python may crash on it without a word."""

        def python_of(stated: Mapping[str, Any]) -> str:
            return ".".join(stated["host"]["python"].split(".")[:2])

        ours = python_of(versions["client"])
        for address, stated in {
            self._address: versions["scheduler"],
            **versions["workers"],
        }.items():
            if (theirs := python_of(stated)) != ours:
                kind = "scheduler" if address == self._address else "worker"
                cause = f"This {kind} has Python {theirs}, not {ours}."
                raise UnfitWorkerError(address, cause, "Use the same Python on every computer.")
        self._compared |= {*versions["workers"]}

    async def _running_client(self) -> Client:
        async with self._mending:
            if self.client.status == "running":
                return self.client
            log.warning("The Dask scheduler at %s is gone. Stacks wait for it.", self._address)
            while self.client.status != "running":
                await asyncio.sleep(PAUSE_S)
                if self.client.status == "closed":  # Dask itself tries only for CONNECT_S
                    with suppress(SpinestreamError):
                        old, self.client = self.client, await asyncio.to_thread(self._connect)
                        await asyncio.to_thread(old.close)
            log.info("The Dask scheduler is back.")
            return self.client

    def _connect(self) -> Client:
        try:
            return Client(self._address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SpinestreamError(
                self._address,
                f"No Dask scheduler answers here ({error}).",
                "Start `dask scheduler`, or leave out --scheduler to use local workers.",
            ) from error


class Workers:
    def __init__(
        self, link: SchedulerLink, settings: Settings, check: Check | None, spare: int
    ) -> None:
        self._link, self._settings, self._check, self._spare = link, settings, check, spare
        self._suspects = asyncio.Lock(), asyncio.Lock()  # short tasks do not wait for long ones
        self._busy: list[bool] = []  # for each running task, whether it is long
        self._freed = asyncio.Event()
        self._last: dict[str | None, str] = {}  # the worker that had each field last
        self.long_tasks = 0  # running or waiting
        self._share_memory = not settings.scheduler and link.threads > 1

    @property
    def are_missed(self) -> bool:
        """Work waits, and the scheduler or the last worker is gone."""
        return bool(self._busy) and not (
            self._link.threads and self._link.client.status == "running"
        )

    @property
    def slots(self) -> int:
        return max(1, self._link.threads)

    @property
    def long_slots(self) -> int:
        return max(1, self.slots - self._spare)

    def threads_for_each(self, tasks: int) -> int:
        """So many long tasks share this computer's cores. On a cluster, each has one."""
        cores = 1 if self._settings.scheduler else self._settings.workers or CPU_COUNT
        return max(1, (cores - self._spare) // min(tasks, self.long_slots))

    async def run(
        self,
        task: Callable[..., T],
        *arguments: Any,
        timeouts: int = 1,
        near: str | None = None,
        long: bool = False,
    ) -> T:
        """Raises KilledWorker if the task's worker dies, or has to be ended, on three tries.

        Args:
            task: A function that the workers can import.
            arguments: What it is called with.
            timeouts: Its time limit, in multiples of `task_timeout_s`.
            near: A field. The worker that had it last holds its pixels, and is preferred if idle.
            long: It is a part of long work, which must leave the spare workers to new stacks.
        """
        limit_s = timeouts * self._settings.task_timeout_s
        attempt = partial(self._try, partial(_on_worker, limit_s, task, *arguments), near, long)
        self.long_tasks += long
        try:
            with suppress(KilledWorker):
                return cast(T, await attempt())
            log.warning("A worker died or hung. Its work is tried again.")
            # Dask blames every task that the worker had, so these now take turns.
            suspects = self._suspects[long]
            with suppress(KilledWorker):
                async with suspects:
                    return cast(T, await attempt())
            async with suspects:
                return cast(T, await attempt())
        except (KilledWorker, MemoryError) as error:
            if self._share_memory:
                error.add_note(_SHARED_MEMORY)
            raise
        finally:
            self.long_tasks -= long

    def run_on_each(self, task: Callable[..., T], *arguments: Any) -> dict[str, T]:
        return dict(self._link.client.run(partial(task, *arguments)))

    async def _try(self, call: Callable[[], Any], near: str | None, long: bool) -> Any:
        # Packed, so that the scheduler need not have this package and the check comes first.
        check, packed = self._check, pickle.dumps(call)

        def spinestream() -> tuple[Fault | None, str, Any]:
            from distributed import get_worker

            fault = check(get_worker()) if check else None
            return fault, get_worker().address, None if fault else pickle.loads(packed)()

        async with self._free_slot(long):
            fault, worker, outcome = await self._link.run(
                spinestream, near and self._last.get(near)
            )
        if fault:
            raise UnfitWorkerError(*fault)
        self._last[near] = worker
        result, warnings = outcome
        for warning in warnings:
            log.warning(warning)
        return result

    @asynccontextmanager
    async def _free_slot(self, long: bool) -> AsyncIterator[None]:
        """Dask would queue a task on a busy worker, and cannot take it back from a hung one."""
        while len(self._busy) >= self.slots or (long and sum(self._busy) >= self.long_slots):
            self._freed.clear()
            await self._freed.wait()
        self._busy.append(long)
        try:
            yield
        finally:
            self._busy.remove(long)
            self._freed.set()


def _on_worker(limit_s: float, task: Callable[..., T], *arguments: Any) -> tuple[T, list[str]]:
    """Its warnings are returned, since they belong in the experiment's log."""
    logger, heard = logging.getLogger("streamer"), BufferingHandler(sys.maxsize)
    heard.setLevel(logging.WARNING)
    logger.propagate = False
    logger.addHandler(heard)
    try:
        with time_limit(limit_s), trimmed_afterwards():
            result = task(*arguments)
    finally:
        logger.removeHandler(heard)
    return result, list(dict.fromkeys(record.getMessage() for record in heard.buffer))


@contextmanager
def start_workers(settings: Settings, folders: Sequence[Path], spare: int = 0) -> Iterator[Workers]:
    """`folders` are those that every worker must see. Long tasks leave `spare` workers free."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        check = None
        if settings.scheduler:
            link = stack.enter_context(SchedulerLink(settings.scheduler))
            check = worker_check(folders)
            _check_those_present(link, check)
        else:
            cluster = stack.enter_context(local_cluster(settings.workers))
            link = stack.enter_context(SchedulerLink(cluster.scheduler_address, is_local=True))
        yield Workers(link, settings, check, spare)


def explain(subject: str, error: Exception) -> SpinestreamError:
    """What to tell the user of a task that failed."""
    if isinstance(error, UnfitWorkerError):
        return UnfitWorkerError(subject, f"{error.subject}: {error.cause}", error.fix)
    if isinstance(error, SpinestreamError):
        return error
    log.debug("%r failed", subject, exc_info=error)
    is_shared = _SHARED_MEMORY in getattr(error, "__notes__", ())
    room = "fewer --workers" if is_shared else "more free memory"
    if isinstance(error, KilledWorker):
        cause = "Its worker died on every try: it crashed, hung or ran out of memory."
        fix = f"If it is large, start again with {room} or a longer task_timeout_s."
        return SpinestreamError(subject, cause, fix)
    if isinstance(error, MemoryError):
        cause = "The worker ran out of memory."
        return SpinestreamError(subject, cause, f"Start again with {room}.")
    if isinstance(error, OSError):
        cause = f"Reading or writing failed ({error.strerror or error})."
        return SpinestreamError(subject, cause, "Check the disks and the network.")
    return SpinestreamError(
        subject,
        f"It failed unexpectedly ({type(error).__name__}: {error}).",
        "Please report this, with spinestream.log from the experiment folder.",
    )


def _check_those_present(link: SchedulerLink, check: Check) -> None:
    link.compare_pythons(link.client.get_versions())
    faults = link.client.run(check)
    if not faults:
        log.warning("The scheduler has no workers yet. Stacks will wait for one.")
    for fault in filter(None, faults.values()):
        raise UnfitWorkerError(*fault)


class UnfitWorkerError(SpinestreamError):
    """The fault is the worker's, so another one may succeed."""


def worker_check(folders: Sequence[Path]) -> Check:
    """A function to run on a worker. Once that has passed, it is not checked again."""
    ours, token = version("spinestream"), f"spinestream_checked_{uuid.uuid4().hex}"
    # An empty folder of the same name, on the worker's own disk, must not get the images.
    paths = [str(each / FILE_NAME if (each / FILE_NAME).exists() else each) for each in folders]

    def check(dask_worker: Any) -> tuple[str, str, str] | None:
        # Nested, so that it is sent whole to a worker that may lack this package.
        from importlib.metadata import distributions

        if hasattr(dask_worker, token):
            return None
        found = next((each.version for each in distributions(name="spinestream")), "missing")
        if found != ours:
            cause = f"This worker has spinestream {found}, not {ours}."
            return dask_worker.address, cause, "Install the same version on every worker."
        for path in paths:
            if not Path(path).exists():
                fix = "Mount it at the same path on every worker."
                return dask_worker.address, f"This worker cannot see {path}.", fix
        setattr(dask_worker, token, True)
        return None

    return check
