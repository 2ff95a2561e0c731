"""Curating and reviewing in a real browser, on a laptop's screen."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.ndimage import gaussian_filter

from tests.support.page import click_spine, edited, point_on, press, ready
from tests.support.service import pixels_of, write_stack


@pytest.fixture
def pane(page, expect, served):
    page.goto(f"{served[1]}#position?position=dend&t=2")
    expect(page.locator(".pane[data-t='2']")).to_be_visible()
    return page.locator(".pane[data-t='2']")


def tool(page, name):
    page.get_by_role("button", name=name).click()


def lengths(lab, t="2"):
    return {
        row["dendrite_id"]: float(row["length_um"])
        for row in lab.tables()["dendrites"]
        if row["t"] == t
    }


@pytest.mark.slow
def test_what_is_highlighted_is_what_is_chosen_or_deleted(page, expect, served, pane):
    lab, whole = served[0], lengths(served[0])
    longest = max(whole, key=whole.get)
    line = pane.locator(f".counts[data-dendrite='{longest}'] .centre-line").first
    expect(line).to_be_visible()

    tool(page, "Exclude a dendrite")
    page.mouse.move(*point_on(line, 0.5))
    lit = set(
        pane.locator(".mark.aimed").evaluate_all("(marks) => marks.map((m) => m.dataset.spine)")
    )
    before = {row["track_id"] for row in lab.tables()["spines"] if row["t"] == "2"}
    edited(page, lambda: page.mouse.click(*point_on(line, 0.5)))
    assert before - {row["track_id"] for row in lab.tables()["spines"]} == lit != set()
    assert lengths(lab).keys() == whole.keys() - {longest}
    press(page, "u")

    tool(page, "Choose a stretch")
    page.mouse.click(*point_on(line, 0.2))
    page.mouse.move(*point_on(line, 0.7))
    shown_um = pane.locator(".sketch polyline").evaluate("(line) => line.getTotalLength()")
    edited(page, lambda: page.mouse.click(*point_on(line, 0.7)))
    assert lengths(lab) == {longest: pytest.approx(shown_um, rel=0.04)}
    assert lengths(lab, "4") == {longest: pytest.approx(shown_um, rel=0.1)}

    other = next(name for name in whole if name != longest)
    tool(page, "Choose a segment")
    edited(
        page,
        lambda: page.mouse.click(
            *point_on(pane.locator(f".left-out[data-dendrite='{other}'] .dendrite").first, 0.5)
        ),
    )
    assert lengths(lab)[other] == whole[other]
    press(page, "u")
    press(page, "u")
    assert lengths(lab) == whole


@pytest.mark.slow
def test_a_dendrite_is_drawn_and_a_spine_is_matched(page, expect, served, pane):
    lab, whole = served[0], lengths(served[0])
    tool(page, "Draw a dendrite")
    line = pane.locator(".centre-line").first
    for share in (0.1, 0.4, 0.7, 0.9):
        page.mouse.click(*point_on(line, share))
    page.keyboard.press("Backspace")
    expect(pane.locator(".sketch circle")).to_have_count(3)
    assert "drew a dendrite. The dendrite that counts is the same" in press(page, "Enter")
    assert lengths(lab) == whole, "a dendrite that is traced already must not count twice"
    press(page, "u")

    tool(page, "Match a spine")
    track_id = next(row["track_id"] for row in lab.tables()["tracks"] if row["sightings"] == "5")
    click_spine(page.locator(f".pane[data-t='1'] [data-spine='{track_id}']"))
    assert "matched a spine" in edited(
        page, lambda: click_spine(pane.locator(f"[data-spine='{track_id}']"))
    )
    rows = [row for row in lab.tables()["spines"] if row["track_id"] == track_id]
    assert [row["reviewed"] for row in rows] == ["false", "false", "true", "false", "false"]
    assert "undid" in press(page, "u")


@pytest.mark.slow
def test_a_flagged_stack_is_forced_into_use(page, expect, served, small_series):
    lab, url = served
    write_stack(
        lab.incoming / "dend_t5.tif", gaussian_filter(pixels_of(small_series[4]), (0, 0, 5, 5))
    )
    with ThreadPoolExecutor(1) as thread:  # this thread's event loop is the browser's
        thread.submit(lab.run).result()
    page.goto(f"{url}#position?position=dend")
    expect(page.locator(".warnings")).to_contain_text("Not used")
    edited(page, lambda: tool(page, "Use this stack"))
    expect(page.locator(".pane[data-t='5'] .mark").first).to_be_attached()
    press(page, "u")
    assert lab.tables()["stacks"][5]["flag"] == "defocused"


def test_a_single_plane_follows_the_chosen_spine_and_no_flagged_stack_is_beside_it(
    page, expect, served
):
    lab, url = served
    lab.edit("exclude_stack", t=0)
    spines = lab.tables()["spines"]
    track_id = next(row["track_id"] for row in lab.tables()["tracks"] if row["sightings"] == "4")
    depths_um = [float(row["z_um"]) for row in spines if row["track_id"] == track_id]
    page.goto(f"{url}#position?position=dend&t=1&spine={track_id}")
    expect(page.locator(".crop")).to_have_count(5)
    page.keyboard.press("c")
    expect(page.locator(".pane[data-t='2']")).to_be_visible()
    page.keyboard.press("c")
    page.keyboard.press("ArrowDown")
    for t, z_um in enumerate(depths_um, 1):
        expect(page.locator(".pane").last).to_have_attribute("data-t", str(t))
        expect(page.locator(".slider", has_text="z")).to_contain_text("µm")
        assert abs(float(page.get_by_label("z", exact=True).input_value()) - z_um) <= 1
        page.keyboard.press("ArrowRight")


def test_a_refresh_that_brings_nothing_new_leaves_the_marks_alone(page, expect, served, pane):
    mark = pane.locator(".mark.observed").first
    mark.evaluate("(mark) => (mark.dataset.old = true)")
    pane.locator(".caption").evaluate("(caption) => caption.replaceChildren()")
    page.evaluate("dispatchEvent(new Event('hashchange'))")
    expect(pane.locator(".caption")).to_contain_text("t=2")
    assert mark.get_attribute("data-old")


def test_a_tag_is_plotted_at_once_and_the_image_keeps_its_room(page, expect, served, pane):
    click_spine(pane.locator(".mark.observed").first)
    page.get_by_role("textbox", name="Tag").fill("<b>uncaged")
    assert "as <b>uncaged" in press(page, "Enter")
    expect(page.locator("figure.plot", has_text="Size over baseline")).to_contain_text("<b>uncaged")
    assert pane.bounding_box()["height"] > 430
    assert page.evaluate("document.documentElement.scrollHeight") <= 650
    assert "took the tag off" in press(page, "t")
    assert not any(row["tag"] for row in served[0].tables()["spines"])


def test_a_picture_that_has_not_come_says_so_and_is_not_answered(page, expect, served):
    lab, url = served
    held = []
    page.route("**/api/planes?*", lambda route: held.append(route))
    page.goto(f"{url}#review")
    page.select_option("[aria-label=Confidence]", "2")
    expect(page.locator(".visit[data-state=loading]")).to_have_count(2)
    assert "Loading" in page.locator(".view").first.evaluate(
        "(view) => getComputedStyle(view, '::after').content"
    )
    page.keyboard.press("Enter")
    page.unroute("**/api/planes?*")
    expect(page.locator(".visit[data-state=drawn]")).to_have_count(2)
    assert not lab.events("tracks.edited")


def test_the_review_shows_planes_and_goes_on_before_an_answer_is_stored(page, expect, served):
    lab, url = served
    page.goto(f"{url}#review")
    page.select_option("[aria-label=Confidence]", "2")
    expect(page.locator(".visit[data-state=drawn]")).to_have_count(2)
    view = page.locator(".view").last
    assert view.bounding_box()["height"] > 330
    assert not view.locator("text").count()
    for key in ("]", "]", "+", "p", "f"):
        before = view.locator("canvas").evaluate("(canvas) => canvas.toDataURL()")
        page.keyboard.press(key)
        assert view.locator("canvas").evaluate("(canvas) => canvas.toDataURL()") != before
    page.locator(".depths button", has_text="+1 µm").last.click()
    expect(view.locator(".caption")).to_contain_text("+1 µm")
    page.keyboard.press("b")
    for side in (0, 1):
        expect(page.locator(".visit").nth(side)).to_be_hidden()
    page.keyboard.press("b")

    page.keyboard.press("ArrowDown")
    expect(page.locator(".question")).to_contain_text("2 of")
    expect(page.locator(".visit[data-state=drawn]")).to_have_count(2)
    page.keyboard.press("ArrowUp")
    ready(page)
    question, held = page.inner_text(".question"), []
    page.route("**/api/**", lambda route: held.append(route))
    page.keyboard.press("Enter")
    assert page.inner_text(".question") != question
    assert page.locator(".visit[data-state=drawn]").count() == 2
    assert not lab.events("tracks.edited")
    page.unroute("**/api/**")
    expect(page.locator("#notice")).to_contain_text("confirmed spine")


def test_the_study_is_edited_saved_and_undone(page, expect, served):
    lab, url = served
    page.goto(f"{url}#study")
    page.get_by_role("button", name="Add the missing positions").click()
    page.get_by_label("animal 1").fill("m1")
    page.get_by_label("group 1").fill("<i>WT")
    page.get_by_role("button", name="Add a column").click()
    page.get_by_label("Column 4").fill("day")
    page.get_by_label(" 1", exact=False).nth(-2).fill("0 4 soon")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#notice")).to_contain_text("Line 1: day is 'soon'")
    page.get_by_label(" 1", exact=False).nth(-2).fill("0 4 8 12 16")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".groups .key")).to_contain_text("<i>WT")
    expect(page.get_by_role("img", name="Turnover", exact=True)).to_be_visible()
    assert [row["day"] for row in lab.tables()["animals"]] == ["0", "4", "8", "12", "16"]
    page.get_by_role("button", name="Undo").click()
    expect(page.locator(".groups .plot")).to_have_count(0)
    assert "animals" not in lab.tables()


@pytest.mark.slow
def test_another_attempt_is_chosen_and_the_choice_is_undone(
    page, expect, lab, small_series, start_watch
):
    def flags():
        return [row["flag"] for row in lab.tables()["stacks"]]

    names = ("Day0/dend.tif", "Day4/dend.tif", "Day4/dend_retake.tif")
    lab.add_as(dict(zip(names, small_series, strict=False)))
    with ThreadPoolExecutor() as beside_the_browser:
        beside_the_browser.submit(lab.run).result()
    before = flags()
    t = before.index("superseded")
    page.goto(f"{start_watch(lab, serve=True).addresses[2]}/#position?position=dend&t={t}")
    expect(page.locator(".warnings")).to_contain_text("Another attempt")
    expect(page.get_by_role("button", name="Use this stack")).to_be_hidden()
    edited(page, lambda: tool(page, "Use this attempt"))
    assert flags() == [before[0], before[2], before[1]]
    expect(page.get_by_role("button", name="Use this attempt")).to_be_hidden()
    press(page, "u")
    assert flags() == before
