import re
import sys

import pytest

from tests.support.page import answer, click_spine, go_to_a_loss, point_on, press
from tests.support.service import spinestream, wait_until
from tests.support.watch_process import read_until

MARKUP = "a&b #1 'x'" if sys.platform == "win32" else "<img src=x onerror=alert(1)> &?#"


@pytest.mark.slow
def test_the_page_follows_a_live_service_through_its_restart(
    page, expect, lab, small_series, start_watch
):
    flags = ("--scheduler", lab.scheduler)
    watch = start_watch(lab, *flags)
    page.goto(watch.addresses[2])
    page.evaluate("window.neverReloaded = true")
    expect(page.locator(".empty")).to_contain_text("No stack has come yet")

    lab.add(small_series[0], folder=MARKUP)
    (lab.incoming / "broken.tif").write_bytes(b"this is no image, and long enough to tell")
    expect(page.locator(".card h3 span")).to_have_text(f"{MARKUP}/dend")
    expect(page.locator(".card canvas[data-drawn]")).to_be_visible()
    (refusal,) = wait_until(lambda: lab.events("stack.rejected"))
    expect(page.locator(".refusals")).to_contain_text(f"{refusal['cause']} {refusal['fix']}")
    expect(page.locator("#connection")).to_have_text("Live · up to date")

    page.click(".card")
    expect(page.locator(".pane[data-t='0']")).to_be_visible()
    lab.add(small_series[1], folder=MARKUP)
    expect(page.locator(".pane[data-t='1']")).to_be_visible()
    spines = lab.events("stack.analysed")[-1]["spines"]
    expect(page.locator(".counts .spines dd")).to_have_text(str(spines))
    click_spine(page.locator(".pane .mark.observed").first)
    expect(page.locator(".crop")).to_have_count(2)
    assert "rejected spine" in press(page, "Shift+X")
    expect(page.locator(".counts .spines dd")).to_have_text(str(spines - 1))
    assert read_until(watch.subscribe(), type="tracks.edited")[-2]["type"] == "stack.analysed"

    watch.process.kill()
    watch.process.wait()
    expect(page.locator("#connection")).to_contain_text("No connection")
    lab.add(small_series[2], folder=MARKUP)
    start_watch(lab, *flags, addresses=watch.addresses)
    expect(page.locator(".feed")).to_contain_text("t=2: ")
    expect(page.locator(".edits li")).to_have_count(1)
    assert page.evaluate("window.neverReloaded")
    assert not page.locator("main img").count()


def test_the_viewer_and_its_tools(page, expect, served):
    lab, url = served
    page.goto(f"{url}#position?position=dend&t=2")
    pane = page.locator(".pane[data-t='2']")
    expect(pane).to_be_visible()
    expect(page.locator("aside .plot")).to_have_count(5)

    def picture():
        return pane.locator("canvas").evaluate("(canvas) => canvas.toDataURL()")

    for change in (
        lambda: page.keyboard.press("ArrowDown"),
        lambda: page.get_by_label("White").fill("0.5"),
        lambda: (pane.hover(), page.mouse.wheel(0, -200)),
        lambda: pane.drag_to(pane, target_position={"x": 200, "y": 200}),
        lambda: page.get_by_role("button", name="Fit").click(),
        lambda: page.keyboard.press("p"),
    ):
        before = picture()
        change()
        wait_until(lambda before=before: picture() != before)
    bar = pane.locator(".scale-bar")
    pixels_per_um = bar.bounding_box()["width"] / float(bar.inner_text().split()[0])
    matrix = pane.locator("svg > g").get_attribute("transform")
    assert float(matrix.removeprefix("matrix(").split(",")[0]) == pytest.approx(
        pixels_per_um, rel=0.02
    )

    lost = next(e for e in lab.events("spine.lost") if e["t"] == 2)
    page.keyboard.press("n")
    click_spine(pane.locator(f"[data-spine='{lost['track_id']}']"))
    expect(page.locator(".crop.cursor")).to_contain_text("✓")
    added = next(e for e in reversed(lab.events("spine.revised")) if e["t"] == 2)
    assert (added["x_um"], added["y_um"]) == pytest.approx((lost["x_um"], lost["y_um"]), abs=0.6)
    expect(page.locator(".crop canvas[data-drawn]").first).to_be_visible()
    page.wait_for_selector("body:not(.working)")
    press(page, "u")

    page.get_by_role("button", name="Exclude a dendrite").click()
    page.mouse.click(*point_on(pane.locator(".dendrite").first, 0.5))
    expect(page.locator("#notice")).to_contain_text("excluded dendrite")
    press(page, "u")
    page.get_by_role("button", name="Exclude this stack").click()
    expect(page.locator("#notice")).to_contain_text("excluded the stack")
    expect(pane.locator(".mark")).to_have_count(0)
    press(page, "u")

    page.keyboard.press("c")
    expect(page.locator(".pane[data-t='1']")).to_be_visible()
    page.keyboard.press("End")
    expect(page.locator(".pane[data-t='4']")).to_be_visible()
    expect(page.locator(".pane[data-t='3']")).to_be_visible()


def test_the_queue_empties_by_keyboard_and_the_edits_survive_a_relink(page, expect, served):
    lab, url = served
    page.goto(f"{url}#review")
    page.select_option("[aria-label=Confidence]", "2")
    tables = lab.tables()
    calls = len(tables["changes"]) + sum(
        (row["status"], row["counted"]) == ("observed", "true") and float(row["confidence"]) < 0.9
        for row in tables["spines"]
    )
    expect(page.locator(".queue li")).to_have_count(calls)
    expect(page.locator(".question p")).to_contain_text(f"1 of {calls}")
    go_to_a_loss(page)
    question = page.inner_text(".question")
    assert "added spine" in answer(page, "a")
    assert "undid edit" in press(page, "u")
    expect(page.locator(".question")).to_have_text(question, use_inner_text=True)
    rejected = re.search(r"rejected spine (\d+)", answer(page, "Shift+X"))[1]
    while waiting := page.locator(".queue li").count():
        assert "confirmed spine" in answer(page, "Enter")
        assert page.locator(".queue li").count() < waiting  # by two, if they share a sighting
    expect(page.locator(".question")).to_have_text("Nothing is left to review.")

    def reviewed():
        """Nobody was asked about the visits before a `found`, where a re-link may find it too."""
        rows = (row for row in lab.tables()["spines"] if row["reviewed"] == "true")
        return {
            (r["t"], r["x_um"], r["y_um"], r["status"].replace("found", "observed")) for r in rows
        }

    before = reviewed()
    assert spinestream("relink", lab.experiment, "--scheduler", lab.scheduler).returncode == 0
    assert reviewed() == before != set()
    page.goto(f"{url}#position?position=dend")
    expect(page.locator("aside h3")).to_contain_text("re-linked")
    assert rejected not in {row["track_id"] for row in lab.tables()["spines"]}
    lab.assert_events_fold_to_export()
