"""Kills a real service at random moments, and checks that nothing is lost or changed.

A plan of steps, each a new stack, an edit, a re-link or a regrouping, is run twice: undisturbed,
and with one SIGKILL in every step.
"""

import json
import random
import re
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from itertools import count, islice
from pathlib import Path

from algorithms.simulation.settings import SimulationSettings
from streamer.export.everything import export_all
from streamer.pipeline.requests import Exchange, PositionsRequest, RelinkRequest
from streamer.settings import load_settings
from streamer.simulator.microscope import acquire
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.verification import verify
from tests.support.service import COMMAND, PATIENCE_S, wait_until

VISITS = 8  # of a position: in four rounds of two, each with an edit, a re-link and a regrouping
Done = Callable[[], bool]


class Watch:
    def __init__(self, root: Path, flags: Sequence[str]) -> None:
        self.incoming, self.experiment = root / "incoming", root / "experiment"
        self.incoming.mkdir(parents=True)
        self._log = root / "watch.log"
        with ExitStack() as held:
            listeners = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in "er"]
            self.addresses = [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in listeners]
        self._command = [
            *(*COMMAND, "watch", self.incoming, self.experiment, *flags),
            *("--events", self.addresses[0], "--replay", self.addresses[1], "--http=127.0.0.1:0"),
        ]

    def __enter__(self) -> "Watch":
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_until(lambda: "Watching" in self._running_log())
        self.url = re.search(r"web at (\S+)", self._running_log())[1]

    def count(self, event_type: str) -> int:
        with Catalogue(self.experiment) as catalogue:
            return sum(event.type == event_type for event in catalogue.events.read(1, 10**9))

    def is_settled(self, stacks: int) -> bool:
        """So many stacks are stored, and each is linked in its own position and no other."""
        with Catalogue(self.experiment) as catalogue:
            tracks, names = catalogue.tracks, catalogue.stacks.positions()
            stored = {(name, s.id) for name in names for s in catalogue.stacks.of_position(name)}
            linked = {
                (name, stack.id)
                for name in catalogue.positions.with_tracks()
                for stack in tracks.stacks(tracks.current(name))
            }
        return linked == stored and len(stored) == stacks

    def kill(self) -> None:
        self.url = None
        self._process.kill()
        self._process.wait(PATIENCE_S)

    @contextmanager
    def tail(self) -> Iterator[Callable[[], list[dict]]]:
        """A subscriber in a process of its own. Yields a function for what it has heard."""
        path = self._log.with_name("heard.jsonl")
        sockets = ("--events", self.addresses[0], "--replay", self.addresses[1])
        with path.open("wb") as output:
            process = subprocess.Popen([*COMMAND, "tail", "--json", *sockets], stdout=output)
        try:
            yield lambda: [json.loads(line) for line in path.read_bytes().split(b"\n")[:-1]]
        finally:
            process.kill()
            process.wait(PATIENCE_S)

    def _running_log(self) -> str:
        log = self._log.read_text(encoding="utf-8")
        if self._process.poll() is not None:
            raise RuntimeError(f"The service ended:\n{log}")
        return log


