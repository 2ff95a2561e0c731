"""A series that goes on under a new release, from the events to the page and the report."""

import pytest

from tests.support import release
from tests.support.export import Page, export
from tests.support.service import spinestream

UNKNOWN = "\N{EN DASH}"


@pytest.mark.slow
def test_what_is_unknown_across_an_upgrade_is_shown_as_unknown(page, expect, lab, start_watch):
    release.unpack(3, lab)
    release.visit_again(lab, "other", 2)
    spinestream("run", lab.incoming, lab.experiment, "--scheduler", lab.scheduler)
    lab.assert_events_fold_to_export()
    event = lab.events("stack.analysed")[-1]
    assert (event["t"], event["formed"], event["reappeared"], event["lost"]) == (3, *[None] * 3)

    page.goto(start_watch(lab, serve=True).addresses[2])
    expect(page.locator(".feed")).to_contain_text("gains and losses unknown")
    page.locator(".card", has_text="other").click()
    expect(page.locator(".warnings")).to_contain_text("relink --redetect")
    for count in ("formed", "lost", "reappeared"):
        expect(page.locator(".counts div", has_text=count).locator("dd")).to_have_text(UNKNOWN)
    expect(page.locator(".plot", has_text="Gains and losses")).to_contain_text(
        f"gained {UNKNOWN}lost {UNKNOWN}"
    )
    answer = page.evaluate("fetch('api/survival?position=other').then((got) => got.json())")
    assert answer["survival"] == {"0": 1, "1": 0.833333, "2": 0.833333, "3": None}  # 5 of 6

    export(lab.experiment, lab.root / "out")
    assert f"≥ 0 ≥ 1 {UNKNOWN}" in Page(lab.root / "out" / "report.html").text

    spinestream("relink", lab.experiment, "--redetect", "--scheduler", lab.scheduler)
    rows = [
        row for row in lab.tables()["dynamics"] if (row["position"], row["t"]) == ("other", "3")
    ]
    assert all(row["lost"] == "0" and row["survival"] for row in rows)
