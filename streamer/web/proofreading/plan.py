"""Drawing the stretches to proofread, and saying how far a scorer has come."""

import secrets
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from statistics import median

import numpy as np

from algorithms.curation.drawn_stretches import all_stretches, lines_through
from algorithms.curation.sign_off import points_on
from algorithms.curves import distances_along, respaced
from algorithms.model.edit import Edit
from algorithms.model.observation import POINT_SPACING_UM
from algorithms.model.time_point import same_field
from algorithms.volume import Floats
from streamer.acquisition.grouping import APART
from streamer.errors import SpinestreamError
from streamer.store.catalogue import Catalogue
from streamer.store.plan_file import DrawnStretch, ProofreadingPlan, load_plan, save_plan
from streamer.store.records import StoredTimePoint
from streamer.store.study_file import load_study
from streamer.web.listings import Json, version_of

_STACKS_MARKED = 4  # so that a stretch outlasts a retake or an exclusion
_DRAWN_ALREADY = 0.5  # of a stretch's length, if another stretch covers it
_drawing = threading.Lock()

Series = Sequence[StoredTimePoint]


def lines_of(stretch: DrawnStretch, series: Series) -> dict[int, Floats]:
    """By time point. Empty if none of the stacks that it was marked in is in use in this series."""
    t_of = {each.stack.id: t for t, each in enumerate(series) if not each.flag}
    for stack, line in stretch.lines.items():
        if (t := t_of.get(stack)) is not None:
            line_um = respaced(line * series[t].observation.voxel.zyx_um, POINT_SPACING_UM)
            return lines_through(series, t, line_um)
    return {}


def position_of(catalogue: Catalogue, stretches: Sequence[DrawnStretch]) -> dict[str, str]:
    """By key, of those that still have one."""
    names = catalogue.stacks.positions()
    of_stack = {each.id: name for name in names for each in catalogue.stacks.of_position(name)}
    pairs = ((each.key, stack) for each in stretches for stack in reversed(each.lines))
    return {key: of_stack[stack] for key, stack in pairs if stack in of_stack}


def draw(catalogue: Catalogue, um_per_animal: float, seed: int | None = None) -> None:
    """A plan that exists keeps its seed and its stretches, and is only made longer or shorter."""
    with _drawing:
        old = load_plan(catalogue.folder)
        if old and seed not in (None, old.seed):
            cause = f"The plan was drawn with the seed {old.seed}."
            raise SpinestreamError("Plan", cause, "Keep it: a sample is drawn only once.")
        seed = old.seed if old else secrets.randbelow(10**6) if seed is None else seed
        earlier = old.stretches if old else []
        where, stretches = position_of(catalogue, earlier), []
        for positions in animals_of(catalogue):
            kept, others = list[DrawnStretch](), list[DrawnStretch]()
            for name in _chosen_among(catalogue, positions):
                series = catalogue.tracks.series(version_of(catalogue, name))
                own = [each for each in earlier if where.get(each.key) == name]
                own = [each for each in own if _counts(series, lines_of(each, series))]
                kept += own
                others += _undrawn(series, own, seed)
            # Each stretch is as likely to come first as any other, and so is each micrometre.
            # The keys are read backwards here, so that the order of showing is another.
            in_turn = sorted(kept, key=earlier.index) + sorted(others, key=lambda s: s.key[::-1])
            before_um = np.cumsum([0, *(each.length_um for each in in_turn)])
            stretches += in_turn[: int(np.searchsorted(before_um, um_per_animal))]
        if not stretches and not old:
            raise SpinestreamError("Plan", "No dendrite is traced yet.", "Wait for a stack.")
        save_plan(catalogue.folder, ProofreadingPlan(um_per_animal, seed, stretches))


def animals_of(catalogue: Catalogue) -> list[list[str]]:
    """The positions of each. One that the study does not name is an animal of its own."""
    tracks, animals = catalogue.tracks, defaultdict(list)
    linked = [name for name in catalogue.stacks.positions() if tracks.length(tracks.current(name))]
    try:
        members = load_study(catalogue.folder).memberships(linked)
    except SpinestreamError as error:  # whose words would name an animal
        raise SpinestreamError("Plan", "The study has a fault.", "Mend it under Study.") from error
    for name, member in members.items():
        if member.animal or not name.endswith(APART):
            animals[member.animal or (name,)].append(name)
    return list(animals.values())


def _chosen_among(catalogue: Catalogue, positions: list[str]) -> list[str]:
    edits = {name: catalogue.edits.in_force(name) for name in positions}
    return [
        name for name in positions if any(e.action == "choose" for e in edits[name])
    ] or positions


