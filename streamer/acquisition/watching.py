"""Noticing finished stacks in the incoming folder, which is only ever read.

File events from the operating system make the watcher quick, and rescans make it right.
"""

import logging
import os
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from streamer.acquisition.completeness import PendingFiles
from streamer.acquisition.discovery import Problem
from streamer.acquisition.listing import is_one_image, is_passed_over
from streamer.acquisition.notices import unread_notices
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import Refusal, StackSource
from streamer.errors import SpinestreamError
from streamer.readers.preallocation import AllBlankError
from streamer.readers.recording import NotBegunError

log = logging.getLogger(__name__)

RESCAN_CPU_SHARE = 0.005  # of one core, for each of the two kinds of rescan
NOT_ANSWERING_S = 60.0  # for one look at the folder
GATHER_S = 0.01  # a writer raises events by the thousand

_WANTED: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileClosedEvent,
    events.FileMovedEvent,
    events.FileDeletedEvent,
    events.DirCreatedEvent,
    events.DirMovedEvent,
    events.EventsLostEvent,
]
_REPORTS_CLOSING = sys.platform == "linux"


def scan(
    incoming: Path, settings: AcquisitionSettings, known: Mapping[str, str]
) -> list[StackSource | Refusal]:
    """What is there now and is not in `known`, which maps keys to signatures."""
    if not incoming.is_dir():
        raise SpinestreamError(incoming, "There is no such folder.", "Check the path.")
    pending = PendingFiles(incoming.absolute(), settings, known)
    pending.notice(pending.listing.rescan(thorough=True))
    _report_unread(pending)
    return pending.conclude()


def _report_unread(pending: PendingFiles) -> None:
    for notice in unread_notices(pending.listing.root, pending.take_unread()):
        log.warning(notice)


@dataclass(frozen=True)
class FolderState:
    """What a person should know of the incoming folder, beside the stacks that it gave."""

    state: Literal["starting", "watching", "gone", "not_answering"] = "starting"
    arriving: int = 0  # stacks that are being written, or have yet to settle
    zeros: tuple[str, ...] = ()  # the keys of those that hold nothing else so far
    unread: int = 0  # images in a format that is not read
    notices: tuple[str, ...] = ()  # which they are, and what to do


