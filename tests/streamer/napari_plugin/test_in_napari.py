"""napari finds the plugin by its entry point, so these need the package to be installed anew."""

import json
import sys
from pathlib import Path

import pytest

from streamer import SpinestreamError
from tests.support.export import build_experiment, flagged, time_points_of
from tests.support.optional import on_a_virtual_screen, require_modules

pytestmark = pytest.mark.slow


@pytest.fixture
def experiment(undisturbed, tmp_path):
    require_modules("napari")
    first, second, third, *_ = time_points_of(undisturbed)
    positions = {"a": [first], "b/1": [first, flagged(second), third], "c": [flagged(first)]}
    return build_experiment(tmp_path / "experiment", undisturbed, positions)


def test_the_command_opens_a_position_and_the_panel_another(experiment, tmp_path):
    require_modules("PySide6")
    homes = {f"XDG_{name}_HOME": str(tmp_path / name) for name in ("CONFIG", "CACHE", "DATA")}
    user = Path(__file__).with_name("user.py")
    on_a_virtual_screen([sys.executable, user, experiment, tmp_path / "seen.json"], **homes)
    seen = json.loads((tmp_path / "seen.json").read_bytes())
    assert seen["first"] == ["a: ch1", "a: outlines", "a: tracks"]
    assert seen["choices"] == ["a", "b/1", "c"]
    names = ["ch1", "outlines", "tracks", "gains and losses", "stacks not used"]
    assert seen["chosen"] == [f"b/1: {name}" for name in names]
    assert seen["under_head"] == seen["track_id"]
    assert seen["words"] == [None, "Not used, and not aligned: defocused", None]
    assert seen["brightest_on_screen"] > 200


def test_which_paths_it_opens(experiment, undisturbed, tmp_path):
    from napari.components import ViewerModel
    from npe2 import PluginManager

    from streamer.napari_plugin.reader import get_reader

    PluginManager.instance().discover()  # as a window does when it opens

    def opened(path, **options):
        return {layer.name.split(":")[0] for layer in ViewerModel().open(path, **options)}

    assert opened(experiment / "experiment.sqlite", plugin=None) == {"a"}
    assert opened(experiment / "images/dend", plugin="spinestream") == {"b/1"}  # it has the most
    for other in (tmp_path, experiment / "images", *(experiment / "images/dend").iterdir()):
        assert get_reader(str(other)) is None
    with pytest.raises(SpinestreamError, match="holds no position"):
        opened(build_experiment(tmp_path / "empty", undisturbed, {}), plugin="spinestream")
    only_flagged = {"c": [flagged(time_points_of(undisturbed)[0])]}
    blank = build_experiment(tmp_path / "blank", undisturbed, only_flagged)
    assert opened(blank, plugin="spinestream") == {"c"}
