"""Real parts that the service's tests share: a series on disk, a Dask cluster, `watch`."""

import logging
import os
from contextlib import ExitStack
from importlib.util import find_spec

import pytest
from hypothesis import settings

from tests.support.shared import SHARED

# Set before NumPy loads, as the command does, so that both give the same sums.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # also for a test that imports ONNX Runtime itself

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests that are marked slow.")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not SHARED.is_dir():
        pytest.skip("the real data is not in ../shared")
    if item.get_closest_marker("train") and not (find_spec("torch") and find_spec("onnx")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs the train extra")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Where the real data is at hand, a test of it must run."""
    report = yield
    if report.skipped and item.get_closest_marker("real_data") and SHARED.is_dir():
        report.outcome = "failed"
        report.longrepr = f"Skipped, although the real data is there. {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def small_series(tmp_path_factory):
    """The files of a short simulated series, dend_t0.tif to dend_t4.tif. Do not change them."""
    from algorithms.simulation.series import Simulation
    from algorithms.simulation.settings import SimulationSettings
    from tests.support.service import write_stack

    folder = tmp_path_factory.mktemp("small_series")
    simulation = Simulation(
        SimulationSettings(
            seed=1, time_points=5, shape=(10, 192, 192), loss_rate=0.12, gain_rate=0.12
        )
    )
    return [write_stack(folder / f"dend_t{t}.tif", simulation.stack(t).pixels) for t in range(5)]


@pytest.fixture(scope="session")
def other_series(tmp_path_factory):
    """Three visits to another field. Do not change them."""
    from algorithms.simulation.series import Simulation
    from algorithms.simulation.settings import SimulationSettings
    from tests.support.service import write_stack

    folder = tmp_path_factory.mktemp("other_series")
    simulation = Simulation(SimulationSettings(seed=4, time_points=3, shape=(10, 192, 192)))
    return [write_stack(folder / f"other_t{t}.tif", simulation.stack(t).pixels) for t in range(3)]


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a Dask scheduler with two workers, which stay warm between tests."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def lab(tmp_path, scheduler):
    from tests.support.service import Lab

    return Lab(tmp_path, scheduler)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, scheduler, small_series):
    """The small series, processed in one batch. Do not change it."""
    from tests.support.service import Lab

    lab = Lab(tmp_path_factory.mktemp("undisturbed"), scheduler)
    lab.add(*small_series)
    lab.run()
    return lab


@pytest.fixture
def start_watch():
    """Starts `spinestream watch` processes, and ends them after the test."""
    from tests.support.watch_process import WatchProcess

    with ExitStack() as started:
        yield lambda *arguments, **more: started.enter_context(WatchProcess(*arguments, **more))
