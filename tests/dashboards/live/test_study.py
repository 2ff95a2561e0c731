"""An imperfect study on the page, and on paper."""

import re
import unicodedata

import numpy as np
import pytest
from pypdf import PdfReader

from streamer.store.study_file import load_study, save_study
from streamer.study import Study
from tests.support.export import export, imperfect_study
from tests.support.service import Lab

PASTE = """(cell, text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
}"""


@pytest.fixture
def study_url(tmp_path, undisturbed, scheduler, start_watch):
    lab = Lab(tmp_path, scheduler)
    imperfect_study(lab.experiment, undisturbed)
    return f"{start_watch(lab, serve=True).addresses[2]}/#study"


def test_the_plots_are_to_scale_and_whole_and_say_what_they_leave_out(page, expect, study_url):
    page.goto(study_url)
    plot = page.get_by_role("img", name="Turnover", exact=True)
    expect(plot).to_be_visible()
    ticks = {t.text_content(): float(t.get_attribute("x")) for t in plot.locator(".tick").all()}
    assert list(ticks) == ["0", "4", "8", "16"]
    assert ticks["16"] - ticks["8"] == pytest.approx(2 * (ticks["8"] - ticks["4"]))
    assert plot.locator(".group-1 .count").all_text_contents() == ["n", "1", "1", "3"]

    groups = page.evaluate("fetch('api/groups').then((answer) => answer.json())")["groups"]
    assert any((row["ci_low"] or 0) < 0 for row in groups)
    for title in {row["title"] for row in groups}:
        rows = [row for row in groups if (row["title"], row["group"]) == (title, "WT")]
        own = page.get_by_role("img", name=title, exact=True)
        path = own.locator(".group-0 .interval").get_attribute("d")
        drawn = np.array(re.findall(r",(.+?)V([^M]+)", path), float).ravel()
        ends = np.ravel([(row["ci_low"], row["ci_high"]) for row in rows])
        assert np.corrcoef(drawn, ends)[0, 1] == pytest.approx(-1, abs=1e-9)  # so none is cut
        assert 0 < drawn.min() < drawn.max() < 200

    (mean,) = (
        row["mean"]
        for row in groups
        if (row["measure"], row["group"], row["day"]) == ("turnover", "WT", 8)
    )
    values = page.locator("[data-chart=groups] table")
    expect(values).to_be_visible()
    expect(values).to_contain_text(f"TurnoverWTday 4 to day 83{mean:.3f}")
    left_out = page.locator("table.left-out")
    expect(left_out.locator("tr", has_text="no good stack of day 4")).to_have_count(2)
    expect(page.locator(".groups .warnings")).to_contain_text("counts as day 8")
    for title in ("Survival by size", "Clustered (fraction)", "Filopodia / µm"):
        expect(page.get_by_role("img", name=title).locator("circle").first).to_be_visible()
    cohort = page.get_by_role("img", name="Survival, born day 0 to day 4")
    expect(cohort.locator(".group-0 .dashed")).to_have_count(1)


@pytest.mark.parametrize("cell", ["Column 1", "position 1"])
def test_a_sheet_pasted_with_its_header_keeps_every_column(page, expect, served, cell):
    lab, url = served
    page.goto(f"{url}#study")
    page.get_by_role("button", name="Add the missing positions").click()
    sheet = 'Animal\tposition\tgroup\tday\tbaseline\r\nm1\tdend\t"W""T"\t0 4 8 12 16\t0 1\r\n'
    page.get_by_label(cell).evaluate(PASTE, sheet)
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".groups .key")).to_contain_text('W"T')
    visits = [(row["day"], row["baseline"]) for row in lab.tables()["visits"]]
    assert visits[:3] == [("0", "true"), ("4", "true"), ("8", "false")]


def test_the_subjects_columns_survive_a_change_and_a_save(page, expect, served):
    lab, url = served
    subject = {"species": "Mus musculus", "Sex": "F", "age": "12 weeks"}
    row = ["dend", "m1", "WT", *subject.values()]
    save_study(lab.experiment, Study.of(["position", "animal", "group", *subject], [(1, row)]))
    page.goto(f"{url}#study")
    page.get_by_label("group 1").fill("KO")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".groups .key").first).to_contain_text("KO")
    assert load_study(lab.experiment).membership("dend").more == subject


def test_the_stimulus_is_given_and_typed_rows_are_not_discarded_unasked(page, expect, served):
    lab, url = served
    page.goto(f"{url}#study")
    page.get_by_role("button", name="Add the missing positions").click()
    page.get_by_label("Column 1").evaluate(PASTE, "position\tanimal\tminute\ndend\tm\t0 5 10 15 20")
    page.get_by_label("Position of the stimulus").select_option("dend")
    page.get_by_label("Time of the stimulus").fill("after 1")
    page.get_by_role("button", name="Give the stimulus").click()

    with page.expect_event("dialog") as asked:
        page.once("dialog", lambda dialog: dialog.dismiss())
        page.locator("nav a[data-view=overview]").click()
    assert "not saved" in asked.value.message
    expect(page).to_have_url(re.compile("#study$"))
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".groups .plot").first).to_contain_text("Minutes from the stimulus")
    assert [row["minute"] for row in lab.tables()["visits"]] == ["-10", "-5", "0", "5", "10"]
    page.locator("nav a[data-view=overview]").click()
    expect(page.locator(".sheet")).to_have_count(0)


def test_the_report_printed_on_a4_has_every_column_and_every_row(browser, undisturbed, tmp_path):
    imperfect_study(tmp_path / "experiment", undisturbed)
    export(tmp_path / "experiment", tmp_path / "out")
    with browser.new_context() as context:
        page = context.new_page()
        page.goto((tmp_path / "out" / "report.html").as_uri())
        rows = page.locator("tr").all_text_contents()
        page.pdf(path=tmp_path / "report.pdf", format="A4")
    pages = PdfReader(tmp_path / "report.pdf").pages
    assert round(pages[0].mediabox.width / 72 * 25.4) == 210
    printed = _squeezed("".join(each.extract_text() for each in pages))
    assert len(rows) > 70
    assert [row for row in rows if _squeezed(row) not in printed] == []
    for words in ("Differences from WT", "Turnover, bridged Survival", "Survival fraction"):
        assert _squeezed(words) in printed


def _squeezed(text):
    return "".join(unicodedata.normalize("NFKC", text).split())
