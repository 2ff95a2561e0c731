"""When to look at a file or run again, and how long to wait before believing what is seen."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from heapq import nlargest
from pathlib import Path

from streamer.acquisition.discovery import (
    Finding,
    FoundStack,
    Offers,
    Problem,
    StackFinder,
    is_there,
)
from streamer.acquisition.listing import Change, Listing
from streamer.acquisition.named_times import named_times
from streamer.acquisition.notices import is_unread_image
from streamer.acquisition.ordering import in_time_order
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import Refusal, StackSource, run_of
from streamer.readers import registry
from streamer.readers.preallocation import BlankError
from streamer.readers.reader import LockedError
from streamer.readers.recording import NotBegunError, Proof, UnfinishedError

log = logging.getLogger(__name__)

HEAP = 500  # more files at once are old ones, which are looked at between the new
_NEW_IN_A_HEAP = 20
_TURN_S = 0.25
SHORTEST_PAUSE_S = 0.05
MAX_REFERRALS = 4  # damaged files may name each other
IDLE_STALLS = 30  # an empty file may wait out the interval between two time points
PAUSES_TO_OUTLAST = 2.5  # a writer that has paused for so long may do so again


@dataclass
class _Pending:
    changed_s: float
    due_s: float = 0.0
    rested_s: float = 0.0  # no look before this, so that a long run cannot take the whole core
    longest_pause_s: float = 0.0
    called_for: bool = False  # by another file, so it matters that this one is missing
    referrals: int = 0  # how many files in a row have named the next as their leader
    seen: set[tuple[str, str]] | None = None
    waiting: Sequence[Finding] = ()  # what was held back at the last look

    def note_change(self, now_s: float) -> None:
        self.longest_pause_s = max(self.longest_pause_s, now_s - self.changed_s)
        self.changed_s = now_s


@dataclass
class _Heap:
    """Old files. Their stacks are offered together at the end, and so in time order."""

    paths: set[Path] = field(default_factory=set)
    queue: list[Path] = field(default_factory=list)
    rounds: int = 0  # a file may name its leader, or may have had to settle
    ready: list[Finding] = field(default_factory=list)


class PendingFiles:
    def __init__(
        self,
        incoming: Path,
        settings: AcquisitionSettings,
        known: Mapping[str, str],
        is_open: Callable[[Path], bool] = lambda path: False,
        refused: Container[str] = (),
    ) -> None:
        self.listing = Listing(incoming)
        self._settings = settings
        self._offers = Offers(incoming, known, refused)
        self._finder = StackFinder(incoming, settings, self._offers)
        self._is_open = is_open
        self._pending: dict[Path, _Pending] = {}
        self._heap, self._begun_ns = _Heap(), time.time_ns()
        self._unread: dict[Path, bool] = {}  # images that no reader knows; true until reported
        self._paths: dict[str, Path] = {}  # of each offer's key, if that file was there

    @property
    def next_look_s(self) -> float:
        if self._heap.paths:
            return 0.0
        return min((pending.due_s for pending in self._pending.values()), default=math.inf)

    @property
    def behind(self) -> int:
        """The old files that are still to be looked at; at the end, the stacks among them."""
        return len(self._heap.queue) or len(self._heap.ready)

    def notice(self, changes: Iterable[Change]) -> None:
        for folder, name in changes:
            if leader := registry.leader_of(name):
                path = folder / leader
                if leader != name or not self._finder.is_done(path, self.listing.files(folder)):
                    self._wake(path, called_for=leader != name)
            elif is_unread_image(name):
                self._unread.setdefault(folder / name, True)

    def take_unread(self) -> list[Path]:
        """The images in unknown formats that have been noticed since the last call."""
        new = [path for path, is_new in self._unread.items() if is_new]
        self._unread |= dict.fromkeys(new, False)
        return new

    def unread(self) -> list[Path]:
        """Those that are there now."""
        return [path for path in self._unread if path.name in self.listing.files(path.parent)]

    def waiting(self) -> list[Finding]:
        return [finding for pending in self._pending.values() for finding in pending.waiting]

    def forget_removed(self, keys: Iterable[str]) -> list[str]:
        """The offers among these whose files have gone. Each is made again if its file returns."""
        removed = [key for key in keys if key in self._paths and not self._has(self._paths[key])]
        for key in removed:
            self._offers.forget(key)
            del self._paths[key]
        return removed

    def _has(self, path: Path) -> bool:
        """Whether any file of this stack or run is there."""
        files = self.listing.files(path.parent)
        if path.name in files or any(registry.leader_of(name) == path.name for name in files):
            return True
        return "{" in path.name and is_there(path.parent, path.name)

    def retry(self, key: str, pause_s: float) -> None:
        """Take back an offer. If the file is away for now, its return will be noticed."""
        self._offers.forget(key)
        path = self.listing.root / run_of(key)
        self._wake(path, called_for=True)
        self._pending[path].due_s = time.monotonic() + pause_s

    def look(self, stopped: Callable[[], bool] = lambda: False) -> list[StackSource | Refusal]:
        """Look at all that is due, and give what has waited long enough."""
        heap = self._heap
        due = [path for path in self._due() if path not in heap.paths]
        if len(due) > HEAP:
            log.info("Catching up with %d files. New stacks go first.", len(due))
            written = {p: self.listing.files(p.parent).get(p.name, (0, 0))[1] for p in due}
            since = (path for path in due if written[path] > self._begun_ns)
            due = nlargest(_NEW_IN_A_HEAP, since, key=written.__getitem__)
            heap.queue += written.keys() - due
            heap.paths.update(heap.queue)
        ready = [each for path in due if not stopped() for each in self._ready_in(path)]
        # A turn at the heap would keep the new stacks waiting.
        return self._offer(ready) if ready or not heap.paths else self._catch_up()

    def _due(self) -> list[Path]:
        now_s = time.monotonic()
        return [path for path, pending in self._pending.items() if pending.due_s <= now_s]

    def _catch_up(self) -> list[StackSource | Refusal]:
        heap, until_s = self._heap, time.monotonic() + _TURN_S
        while heap.queue and time.monotonic() < until_s:
            heap.ready += self._ready_in(heap.queue.pop())
        if not heap.queue and heap.rounds < MAX_REFERRALS:
            heap.queue = [path for path in self._due() if path in heap.paths]
            heap.rounds += 1
        if heap.queue:
            return []
        found, self._heap = self._offer(heap.ready), _Heap()
        return found

    def _ready_in(self, path: Path) -> list[Finding]:
        if findings := self._look_at(path):
            if self._has(path):
                self._paths |= {key: path for key, _ in _summary(findings)}
            # A renamed file is known by its size and time, which may have changed meanwhile.
            self.notice(self.listing.look_at(path.parent, path.name))
        return findings

    def conclude(self) -> list[StackSource | Refusal]:
        """Give everything as it stands, waiting only for files that were written just now."""
        ready: list[Finding] = []
        unsettled: dict[Path, tuple[list[Finding], float]] = {}
        while paths := [path for path in self._pending if path not in unsettled]:
            for path in paths:
                findings = self._find(path)
                unsettled[path] = findings, _written_s(findings) + self._settings.settle_s
        started_s = time.time()
        for path, (findings, settled_s) in unsettled.items():
            if settled_s > started_s:
                time.sleep(max(0.0, settled_s - time.time()))
                self.listing.list_folder(path.parent, thorough=False)
                before = _summary(findings)
                findings = [
                    _still_growing(found) if _summary([found])[0] not in before else found
                    for found in self._find(path)
                ]
            ready += findings
        return self._offer(ready)

    def _wake(self, path: Path, called_for: bool, referrals: int = 0) -> None:
        now_s = time.monotonic()
        pending = self._pending.setdefault(path, _Pending(now_s))
        pending.note_change(now_s)
        pending.called_for |= called_for
        pending.referrals = referrals
        pending.due_s = pending.rested_s

    def _find(self, path: Path) -> list[Finding]:
        self.listing.look_at(path.parent, path.name)
        files = self.listing.files(path.parent)
        if path.name not in files and not self._pending[path].called_for:
            return []  # renamed, deleted, or on a share that has dropped
        findings = self._finder.find(path, files)
        if isinstance(findings, Path):
            if (referrals := self._pending[path].referrals + 1) <= MAX_REFERRALS:
                self._wake(findings, called_for=True, referrals=referrals)
                self._heap.paths.update([findings] if path in self._heap.paths else [])
            return []
        return findings

    def _look_at(self, path: Path) -> list[Finding]:
        pending, started_s = self._pending[path], time.monotonic()
        if pending.seen is not None and self._settings.poll:
            self.notice(self.listing.list_folder(path.parent, thorough=False))
        findings = self._find(path)
        now_s = time.monotonic()
        ready, waits_s, held, waiting = [], [], [], []
        if pending.seen is not None and not set(_summary(findings)) <= pending.seen:
            pending.note_change(started_s)
        quiet_s = started_s - pending.changed_s
        for finding in findings:
            wait_s = self._patience_s(finding, path, pending) - quiet_s
            if wait_s > 0:
                waits_s.append(wait_s)
                waiting.append(finding)
            else:
                ready.append(finding)
            if wait_s > 0 or _may_change_unseen(finding):
                held.append(finding)
        if not held:
            del self._pending[path]
            return ready
        pending.seen, pending.waiting = set(_summary(findings)), waiting
        pending.rested_s = now_s + max(SHORTEST_PAUSE_S, 2 * (now_s - started_s))
        pause_s = max(min(0.25 + quiet_s / 4, self._settings.rescan_s), 20 * (now_s - started_s))
        if quiet_s > self._settings.stall_s:
            pause_s = max(pause_s, min(quiet_s / 20, 60.0), 200 * (now_s - started_s))
        pending.due_s = now_s + min([pause_s, *waits_s])
        return ready

    def _patience_s(self, finding: Finding, path: Path, pending: _Pending) -> float:
        settle_s = self._settings.settle_s
        stall_s = max(self._settings.stall_s, settle_s)
        if isinstance(finding, Problem):
            if isinstance(finding.error, UnfinishedError) and finding.error.pause_s is not None:
                return finding.error.pause_s + IDLE_STALLS * stall_s
            # Zeros later in a run, or in a file that is open, are space for a stack yet to come.
            is_first = run_of(finding.refusal.key) == finding.refusal.key
            is_dark = isinstance(finding.error, BlankError) and is_first and not self._is_open(path)
            if isinstance(finding.error, NotBegunError) and not is_dark:
                return IDLE_STALLS * stall_s
            return stall_s if finding.refusal.incomplete else settle_s
        if finding.proof == Proof.WHOLE:
            return 0.0
        if self._is_open(path):
            return IDLE_STALLS * stall_s
        usual_s = settle_s if finding.proof == Proof.UNSTATED else stall_s
        return max(usual_s, min(PAUSES_TO_OUTLAST * pending.longest_pause_s, 3 * stall_s))

    def _offer(self, ready: list[Finding]) -> list[StackSource | Refusal]:
        # In time order, so that fields are named alike whether they are watched or batched.
        stacks = self._counted_together([f for f in ready if isinstance(f, FoundStack)])
        sources = [stack.source for stack in stacks.values()]
        for source in sources:
            # Without a time, it replaces the last stack of its name. If that one was renamed to
            # make room, it is a time point of its own.
            if not source.acquired and (renamed := self._offers.new_name(source.key)):
                self.retry(renamed, 0)
        timed = in_time_order(source for source in sources if source.acquired)
        untimed = in_time_order(source for source in sources if not source.acquired)
        problems = sorted((f for f in ready if isinstance(f, Problem)), key=lambda f: f.refusal.key)
        ordered: list[Finding] = [
            *(stacks[source.key] for source in timed + untimed),
            *problems,
        ]
        return [item for finding in ordered if (item := self._offers.offer(finding))]

    def _counted_together(self, stacks: list[FoundStack]) -> dict[str, FoundStack]:
        """By key. A date or a hyphen may read otherwise beside the other names of its field."""
        by_field, counted = defaultdict(list), {}
        for stack in stacks:
            by_field[stack.source.origin.name.field].append(stack)
        for own in by_field.values():
            names = [stack.source.origin.name for stack in own]
            counters = named_times(names, (), self._settings.date_order).counters
            for stack, counter in zip(own, counters, strict=True):
                source = replace(stack.source, counter=counter)
                counted[source.key] = replace(stack, source=source)
        return counted


def _summary(findings: Iterable[Finding]) -> list[tuple[str, str]]:
    items = (f.source if isinstance(f, FoundStack) else f.refusal for f in findings)
    return [(item.key, item.signature) for item in items]


def _written_s(findings: Iterable[Finding]) -> float:
    """When the last of the stacks that need to settle was written."""
    unproven = (f.source for f in findings if isinstance(f, FoundStack) and f.proof < Proof.WHOLE)
    return min(time.time(), max((source.finished_s for source in unproven), default=0.0))


def _may_change_unseen(finding: Finding) -> bool:
    """Lifting a lock, or filling a memory-mapped file, need change neither its size nor time."""
    return isinstance(finding, Problem) and isinstance(finding.error, LockedError | BlankError)


def _still_growing(finding: Finding) -> Finding:
    if isinstance(finding, Problem) or finding.proof == Proof.WHOLE:
        return finding
    source = finding.source
    error = UnfinishedError(source.path, "It is still being written.")
    refusal = Refusal(source.key, "refused:growing", source.position, True, error.cause, error.fix)
    return Problem(refusal, error)
