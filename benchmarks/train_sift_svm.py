"""Train the shipped sift-svm classifier: `python -m benchmarks.train_sift_svm DATA OUT.json`."""

import argparse
from pathlib import Path

from algorithms.dendrites.tracing import trace_dendrites
from algorithms.detection.sift_svm import Classifier
from algorithms.nets.runtime import load_net
from algorithms.training.keypoint_examples import Examples, keypoint_examples, train_classifier
from benchmarks.datasets import RR30A_DENDRITES, RR30A_TIMES, planes, rr30a_stack

PLANES_EVERY = 16  # some 4,000 keypoints: plenty for 129 numbers


def labelled_keypoints(data: Path) -> dict[int | None, list[Examples]]:
    """By rr30a's dendrite; those of the single planes are under None."""
    net = load_net("shafts")
    examples = {source: [] for source in (None, *RR30A_DENDRITES)}
    for plane in planes(data, held_out=False)[::PLANES_EVERY]:
        examples[None] += keypoint_examples(plane, trace_dendrites(plane.volume, net))
    for t in RR30A_TIMES:
        traced = trace_dendrites(rr30a_stack(data, t).volume, net)
        for dendrite in RR30A_DENDRITES:
            examples[dendrite] += keypoint_examples(rr30a_stack(data, t, (dendrite,)), traced)
    return examples


def trained_on(examples: dict[int | None, list[Examples]], without: int = -1) -> Classifier:
    return train_classifier(one for key, some in examples.items() if key != without for one in some)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    arguments.out.write_bytes(trained_on(labelled_keypoints(arguments.data)).to_bytes())


if __name__ == "__main__":
    main()
