"""A wrong field or a second dendrite? Each stack's tissue is a letter here, and 0 is blank."""

from datetime import datetime, timedelta

import pytest

from streamer.acquisition.grouping import place
from streamer.acquisition.member import Member
from streamer.acquisition.names import Origin


def grouped(template, days, by_person=""):
    """Each position's tissues, with a word for each day. `by_person` are in positions so named."""
    known, taken, tissue, number = [], set(), {}, 0
    for day, letters in enumerate(days.split()):
        for take, letter in enumerate(letters.strip("-"), 1):
            number += 1
            key = template.format(day=4 * day, date=4 * day + 1, take=take, number=number)
            when = datetime(2024, 3, 4 * day + 1, 9) + timedelta(minutes=5 * take)
            new = Member(key, Origin(key), when if "number" in template else None, (), None)
            tissue[key] = letter

            def recognise(candidates, expected, letter=letter):
                shown = [{tissue[member.key] for member in each} for each in candidates]
                if letter == "0" or all(each == {"0"} for each in shown):
                    return "unsure"
                return next((i for i, each in enumerate(shown) if letter in each), None)

            where = place(new, known, taken, recognise)
            new = Member(**vars(new) | {"by_person": letter in by_person})
            known = where.after(known, new, taken)
    positions = {}
    for member in known:
        positions[member.position] = positions.get(member.position, "") + tissue[member.key]
    return positions


BY_DAY = [
    "m1/Day{day}/dend_00{take}",
    "m1/Day{day}/stack_00{take}",
    "2024-03-{date:02}/m1/x_00{take}",
]
BY_CLOCK, NUMBERED = "m1/stack_00{number}", "m1/Day{day}/dend1_00{take}"


def plain(template):
    return "m1/" + template.rpartition("/")[2].partition("_")[0]


@pytest.mark.parametrize("template", [*BY_DAY, BY_CLOCK, NUMBERED])
@pytest.mark.parametrize("days", ["WA A", "0A A", "A WA", "A 0A", "A A WVA", "WA VA A", "A AWA"])
def test_a_failed_attempt_before_its_retake_splits_no_position(template, days):
    assert grouped(template, days) == {plain(template): days.replace(" ", "")}


@pytest.mark.parametrize("template", [*BY_DAY, NUMBERED])
@pytest.mark.parametrize("days", ["W A A", "A W A", "A A W", "A 0 A"])
def test_nor_does_one_without_a_retake(template, days):
    assert grouped(template, days) == {plain(template): days.replace(" ", "")}


@pytest.mark.parametrize("template", [*BY_DAY, BY_CLOCK])
@pytest.mark.parametrize(
    "days", ["AB AB", "AB BA", "AB B AB", "A BA BA", "AB A", "ABC AC", "A B", "A A B B"]
)
def test_two_dendrites_stay_two_in_whatever_order_they_are_taken(template, days):
    tissues = {letter * days.count(letter) for letter in days.replace(" ", "")}
    assert sorted(grouped(template, days).values()) == sorted(tissues)


@pytest.mark.parametrize("days", ["A AW", "AW A A"])
def test_a_field_after_the_right_one_is_a_failed_attempt_only_under_a_typed_name(days):
    assert grouped(BY_DAY[0], days) == {"m1/dend": days.replace(" ", "")}
    assert len(grouped(BY_DAY[1], days)) == 2


@pytest.mark.parametrize("template", BY_DAY)
def test_a_blank_second_visit_opens_no_position(template):
    assert grouped(template, "A 0") == {plain(template): "A0"}


def test_a_name_that_numbers_its_field_holds_although_one_mistake_is_made_twice():
    assert grouped(NUMBERED, "A WA WA") == {"m1/dend1": "AWAWA"}


@pytest.mark.parametrize(
    ("template", "days"),
    [
        ("2024-03-{date:02}/dend1_00{take}", "A B A"),
        (BY_CLOCK, "A B A"),
        (BY_DAY[0], "A BBBBB A"),
        (BY_DAY[0], "ABA"),
    ],
    ids=["a slice a day", "a counter", "a time-lapse", "one day"],
)
def test_what_may_be_an_experiment_of_its_own_stays_apart(template, days):
    assert len(grouped(template, days)) == 2


def test_a_person_has_the_last_word():
    assert sorted(grouped(BY_DAY[0], "WA A", by_person="W").values()) == ["AA", "W"]
    assert grouped(BY_DAY[0], "A WA", by_person="A") == {"m1/Day0/dend": "AWA"}
