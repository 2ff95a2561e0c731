"""The events and the tables give one answer."""

import numpy as np
import pytest

from streamer.events.rows import summarise
from streamer.store.records import StoredStack, StoredTimePoint
from tests.support.fates import plain, series_of

STACK = StoredStack("p", "key", None, (), 0, "", "", ("",), 1, 1, 0, "")


@pytest.mark.parametrize("seed", range(20))
def test_an_interval_is_unknown_in_the_events_where_it_is_in_the_tables(seed):
    rng = np.random.default_rng(seed)
    there, in_view = rng.random((2, rng.integers(1, 4), 12)) < 0.6
    there[0, 0] = in_view[0, 0] = there[1:, 0] = in_view[1:, 0] = True
    series = series_of(there, in_view)
    events = [summarise(t, StoredTimePoint.of(STACK, each)) for t, each in enumerate(series)]
    lost = [event.lost for event in events[1:]]
    assert lost == [row.lost for row in plain(series)[1:]]
    for t in range(1, 12):
        counted = in_view[:, t - 1] & in_view[:, t]
        if (counted & there[:, t - 1]).any():
            assert lost[t - 1] == (counted & there[:, t - 1] & ~there[:, t]).sum()
        elif not in_view[:, t].any():
            assert lost[t - 1] is None
