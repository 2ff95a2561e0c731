"""From what a person does to the tracks on show, to the marks and rules of an edit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from algorithms.curation.constraints import distances, is_lost_after
from algorithms.curves import distances_along, middle_of
from algorithms.dendrites.drawing import drawn_line
from algorithms.dendrites.tracing import SHORTEST_BRANCH_UM
from algorithms.detection.candidates import FARTHEST_UM, shaft_distances, with_depth
from algorithms.model.edit import Mark, Rule
from algorithms.model.observation import (
    POINT_SPACING_UM,
    SAME_HEAD_UM,
    Image,
    Observation,
    Spine,
    extent_um,
    heads_of,
)
from algorithms.model.time_point import CHANGES, GAINS, TimePoint, Verdict, same_field
from algorithms.quality.baseline import is_blank
from algorithms.volume import Floats, Point

_TAKEN_UM = 0.35  # no spine can be added this near another
_SHORTEST_UM = 2.0  # of a chosen stretch
_LEAST_SHOWN = 0.75  # of a drawn line; specks can line up along a smaller share
_MOST_STACKS_MARKED = 6  # so that an edit holds if its own stack leaves the position

MarksAndRules = tuple[list[Mark], list[Rule]]
_SAME = Rule(0, 1, True)


class EditError(ValueError):
    """The cause, and what to do."""


class Editor:
    """`time_points` are the published ones, and `stack_ids` names the stack of each."""

    def __init__(self, time_points: Sequence[TimePoint], stack_ids: Sequence[int]) -> None:
        self._time_points, self._stack_ids = time_points, stack_ids

    def confirm(self, t: int, track_id: int) -> MarksAndRules:
        """What is shown at `t` is right: the spine, its gain, its link, or its absence."""
        self.good(t)
        present = self.verdicts_present(track_id)
        if t not in present:
            nearest = max((each for each in present if each < t), default=min(present))
            return self._absence(nearest, t, track_id)
        if present[t].status in GAINS:
            good = (each for each in range(t) if not self._time_points[each].flag)
            shown = (
                each for each in good if track_id not in self._time_points[each].hidden_lost_tracks
            )
            return self._absence(t, max(shown), track_id)
        if earlier := [each for each in present if each < t]:
            return _of_interval(*(self._mark(i, track_id) for i in (max(earlier), t))), [_SAME]
        return [self._mark(t, track_id)], []

    def reject(self, t: int | None, track_id: int) -> MarksAndRules:
        """One spine, or all of them if `t` is None."""
        times = self.verdicts_present(track_id) if t is None else [t]
        marks = [replace(self._mark(each, track_id), spine=None) for each in times]
        # The answer to a loss moves it to the interval before, which nobody has looked at.
        at_loss = t is not None and is_lost_after(self._time_points, track_id, t)
        return [replace(mark, in_passing=at_loss) for mark in marks], []

    def add(
        self, t: int, place_um: Point, track_id: int | None, measure: Callable[[Point], Spine]
    ) -> MarksAndRules:
        time_point = self.good(t)
        observation = time_point.observation
        present = {} if track_id is None else self.verdicts_present(track_id)
        if t in present:
            raise EditError(
                f"Spine {track_id} is present at t={t} already.", "Choose another time."
            )
        extent, slack = observation.voxel.zyx_um * observation.shape, observation.voxel.zyx_um
        if np.any(np.less(place_um, -slack) | np.greater(place_um, extent)):
            raise EditError("This place is outside the stack.", "Point at the spine's head.")
        if not beside_a_dendrite(observation, place_um):
            raise EditError(
                "No traced dendrite is near this place.", "Point at a spine beside one."
            )
        self._require_free(t, place_um)
        apart = distances(heads_of(observation), place_um)
        if apart.min(initial=np.inf) <= self._reach(t, place_um):
            spine = observation.spines[apart.argmin()]
        else:
            spine = measure(place_um)
        self._require_free(t, spine.head_um)
        marks = [Mark(self._stack_ids[t], spine.head_um, self._reach(t, spine.head_um), spine)]
        before = [each for each in present if each < t][-1:]
        for each in before + [each for each in present if each > t][:1]:
            marks.append(replace(self._mark(each, present[each].track_id), in_passing=each < t))
        return marks, [Rule(0, other, True) for other in range(1, len(marks))]

    def join(self, t: int, track_id: int, other_t: int, other_id: int) -> MarksAndRules:
        """Whole tracks if they never meet; otherwise they change over between the two spines."""
        ends = sorted([(t, track_id), (other_t, other_id)])
        pair = _of_interval(*(self._mark(*end) for end in ends))
        ours, theirs = self.verdicts_present(track_id), self.verdicts_present(other_id)
        if track_id == other_id:
            raise EditError("These are one track already.", "Choose another spine.")
        if ours.keys().isdisjoint(theirs):
            merged = sorted((each, v.track_id) for each, v in (ours | theirs).items())
            joints = ((self._mark(*a), self._mark(*b)) for a, b in pairwise(merged) if a[1] != b[1])
            pair = [mark for joint in joints for mark in _of_interval(*joint)]
        elif t == other_t:
            raise EditError("Two spines of one stack cannot be one.", "Reject one of them.")
        return pair, [Rule(i, i + 1, True) for i in range(0, len(pair), 2)]

    def split(self, t: int, track_id: int) -> MarksAndRules:
        """From `t` on it is another spine."""
        start = self._mark(t, track_id)
        present = self.verdicts_present(track_id)
        earlier = [each for each in present if each < t]
        if not earlier:
            raise EditError(f"Spine {track_id} begins at t={t}.", "Split it at a later time point.")
        # The rest goes with it, although an older join may tie that to the earlier half.
        joined = {each for each, v in present.items() if v.reviewed or v.status != "observed"}
        rest = [self._mark(each, track_id) for each in present if each > t and each in joined]
        rules = [Rule(i, i + 1, True) for i in range(len(rest))]
        cut = Rule(0, len(rest) + 1, False)
        others = [*rest, self._mark(earlier[-1], track_id)]
        return [start, *(replace(mark, in_passing=True) for mark in others)], [*rules, cut]

    def point_at(self, t: int, track_id: int) -> MarksAndRules:
        """For a tag: its sightings, from the nearest on."""
        times = sorted(self.verdicts_present(track_id), key=lambda other: abs(other - t))
        times = times[:_MOST_STACKS_MARKED]
        marks = [replace(self._mark(each, track_id), in_passing=True) for each in times]
        return marks, [Rule(0, other, True) for other in range(1, len(marks))]

    def cannot_tell(self, t: int, track_id: int) -> MarksAndRules:
        """One end of the interval that ends at `t` is left undecided.

        That also takes out the interval on its other side, so it is the end with no change there,
        or none that was confirmed. Other things being equal, it is the empty one.
        """
        self.good(t)
        present = self.verdicts_present(track_id)
        verdicts = verdicts_of_track(self._time_points, track_id)
        good = [each for each, time_point in enumerate(self._time_points) if not time_point.flag]

        def harm(end: int) -> tuple[int, bool]:
            beyond = end if end < t else next((each for each in good if each > t), -1)
            other = verdicts.get(beyond)
            worth = 1 + other.reviewed if other and other.counted and other.status in CHANGES else 0
            return worth, end in present

        is_call = t in verdicts and verdicts[t].counted
        end = min([t, good[good.index(t) - 1]] if is_call else [t], key=harm)
        place = self._mark(end, track_id) if end in present else self._empty(end, track_id)
        beside = [each for each in present if each < end][-1:]
        beside += [each for each in present if each > end][:1]
        return [replace(place, undecided=True), *(self._mark(i, track_id) for i in beside)], []

    def segment(self, t: int, dendrite_id: int) -> MarksAndRules:
        self._pieces(t, dendrite_id)
        return [
            Mark(self._stack_ids[each], middle_of(line), SAME_HEAD_UM, line_um=line)
            for each in self._visits_around(t)[:_MOST_STACKS_MARKED]
            for line in _lines_of(self._time_points[each], dendrite_id)
        ], []

    def stretch(self, t: int, dendrite_id: int, ends_um: Floats) -> MarksAndRules:
        """Between the points of a segment that are nearest to two (y, x) places."""
        pieces = self._pieces(t, dendrite_id)
        apart = [np.linalg.norm(line[:, None, 1:] - ends_um, axis=2) for line in pieces]
        nearest = int(np.argmin([each.min(axis=0).sum() for each in apart]))
        first, last = sorted(apart[nearest].argmin(axis=0))
        if (last - first) * POINT_SPACING_UM < _SHORTEST_UM:
            raise EditError(
                f"The stretch is under {_SHORTEST_UM:g} um long.", "Choose ends farther apart."
            )
        marks = self._carried(t, pieces[nearest][first : last + 1])[:_MOST_STACKS_MARKED]
        return [replace(mark, whole_segment=False) for mark in marks], []

    def draw_dendrite(self, t: int, clicks_um: Floats, image: Image) -> MarksAndRules:
        """The (z, y, x) clicks may have NaN for z. The line is carried to every other visit."""
        observation = self.stack(t).observation
        if self.stack(t).flag == "superseded":
            raise EditError(f"The stack at t={t} is superseded.", "Draw on the attempt in use.")
        slack_um = np.maximum(observation.voxel.zyx_um, 1.0)
        if np.any((clicks_um < -slack_um) | (clicks_um > extent_um(observation) + slack_um)):
            raise EditError("A point is outside the stack.", "Click on the dendrite.")
        if distances_along(clicks_um[:, 1:])[-1] < SHORTEST_BRANCH_UM + 1:
            raise EditError(
                f"The line is under {SHORTEST_BRANCH_UM + 1:g} um long.", "Draw more of it."
            )
        line_um, shows = drawn_line(image.fill, clicks_um)
        if shows.mean() < _LEAST_SHOWN:
            raise EditError(
                f"A dendrite stands out along only {shows.mean():.0%} of this line.",
                "Click along its middle, on a plane and at a visit that show it in focus.",
            )
        return self._carried(t, line_um), []

    def align(
        self, places: Sequence[tuple[int, Point]], measure: Callable[[int, Point], Spine]
    ) -> MarksAndRules:
        """One spine in two stacks. They are linked, and so is the stretch around them."""
        if places[0][0] == places[1][0]:
            raise EditError("Both places are in one stack.", "Click the spine in two visits.")
        marks = []
        for t, place_um in sorted(places):
            observation = self.stack(t).observation
            if not beside_a_dendrite(observation, place_um):
                raise EditError(
                    "No traced dendrite is near this place.", "Point at a spine beside one."
                )
            apart = distances(heads_of(observation), place_um)
            is_there = apart.min(initial=np.inf) <= SAME_HEAD_UM
            spine = observation.spines[apart.argmin()] if is_there else measure(t, place_um)
            marks.append(Mark(self._stack_ids[t], spine.head_um, _TAKEN_UM, spine))
        return _of_interval(*marks), [_SAME]

    def use_stack(self, t: int) -> MarksAndRules:
        stack = self.stack(t)
        if not (stack.flag or any(each.is_everywhere for each in stack.observation.spoiled)):
            raise EditError(f"The stack at t={t} is in use.", "Only a flagged one can be forced.")
        return self._with_dendrite(t)

    def use_attempt(self, t: int) -> MarksAndRules:
        """It takes the place of the other attempts at its visit, and is screened like any stack."""
        self._require_superseded(t)
        return self._with_dendrite(t)

    def count_as_visit(self, t: int) -> MarksAndRules:
        """It was taken on purpose, and is no attempt at another stack's visit."""
        self._require_superseded(t)
        return self._whole_stack(t)

    def exclude_stack(self, t: int) -> MarksAndRules:
        self.good(t)
        return self._whole_stack(t)

    def verdicts_present(self, track_id: int) -> dict[int, Verdict]:
        verdicts = verdicts_of_track(self._time_points, track_id).items()
        if present := {t: verdict for t, verdict in verdicts if verdict.spine is not None}:
            return present
        raise EditError(
            f"There is no spine {track_id}.", "The tracks may have changed: look again."
        )

    def stack(self, t: int) -> TimePoint:
        """Flagged or not, unless a person has excluded it."""
        if t >= len(self._time_points):
            raise EditError(f"There is no time point {t}.", "Count from 0.")
        if self._time_points[t].flag == "excluded":
            raise EditError(f"The stack at t={t} is not used (excluded).", "Undo its exclusion.")
        return self._time_points[t]

    def good(self, t: int) -> TimePoint:
        if flag := self.stack(t).flag:
            raise EditError(f"The stack at t={t} is not used ({flag}).", "Choose another one.")
        return self._time_points[t]

    def _require_superseded(self, t: int) -> None:
        if self.stack(t).flag != "superseded":
            raise EditError(f"The stack at t={t} is not superseded.", "Choose one that is.")

    def _with_dendrite(self, t: int) -> MarksAndRules:
        time_point = self.stack(t)
        if time_point.flag == "blank":
            raise EditError(f"No dendrite was found at t={t}.", "Draw one, and the stack is used.")
        if time_point.flag == "superseded" and is_blank(time_point.observation):
            raise EditError(f"No dendrite was found at t={t}.", "Choose another attempt.")
        return self._whole_stack(t)

    def _whole_stack(self, t: int) -> MarksAndRules:
        return [Mark(self._stack_ids[t], (0.0, 0.0, 0.0), 0.0)], []

    def _pieces(self, t: int, dendrite_id: int) -> list[Floats]:
        if not (lines := _lines_of(self.good(t), dendrite_id)):
            raise EditError(f"There is no dendrite {dendrite_id} at t={t}.", "Choose one on show.")
        return lines

    def _visits_around(self, t: int) -> list[int]:
        """The time points of its field, from itself outward."""
        own = self._time_points[t]
        times = (i for i, other in enumerate(self._time_points) if i == t or same_field(own, other))
        return sorted(times, key=lambda other: abs(other - t))

    def _carried(self, t: int, line_um: Floats) -> list[Mark]:
        own, marks = self._time_points[t].alignment, []
        for each in self._visits_around(t):
            other = self._time_points[each].alignment
            line = (
                other.to_stack(own.to_reference(line_um))
                if own and other and each != t
                else line_um
            )
            marks.append(
                Mark(
                    self._stack_ids[each], middle_of(line), SAME_HEAD_UM, line_um=line.astype("f4")
                )
            )
        return marks

    def _mark(self, t: int, track_id: int) -> Mark:
        time_point = self.good(t)
        verdict = verdicts_of_track([time_point], track_id).get(0)
        if verdict is None or verdict.spine is None:
            raise EditError(f"Spine {track_id} is not present at t={t}.", "Choose another time.")
        reach_um = self._reach(t, verdict.place_um, track_id)
        return Mark(
            self._stack_ids[t],
            verdict.place_um,
            reach_um,
            time_point.observation.spines[verdict.spine],
        )

    def _absence(self, present_t: int, t: int, track_id: int) -> MarksAndRules:
        seen = replace(self._mark(present_t, track_id), in_passing=present_t < t)
        empty = replace(self._empty(t, track_id), in_passing=t < present_t)
        return [seen, empty], [Rule(0, 1, False)]

    def _empty(self, t: int, track_id: int) -> Mark:
        place = expected_place(self._time_points, verdicts_of_track(self._time_points, track_id), t)
        return Mark(self._stack_ids[t], place, self._reach(t, place))

    def _nearest(self, t: int, place_um: Point, but: int | None = None) -> tuple[float, int]:
        """The distance and the id of the nearest spine on show."""
        others = [
            v for v in self._time_points[t].verdicts if v.spine is not None and v.track_id != but
        ]
        if not others:
            return np.inf, 0
        apart = distances(np.array([verdict.place_um for verdict in others]), place_um)
        return float(apart.min()), others[apart.argmin()].track_id

    def _reach(self, t: int, place_um: Point, but: int | None = None) -> float:
        """A mark never reaches a neighbour."""
        return min(SAME_HEAD_UM, 0.49 * self._nearest(t, place_um, but)[0])

    def _require_free(self, t: int, place_um: Point) -> None:
        apart_um, track_id = self._nearest(t, place_um)
        if apart_um < _TAKEN_UM:
            raise EditError(
                f"Spine {track_id} is at this place.", "Join the tracks if they are one."
            )


