"""A user's program, written against release 831433c. It must run unchanged on every later one.

    python program_831433c.py SCRATCH_FOLDER

So it uses only what that release offered, and is never edited to follow the code.
"""

import csv
import json
import re
import subprocess
import sys
import time
import urllib.request
from dataclasses import replace
from pathlib import Path

import streamer
from algorithms.analysis import analyse
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.volume import VoxelSize

COMMAND = [sys.executable, "-m", "streamer"]
FIELDS = {
    "observation": "shape voxel dendrites spines quality warnings",
    "quality": "signal noise sharpness saturated_fraction",
    "dendrite": "points_um radius_um parent along_um length_um",
    "spine": "head_um tip_um base_um dendrite along_um confidence outline_um z_range_um length_um"
    " head_width_um neck_width_um neck_length_um area_um2 perimeter_um volume_um3 brightness"
    " relative_brightness saturated shape added weak",
    "frame": "observation flag alignment report verdicts dendrite_ids next_track_id"
    " next_dendrite_id hidden_lost_tracks memory",
    "alignment": "matrix offset_um lattice_um spacing_um rotation_deg to_reference to_stack",
    "report": "drift_um rotation_deg relative_signal dendrite_out_of_view",
    "verdict": "track_id status spine place_um confidence reviewed",
    "true spine": "track_id dendrite shape head_um tip_um base_um emitters length_um",
    "true dendrite": "number dendrite",
}


def read(kind, value):
    return [getattr(value, name) for name in FIELDS[kind].split()]


def call_the_science():
    scene = SimulationSettings(seed=1, time_points=3, shape=(10, 192, 192), loss_rate=0.12)
    simulation, observations = Simulation(settings=scene), []
    for t in range(3):
        stack = simulation.stack(t=t, view=simulation.view(t))
        assert stack.voxel == VoxelSize(z_um=1.0, y_um=0.12, x_um=0.12)
        settings = AnalysisSettings(detector="net", outliner="watershed", correct_scan=True)
        observations.append(
            analyse(
                channels=stack.pixels, voxel=stack.voxel, channel=0, settings=settings, model=None
            )
        )
    read("true spine", simulation.truth(2).spines[0])
    read("true dendrite", stack.truth.dendrites[0])
    assert {spine.track_id for spine in stack.truth.spines} <= simulation.present(2)
    assert simulation.light(2).shape == (10, 192, 192)
    seen = observations[-1]
    read("observation", seen)
    read("quality", seen.quality)
    read("dendrite", seen.dendrites[0])
    read("spine", seen.spines[0])
    assert seen.quality.signal / seen.quality.noise > 1
    clear = [spine for spine in seen.spines if not spine.weak]
    assert 0.7 < len(clear) / len(stack.truth.spines) < 1.3
    assert all(spine.volume_um3 > 0 and spine.brightness[0] > 0 for spine in clear)

    # Programs filter the spines, and linking needs no pixels.
    observations = [
        replace(o, spines=tuple(s for s in o.spines if not s.weak)) for o in observations
    ]
    for name in ("ilp", "graph-dp"):
        linker, live = LINKERS[name](LinkingSettings(max_distance_um=1.5, max_gap=10)), []
        for observation in observations:
            changes = linker.extend(history=live, observation=observation)
            live[len(live) + 1 - len(changes) :] = changes
        for frames in (live, linker.relink(observations=observations)):
            assert [frame.flag for frame in frames] == [None] * 3
            frame = frames[-1]
            read("frame", frame)
            read("alignment", frame.alignment)
            read("report", frame.report)
            read("verdict", frame.verdicts[0])
            kept = [verdict for verdict in frame.verdicts if verdict.status == "observed"]
            assert len(kept) > len(clear) / 2
            for verdict in kept:
                spine = frame.observation.spines[verdict.spine]
                assert verdict.place_um == spine.head_um
                assert frame.dendrite_ids[spine.dendrite] >= 1


def spinestream(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True).stdout


def follow_the_service(scratch):
    incoming, folder, log = scratch / "incoming", scratch / "experiment", scratch / "log"
    spinestream("simulate", incoming, "--interval", 0, "--time-points", 2)
    anywhere = ["--events", "tcp://127.0.0.1:*", "--replay", "tcp://127.0.0.1:*"]
    flags = [*anywhere, "--http", "127.0.0.1:0", "--workers", "1"]
    with log.open("wb") as output:
        service = subprocess.Popen([*COMMAND, "watch", incoming, folder, *flags], stderr=output)
    try:
        pattern = r"Events at (\S+), replay at (\S+), web at (\S+)"
        while not (addresses := re.search(pattern, log.read_text())):
            assert service.poll() is None, log.read_text()
            time.sleep(0.1)
        events, replay, web = addresses.groups()
        rows = {}
        for event in streamer.subscribe(events=events, replay=replay, from_seq=1, timeout_s=200):
            if event["type"].startswith("spine."):
                rows[event["t"], event["track_id"]] = event["status"]
            elif event["type"] == "stack.analysed" and event["t"] == 1:
                break
        position = event["position"]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def get(route):
            return opener.open(web + route, timeout=200).read()

        assert b"spinestream_stacks_total" in get("/metrics")
        drawn = json.loads(get(f"/api/frame?position={position}&t=1"))
        assert get(f"/api/projection?analysis={drawn['analysis']}").startswith(b"\x89PNG")
        track_id = drawn["spines"][0]["track_id"]
        assert (
            len(json.loads(get(f"/api/spine?position={position}&track_id={track_id}"))["cells"])
            == 2
        )
        assert "calls" in json.loads(get("/api/review"))
    finally:
        service.terminate()
        service.wait(200)

    experiment = streamer.open_experiment(path=folder)
    assert experiment.positions == [position]
    table = experiment.table(name="spines", position=position)
    folded = {key for key, status in rows.items() if status not in (None, "lost")}
    assert set(zip(table["t"], table["track_id"], strict=True)) == folded
    assert experiment.image(position, t=1).shape[1:] == experiment.labels(position, t=1).shape
    assert experiment.voxel_um(position, t=1) == (1.0, 0.12, 0.12)
    try:
        experiment.table("nothing")
    except streamer.SpinestreamError as error:
        problem = error.subject, error.cause, error.fix
    assert all(problem)
    assert json.loads(spinestream("status", folder, "--json"))["positions"][0]["time_points"] == 2
    spinestream("export", folder, scratch / "out", "--tables-only", "--persistent-days", 4)
    with (scratch / "out" / "dynamics.csv").open(encoding="utf-8") as file:
        assert 0 <= float(list(csv.DictReader(file))[1]["turnover"]) < 0.5


if __name__ == "__main__":
    call_the_science()
    follow_the_service(Path(sys.argv[1]))
    print("It ran.")
