"""Proofreading in a real browser."""

from collections import defaultdict

import pytest

from streamer.store.folder import open_for_writing

GLANCE_MS = 450


def start(page, url, height=800):
    """At the stretch with the most lasting spines."""
    page.set_viewport_size({"width": 1366, "height": height})
    page.goto(f"{url}#proofread")
    page.get_by_label("Seed").fill("1")
    page.get_by_role("button", name="Draw the stretches").click()
    page.get_by_label("Your name").fill("Ada")
    page.get_by_role("button", name="Start").click()
    page.wait_for_selector("[data-ready]")
    steps = range(page.locator(".steps button").count())
    go_to(page, max(steps, key=lambda step: list(go_to(page, step).values()).count("#####")))


def go_to(page, step):
    page.locator(".steps button").nth(step).click()
    page.wait_for_selector("[data-ready]")
    return stories(page)


def mark(page, site, visit):
    return page.locator(f".marks [data-site='{site}'][data-visit='{visit}']")


def aim(page, site, visit):
    box = mark(page, site, visit).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def stories(page):
    """For each spine on show, `#` where it is present, `.` absent and `?` undecidable."""
    script = "(marks) => marks.map((each) => [each.dataset.site, each.classList[0]])"
    told = defaultdict(str)
    for site, kind in page.locator(".marks [data-site]").evaluate_all(script):
        told[int(site)] += {"present": "#", "absent": ".", "undecidable": "?"}.get(kind, "")
    return {site: story for site, story in told.items() if story}


def enter(page):
    page.wait_for_selector(".rows > div")
    page.wait_for_selector(".rows > div:not([data-drawn])", state="detached")
    page.wait_for_timeout(GLANCE_MS)
    page.keyboard.press("Enter")


def saved(page, expect, count):
    expect(page.locator(".steps .signed")).to_have_count(count)


@pytest.mark.slow
def test_one_action_mends_each_error_and_what_is_signed_is_what_was_shown(page, expect, served):
    lab, url = served
    start(page, url)
    before = stories(page)
    a, b, c, d, *_ = (site for site, story in before.items() if story == "#####")

    aim(page, a, 3)
    expect(page.locator(".closeup canvas")).to_have_count(15)
    page.mouse.down()
    aim(page, a, 4)
    page.mouse.up()
    assert stories(page)[a] == "###.."
    for site, visit, key in ((b, 1, "k"), (c, 2, "Shift+X"), (d, 2, "s")):
        aim(page, site, visit)
        page.keyboard.press(key)
    split = stories(page)
    assert [split.get(site) for site in (b, c, d, max(split))] == ["#?###", None, "##...", "..###"]
    page.keyboard.press("j")
    assert list(stories(page).values()).count("#####") == list(split.values()).count("#####") + 1
    page.keyboard.press("u")
    assert stories(page) == split
    row = page.locator(".rows > div").nth(2).bounding_box()
    page.mouse.click(row["x"] + row["width"] / 2, row["y"] + 0.12 * row["height"])
    shown = stories(page)
    assert shown[max(shown)] == "..#.."
    page.keyboard.press("h")
    expect(mark(page, a, 0)).to_be_hidden()

    page.reload()
    page.wait_for_selector("[data-ready]")
    assert stories(page) == shown
    held = []
    page.route("**/api/proofread/**", lambda route: held.append(route))
    enter(page)
    expect(page.locator(".steps .open.current")).to_be_visible()
    expect(page.locator(".steps .saving")).to_be_visible()
    expect(page.locator(".rows [data-drawn]")).to_have_count(5)  # with no answer from the service
    page.unroute_all(behavior="ignoreErrors")
    page.reload()
    saved(page, expect, 1)
    assert len(lab.events("tracks.edited")) == 1
    page.locator(".steps .signed").click()
    page.wait_for_selector("[data-ready]")
    assert sorted(stories(page).values()) == sorted(shown.values())
    expect(page.locator(".progress")).to_contain_text("Ada signed this off")
    assert "dend_" not in page.content()
    lab.assert_events_fold_to_export()


@pytest.mark.slow
def test_a_refused_sign_off_comes_back_and_a_second_scorer_starts_afresh(page, expect, served):
    lab, url = served
    start(page, url)
    automatic = stories(page)
    aim(page, min(automatic), 0)
    page.keyboard.press("Shift+X")
    mine = stories(page)
    with open_for_writing(lab.experiment):  # as while `relink` is at work
        enter(page)
        expect(page.locator(".progress")).to_contain_text("could not be saved")
    page.get_by_role("button", name="Show it").click()
    expect(page.locator(".marks .rejected").first).to_be_visible()
    assert stories(page) == mine != automatic
    enter(page)
    saved(page, expect, 1)
    page.keyboard.press("u")
    expect(page.locator(".marks .rejected").first).to_be_visible()
    saved(page, expect, 0)
    enter(page)
    saved(page, expect, 1)

    page.get_by_role("button", name="Plan").click()
    page.get_by_label("Your name").fill("Ben")
    page.get_by_label("second scorer").check()
    page.get_by_role("button", name="Start").click()
    expect(page.locator(".progress")).to_contain_text("0 of 1 signed off")
    page.wait_for_selector("[data-ready]")
    assert stories(page) == automatic
    enter(page)
    saved(page, expect, 1)
    expect(page.locator(".stage")).to_contain_text("Every stretch is signed off.")


@pytest.mark.slow
def test_a_long_series_is_signed_off_only_after_its_last_page(page, expect, served):
    start(page, served[1], height=440)
    expect(page.locator("aside")).to_contain_text("Visits 1 to 3 of 5")
    enter(page)
    expect(page.locator("aside")).to_contain_text("Visits 3 to 5 of 5")
    assert not served[0].events("tracks.edited")
    enter(page)
    saved(page, expect, 1)
