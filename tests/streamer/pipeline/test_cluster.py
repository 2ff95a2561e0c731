"""Against `dask scheduler` and `dask worker`, each a process of its own."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client

from streamer import SpinestreamError
from streamer.pipeline.workers import tasks
from streamer.verification import verify
from tests.support.faults import ingest_but_die_once_mid_image, wait_for_time_point, watching
from tests.support.service import PATIENCE_S, Lab, wait_until

ROOT = Path(__file__).parents[3]
LOOPBACK = ("--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.port = listener.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"

    def start_scheduler(self):
        self._start("Scheduler at", ROOT, "scheduler", f"--port={self.port}")

    def start_worker(self, packages=ROOT):
        return self._start(
            "Registered to", packages, "worker", self.address, "--nthreads=1", "--no-nanny"
        )

    def kill(self):
        for process in self.processes:
            process.kill()
            process.wait(PATIENCE_S)

    def _start(self, sign_of_life, packages, *arguments):
        log = self.folder / f"{len(self.processes)}.log"
        more = {"PYTHONPATH": str(packages), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        with log.open("wb") as file:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(command, stderr=file, env=os.environ | more)
        self.processes.append(process)
        wait_until(lambda: process.poll() is not None or sign_of_life in log.read_text("utf-8"))
        assert process.poll() is None, log.read_text("utf-8")
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        cluster.kill()


def test_a_worker_of_another_version_is_named_whenever_it_joins(
    cluster, tmp_path, small_series, caplog
):
    old = tmp_path / "packages" / "spinestream-0.0.1.dist-info"
    old.mkdir(parents=True)
    (old / "METADATA").write_text("Name: spinestream\nVersion: 0.0.1\n")
    lab = Lab(tmp_path, cluster.address)
    lab.add(small_series[0])
    with ThreadPoolExecutor(1) as thread:
        refused = thread.submit(lab.run)
        wait_until(lambda: "no workers yet" in caplog.text or refused.done())
        worker = cluster.start_worker(old.parent)
    try:
        assert refused.result() == {"dend_t0.tif"}
        assert "has spinestream 0.0.1" in lab.events("stack.rejected")[0]["cause"]
        with pytest.raises(SpinestreamError, match=r"tcp://.*spinestream 0.0.1.*same version"):
            lab.run()
    finally:
        worker.kill()
        worker.wait(PATIENCE_S)


def test_a_worker_of_another_python_is_named_before_it_gets_any_code(
    cluster, tmp_path, small_series, caplog
):
    (tmp_path / "sitecustomize.py").write_text(
        "import distributed.versions as v\n"
        "real = v.get_system_info\n"
        "v.get_system_info = lambda: real() | {'python': '3.9.1.final.0'}\n"
    )
    lab = Lab(tmp_path, cluster.address)
    lab.add(small_series[0])
    with ThreadPoolExecutor(1) as thread:
        refused = thread.submit(lab.run)
        wait_until(lambda: "no workers yet" in caplog.text or refused.done())
        worker = cluster.start_worker(tmp_path)
    try:
        assert refused.result() == {"dend_t0.tif"}
        assert "has Python 3.9, not" in lab.events("stack.rejected")[0]["cause"]
        with pytest.raises(SpinestreamError, match=r"tcp://.*worker has Python 3.9"):
            lab.run()
    finally:
        worker.kill()
        worker.wait(PATIENCE_S)


@pytest.mark.slow
def test_two_workers_give_the_local_tracks_though_one_dies_mid_stack(
    cluster, tmp_path, lab, undisturbed, small_series, monkeypatch
):
    workers = [cluster.start_worker(), cluster.start_worker()]
    (tmp_path / "remote").mkdir()
    remote = Lab(tmp_path / "remote", cluster.address)
    remote.add(*small_series[:3])
    assert not remote.run()
    remote.add(*small_series[3:])
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "ingest", ingest_but_die_once_mid_image)
        assert not remote.run()
    assert sum(worker.poll() is None for worker in workers) == 1
    assert remote.tables() == undisturbed.tables()
    assert not verify(remote.experiment, remote.incoming).problems

    lab.copy_of(undisturbed)
    for each in (lab, remote):
        assert not each.relink(max_distance_um=0.1).errors
    assert remote.tables() == lab.tables() != undisturbed.tables()


@pytest.mark.slow
def test_the_service_outlasts_a_restart_of_the_scheduler(
    cluster, tmp_path, small_series, undisturbed, caplog, monkeypatch
):
    def connect(*arguments, **options):
        clients.append(Client(*arguments, **options))
        return clients[-1]

    lab, clients = Lab(tmp_path, cluster.address), []
    monkeypatch.setattr("streamer.pipeline.workers.cluster.Client", connect)
    for worker in cluster.processes[1:]:  # so that the stacks are surely with the scheduler
        worker.kill()
        worker.wait(PATIENCE_S)
    lab.add(*small_series)
    with watching(lab) as service:
        wait_until(lambda: service.backlog() and service.ready.is_set())
        wait_until(lambda: not service.is_healthy())
        monkeypatch.setattr(clients[0], "_timeout", 0.5)  # for which Dask itself reconnects
        cluster.kill()
        wait_until(lambda: "is gone" in caplog.text and clients[0].status == "closed")
        cluster.start_scheduler()
        cluster.start_worker()
        wait_for_time_point(lab, 4)
        wait_until(service.is_healthy)
    assert not lab.events("stack.rejected")
    assert lab.tables() == undisturbed.tables()
