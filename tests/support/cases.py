"""The catalogue of tiny named cases: one spine's fate among steady neighbours.

A story has one mark for each time point: `#` a clear spine, `?` a doubtful one, `w` a weak
candidate, `.` nothing, `u` its dendrite untraced, `b` a blank stack.
"""

from dataclasses import replace

import numpy as np

from tests.support.phantom import Tissue, Visit

CASES = {
    "stable": ("####", "found observed observed observed"),
    "gain": ("..##", "- - formed observed"),
    "loss": ("##..", "found observed lost -"),
    "transient": (".#..", "- formed lost -"),
    "gap": ("#.##", "found lost reappeared observed"),
    "long gap": ("#.....#", "found lost - - - - reappeared"),
    "faint once": ("#w##", "found observed observed observed"),
    "faint at first": ("w###", "found observed observed observed"),
    "faint at last": ("###w", "found observed observed observed"),
    "always faint": ("wwww", "- - - -"),
    "doubtful once": (".?..", "- - - -"),
    "doubtful, then clear": (".?##", "- formed observed observed"),
    "untraced once": ("#u##", "found out_of_view observed observed"),
    "untraced at first": ("uu##", "- - found observed"),
    "lost unseen": ("#u..", "found out_of_view lost -"),
    "blank stack": ("#b##", "found - observed observed"),
}

TISSUE = Tissue(seed=1, field_um=30, dendrites=2)
SPINE = int(np.linalg.norm(TISSUE.heads - [11, 12, 15], axis=1).argmin())
_CONFIDENCE = {"#": 0.95, "?": 0.55, "w": 0.35}


def observations_of(story):
    """The observations, and the index of the story's spine in each (None where it is not)."""
    observations, indices = [], []
    for t, mark in enumerate(story):
        visit = Visit(
            shift_um=(0, 0.3 * t, 0), confidence={SPINE: _CONFIDENCE.get(mark, 0)}, seed=t
        )
        untraced = {"u": (TISSUE.owner[SPINE],), "b": (0, 1)}.get(mark, ())
        observation, truth = TISSUE.observe(replace(visit, untraced=untraced))
        observations.append(observation)
        indices.append(truth.index(SPINE) if SPINE in truth else None)
    return observations, indices
