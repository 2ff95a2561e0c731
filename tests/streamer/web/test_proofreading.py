import json
from collections import Counter

import numpy as np
import pytest

from algorithms.curation.proofread import proofread_only, scored_twice, signed_stretches
from streamer.events.messages import now
from streamer.store.catalogue import Catalogue
from streamer.store.plan_file import FILE_NAME, load_plan
from streamer.store.study_file import save_study
from streamer.study import Study
from streamer.web.proofreading.plan import draw, position_of
from tests.streamer.web.test_routes import read

API = "/api/proofread"


def planned(ask, um=1000):
    read(ask(f"{API}/plan", {"um_per_animal": um, "seed": 5}))
    return [row["key"] for row in read(ask(f"{API}/plan"))["stretches"]]


def states(ask, query=""):
    return [row["state"] for row in read(ask(f"{API}/plan?{query}"))["stretches"]]


def answers(ask, key, scorer="Ada", second=False):
    """Those of a person who agrees with all that is shown."""
    shown = read(ask(f"{API}/stretch?key={key}&second={second}"))

    def entry(cell):
        if cell["answer"] != "present":
            return cell["answer"]
        return dict(zip(("z_um", "y_um", "x_um"), cell["head"], strict=True))

    return {
        "key": key,
        "scorer": scorer,
        "second": second,
        "stacks": [visit["stack"] for visit in shown["visits"]],
        "sites": [list(map(entry, site)) for site in shown["sites"] if site[0]["answer"]],
    }


def fullest(ask):
    return max((answers(ask, key) for key in planned(ask)), key=lambda each: len(each["sites"]))


def stored(lab, position="dend"):
    with Catalogue(lab.experiment) as catalogue:
        version = catalogue.tracks.current(position)
        linked, published = (catalogue.tracks.series(version, edited=e) for e in (False, True))
        return (
            linked,
            published,
            [each.stack.id for each in linked],
            catalogue.edits.in_force(position),
        )


def proofread(lab, position="dend"):
    linked, published, ids, edits = stored(lab, position)
    series = proofread_only(published, signed_stretches(linked, ids, edits))
    return [[(v.track_id, v.status, v.counted) for v in each.verdicts] for each in series]


def test_a_sign_off_names_its_scorer_and_stands_after_another_detection(start_web, lab):
    ask = start_web()
    began = now()
    given = fullest(ask) | {"seconds": 12.5, "once": "a name"}
    stable = [site for site in given["sites"] if all(isinstance(at, dict) for at in site)]
    stable[0][3:], stable[1][2] = ["absent", "absent"], "undecidable"
    given["sites"].remove(stable[2])
    for _ in range(2):  # as after a reload
        read(ask(f"{API}/sign-off", given))
    (edit,) = stored(lab)[3]
    assert (edit.signature.scorer, edit.signature.blind) == ("Ada", True)
    assert read(ask("/api/position?position=dend"))["edits"][0]["text"].endswith(
        "Ada signed dendrite off"
    )
    assert began <= edit.signature.time <= now()
    assert Counter(map(json.dumps, answers(ask, given["key"])["sites"])) == Counter(
        map(json.dumps, given["sites"])
    )
    before = proofread(lab)
    assert not lab.relink(redetect=True, detector="dot").errors
    assert proofread(lab) == before
    assert not lab.change("rename", "dend", "renamed")
    assert proofread(lab, "renamed") == before
    assert states(ask).count("signed") == 1
    lab.assert_events_fold_to_export()
    read(ask(f"{API}/take-back", {"key": given["key"]}))
    assert "signed" not in states(ask)


def test_a_sign_off_follows_its_stacks_to_another_position(start_web, lab):
    ask = start_web()
    given = fullest(ask)
    del given["sites"][:2]
    read(ask(f"{API}/sign-off", given))
    before = [
        sum(status not in ("lost", "out_of_view") for _, status, _ in v) for v in proofread(lab)
    ]
    assert not lab.change("split", "dend", "late", t=3)
    visits = [*proofread(lab), *proofread(lab, "late")]
    assert [sum(s not in ("lost", "out_of_view") for _, s, _ in each) for each in visits] == before


def test_nothing_that_the_view_is_given_names_the_position(start_web, lab):
    ask = start_web()
    save_study(lab.experiment, Study.of(("position", "animal", "group"), [(1, ("*", "m7", "ko9"))]))
    given = fullest(ask)
    bodies = [
        ask(f"{API}/sign-off", given).body,
        ask(f"{API}/sign-off", given | {"stacks": [99] * 5}).body,
        *(ask(path).body for path in (f"{API}/plan", f"{API}/stretch?key={given['key']}")),
        ask("/api/changes?after_seq=0&blind=true").body,
    ]
    assert not any(word in body for body in bodies for word in (b"dend", b"m7", b"ko9"))


