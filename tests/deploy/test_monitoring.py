import json
import math
import re
import shutil
import socket
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.faults import wait_for_time_point
from tests.support.service import PATIENCE_S, wait_until

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy" / "prometheus"
DASHBOARD = json.loads((ROOT / "dashboards/grafana/spinestream.json").read_bytes())


def test_promtool_accepts_the_configuration_and_the_alerts_fire_when_they_should(tool):
    for arguments in (
        ("check", "config", PROMETHEUS / "prometheus.yml"),
        ("check", "config", "--syntax-only", ROOT / "deploy/docker/prometheus.yml"),
        ("test", "rules", Path(__file__).with_name("alert_cases.yml")),
    ):
        command = [tool("promtool"), *arguments]
        result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
        assert result.returncode == 0, result.stdout + result.stderr


@contextmanager
def prometheus(program, folder, target):
    """With the shipped configuration, but for the port and the pace. Yields a query function."""
    shutil.copytree(PROMETHEUS, folder)
    config = folder / "prometheus.yml"
    text = config.read_text("utf-8").replace("127.0.0.1:8000", target).replace("15s", "1s")
    config.write_text(text, "utf-8")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
    flags = (f"--web.listen-address={address}", f"--storage.tsdb.path={folder / 'data'}")
    process = subprocess.Popen([program, f"--config.file={config}", *flags])
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def query(expression):
        assert process.poll() is None
        url = f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            with opener.open(url, timeout=PATIENCE_S) as response:
                return [float(each["value"][1]) for each in json.load(response)["data"]["result"]]
        except urllib.error.URLError as error:
            if getattr(error, "code", 503) != 503:
                raise
            return []  # it is still starting

    try:
        yield query
    finally:
        process.kill()
        process.wait(PATIENCE_S)


@pytest.mark.slow
def test_every_query_of_the_dashboard_has_an_answer(tool, lab, start_watch, small_series):
    program = tool("prometheus")
    watch = start_watch(lab, "--scheduler", lab.scheduler)
    with prometheus(program, lab.root / "p", watch.addresses[2].removeprefix("http://")) as query:
        for t in range(2):  # a rate needs a scrape on either side of a stack
            lab.add(small_series[t])
            wait_for_time_point(lab, t)
            wait_until(lambda n=t + 1: query("spinestream_latency_seconds_count") == [n])
        assert query("spinestream_spines") == [lab.events("stack.analysed")[-1]["spines"]]
        assert query("spinestream_ready") == [1]

        expressions = [each["expr"] for panel in DASHBOARD["panels"] for each in panel["targets"]]
        for variable in DASHBOARD["templating"]["list"]:
            if match := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
                expressions.append(f"count by ({match[2]}) ({match[1]})")
        alerts = (PROMETHEUS / "alerts.yml").read_text("utf-8")
        expressions += re.findall(r"spinestream_\w+", alerts)
        for expression in expressions:
            filled = re.sub(r"\$(instance|position)", ".*", expression).replace("$__range", "1h")
            values = query(filled)
            assert values, expression
            assert all(map(math.isfinite, values)), expression
