"""A retake on the page."""

import pytest

from tests.support.service import spinestream


@pytest.mark.slow
def test_a_visit_has_one_place_in_the_plots_and_its_attempts_can_be_chosen(
    page, expect, lab, start_watch, small_series
):
    names = ["Day0/dendA.tif", "Day4/dendA.tif", "Day4/dendA_retake.tif", "Day8/dendA.tif"]
    lab.add_as({name: small_series[t] for name, t in zip(names, (0, 1, 1, 2), strict=True)})
    spinestream("run", lab.incoming, lab.experiment, "--scheduler", lab.scheduler)
    page.goto(start_watch(lab, serve=True).addresses[2] + "/#position?position=dendA")
    axis = page.locator(".plot", has_text="Density").locator(".axes text:not(.value)")
    expect(axis).to_have_text(["0", "2", "3"])
    page.locator(".attempts", has_text="retake").get_by_text("t=2").click()
    own = page.locator(".attempts", has_text="this visit").get_by_role("button")
    expect(own).to_have_text(["t=1", "t=2, used"])
    own.first.click()
    page.get_by_role("button", name="Use this attempt").click()
    expect(own).to_have_text(["t=1, used", "t=2"])
    expect(axis).to_have_text(["0", "1", "3"])
