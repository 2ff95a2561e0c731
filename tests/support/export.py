"""Experiments made by hand from real time points, and readers for what is exported."""

import re
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from html.parser import HTMLParser
from pathlib import Path

from streamer.export.everything import export_all
from streamer.store import codec
from streamer.store.catalogue import Catalogue
from streamer.store.folder import open_for_writing
from streamer.store.records import StoredTimePoint
from streamer.store.study_file import save_study
from streamer.study import Study

ROOT = Path(__file__).parents[2]


def export(experiment, out, **options):
    """Returns what the user is told."""
    told = []
    with Catalogue(experiment) as catalogue:
        export_all(catalogue, out, 8, told.append, **options)
    return told


def time_points_of(lab):
    with Catalogue(lab.experiment) as catalogue:
        return catalogue.tracks.time_points(catalogue.tracks.current("dend"))


def flagged(time_point):
    nothing = {"alignment": None, "report": None, "verdicts": (), "dendrite_ids": ()}
    return replace(time_point, flag="defocused", **nothing)


def build_experiment(folder, lab, positions):
    """`positions` gives each name its time points, which come from `lab`."""
    with Catalogue(lab.experiment) as source:
        detection, linking = source.tracks.recipes(source.tracks.current("dend"))[0]
    shutil.copytree(lab.experiment / "images", folder / "images")
    with open_for_writing(folder) as catalogue, catalogue.transaction():
        recipe_id = catalogue.recipe_id(detection)
        for position, time_points in positions.items():
            stored = []
            for t, time_point in enumerate(time_points):
                stack = replace(time_point.stack, position=position, key=f"{position}_t{t}.tif")
                stack_id = catalogue.stacks.add(stack)
                observation = codec.encode(time_point.observation.detected)
                catalogue.stacks.add_analysis(stack_id, recipe_id, 0, "spines", observation)
                stored.append(
                    StoredTimePoint.of(
                        catalogue.stacks.as_analysed(stack_id, recipe_id), time_point
                    )
                )
            version = catalogue.tracks.add_version(position, None, None)
            catalogue.tracks.replace_from(version, 0, stored, catalogue.recipe_id(linking))
    return folder


def imperfect_study(folder, lab):
    """Days 0, 4, 8 and 16. In WT, `b` retook day 4 and `c` came on day 9. In KO, `e` missed day 4
    and the stack of `f` is out of focus there. `stray` is in no row of the table.
    """
    series, day_0 = time_points_of(lab), datetime(2024, 3, 1, 10)

    def on(days, time_points):
        return [
            replace(each, stack=replace(each.stack, acquired=day_0 + timedelta(day)))
            for day, each in zip(days, time_points, strict=False)
        ]

    retaken = [series[0], replace(flagged(series[1]), flag="superseded"), *series[1:]]
    positions = {
        "a/a_long_name_for_the_apical_dendrite_of_layer_5": on([0, 4, 8, 16], series),
        "b/1": on([0, 4, 4.01, 8, 16], retaken),
        "c/1": on([0, 4, 9, 16], series[1:]),
        "d/1": on([0, 4, 8, 16], series),
        "e/1": on([0, 8, 16], series),
        "f/1": on([0, 4, 8, 16], [series[0], flagged(series[1]), *series[1:]]),
        "stray": series[:1],
    }
    rows = [[f"{name}/*", name, "WT" if name < "d" else "KO", "0 4 8 16"] for name in "abcdef"]
    build_experiment(folder, lab, positions)
    save_study(folder, Study.of(["position", "animal", "group", "day"], enumerate(rows, 1)))
    return folder


def files_in(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path.as_posix() for path in paths if path.parts[0] != ".spinestream-export"}


def examples(heading, page="your-tools.md"):
    """The Python blocks under one heading of a page of the manual."""
    section = (
        (ROOT / "docs" / page).read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    )
    return re.findall(r"```python\n(.*?)```", section, re.DOTALL)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data.strip())
