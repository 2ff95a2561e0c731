from types import SimpleNamespace

import pytest

from algorithms.linking.series import LazySeries
from streamer.pipeline.tracks.series import next_series
from streamer.store.records import StoredStack


def stacks(letters):
    """A letter is a time of acquisition; a capital replaces the stack of the small one."""
    return [
        StoredStack("p", c.lower(), None, (ord(c.lower()),), 0, c, "", ("",), ord(c), ord(c), 0, "")
        for c in letters
    ]


@pytest.mark.parametrize(
    ("linked", "stored", "pending", "expected"),
    [
        pytest.param("", "ba", "", "a", id="one time point a step"),
        pytest.param("ab", "ab", "", None, id="up to date"),
        pytest.param("a", "ac", "b", None, id="waits for an earlier stack"),
        pytest.param("a", "ab", "c", "ab", id="does not wait for a later one"),
        pytest.param("ac", "abcd", "", "abc", id="late"),
        pytest.param("b", "abcd", "", "abc", id="a late first one, with its witness"),
        pytest.param("ad", "abd", "c", None, id="late, with another to come"),
        pytest.param("abc", "aBc", "", "aBc", id="replaced"),
        pytest.param("ac", "aC", "b", None, id="replaced, behind a late one"),
        pytest.param("abc", "ac", "", "ac", id="set aside"),
    ],
)
def test_next_series(linked, stored, pending, expected):
    sources = [SimpleNamespace(acquired=None, counter=(ord(c),), key=c) for c in pending]
    series = next_series(stacks(linked), stacks(stored), sources)
    assert series == (expected and stacks(expected))


def test_a_history_loads_only_what_is_read_and_takes_revisions():
    loaded = []
    history = LazySeries(lambda t: loaded.append(t) or f"stored {t}", 200)
    history.advance(["new 200"])
    history.advance(["revised 199", "revised 200", "new 201"])
    assert (len(history), history.first_change) == (202, 199)
    assert history[-4:] == ["stored 198", "revised 199", "revised 200", "new 201"]
    assert history[0] == history[0] == "stored 0"
    assert loaded == [198, 0]
