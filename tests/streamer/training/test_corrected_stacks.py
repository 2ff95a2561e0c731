import numpy as np
import pytest

from algorithms.training.spine_examples import spine_scenes, spine_source
from streamer.errors import SpinestreamError
from streamer.store.catalogue import Catalogue
from streamer.training.corrected_stacks import corrected_stacks
from tests.support.service import spinestream


def learned_from(lab):
    with Catalogue(lab.experiment) as catalogue:
        return list(corrected_stacks(catalogue))


def test_only_the_places_that_a_person_judged_are_learned_from(lab, undisturbed):
    lab.copy_of(undisturbed)
    with pytest.raises(SpinestreamError, match="No spine here has been corrected"):
        learned_from(lab)
    rows = [row for row in lab.tables()["spines"] if row["t"] == "0"]
    true, false, regretted = (int(row["track_id"]) for row in rows[3:6])
    lab.edit("confirm", t=0, track_id=true)
    lab.edit("reject", t=0, track_id=false)
    lab.edit("undo", edit=lab.edit("reject", track_id=regretted).edit)

    ((stack, dendrites),) = learned_from(lab)
    places = np.array([[float(row[f"{axis}_um"]) for axis in "zyx"] for row in rows])
    np.testing.assert_allclose(stack.heads_um, places[3:4], atol=1e-3)
    assert np.flatnonzero(stack.judged(places)).tolist() == [3, 4]
    source, rng = spine_source(spine_scenes(stack, dendrites)), np.random.default_rng(0)
    examples = [source(rng) for _ in range(20)]
    assert all(0 < (example.weight > 0).mean() < 0.08 for example in examples)
    assert any((example.weight * example.target).max() > 1 for example in examples)


def test_train_needs_no_labels_once_spines_are_reviewed(lab, undisturbed):
    lab.copy_of(undisturbed)
    rows = [row for row in lab.tables()["spines"] if row["status"] == "observed"]
    for number, row in enumerate(rows[:45]):
        lab.edit(
            "confirm" if number % 3 else "reject", t=int(row["t"]), track_id=int(row["track_id"])
        )
    result = spinestream("train", lab.experiment, lab.root / "ours.json", "--detector", "sift-svm")
    assert result.returncode == 0, result.stderr
    assert (lab.root / "ours.json").read_bytes().startswith(b"{")
