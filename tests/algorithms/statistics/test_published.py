"""The figures of Melander, Nayebi et al. 2021, from their tracks. The authors' code gave them."""

import numpy as np
import pandas as pd
import pytest

from algorithms.statistics.fates import fate_rows
from algorithms.statistics.groups import Comparison
from tests.support.fates import field_of, plain, series_of, survival_of, tissue_of
from tests.support.shared import SHARED

pytestmark = pytest.mark.real_data
FOLDER = SHARED / "tracked_synapses"


@pytest.fixture(scope="module")
def dendrites():
    tracks = pd.read_csv(FOLDER / "tracks.csv")
    states = tracks.pivot(index=["position", "track_id"], columns="t", values="state")
    return [(own != "absent").to_numpy() for _, own in states.groupby("position")]


def test_survival_after_24_days(dendrites):
    assert len(dendrites) == 14
    assert np.mean([survival_of(there)[6] for there in dendrites]) == pytest.approx(
        0.77129, abs=5e-6
    )


def test_gains_and_losses(dendrites):
    rates = [
        [row.gained / row.spines_after + row.lost / row.spines_before for row in rows[1:]]
        for rows in (plain(series_of(there)) for there in dendrites)
    ]
    assert np.mean(rates) == pytest.approx(0.11724, abs=5e-6)


def test_survival_by_quartile_of_the_first_weight():
    table = pd.read_csv(FOLDER / "weights_pyr.csv")
    weights = table.pivot(index=["position", "row"], columns="t", values="psd95_weight")
    weights = weights.fillna(0).to_numpy()

    def weight(row, t):
        return (weights[row, t],)

    series = tissue_of(weights > 0, 0 * weights[:, 0], relative_brightness=weight)
    rows = fate_rows(Comparison([field_of(series)]))  # the authors pooled all their dendrites
    survived = [row.survival for row in rows if row.visit.number == 6]
    assert survived == pytest.approx([0.500, 0.613, 0.806, 0.976], abs=5e-4)
