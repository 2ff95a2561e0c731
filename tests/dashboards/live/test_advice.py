import numpy as np
import pytest

from streamer.events.wording import describe
from tests.support.service import pixels_of, spinestream, write_stack


@pytest.mark.slow
def test_the_advice_is_in_the_table_the_log_and_the_page_which_shades_the_poor_stretches(
    page, expect, lab, small_series, start_watch
):
    lab.add(small_series[0])
    pixels = pixels_of(small_series[1])
    pixels[..., np.arange(pixels.shape[-2]) % 60 > 35, :] = 4095
    write_stack(lab.incoming / small_series[1].name, pixels)
    spinestream("run", lab.incoming, lab.experiment, "--scheduler", lab.scheduler)
    good, poor = lab.tables()["stacks"]
    assert (good["advice"], good["dendrite_judged"], poor["advice"]) == ("keep", "1", "retake")
    assert float(poor["dendrite_judged"]) == pytest.approx(0.6, abs=0.2)
    assert "flashes" in lab.events("stack.analysed")[-1]["advice_reason"]
    assert "RETAKE" in describe(lab.events("stack.analysed")[-1])

    page.goto(start_watch(lab, serve=True).addresses[2])
    expect(page.locator(".card .advice.retake")).to_contain_text(poor["advice_reason"])
    page.click(".card")
    expect(page.locator(".pane[data-t='1'] .poor-stretches").first).to_contain_text("flashes")
    page.keyboard.press("ArrowLeft")
    expect(page.locator(".advice.keep")).to_contain_text("100")
    expect(page.locator(".pane[data-t='0'] .poor-stretches polyline")).to_have_count(0)
