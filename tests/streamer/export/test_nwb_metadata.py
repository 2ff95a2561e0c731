"""What goes into NWB is what the study or the microscope says, and nothing else."""

from datetime import UTC, datetime, timedelta, timezone

import pytest

from algorithms.model.visit import DAY_S, Schedule, Timing
from streamer.export.nwb.metadata import metadata_of
from streamer.store.records import StoredStack
from streamer.study import Study

NOON = datetime(2024, 3, 1, 12, tzinfo=timezone(timedelta(hours=1)))


def metadata(rows, acquired=(NOON,), times_s=(0,)):
    """Of the position `a`, whose animal also has `b`."""
    rows = [{"position": "*", "animal": "m1"}, *({"position": "a"} | row for row in rows)]
    header = list({name: 0 for row in rows for name in row})
    study = Study.of(header, enumerate([row.get(n, "") for n in header] for row in rows))
    stacks = [StoredStack("a", "", at, (), 0, "", "", ("", ""), 0, 0, 0, "") for at in acquired]
    schedule = Schedule(tuple(Timing(None, time_s) for time_s in times_s), "day", False)
    return metadata_of("a", study.memberships("ab"), stacks, schedule)


@pytest.mark.parametrize(
    ("column", "text", "meant"),
    [
        ("Species", "mus musculus", "Mus musculus"),
        ("species", "Rat", "Rattus norvegicus"),
        ("species", "Danio rerio", "Danio rerio"),
        ("species", "C57BL/6J", None),
        ("species", "transgenic mouse", None),
        ("SEX", "f", "F"),
        ("sex", "Male", "M"),
        ("sex", "U", "U"),
        ("sex", "m/f", None),
        ("age", "P60", "P60D"),
        ("age", "p28-p35", "P28D/P35D"),
        ("age", "12 weeks", "P12W"),
        ("age", "3.5mo", "P3.5M"),
        ("age", "8 to 10 wk", "P8W/P10W"),
        ("age", "P1Y2M", "P1Y2M"),
        ("age", "P90D/", "P90D/"),
        *(("age", text, None) for text in ("12", "adult", "DIV 14", "10-8 weeks", "P", "P3M/P8W")),
        ("excitation_nm", "920 nm", 920),
        ("excitation_nm", "0.92", None),
        ("emission_nm", "525, 610", (525, 610)),
        ("emission_nm", "525", None),
    ],
)
def test_a_cell_is_understood_or_named(column, text, meant):
    own, name = metadata([{column: text}]), column.lower()
    assert getattr(own, name) == meant
    assert (name in own.missing) == any(f"{name} '{text}'" in each for each in own.doubts)
    assert (name in own.missing) == (meant is None)


def test_an_animal_is_described_once_and_in_one_way():
    own = metadata([{"position": "b", "species": "mouse", "sex": "f", "age": "P9"}, {"sex": "F"}])
    assert (own.species, own.sex, own.age) == ("Mus musculus", "F", "P9D")
    own = metadata([{"position": "b", "sex": "f", "age": "P9"}, {"sex": "m", "age": "P20"}])
    assert (own.sex, own.age) == (None, "P20D")
    assert own.doubts == ("The sex is given as both 'm' and 'f'.",)


def test_times_count_from_the_first_stack_whatever_the_study_calls_it():
    own = metadata([], (NOON, NOON + timedelta(4)), (-4 * DAY_S, 0))
    assert (own.session_start, own.times_s, own.doubts) == (NOON, (0, 4 * DAY_S), ())


def test_the_time_at_which_files_were_converted_is_no_session():
    converted = (NOON, NOON + timedelta(seconds=3)), (0, 4 * DAY_S)
    assert "session_start" in metadata([], *converted).missing
    given = metadata([{"session_start": "2023-05-06 07:08Z"}], *converted)
    assert given.session_start == datetime(2023, 5, 6, 7, 8, tzinfo=UTC)


def test_a_date_alone_keeps_the_clocks_hour():
    assert metadata([{"session_start": "2024-03-01"}]).session_start == NOON


@pytest.mark.parametrize(
    ("acquired", "doubt"),
    [(NOON.replace(tzinfo=None), "No time zone"), (NOON.replace(year=2924), "cannot have begun")],
)
def test_a_doubtful_clock_is_named(acquired, doubt):
    (sentence,) = metadata([], [acquired]).doubts
    assert doubt in sentence


def test_stacks_without_a_time_get_none():
    own = metadata([], (None, None), (None, None))
    assert (own.session_start, own.times_s) == (None, (0, None))
    assert "no time" in own.doubts[0]