def _counts(series: Series, lines: dict[int, Floats]) -> bool:
    """Most of it is dendrite that counts, at some visit."""
    return any(
        sum(on.sum() for on in points_on(series[t].observation, line)) > len(line) / 2
        for t, line in lines.items()
    )


def _undrawn(series: Series, drawn: Sequence[DrawnStretch], seed: int) -> Iterator[DrawnStretch]:
    taken = [lines_of(each, series) for each in drawn]
    for t, line_um in all_stretches(series):
        observation = series[t].observation
        own = np.concatenate(points_on(observation, line_um))
        masks = [np.concatenate(points_on(observation, each[t])) for each in taken if t in each]
        if masks and np.any(masks, axis=0)[own].mean() > _DRAWN_ALREADY:
            continue
        near = sorted(lines_through(series, t, line_um).items(), key=lambda pair: abs(pair[0] - t))
        lines = {
            series[i].stack.id: [
                (z, y, x)
                for z, y, x in (respaced(line, 0.5) / series[i].observation.voxel.zyx_um)
                .round(2)
                .tolist()
            ]
            for i, line in near[:_STACKS_MARKED]
        }
        name = (seed, series[t].stack.checksum, line_um[[0, -1]].round(1).tolist())
        key = sha256(repr((*name, series[t].stack.key)).encode()).hexdigest()[:16]
        yield DrawnStretch(key, round(float(distances_along(line_um)[-1]), 2), lines)


@dataclass(frozen=True)
class SignOffs:
    """Those in force of one planned stretch, oldest first."""

    first: list[Edit]
    second: list[Edit]

    @classmethod
    def among(cls, edits: Sequence[Edit], key: str) -> "SignOffs":
        own = [(e, e.signature.second) for e in edits if e.signature and e.signature.drawn == key]
        return cls(*([edit for edit, is_second in own if is_second == s] for s in (False, True)))

    def newest(self, second: bool) -> Edit | None:
        return next(reversed(self.second if second else self.first), None)

    def is_open_to_second(self, scorer: str) -> bool:
        names = {edit.signature.scorer.casefold() for edit in self.first if edit.signature}
        return bool(names) and scorer.casefold() not in names


def progress(catalogue: Catalogue, scorer: str, second: bool) -> Json:
    """A second scorer is offered the stretches that another person has signed off."""
    plan, animals = load_plan(catalogue.folder), animals_of(catalogue)
    if not plan:
        return {"plan": None, "animals": len(animals), "stretches": []}
    where = position_of(catalogue, plan.stretches)
    edits = {name: catalogue.edits.in_force(name) for name in set(where.values())}
    rows, paces, drawn_um = [], [], defaultdict[str, float](float)
    for stretch in sorted(plan.stretches, key=lambda each: each.key):
        if not (name := where.get(stretch.key)):
            continue
        drawn_um[name] += stretch.length_um
        signed = SignOffs.among(edits[name], stretch.key)
        if second and not signed.is_open_to_second(scorer):
            continue
        row: Json = {"key": stretch.key, "um": stretch.length_um, "state": "open"}
        if (newest := signed.newest(second)) and (signature := newest.signature):
            state = "outgrown" if _has_later_visit(catalogue, name, newest) else "signed"
            row |= {"state": state, "scorer": signature.scorer, "time": signature.time}
            paces += [signature.seconds / stretch.length_um] if signature.seconds else []
        rows.append(row)
    short = [own for own in animals if sum(drawn_um[name] for name in own) < plan.um_per_animal]
    return {
        "plan": {
            "um_per_animal": plan.um_per_animal,
            "seed": plan.seed,
            "stretches": len(plan.stretches),
            "short": len(short),
        },
        "animals": len(animals),
        "stretches": rows,
        "seconds_per_um": median(paces) if paces else None,
    }


def _has_later_visit(catalogue: Catalogue, position: str, edit: Edit) -> bool:
    """One that the sign-off does not cover, although it shows the same field."""
    tracks, version = catalogue.tracks, version_of(catalogue, position)
    covered = {mark.stack for mark in edit.marks}
    stacks = list(enumerate(tracks.stack_ids(version)))
    others = (tracks.held_time_point(version, t) for t, stack in stacks if stack not in covered)
    return any(
        same_field(other, tracks.held_time_point(version, t))
        for other in others
        if not other.flag
        for t, stack in stacks
        if stack in covered
    )
