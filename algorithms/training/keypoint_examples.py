"""Training the classifier of the sift-svm detector."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from algorithms.dendrites.slab import straighten
from algorithms.detection.sift_svm import Classifier, keypoints
from algorithms.model.observation import Dendrite
from algorithms.training.labelled import LabelledStack
from algorithms.volume import Floats, Mask

ON_HEAD_UM, CLEAR_OF_HEAD_UM = 0.6, 0.8  # a keypoint between the two is left out
KEYPOINT_WEIGHT = np.array([0.15, 1, 1])  # a keypoint has its shaft's depth, not its own
FEWEST_OF_A_KIND = 5

Examples = tuple[Floats, Mask]  # descriptors, and which are spines


def keypoint_examples(stack: LabelledStack, dendrites: Sequence[Dendrite]) -> Iterator[Examples]:
    heads = KDTree(stack.heads_um * KEYPOINT_WEIGHT)
    for dendrite in dendrites:
        slab = straighten(stack.volume, dendrite)
        examined = stack.examined(slab.centres_um)
        if examined.any():
            found = keypoints(slab)
            places = slab.places_um(found.rows, found.columns)
            apart, _ = heads.query(places * KEYPOINT_WEIGHT)
            clear = (apart <= ON_HEAD_UM) | (apart > CLEAR_OF_HEAD_UM)
            used = clear & examined[found.columns.astype(int)] & stack.judged(places)
            yield found.descriptors[used], apart[used] <= ON_HEAD_UM


def train_classifier(examples: Iterable[Examples]) -> Classifier:
    examples = list(examples)
    spines = sum(int(is_spine.sum()) for _, is_spine in examples)
    others = sum(len(is_spine) for _, is_spine in examples) - spines
    if min(spines, others) < FEWEST_OF_A_KIND:
        raise ValueError(
            f"{spines} keypoints lie on labelled spines and {others} elsewhere, "
            f"and training needs {FEWEST_OF_A_KIND} of each"
        )
    descriptors, is_spine = zip(*examples, strict=True)
    return Classifier.fitted(np.vstack(descriptors), np.concatenate(is_spine))
