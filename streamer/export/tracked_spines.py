"""The spines that count at a time point: those of spines.csv, and no rejected candidate."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from algorithms.model.observation import Spine, heads_of
from algorithms.model.time_point import TimePoint, Verdict
from algorithms.outlines.painting import paint_labels

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = {"stable": "#56b4e9", "gained": "#f0e442", "lost": "#d55e00"}


def tracked_spines(time_point: TimePoint) -> list[tuple[Verdict, Spine]]:
    """In the order of their track ids."""
    verdicts = sorted(time_point.verdicts, key=lambda verdict: verdict.track_id)
    return [(v, time_point.observation.spines[v.spine]) for v in verdicts if v.spine is not None]


def track_labels(time_point: TimePoint) -> NDArray[np.uint32]:
    """(z, y, x), each spine filled with its track id.

    Where two overlap the surer one shows, but each keeps the voxel at the centre of its head.
    """
    seen = sorted(tracked_spines(time_point), key=lambda each: each[1].confidence)
    spines = tuple(replace(spine, confidence=1.0) for _, spine in seen)  # weak ones are painted too
    track_ids = np.array([0, *(verdict.track_id for verdict, _ in seen)], np.uint32)
    observation = replace(time_point.observation, spines=spines)
    labels = paint_labels(observation)
    heads = np.rint(heads_of(observation) / observation.voxel.zyx_um).astype(int)
    labels[tuple(np.clip(heads, 0, np.array(labels.shape) - 1).T)] = np.arange(len(heads)) + 1
    return track_ids[labels]


def track_voxels(time_point: TimePoint) -> tuple[NDArray[np.intp], NDArray[np.uint32]]:
    """The same in little memory: the flat index of each filled voxel, rising, and its track id."""
    labels = track_labels(time_point).ravel()
    indices = np.flatnonzero(labels)
    return indices, labels[indices]
