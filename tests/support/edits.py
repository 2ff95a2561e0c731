"""A series without images, corrected as a person would."""

from dataclasses import replace

from algorithms.curation.amendments import amendments_for
from algorithms.curation.edits import Editor, expected_place, verdicts_of_track
from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.edit import Edit, amended
from tests.support.phantom import make_spine

SETTINGS = LinkingSettings()


class Desk:
    def __init__(self, observations, stack_ids=None, linker="ilp"):
        self.linker, self.edits = LINKERS[linker](SETTINGS), []
        self.link(observations, stack_ids)

    def link(self, observations, stack_ids=None, whole=False):
        relink = self.linker.relink if whole else lambda given: link_in_order(self.linker, given)
        self.linked = relink(observations)
        self.stack_ids = list(stack_ids or range(len(observations)))
        self.publish()

    def publish(self):
        amendments = amendments_for(self.linked, self.stack_ids, self.edits, SETTINGS)
        self.time_points = list(map(amended, self.linked, amendments))

    def do(self, action, *arguments, whole_track=False):
        marks, rules = getattr(Editor(self.time_points, self.stack_ids), action)(*arguments)
        number = len(self.edits) + 1
        self.edits.append(
            Edit(number, action, (*marks,), (*rules,), max(self.stack_ids), whole_track)
        )
        self.publish()

    def add(self, t, place, track_id=None):
        def measure(near_um):
            dendrites = self.time_points[t].observation.dendrites
            return replace(make_spine(near_um, near_um), dendrite=len(dendrites))

        self.do("add", t, place, track_id, measure)

    def place(self, track_id, t):
        return expected_place(self.time_points, verdicts_of_track(self.time_points, track_id), t)

    def track_of(self, t, index):
        return next((v.track_id for v in self.time_points[t].verdicts if v.spine == index), None)

    def story(self, track_id):
        """Its statuses, with ! after those that a person has reviewed."""
        verdicts = verdicts_of_track(self.time_points, track_id)
        return " ".join(
            verdicts[t].status + "!" * verdicts[t].reviewed if t in verdicts else "-"
            for t in range(len(self.time_points))
        )

    def verdicts(self, but=()):
        return [
            [v for v in time_point.verdicts if v.track_id not in but]
            for time_point in self.time_points
        ]