def _of_interval(earlier: Mark, later: Mark) -> list[Mark]:
    return [replace(earlier, in_passing=True), later]


def _lines_of(time_point: TimePoint, dendrite_id: int) -> list[Floats]:
    pieces = zip(time_point.dendrite_ids, time_point.observation.dendrites, strict=False)
    return [piece.points_um for name, piece in pieces if name == dendrite_id]


def measure_added(image: Image, observation: Observation, near_um: Point) -> Spine:
    """The head stays where it is put in the plane, and moves in depth to where it is brightest."""
    return image.measure(observation, with_depth(image.fill, np.array([near_um])), np.ones(1))[0]


def beside_a_dendrite(observation: Observation, place_um: Point) -> bool:
    if not observation.dendrites:
        return False
    return bool(shaft_distances(np.array([place_um]), observation.dendrites).min() <= FARTHEST_UM)


def verdicts_of_track(time_points: Sequence[TimePoint], track_id: int) -> dict[int, Verdict]:
    return {t: v for t, f in enumerate(time_points) for v in f.verdicts if v.track_id == track_id}


def expected_place(time_points: Sequence[TimePoint], verdicts: dict[int, Verdict], t: int) -> Point:
    """In the stack's own frame, carried over from the track's nearest verdict if need be."""
    nearest = min(verdicts, key=lambda other: abs(other - t))
    own, other = time_points[nearest].alignment, time_points[t].alignment
    if nearest == t or not (own and other and same_field(time_points[nearest], time_points[t])):
        return verdicts[nearest].place_um
    z, y, x = other.to_stack(own.to_reference(verdicts[nearest].place_um)).tolist()
    return z, y, x


def depth_beside(time_point: TimePoint, y_um: float, x_um: float) -> float:
    """That of the dendrite which is nearest in the plane: where to look for a head."""
    points = np.concatenate(
        [np.zeros((0, 3)), *(d.points_um for d in time_point.observation.dendrites)]
    )
    if not len(points):
        return 0.0
    return float(points[np.linalg.norm(points[:, 1:] - [y_um, x_um], axis=1).argmin(), 0])
