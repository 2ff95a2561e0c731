"""Training a model on a lab's own spines, with every check made before the minutes are spent."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import count
from pathlib import Path

from algorithms.nets.runtime import load_net, shipped_model
from algorithms.training.keypoint_examples import keypoint_examples, train_classifier
from algorithms.training.spine_examples import spine_scenes
from streamer.errors import SpinestreamError
from streamer.training.labelled_stacks import Traced


@contextmanager
def new_model_file(path: Path) -> Iterator[Callable[[bytes], object]]:
    """Fails before training if the file cannot be written, and never replaces one."""
    if path.exists():
        raise SpinestreamError(path, "This file exists.", "Choose a new name for the model.")
    draft = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        cause = f"Cannot write here ({error.strerror})."
        raise SpinestreamError(path, cause, "Choose another folder.") from error
    try:
        yield draft.write_bytes
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def train_net(
    stacks: Iterable[Traced], start: Path | None, steps: int, progress: Callable[[int, int], None]
) -> bytes:
    if not (find_spec("torch") and find_spec("onnx")):
        fix = 'Install the train extra: pip install ".[train]" in the spinestream folder.'
        raise SpinestreamError("train", "Training the net needs PyTorch and onnx.", fix)
    weights = _starting_weights(start)
    scenes = [scene for stack, dendrites in stacks for scene in spine_scenes(stack, dendrites)]
    if not scenes:
        raise SpinestreamError(
            "train",
            "None of the labelled spines lies beside a traced dendrite.",
            "Give places in micrometres from the stack's first voxel, not in pixels.",
        )
    from algorithms.training.fine_tuning import fine_tune

    done = count(1)
    return fine_tune(weights, scenes, steps, lambda _: progress(next(done), steps))


def _starting_weights(path: Path | None) -> bytes:
    if path is None:
        return shipped_model("spines")
    try:
        weights = path.read_bytes()
        load_net("spines", weights)
    except (OSError, ValueError) as error:
        cause = f"This model cannot be used: {getattr(error, 'strerror', error)}."
        raise SpinestreamError(path, cause, "Give one that `spinestream train` wrote.") from error
    return weights


def train_sift_svm(stacks: Iterable[Traced]) -> bytes:
    examples = [some for stack, traced in stacks for some in keypoint_examples(stack, traced)]
    try:
        return train_classifier(examples).to_bytes()
    except ValueError as error:
        fix = "Review or label more spines. Give --labels in micrometres, not in pixels."
        raise SpinestreamError("train", f"{error}.", fix) from error