@dataclass(frozen=True)
class Arrival:
    file: Path
    stacks: int  # in the experiment, with this one

    @contextmanager
    def begin(self, watch: Watch) -> Iterator[Done]:
        with ThreadPoolExecutor(1) as microscope:
            writing = microscope.submit(self._write, watch.incoming / self.file.name)
            yield lambda: watch.is_settled(self.stacks)
            writing.result()

    def _write(self, path: Path) -> None:
        data = self.file.read_bytes()
        with path.open("wb", buffering=0) as file:
            file.write(data[: len(data) // 2])
            time.sleep(0.05)
            file.write(data[len(data) // 2 :])


@dataclass(frozen=True)
class Relinking:
    request: RelinkRequest

    @contextmanager
    def begin(self, watch: Watch) -> Iterator[Done]:
        with Exchange.post(watch.experiment, self.request) as exchange:
            wait_until(exchange.report)
            yield lambda: exchange.report().finished
            assert not exchange.report().errors, exchange.report()


@dataclass(frozen=True)
class ByHand:
    """As a person would, it asks again after a crash if the change was not made."""

    stacks: int
    event_type = ""

    def ask(self, watch: Watch, asking: ExitStack) -> None:
        raise NotImplementedError

    @contextmanager
    def begin(self, watch: Watch) -> Iterator[Done]:
        wanted, asked = watch.count(self.event_type) + 1, True

        def done() -> bool:
            nonlocal asked
            made = watch.count(self.event_type) == wanted
            if watch.url is None:
                asking.close()
                asked = made
            elif not asked:
                self.ask(watch, asking)
                asked = True
            return made and watch.is_settled(self.stacks)

        with ExitStack() as asking:
            self.ask(watch, asking)
            yield done


@dataclass(frozen=True)
class Editing(ByHand):
    position: str
    action: str
    event_type = "tracks.edited"

    def ask(self, watch: Watch, asking: ExitStack) -> None:
        with Catalogue(watch.experiment) as catalogue:
            verdicts = catalogue.tracks.series(catalogue.tracks.current(self.position))[1].verdicts
        edit = {"action": self.action, "position": self.position, "t": 1}
        if self.action != "exclude_stack":
            edit["track_id"] = next(v.track_id for v in verdicts if v.status == "observed")
        web = asking.enter_context(closing(HTTPConnection(watch.url.removeprefix("http://"))))
        web.request("POST", "/api/edits", json.dumps(edit), {"Content-Type": "application/json"})


@dataclass(frozen=True)
class Regrouping(ByHand):
    request: PositionsRequest
    event_type = "position.changed"

    def ask(self, watch: Watch, asking: ExitStack) -> None:
        wait_until(asking.enter_context(Exchange.post(watch.experiment, self.request)).report)


def plan(folder: Path, rng: random.Random) -> Iterator[Arrival | Relinking | ByHand]:
    stacks = 0
    for number in count():
        position = f"field{number}x"
        scene = SimulationSettings(rng.randrange(10**6), VISITS, (10, 192, 192), loss_rate=0.12)
        acquire(folder / position, scene, name=position)
        files, name = sorted((folder / position).glob("*.tif")), f"named {number}"
        for t in (2, 6):  # these come late
            files[t], files[t + 1] = files[t + 1], files[t]
        rounds = [
            ("confirm", {"action": "rename", "position": position, "other": name}),
            ("reject", {"action": "split", "position": name, "other": "rest", "t": 2}),
            ("cannot_tell", {"action": "merge", "position": "rest", "other": name}),
            (
                "exclude_stack",
                {"action": "move", "position": name, "other": f"aside {number}", "t": 0},
            ),
        ]
        for round_, (edit, regrouping) in enumerate(rounds):
            for file in files[2 * round_ :][:2]:
                yield Arrival(file, stacks := stacks + 1)
            current = name if round_ else position
            yield Editing(stacks, current, edit)
            # Other settings each time, so that there is work to do; every second one detects again.
            settings = load_settings(max_gap=2 + round_, correct_scan=bool(round_ % 2))
            yield Relinking(
                RelinkRequest.asking(settings, load_settings(), [current], False, False)
            )
            yield Regrouping(stacks, PositionsRequest(settings=load_settings(), **regrouping))


def survive_kills(root: Path, kills: int, seed: int, flags: Sequence[str]) -> Counter[str]:
    """Raises AssertionError at the first difference. Returns where the kills fell."""
    rng = random.Random(seed)
    steps, expected, tally = list(islice(plan(root / "stacks", rng), kills)), [], Counter[str]()
    with Watch(root / "undisturbed", flags) as watch:
        for step in steps:
            with step.begin(watch) as done:
                started_s = time.monotonic()
                wait_until(done)
                expected.append((time.monotonic() - started_s, _export(watch)))
    with Watch(root / "killed", flags) as watch, watch.tail() as heard:
        for number, (step, (took_s, export)) in enumerate(zip(steps, expected, strict=True)):
            with step.begin(watch) as done:
                time.sleep(rng.uniform(0, took_s))
                watch.kill()
                tally[f"{'after' if done() else 'during'} {type(step).__name__.lower()}"] += 1
                _check_visible_images(watch.experiment)
                watch.start()
                wait_until(done)
            assert _export(watch) == export, f"the export differs after kill {number + 1}"
        with Catalogue(watch.experiment) as catalogue:
            stored = [json.loads(event.json) for event in catalogue.events.read(1, 10**9)]
        wait_until(lambda: len(heard()) >= len(stored))
        assert heard() == stored, "the subscriber did not get every event once"
        assert not (problems := verify(watch.experiment, watch.incoming).problems), problems
    return tally + Counter(events=len(stored))


def _export(watch: Watch) -> dict[str, bytes]:
    out = watch.experiment.parent / "export"
    with Catalogue(watch.experiment) as catalogue:
        export_all(catalogue, out, 8, lambda line: None, tables_only=True)
    return {path.name: path.read_bytes() for path in out.glob("*.csv")}


def _check_visible_images(folder: Path) -> None:
    """Also those that the catalogue does not know yet."""
    for path in folder.glob("images/*/*"):
        recorded = json.loads((path / ".zattrs").read_bytes())["spinestream"]["checksum"]
        pixels, _ = images.read_image(folder, path.relative_to(folder).as_posix())
        assert images.checksum(pixels) == recorded, f"{path} is half written"
        assert (path / "labels" / ".zattrs").is_file(), f"{path} has no labels"
