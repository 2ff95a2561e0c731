"""A series without images, corrected as a person would."""

from dataclasses import replace

from algorithms.curation.amendments import patches_for
from algorithms.curation.edits import Maker, expected_place, verdicts_of_track
from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.edit import Edit, patched
from benchmarks.linking.tissue import make_spine

SETTINGS = LinkingSettings()


class Desk:
    def __init__(self, observations, stacks=None, linker="ilp"):
        self.linker, self.edits = LINKERS[linker](SETTINGS), []
        self.link(observations, stacks)

    def link(self, observations, stacks=None, whole=False):
        relink = self.linker.relink if whole else lambda given: link_in_order(self.linker, given)
        self.linked = relink(observations)
        self.stacks = list(stacks or range(len(observations)))
        self.publish()

    def publish(self):
        patches = patches_for(self.linked, self.stacks, self.edits, SETTINGS)
        self.frames = list(map(patched, self.linked, patches))

    def do(self, action, *arguments, whole_track=False):
        marks, rules = getattr(Maker(self.frames, self.stacks), action)(*arguments)
        number = len(self.edits) + 1
        self.edits.append(Edit(number, action, (*marks,), (*rules,), max(self.stacks), whole_track))
        self.publish()

    def add(self, t, place, track_id=None):
        def measure(near_um):
            dendrites = self.frames[t].observation.dendrites
            return replace(make_spine(near_um, near_um), dendrite=len(dendrites))

        self.do("add", t, place, track_id, measure)

    def place(self, track_id, t):
        return expected_place(self.frames, verdicts_of_track(self.frames, track_id), t)

    def track_of(self, t, index):
        return next((v.track_id for v in self.frames[t].verdicts if v.spine == index), None)

    def story(self, track_id):
        """Its statuses, with ! after those that a person has reviewed."""
        verdicts = verdicts_of_track(self.frames, track_id)
        return " ".join(
            verdicts[t].status + "!" * verdicts[t].reviewed if t in verdicts else "-"
            for t in range(len(self.frames))
        )

    def verdicts(self, but=()):
        return [[v for v in frame.verdicts if v.track_id not in but] for frame in self.frames]
