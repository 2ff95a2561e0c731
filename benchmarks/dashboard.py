"""How quickly the page answers, on a synthetic experiment of about 300 spines a stack.

python -m benchmarks.dashboard FOLDER [POSITIONS] [TIME_POINTS]

FOLDER is made if it is missing: 4 GB for the default 50 positions of 100 time points. One position
is linked by the service, and the others are copies of its rows. All stacks share one image.
"""

import asyncio
import shutil
import sqlite3
import sys
import time
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from prometheus_client import CollectorRegistry

from benchmarks.linking.speed import series
from streamer.pipeline.recipes import Detection, Linking
from streamer.pipeline.tracks.writer import TrackWriter, edit_alone
from streamer.settings import Settings
from streamer.store import codec, images
from streamer.store.folder import open_for_writing
from streamer.store.records import Stack
from streamer.web.app import create_app
from streamer.web.routes import Backend
from streamer.web.server import serve_http

IMAGE = "images/noise.ome.zarr"
# zlib ignores what follows its data, and that keeps the service's caches from sharing the copies.
COPY = """
INSERT INTO stacks (id, position, key, counter, finished_s, checksum, image, channel_names)
    SELECT id + {rows}, '{name}', key, counter, 0, checksum, image, channel_names
    FROM stacks WHERE position = 'p00';
INSERT INTO analyses SELECT id + {rows}, stack + {rows}, recipe, channel, labels,
    CAST(observation || '{name}' AS BLOB) FROM analyses WHERE id <= {time_points};
INSERT INTO versions (id, position, number, current) VALUES ({version}, '{name}', 0, 1);
INSERT INTO frames SELECT {version}, t, analysis + {rows}, recipe, CAST(frame || '{name}' AS BLOB)
    FROM frames WHERE version = 1;
INSERT INTO calls SELECT {version}, t, track_id, status, confidence FROM calls WHERE version = 1;
INSERT INTO events SELECT NULL, type, '{name}', replace(json, '"p00"', '"{name}"')
    FROM events WHERE position = 'p00' AND seq <= {events} ORDER BY seq;
"""


def build(folder, positions, time_points):
    with open_for_writing(folder) as catalogue:
        recipe = catalogue.recipe_id(Detection.of(Settings(), folder).recipe())
        for t, observation in enumerate(series(time_points)):
            stack = Stack("p00", f"t{t}.tif", None, (t,), 0.0, "", IMAGE, ("",))
            encoded = codec.encode(observation)
            catalogue.stacks.add_analysis(catalogue.stacks.add(stack), recipe, 0, "spines", encoded)
        pixels = np.random.default_rng(0).poisson(20, (1, *observation.shape)).astype(np.uint16)
        images.write_image(folder, IMAGE, pixels, lambda: 0 * pixels[0], observation.voxel, {})
        with TrackWriter(catalogue, Linking.of(Settings())) as writer:
            asyncio.run(writer.catch_up("p00"))
        sizes = {"events": catalogue.events.newest_seq(), "time_points": time_points}
    with closing(sqlite3.connect(folder / "experiment.sqlite")) as db:
        for i in range(1, positions):
            db.executescript(
                COPY.format(rows=i * time_points, name=f"p{i:02}", version=i + 1, **sizes)
            )


@contextmanager
def timed(title):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{title:44} {wall:5.2f} s, with {cpu:5.2f} s of CPU in the service", flush=True)


def use(page, url, time_points):
    def edit(title, act):
        with timed(title):
            with page.expect_response("**/api/edits") as answer:
                act()
            page.wait_for_selector("body:not(.working)")
        assert answer.value.ok, answer.value.text()

    with timed("The overview's counts"):
        page.goto(url)
        page.wait_for_selector(".card .counts")
    with timed("The pictures on the screen"):
        page.wait_for_selector(".card:nth-child(6) canvas[data-drawn]")
    with (
        timed("The same, until its survival curve is in"),
        page.expect_response("**/survival*"),
        timed("A position, with its picture"),
    ):
        page.click(".card:nth-child(2)")
        page.wait_for_selector(".pane[data-t]")
    with timed("The time point before"):
        page.keyboard.press("ArrowLeft")
        page.wait_for_selector(f".pane[data-t='{time_points - 2}']")
    with timed("A spine, with its crops"):
        page.locator(".pane .mark.observed .target").nth(50).click(force=True)
        page.wait_for_selector(".crop.cursor canvas[data-drawn]")
    edit("Rejecting it at every time point", lambda: page.keyboard.press("Shift+X"))
    edit("Undoing that", lambda: page.keyboard.press("u"))
    edit("Excluding a stack", page.get_by_role("button", name="Exclude this stack").click)
    edit("Undoing that", lambda: page.keyboard.press("u"))
    with timed("The review queue"):
        page.goto(f"{url}#review")
        page.wait_for_selector(".work .crop.cursor canvas[data-drawn]")
    for title in ("The first answer, given at once", "The second answer", "The third answer"):
        edit(title, lambda: page.keyboard.press("Enter"))
    for _ in range(3):
        edit("Undoing one", lambda: page.keyboard.press("u"))


def main(folder, positions=50, time_points=100):
    if not folder.exists():
        build(folder, positions, time_points)
    shutil.rmtree(folder / "previews", ignore_errors=True)
    backend = Backend(folder, partial(edit_alone, folder), lambda: None)
    app = create_app(backend, CollectorRegistry(), lambda: True, None)
    with serve_http(app, "127.0.0.1:0") as url, sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(120_000)
        use(page, url, time_points)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
