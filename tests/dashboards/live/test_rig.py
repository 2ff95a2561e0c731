"""What the page says at the rig, and that its header and its lists are true."""

import re

import numpy as np
import pytest

from tests.support.service import pixels_of, spinestream, wait_until, write_stack

COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { window.tones += 1; start.call(this, when); };
"""


@pytest.mark.slow
def test_the_header_and_the_rig_view_follow_what_arrives(
    page, expect, lab, undisturbed, small_series, start_watch
):
    (config := lab.root / "rig.toml").write_text("[acquisition]\nstall_s = 4\nsettle_s = 0.5\n")
    watch = start_watch(lab.copy_of(undisturbed), "--scheduler", lab.scheduler, "--config", config)
    page.add_init_script(COUNT_TONES)
    page.goto(f"{watch.addresses[2]}#rig")
    header, verdict = page.locator("#connection"), page.locator(".verdict")
    expect(header).to_have_text("Live · up to date")
    expect(verdict).to_contain_text("dend t=4")
    newest = lab.events("stack.analysed")[-1]
    moves = [
        float(text.replace("\u2212", "-")) for text in page.locator(".move dd").all_inner_texts()
    ]
    assert moves == pytest.approx([newest[f"drift_{axis}_um"] for axis in "xyz"], abs=0.051)
    page.get_by_role("button", name="Sound on retake: off").click()
    tones = wait_until(lambda: page.evaluate("window.tones"))

    stack = pixels_of(small_series[3])
    write_stack(lab.incoming / "snap.tif", stack[:, 5:6])
    expect(verdict.locator("h1")).to_have_text("Found")
    page.wait_for_function("() => document.querySelector('.verdict img').naturalWidth > 0")
    assert page.evaluate("window.tones") == tones
    write_stack(
        lab.incoming / "dend_t5.tif", np.random.default_rng(0).poisson(20, stack.shape).astype("u2")
    )
    expect(verdict.locator("h1")).to_have_text("Retake")
    expect(verdict).to_contain_text("No dendrite can be seen")
    assert page.evaluate("window.tones") == 2 * tones

    (unread := lab.incoming / "dend.oir").write_bytes(b"pixels")
    expect(header).to_have_text("Live · 1 file not read")
    expect(page.locator("main")).to_contain_text("are not read or stored: dend.oir")
    unread.unlink()
    zeros = write_stack(lab.incoming / "dend_t6.tif", 0 * stack)
    expect(header).to_contain_text("1 stack with only zeros")
    expect(verdict).to_contain_text("All of its pixels are zero")
    zeros.unlink()
    expect(page.locator("#refused")).to_be_hidden()

    page.goto(f"{watch.addresses[2]}#position?position=dend")
    for _ in range(2):  # a file that comes back is refused again
        (short := lab.incoming / "dend_t7.tif").write_bytes(small_series[0].read_bytes()[:200_000])
        expect(page.locator(".refusals strong")).to_have_text("dend_t7.tif")
        short.unlink()
        expect(page.locator(".refusals")).to_have_count(0)
    expect(header).to_have_text("Live · up to date")
    lab.incoming.rename(lab.root / "away")
    expect(header).to_contain_text("The incoming folder is gone")
    (lab.root / "away").rename(lab.incoming)
    expect(header).to_have_text("Live · up to date")


def test_the_lists_hold_what_the_tables_do_and_old_links_lead_on(page, expect, served):
    lab, url = served
    lost = next(row for row in lab.tables()["changes"] if row["change"] == "lost")
    lab.edit("reject", t=0, track_id=int(lost["track_id"]))
    assert spinestream("relink", lab.experiment, "--scheduler", lab.scheduler).returncode == 0
    assert spinestream("positions", "rename", lab.experiment, "dend", "apical").returncode == 0
    tables = lab.tables()

    page.goto(f"{url}#position?position=dend&t=1")
    expect(page.locator("aside h3 span")).to_have_text("apical")
    expect(page.locator(".pane[data-t='1']")).to_be_visible()
    listed = re.findall(r"t=(\d+): spine (\d+) (\w+) (?!.*not counted)", page.inner_text(".feed"))
    assert sorted(listed) == sorted((r["t"], r["track_id"], r["change"]) for r in tables["changes"])

    page.goto(f"{url}#overview")
    for row in tables["stacks"]:
        changes = (f", {row[s]} {s}" for s in ("formed", "lost", "reappeared") if int(row[s]))
        line = f"apical t={row['t']}: {row['spines']} spines{''.join(changes)}"
        expect(page.locator(".feed").get_by_text(line, exact=True)).to_have_count(1)

    page.goto(f"{url}#position?position=never")
    expect(page.locator(".empty")).to_contain_text("No position never")
    expect(page.locator(".stage")).to_be_hidden()


def test_a_spine_is_found_by_its_number_and_counts_wait_for_their_picture(page, expect, served):
    lab, url = served
    tables = lab.tables()
    gone = next(row for row in tables["tracks"] if int(row["last_t"]) < 3)
    page.goto(f"{url}#position?position=dend")
    expect(page.locator("dl.counts")).to_be_visible()

    held = []
    page.route("**/api/projection*", lambda route: held.append(route))
    page.keyboard.press("Home")
    expect(page.locator("aside h3")).to_contain_text("t=0")
    expect(page.locator(".pane[data-t='4']")).to_be_visible()
    expect(page.locator("dl.counts")).to_be_hidden()
    wait_until(lambda: page.evaluate("true") and held)
    page.unroute("**/api/projection*")
    expect(page.locator(".counts .spines dd")).to_have_text(tables["stacks"][0]["spines"])
    expect(page.locator("dl.counts")).to_be_visible()

    page.keyboard.press("End")
    for number, said in (("9999", "#notice"), (gone["track_id"], ".dock h2")):
        page.keyboard.press("/")
        page.get_by_label("Spine number").fill(number)
        page.keyboard.press("Enter")
        expect(page.locator(said)).to_contain_text(f"pine {number}")
    expect(page.locator(".pane .mark.selected")).to_be_visible()
