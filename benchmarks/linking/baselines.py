"""Other ways to link the same detections, and our linker with stages left out."""

from dataclasses import replace

import numpy as np
from laptrack import LapTrack
from skimage.draw import polygon

from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.model.alignment import Alignment
from algorithms.registration.skeleton import close_pairs
from algorithms.volume import DEPTH_WEIGHT

OVERLAP_SHARE = 0.25  # of either outline, as in Koh et al. 2002
RASTER_UM = 0.05


def rows_of(time_points):
    return [
        (t, verdict.track_id, verdict.place_um)
        for t, time_point in enumerate(time_points)
        for verdict in time_point.verdicts
        if verdict.spine is not None
    ]


def without_weak(observations):
    return [replace(o, spines=tuple(s for s in o.spines if not s.weak)) for o in observations]


def staged(observations, depth="spines", change_probability=0.5, **switches):
    """Live linking with some stages off. A change probability of 0.5 takes each stack as it is."""
    live = LINKERS["ilp"](LinkingSettings(change_probability=change_probability, compare=False))
    live = replace(
        live, registrar=replace(live.registrar, depth=depth), match=replace(live.match, **switches)
    )
    return link_in_order(live, observations)


def _tracks(observations, links):
    """Rows from links ((t, i), (later t, j))."""
    earlier, track, rows = {late: early for early, late in links}, {}, []
    for t, observation in enumerate(observations):
        for i, spine in enumerate(observation.spines):
            track[t, i] = track.get(earlier.get((t, i)), len(track))
            rows.append((t, track[t, i], spine.head_um))
    return rows


def _heads(observation, alignment):
    return (alignment or Alignment()).to_reference(
        np.reshape([spine.head_um for spine in observation.spines], (-1, 3))
    )


def laptrack_rows(observations, alignments, cutoff_um):
    heads = [_heads(*pair) * DEPTH_WEIGHT for pair in zip(observations, alignments, strict=True)]
    graph = LapTrack(cutoff=cutoff_um**2, gap_closing_cutoff=cutoff_um**2).predict(heads)
    return _tracks(observations, graph.edges)


def overlap_rows(observations, alignments):
    """Link outlines that overlap, the largest overlap first."""
    heads = [_heads(*pair) for pair in zip(observations, alignments, strict=True)]
    pixels = [
        [
            _pixels(s.outline_um + (head - s.head_um)[1:])
            for s, head in zip(o.spines, h, strict=True)
        ]
        for o, h in zip(observations, heads, strict=True)
    ]
    links = []
    for t in range(1, len(observations)):
        shares = [
            (len(a & b) / max(min(len(a), len(b)), 1), i, j)
            for i, j in zip(*close_pairs(heads[t - 1], heads[t], 2.0), strict=True)
            for a, b in [(pixels[t - 1][i], pixels[t][j])]
        ]
        pairs = {}
        for share, i, j in sorted(shares, reverse=True):
            if share >= OVERLAP_SHARE and i not in pairs and j not in pairs.values():
                pairs[i] = j
        links += [((t - 1, i), (t, j)) for i, j in pairs.items()]
    return _tracks(observations, links)


def _pixels(outline_um):
    corner = np.floor(outline_um.min(axis=0) / RASTER_UM)
    rows, columns = polygon(*(outline_um / RASTER_UM - corner).T)
    return set(zip(rows + corner[0], columns + corner[1], strict=True))


def every_method(observations):
    """The rows or time points that each method makes of one series, by its name."""
    points = [replace(observation, image=None) for observation in observations]
    linker, strong = LINKERS["ilp"](LinkingSettings()), without_weak(points)
    plain = {"cues": False, "trajectory_check": False, "reappearance": False}
    rigid, live = staged(strong, "rigid", **plain), link_in_order(linker, observations)
    turned, aligned = (
        [time_point.alignment for time_point in time_points] for time_points in (rigid, live)
    )
    return {
        "Overlap, after our rigid step": overlap_rows(strong, turned),
        "Overlap, after our alignment": overlap_rows(strong, aligned),
        "LapTrack, unregistered": laptrack_rows(strong, [None] * len(strong), 2.5),
        "LapTrack, after our alignment": laptrack_rows(strong, aligned, 1.0),
        "Rigid step and 0-1 programme": rows_of(rigid),
        "+ deformation on the shafts": rows_of(staged(strong, "shafts", **plain)),
        "+ refinement by the spines": rows_of(staged(strong, **plain)),
        "+ base, side, depth, brightness": rows_of(staged(strong, **plain | {"cues": True})),
        "+ trajectory check, reappearance": rows_of(staged(strong)),
        "+ weak candidates and presence": link_in_order(linker, points),
        "+ the pictures: live": live,
        "+ hindsight: relink": linker.relink(observations),
        "graph-dp": LINKERS["graph-dp"](LinkingSettings()).relink(observations),
    }
