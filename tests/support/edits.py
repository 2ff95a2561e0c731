"""A series without images, corrected as a person would."""

from dataclasses import replace

from algorithms.curation.amendments import amendments_for
from algorithms.curation.constraints import FormerIds
from algorithms.curation.edits import Editor, expected_place, verdicts_of_track
from algorithms.curation.undoing import resting_on
from algorithms.linking.identities import Ids, dendrite_claims, keep_ids, track_claims
from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.edit import Edit, amended, guidance_for, stacks_marked
from tests.support.phantom import make_spine

SETTINGS = LinkingSettings()


class Desk:
    def __init__(self, observations, stack_ids=None, linker="ilp", **settings):
        self.linker, self.edits = LINKERS[linker](replace(SETTINGS, **settings)), []
        self.claims = [], []  # of tracks and of segments, with the stack's id in place of `t`
        self.link(observations, stack_ids)

    def link(self, observations, stack_ids=None, whole=False):
        """As the pipeline does: without the excluded stacks, and under the published ids."""
        self.observations, self.whole = observations, whole
        self.stack_ids = list(stack_ids or range(len(observations)))
        self.excluded = stacks_marked(self.edits, "exclude_stack")
        given = [
            replace(observation, guidance=guidance_for(self.edits, stack_id))
            for observation, stack_id in zip(observations, self.stack_ids, strict=True)
        ]
        linked = self.linker.relink(given) if whole else link_in_order(self.linker, given)
        published = (
            Ids(self._at_present(claims), set(), 1 + max((each.id for each in claims), default=0))
            for claims in self.claims
        )
        self.linked = keep_ids(linked, *published)
        for claims, claims_of in zip(self.claims, (track_claims, dendrite_claims), strict=True):
            for stack_id, time_point in zip(self.stack_ids, self.linked, strict=True):
                claims += claims_of(stack_id, time_point)
        self.publish()

    def _at_present(self, claims):
        return [
            claim._replace(t=self.stack_ids.index(claim.t))
            for claim in claims
            if claim.t in self.stack_ids
        ]

    def publish(self):
        if stacks_marked(self.edits, "exclude_stack") != self.excluded:
            self.link(self.observations, self.stack_ids, self.whole)
            return
        former = ([each for each in claims if each.t in self.excluded] for claims in self.claims)
        former = FormerIds(*map(self._at_present, former))
        amendments = amendments_for(self.linked, self.stack_ids, self.edits, SETTINGS, former)
        self.time_points = list(map(amended, self.linked, amendments))

    def do(self, action, *arguments, whole_track=False):
        chosen = "stretch" if arguments[2:] else "segment"
        method = {"exclude_dendrite": "segment", "choose": chosen}.get(action, action)
        marks, rules = getattr(Editor(self.time_points, self.stack_ids), method)(*arguments)
        number = max((edit.id for edit in self.edits), default=0) + 1
        self.edits.append(
            Edit(number, action, (*marks,), (*rules,), max(self.stack_ids), whole_track)
        )
        self.publish()

    def undo(self, number):
        undone = next(edit for edit in self.edits if edit.id == number)
        gone = [undone, *resting_on(undone, self.edits)]
        self.edits = [edit for edit in self.edits if edit not in gone]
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
