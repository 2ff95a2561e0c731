"""Kills the service at random moments, and checks that nothing is lost or changed.

    python -m benchmarks.faults --kills 50 --seed 0

A plan of steps, each the arrival of a stack or a re-link, is run twice: undisturbed, and with one
SIGKILL in every step.
"""

import argparse
import json
import random
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from algorithms.simulation.settings import SimulationSettings
from benchmarks.faults.service import Watch, wait_until
from streamer.export.tables import export_tables
from streamer.pipeline.relink_requests import Exchange, RelinkRequest
from streamer.settings import load_settings
from streamer.simulator.microscope import acquire
from streamer.store import images
from streamer.store.catalogue import Catalogue
from streamer.verification import verify

STEPS_A_ROUND = 3  # two stacks, then a re-link
ROUNDS_A_POSITION = 4
Done = Callable[[], bool]


@dataclass(frozen=True)
class Arrival:
    file: Path
    position: str
    time_points: int  # of its position, once it is linked

    @contextmanager
    def begin(self, watch: Watch) -> Iterator[Done]:
        def done() -> bool:
            with Catalogue(watch.experiment) as catalogue:
                linked = catalogue.tracks.stacks(catalogue.tracks.current(self.position))
            return len(linked) == self.time_points

        with ThreadPoolExecutor(1) as microscope:
            writing = microscope.submit(self._write, watch.incoming / self.file.name)
            yield done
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


def plan(folder: Path, steps: int, rng: random.Random) -> Iterator[Arrival | Relinking]:
    for step in range(steps):
        number, within = divmod(step, STEPS_A_ROUND * ROUNDS_A_POSITION)
        position, round_ = f"field{number}x", within // STEPS_A_ROUND
        if within == 0:
            count = min(2 * ROUNDS_A_POSITION, steps - step)
            scene = SimulationSettings(rng.randrange(10**6), count, (10, 192, 192), loss_rate=0.12)
            acquire(folder / position, scene, name=position)
            files, arrived = sorted((folder / position).glob("*.tif")), 0
            for t in range(2, count - 1, 4):  # some come late
                files[t], files[t + 1] = files[t + 1], files[t]
        if within % STEPS_A_ROUND < 2:
            arrived += 1
            yield Arrival(files[arrived - 1], position, arrived)
        else:
            # Other settings each time, so that there is work to do; every second one detects again.
            settings = load_settings(max_gap=2 + round_, correct_scan=bool(round_ % 2))
            request = RelinkRequest.asking(settings, load_settings(), [position], False, False)
            yield Relinking(request)


def survive_kills(root: Path, kills: int, seed: int, flags: Sequence[str]) -> Counter[str]:
    """Raises AssertionError at the first difference. Returns where the kills fell."""
    rng = random.Random(seed)
    steps, expected, tally = list(plan(root / "stacks", kills, rng)), [], Counter[str]()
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
    with Catalogue(watch.experiment) as catalogue:
        paths = export_tables(catalogue, watch.experiment.parent / "export", 8)
    return {path.name: path.read_bytes() for path in paths}


def _check_visible_images(folder: Path) -> None:
    """Also those that the catalogue does not know yet."""
    for path in folder.glob("images/*/*"):
        recorded = json.loads((path / ".zattrs").read_bytes())["spinestream"]["checksum"]
        pixels, _ = images.read_image(folder, path.relative_to(folder).as_posix())
        assert images.checksum(pixels) == recorded, f"{path} is half written"
        assert (path / "labels" / ".zattrs").is_file(), f"{path} has no labels"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as root:
        tally = survive_kills(Path(root), arguments.kills, arguments.seed, ["--workers=1"])
    print(f"Nothing was lost or changed in {arguments.kills} kills: {dict(sorted(tally.items()))}")