class Watcher:
    """Offers each stack once, when it is whole. `on_change` is called from another thread."""

    def __init__(
        self,
        incoming: Path,
        settings: AcquisitionSettings,
        known: Mapping[str, str],
        on_change: Callable[[], None],
        refused: Collection[str] = (),  # the keys whose offers failed; it may grow
    ) -> None:
        self._incoming = incoming.absolute()
        self._settings = settings
        self._on_change = on_change
        self._found: deque[StackSource | Refusal] = deque()
        self._refused, self._removed = refused, deque[str]()
        self._state = FolderState()
        self._looking_since_s: float | None = None
        self._retries: deque[str] = deque()
        self._tries: Counter[str] = Counter()
        self._wake = threading.Event()
        self._stop = threading.Event()
        self._hints = Hints(self._incoming, self._wake)
        self._pending = PendingFiles(self._incoming, settings, known, self._hints.is_open, refused)
        self._rescan_due_s = {True: 0.0, False: 0.0}  # thorough, and quick
        self._thread = threading.Thread(target=self._run, name="watcher", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._wake.set()
        self._thread.join(timeout=10)  # a dead share can block a read for longer

    def poll(self) -> list[StackSource | Refusal]:
        """What is new or changed since the last call. Does not wait."""
        return [self._found.popleft() for _ in range(len(self._found))]

    def removed(self) -> list[str]:
        """The refused whose files have been taken away since the last call."""
        return [self._removed.popleft() for _ in range(len(self._removed))]

    @property
    def state(self) -> FolderState:
        since_s = self._looking_since_s
        is_stuck = since_s is not None and time.monotonic() - since_s > NOT_ANSWERING_S
        is_first_look = self._state.state == "starting"  # which is long in a large folder
        return FolderState("not_answering") if is_stuck and not is_first_look else self._state

    @property
    def behind(self) -> int:
        """How many old files it has yet to offer."""
        return self._pending.behind + len(self._found)

    def retry(self, key: str) -> None:
        """Offer a stack again that could not be opened, each time after a longer pause."""
        self._retries.append(key)
        self._wake.set()

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._looking_since_s = time.monotonic()
                self._step()
                self._looking_since_s = None
            except Exception:
                log.exception("Looking at %s failed. It is tried again.", self._incoming)
                self._stop.wait(self._settings.rescan_s)
            due_s = min(self._pending.next_look_s, *self._rescan_due_s.values())
            if self._wake.wait(max(0.0, due_s - time.monotonic())):
                self._wake.clear()
                self._stop.wait(GATHER_S)
        self._hints.stop()

    def _step(self) -> None:
        while self._retries:
            self._tries[key := self._retries.popleft()] += 1
            self._pending.retry(key, self._settings.rescan_s * 2 ** min(self._tries[key] - 1, 8))
        self._follow_hints()
        if self._hints.lost.is_set():
            self._hints.lost.clear()
            self._rescan_due_s[True] = 0.0
        for thorough, due_s in self._rescan_due_s.items():
            if time.monotonic() >= due_s:
                self._rescan(thorough)
        _report_unread(self._pending)
        if found := self._pending.look(self._stop.is_set):
            self._found.extend(found)
            self._on_change()
        self._state = self._survey()

    def _survey(self) -> FolderState:
        if not self._pending.listing.has_listed(self._incoming):
            return FolderState("gone")
        self._removed.extend(self._pending.forget_removed(list(self._refused)))
        waiting, unread = self._pending.waiting(), self._pending.unread()
        problems = [each for each in waiting if isinstance(each, Problem)]
        return FolderState(
            "watching",
            len(waiting) - sum(isinstance(each.error, NotBegunError) for each in problems),
            tuple(each.refusal.key for each in problems if isinstance(each.error, AllBlankError)),
            len(unread),
            tuple(unread_notices(self._incoming, unread)),
        )

    def _follow_hints(self) -> None:
        listing, names = self._pending.listing, set()
        for path in self._hints.take():
            folder = self._incoming
            parts = path.relative_to(folder).parts if path.is_relative_to(folder) else ()
            for name in parts:
                if is_passed_over(name):
                    break
                if is_one_image(name) or not listing.has_listed(folder / name):
                    names.add((folder, name))
                    break
                folder /= name
        for folder, name in names:
            self._pending.notice(listing.look_at(folder, name))

    def _rescan(self, thorough: bool) -> None:
        if not self._settings.poll:
            self._hints.keep_listening()
        started_s = time.thread_time()
        changes = self._pending.listing.rescan(thorough)
        cost_s = time.thread_time() - started_s
        # Only idle rescans are rationed: a quick one that found something was not wasted.
        rationed_s = cost_s / RESCAN_CPU_SHARE if thorough or not changes else 10 * cost_s
        self._rescan_due_s[thorough] = time.monotonic() + max(self._settings.rescan_s, rationed_s)
        self._pending.notice(changes)


class Hints(events.FileSystemEventHandler):
    def __init__(self, root: Path, wake: threading.Event) -> None:
        self._root = root
        self._wake = wake
        self._lock = threading.Lock()
        self._paths: set[str] = set()
        self._unclosed: dict[str, bool] = {}  # new files, and whether they have been written to
        self._observer: BaseObserver | None = None
        self._identity: tuple[int, int] | None = None
        self.lost = threading.Event()  # the system dropped events

    def keep_listening(self) -> None:
        """Start; or start again, if the folder went away and came back."""
        try:
            status = self._root.stat()
        except OSError:
            self.stop()
            return
        alive = self._observer is None or all(e.is_alive() for e in self._observer.emitters)
        if alive and self._identity == (status.st_dev, status.st_ino):
            return
        self.stop()
        self._identity = (status.st_dev, status.st_ino)
        observer = Observer()
        try:
            observer.schedule(self, str(self._root), recursive=True, event_filter=_WANTED)
            observer.start()
        except OSError as error:
            log.warning("No file events for %s (%s). Rescans take over.", self._root, error)
        else:
            self._observer = observer

    def stop(self) -> None:
        if self._observer:
            self._observer.stop()
            self._observer.join(timeout=10)
        self._observer = self._identity = None
        self._unclosed.clear()

    def take(self) -> list[Path]:
        with self._lock:
            paths, self._paths = self._paths, set()
        return [Path(path) for path in paths]

    def is_open(self, path: Path) -> bool:
        """Whether the program that made this file is known to be writing it still."""
        return self._unclosed.get(str(path), False)

    def on_events_lost(self, event: events.EventsLostEvent) -> None:
        with self._lock:
            self._unclosed.clear()  # their closing may be among the lost
        self.lost.set()
        self._wake.set()

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        path = os.fsdecode(event.src_path)
        with self._lock:
            self._paths.update(filter(None, (path, os.fsdecode(event.dest_path))))
            if isinstance(event, events.FileCreatedEvent):
                if _REPORTS_CLOSING and not event.is_synthetic:
                    self._unclosed[path] = False
            elif not isinstance(event, events.FileModifiedEvent):
                self._unclosed.pop(path, None)
            elif path in self._unclosed:
                self._unclosed[path] = True
        self._wake.set()