def test_a_second_scorer_sees_and_changes_nothing_of_the_first(start_web, lab):
    ask = start_web()
    automatic = fullest(ask)
    assert states(ask, "second=true&scorer=Ben") == []
    read(ask(f"{API}/sign-off", automatic | {"sites": []}))
    assert states(ask, "second=true&scorer=ada") == []
    assert states(ask, "second=true&scorer=Ben") == ["open"]
    second = answers(ask, automatic["key"], "Ben", second=True)
    assert second["sites"] == automatic["sites"]
    assert ask(f"{API}/sign-off", second | {"scorer": "Ada"}).status == 409
    before = lab.tables()["spines"]
    read(ask(f"{API}/sign-off", second))
    assert lab.tables()["spines"] == before
    assert states(ask, "second=true&scorer=Ben") == ["signed"]
    linked, _, ids, edits = stored(lab)
    tracks = [
        {v.track_id for each in own for v in each.verdicts}
        for own in scored_twice(linked, ids, edits)
    ]
    assert list(map(len, tracks)) == [0, len(second["sites"])]


def test_a_visit_that_was_not_on_show_is_not_covered(start_web, lab):
    ask = start_web()
    given = fullest(ask)
    given |= {"stacks": given["stacks"][:4], "sites": [site[:4] for site in given["sites"]]}
    lab.edit("exclude_stack", t=0)  # which also takes away the stack that it was drawn in
    read(ask(f"{API}/sign-off", given))
    assert [any(v.proofread for v in each.verdicts) for each in stored(lab)[1]] == [0, 1, 1, 1, 0]
    assert states(ask).count("outgrown") == 1


def test_the_plan_is_drawn_evenly_and_only_once(start_web, lab):
    ask = start_web()
    with Catalogue(lab.experiment) as catalogue:
        firsts = Counter()
        for seed in range(24):
            draw(catalogue, 1, seed)
            (stretch,) = load_plan(lab.experiment).stretches
            firsts[stretch.length_um] += 1
            (lab.experiment / FILE_NAME).unlink()
    short, whole = planned(ask, 1), planned(ask)
    assert len(firsts) == len(whole) > 1
    assert set(short) < set(whole)
    assert read(ask(f"{API}/plan"))["plan"]["short"] == 1
    lengths_um = [float(r["length_um"]) for r in lab.tables()["dendrites"] if r["t"] == "0"]
    assert sum(firsts) == pytest.approx(sum(lengths_um), rel=0.15)
    assert not lab.relink().errors
    assert (planned(ask), planned(ask, 1)) == (whole, short)
    assert ask(f"{API}/plan", {"um_per_animal": 9, "seed": 6}).status == 409

    read(ask(f"{API}/exclude", {"key": short[0]}))
    assert len(set(planned(ask, 1)) - set(short)) == 1
    (lab.experiment / FILE_NAME).write_text("{")
    assert FILE_NAME in json.loads(ask(f"{API}/plan").body)["error"]


@pytest.mark.slow
def test_each_animal_gets_its_length_from_its_chosen_segments(start_web, lab, other_series):
    ask = start_web()
    lab.add(*other_series)
    lab.run()

    def drawn(um, *animals):
        (lab.experiment / FILE_NAME).unlink(missing_ok=True)
        rows = enumerate(zip(("dend", "other"), animals, strict=True))
        save_study(lab.experiment, Study.of(("position", "animal"), rows))
        planned(ask, um)
        stretches = load_plan(lab.experiment).stretches
        with Catalogue(lab.experiment) as catalogue:
            where = position_of(catalogue, stretches)
        return [(where[each.key], each.length_um) for each in stretches]

    assert sorted(name for name, _ in drawn(1, "a", "b")) == ["dend", "other"]
    assert len(drawn(1, "a", "a")) == 1
    row = next(r for r in lab.tables()["dendrites"] if (r["position"], r["t"]) == ("dend", "0"))
    lab.edit("choose", t=0, dendrite_id=int(row["dendrite_id"]))
    names, lengths_um = zip(*drawn(1000, "a", "a"), strict=True)
    assert set(names) == {"dend"}
    assert np.sum(lengths_um) == pytest.approx(float(row["length_um"]), rel=0.12)
