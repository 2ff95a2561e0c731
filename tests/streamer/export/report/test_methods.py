from dataclasses import replace
from typing import get_args

from algorithms.detection.registry import DETECTORS
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.edit import Action
from algorithms.outlines.registry import OUTLINERS
from algorithms.settings import AnalysisSettings
from algorithms.volume import VoxelSize
from streamer.export.report import methods
from streamer.export.report.provenance import Provenance, settings_used
from streamer.pipeline.recipes import Detection, Linking


def stack(linker="ilp", max_gap=10, model=None, **stack):
    detection = Detection(AnalysisSettings(**stack), None, model).recipe()
    linking = Linking(linker, LinkingSettings(max_gap=max_gap)).recipe()
    return Provenance(detection, linking, False, VoxelSize(1.5, 0.1, 0.1), 20, None, None)


def paragraph(*stacks, days=None):
    return methods.methods_paragraph([stacks], {}, days)


def test_every_method_has_its_words():
    assert methods.DETECTORS.keys() == DETECTORS.keys()
    assert methods.OUTLINERS.keys() == OUTLINERS.keys()
    assert methods.LINKERS.keys() == LINKERS.keys()
    # A tag corrects nothing, and a sign-off has sentences of its own.
    assert methods.CORRECTIONS.keys() == set(get_args(Action)) - {"tag", "sign_off"}


def test_steps_that_were_not_taken_are_not_claimed():
    text = paragraph(*[stack(correct_scan=False)] * 2)
    assert "2 image stacks from 1 position (pixel size 0.1 µm; z step 1.5 µm)" in text
    for claim in (
        "Line shift",
        "Results were corrected",
        "deconvolved",
        "whole series",
        "custom",
        "persistent",
        "For ",
    ):
        assert claim not in text


def test_the_optics_are_listed_only_where_they_were_used():
    assert "analysis.wavelength_um" not in settings_used([stack()])
    assert settings_used([stack(deconvolve=True)])["analysis.wavelength_um"] == {"0.92": 1}


def test_chosen_settings_are_stated():
    chosen = stack("graph-dp", 0, "models/abc.onnx", deconvolve=True, outliner="albf")
    text = paragraph(*[replace(chosen, channel=2)] * 2, days=4)
    for claim in ("dynamic programming", "could not regain", "SHA-256 abc", "5 Richardson-Lucy"):
        assert claim in text
    for claim in (
        "920 nm",
        "local-binary-fitting",
        "in channel 2",
        "without a loss over 4 days or more",
    ):
        assert claim in text


def test_results_of_the_first_release_keep_their_own_methods():
    old = stack()
    del old.linking["weights"]
    assert "compared successive images" in paragraph(old, old)
    assert "random field" not in paragraph(old, old)
    assert "through depth" in paragraph(old, old)
    old.detection["versions"] = {"spinestream": "0.1.0"}
    del old.linking["linking"]["compare"]
    assert "compared successive images" not in paragraph(old, old)
    assert "at its centre" in paragraph(old, old)


def test_the_model_is_described_as_it_was_used():
    pixels, points = stack(), stack()
    points.linking["linking"]["compare"] = False
    assert "8 fixed weights on the detector's scores, the light" in paragraph(pixels, pixels)
    assert "from the detector's scores alone" in paragraph(points, points)
    assert "prior probability" not in paragraph(pixels, pixels)
    for used, looked_again in ((pixels, True), (points, False)):
        text = paragraph(*[replace(used, relinked=True)] * 2)
        assert "whole series" in text
        assert ("mean image" in text) == looked_again


def test_settings_that_changed_on_the_way_are_each_counted():
    stacks = stack(), stack(), stack(detector="dot")
    text = paragraph(*stacks)
    assert "For 2 stacks, spine heads were detected beside the dendrites by a convolutional" in text
    assert "For 1 stack, spine heads were detected beside the dendrites by a multiscale" in text
    assert settings_used(stacks)["analysis.detector"] == {"net": 2, "dot": 1}
