import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
import yaml

from streamer.cli import app
from streamer.settings import Settings, load_settings

DEPLOY = Path(__file__).parents[2] / "deploy"


def assert_is_a_command(words):
    command = typer.main.get_command(app).commands[words[0]]
    assert command.make_context(words[0], words[1:]).params["experiment"]


def test_the_settings_file_holds_the_defaults_and_its_examples_load(tmp_path):
    assert load_settings(DEPLOY / "spinestream.toml") == Settings()
    text = (DEPLOY / "spinestream.toml").read_text("utf-8")
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^#(?=\w)", "", text), "utf-8")
    settings = load_settings(tmp_path / "all.toml")
    assert (settings.pixel_size_um, settings.keys) == (0.12, tmp_path / "keys")


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
def test_systemd_finds_nothing_wrong_with_the_units(tool, tmp_path):
    for unit in (DEPLOY / "systemd").glob("*@.*"):
        text = unit.read_text("utf-8")
        for command in re.findall(r"ExecStart=\S+ (.*)", text):
            assert_is_a_command(shlex.split(command))
        # systemd checks that the program exists.
        text = text.replace("/opt/spinestream/bin/spinestream", sys.executable)
        (tmp_path / unit.name.replace("@", "@rig1")).write_text(text, "utf-8")
    units = sorted(tmp_path.iterdir())
    command = [tool("systemd-analyze"), "verify", "--man=no", *units]
    result = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert len(units) == 3
    assert result.returncode == 0, result.stderr
    assert "spinestream" not in result.stderr


def test_grafana_calls_nobody():
    services = yaml.safe_load((DEPLOY / "docker/compose.yml").read_bytes())["services"]
    set_to = services["grafana"]["environment"]
    for name in ("REPORTING_ENABLED", "CHECK_FOR_UPDATES", "CHECK_FOR_PLUGIN_UPDATES"):
        assert set_to[f"GF_ANALYTICS_{name}"] == "false"
    assert set_to["GF_SECURITY_DISABLE_GRAVATAR"] == "true"


def test_the_compose_file_names_real_files_and_flags_and_opens_ports_on_loopback_only():
    services = yaml.safe_load((DEPLOY / "docker/compose.yml").read_bytes())["services"]
    assert_is_a_command(shlex.split(services["spinestream"]["command"]))
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for volume in service["volumes"]:
            if volume.startswith("."):
                assert (DEPLOY / "docker" / volume.split(":")[0]).exists(), volume
