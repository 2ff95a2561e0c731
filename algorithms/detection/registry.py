"""The detectors by name. Each is made from the bytes of a model file, if the user gave one."""

from collections.abc import Callable

from algorithms.detection.curvilinear import detect_curvilinear
from algorithms.detection.detector import Detector
from algorithms.detection.dot import detect_dots
from algorithms.detection.net import NetDetector
from algorithms.detection.neuroniq import detect_neuroniq
from algorithms.detection.sift_svm import Classifier, SiftSvmDetector
from algorithms.nets.runtime import load_net

MakeDetector = Callable[[bytes | None], Detector]


def _untrained(detector: Detector) -> MakeDetector:
    def make(model: bytes | None) -> Detector:
        if model is not None:
            raise ValueError("the chosen detector takes no model")
        return detector

    return make


DETECTORS: dict[str, MakeDetector] = {
    "net": lambda model: NetDetector(load_net("spines", model)),
    "dot": _untrained(detect_dots),
    "neuroniq": _untrained(detect_neuroniq),
    "curvilinear": _untrained(detect_curvilinear),
    "sift-svm": lambda model: SiftSvmDetector(Classifier.from_bytes(model)),
}
