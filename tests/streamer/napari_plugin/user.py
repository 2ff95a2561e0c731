"""Runs `napari EXPERIMENT`, clicks as a user would, and writes what it saw to a JSON file."""

import json
import sys
from pathlib import Path

import napari
from napari.__main__ import main
from napari.qt import get_qapp
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QRadioButton

experiment, report = sys.argv[1:]
app = get_qapp()


def choose_the_reader():
    if dialog := app.activeModalWidget():
        next(b for b in dialog.findChildren(QRadioButton) if b.text() == "spinestream").click()
        dialog.accept()


def look(**_):
    viewer = napari.current_viewer()
    seen = {"first": [layer.name for layer in viewer.layers]}
    _, panel = viewer.window.add_plugin_dock_widget("spinestream", "Choose a position")
    seen["choices"] = panel.position.choices
    panel.position.value = "b/1"
    panel.open.native.click()
    seen["chosen"] = [layer.name for layer in viewer.layers]

    _, outlines, tracks, _, words = viewer.layers
    seen["words"] = []
    for t in range(3):
        middle = (t, *words.data_to_world(words.data[3])[1:])
        viewer.dims.set_point(range(4), middle)
        at = words.get_value(middle, world=True)
        seen["words"].append(None if at is None else words.text.values[at])
    seen["track_id"], *head = tracks.data[tracks.data[:, 1] == 2][0].tolist()
    viewer.dims.set_point(range(4), tracks.data_to_world(head))
    seen["under_head"] = int(outlines.get_value(tracks.data_to_world(head), world=True))
    seen["brightest_on_screen"] = int(viewer.screenshot(flash=False)[..., :3].max())
    Path(report).write_text(json.dumps(seen))
    viewer.close()


timer = QTimer(timeout=choose_the_reader)
timer.start(200)
napari.run = look  # in place of waiting for a person
sys.argv = ["napari", experiment]
main()
