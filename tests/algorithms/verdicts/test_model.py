import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from algorithms.verdicts.model import WEIGHTS, Chain, best_path, step_chances


@pytest.mark.parametrize("seed", range(20))
def test_the_chain_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    (presence, loss, gain), start = rng.normal([[[0]], [[-2]], [[-2]]], 3, (3, 1, 5)), rng.normal()
    paths = np.array(list(product([False, True], repeat=6)))
    before, now = paths[:, :-1], paths[:, 1:]
    odds = start * paths[:, 0] + now @ presence[0]
    odds += (before & ~now) @ loss[0] + (~before & now) @ gain[0]
    chances, chain = np.exp(odds) / np.exp(odds).sum(), Chain(presence, loss, gain, np.r_[start])
    assert best_path(chain)[0].tolist() == paths[odds.argmax()].tolist()
    assert step_chances(chain)[0, :, 1, 0] == pytest.approx(chances @ (before & ~now))
    assert step_chances(chain)[0, :, 0, 1] == pytest.approx(chances @ (~before & now))


def test_the_manual_states_the_weights_that_are_used():
    page = (Path(__file__).parents[3] / "docs/verdicts.md").read_text("utf-8")
    stated = re.findall(r"^\| `(\w+)` \| ([-\d.]+) \|", page, re.MULTILINE)
    assert {name: float(value) for name, value in stated} == WEIGHTS._asdict()
