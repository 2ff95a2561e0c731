"""An answer in the review is given to a call that was seen, is kept, and is counted."""

import re

import pytest

from streamer.store.catalogue import Catalogue
from streamer.validation import validate
from tests.support.page import answer, go_to_a_loss, press, ready
from tests.support.service import wait_until

EVERY_WORD = """() => [document.body.innerText, document.title, location.href,
    ...[...document.querySelectorAll('main title')].map((each) => each.textContent),
    ...[...document.querySelectorAll('main [title]')].map((each) => each.title)].join(' ')"""


@pytest.fixture
def lab_in_review(page, served):
    page.goto(f"{served[1]}#review")
    page.select_option("[aria-label=Confidence]", "2")
    go_to_a_loss(page)
    ready(page)
    return served[0]


def test_a_second_quick_press_answers_nothing_and_u_undoes_only_own_answers(
    page, expect, lab_in_review
):
    lab = lab_in_review
    page.evaluate(
        """() => [0, 1].forEach(() => document.body.dispatchEvent(
            new KeyboardEvent('keydown', { key: 'Enter', bubbles: true })))"""
    )
    page.wait_for_selector("body:not(.working)")
    assert len(lab.events("tracks.edited")) == 1

    page.reload()
    expect(page.locator(".edits li")).to_have_count(1)
    page.keyboard.press("u")
    expect(page.locator("#notice")).to_have_text("There is no edit to undo.")
    assert len(lab.events("tracks.edited")) == 1


def test_a_refused_answer_returns_to_its_call(page, expect, lab_in_review):
    question = page.inner_text(".question p a")
    page.route("**/api/edits", lambda route: route.fulfill(status=409, json={"error": "No."}))
    assert press(page, "Enter") == "Not saved. No."
    expect(page.locator(".question p a")).to_have_text(question)


def test_a_blind_review_names_nothing_and_is_recorded_as_blind(page, expect, served):
    lab, url = served
    lost = lab.events("spine.lost")[0]
    page.goto(f"{url}#position?position=dend&t={lost['t']}&spine={lost['track_id']}")
    page.get_by_role("textbox", name="Tag").fill("knockout")
    assert "dend t=" in press(page, "Enter")
    page.get_by_role("link", name="Review", exact=True).click()
    page.get_by_role("button", name="Blind").click()
    expect(page.locator("[aria-label=Position]")).to_have_count(0)
    page.select_option("[aria-label=Confidence]", "2")

    def assert_nothing_is_told():
        told = r"dend\b|t=\d|\d\.\d\d|knockout|first seen|pine \d|experiment"
        assert not re.findall(told, page.evaluate(EVERY_WORD))

    changes = lab.tables()["changes"]
    go_to_a_loss(page)
    ready(page)
    assert_nothing_is_told()
    assert "cannot be told" in answer(page, "k")
    assert_nothing_is_told()
    assert len(lab.tables()["changes"]) < len(changes)
    assert lab.events("tracks.edited")[-1]["blind"]
    assert "undid" in press(page, "u")
    assert lab.tables()["changes"] == changes

    ready(page)
    seen = page.locator(".view").first
    refusal = seen.evaluate("(view) => view.getBoundingClientRect().toJSON()")
    page.keyboard.down("Shift")
    page.mouse.click(refusal["x"] + 5, refusal["y"] + refusal["height"] / 2)
    page.keyboard.up("Shift")
    expect(page.locator("#notice")).to_contain_text("present at that visit already")
    assert_nothing_is_told()

    for name in ("Overview", "Review", "Review"):
        page.get_by_role("link", name=name, exact=True).click()
    expect(page.get_by_role("button", name="Blind")).to_have_attribute("aria-pressed", "true")
    page.get_by_role("button", name="Blind").click()
    expect(page.locator("[aria-label=Position]")).to_have_count(1)


def test_answers_that_wait_outlast_a_reload_and_are_made_once(page, expect, lab_in_review):
    """The first has reached the service, but its answer never comes."""
    lab, held = lab_in_review, []
    page.route("**/api/edits", lambda route: held.append((route, route.fetch())))
    for _ in range(3):
        ready(page)
        page.keyboard.press("Enter")
    wait_until(lambda: lab.events("tracks.edited"))
    page.goto("about:blank")
    page.unroute("**/api/edits")
    page.go_back()
    expect(page.locator(".edits li")).to_have_count(3)
    page.wait_for_selector("body:not(.working)")
    made = lab.events("tracks.edited")
    assert len({(each["t"], each["track_id"]) for each in made}) == len(made) == 3
    assert page.evaluate("localStorage.length") == 0


def test_an_answer_counts_after_a_look_at_another_visit(page, lab_in_review):
    lab, before = lab_in_review, lab_in_review.tables()["changes"]
    page.keyboard.press("ArrowLeft")
    press(page, "k")
    assert len(lab.tables()["changes"]) == len(before) - 1
    with Catalogue(lab.experiment) as catalogue:
        assert [edit.review.undecided for edit in catalogue.edits.in_force("dend")] == [1]


def test_the_disagreements_with_a_scoring_are_stepped_through_and_mended(page, expect, served):
    lab, url = served
    page.goto(f"{url}#review")
    page.select_option("[aria-label=Confidence]", "scoring")
    expect(page.locator(".question")).to_contain_text("Run spinestream compare")

    names = ("t", "track_id", "z_um", "y_um", "x_um")
    rows = [[row[name] for name in names] for row in lab.tables()["spines"] if row["t"] == "2"]
    gone, (_, _, z, y, x) = rows.pop(5), rows[0]
    rows.append(["2", "<b>mine", z, str(float(y) + 1.2), str(float(x) + 1.2)])
    (labels := lab.root / "labels.csv").write_text("\n".join(map(",".join, [names, *rows])))
    assert len(validate(lab.experiment, [labels]).disagreements) == 2
    page.reload()
    page.select_option("[aria-label=Confidence]", "scoring")
    expect(page.locator(".question")).to_contain_text("your <b>mine")
    assert "added spine" in answer(page, "a")
    expect(page.locator(".question")).to_contain_text(f"spine {gone[1]}")
    assert "rejected spine" in answer(page, "x")
    expect(page.locator(".question")).to_have_text("Nothing is left to review.")
    assert not validate(lab.experiment, [labels]).disagreements
