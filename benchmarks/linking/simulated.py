"""Turnover and planted changes on simulated images, through the detector.

python -m benchmarks.linking.simulated [--detector dot]
"""

import argparse
from collections import Counter

import numpy as np

from algorithms.analysis import analyse
from algorithms.linking.live import link_in_order
from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.settings import AnalysisSettings
from algorithms.simulation.series import Simulation, SimulationSettings
from algorithms.statistics.turnover import interval_rows

SEEDS = range(3)
STATIC = {"loss_rate": 0.0, "gain_rate": 0.0, "return_rate": 0.0}
MATCH_UM = np.array([3.0, 0.8, 0.8])
MARGIN_UM = np.array([1.5, 3.0, 3.0])  # a change this far inside is in view at both ends


def simulation(seed, **rates):
    return Simulation(SimulationSettings(seed=seed, time_points=8, shape=(20, 512, 512), **rates))


def observe(series, settings):
    stacks = map(series.stack, range(series.settings.time_points))
    return [analyse(stack.pixels, stack.voxel, 0, settings, keep_image=True) for stack in stacks]


def near(places, head_um):
    return np.linalg.norm((np.reshape(places, (-1, 3)) - head_um) / MATCH_UM, axis=1) <= 1


def planted_changes(series):
    """(status, t, the time point at which the spine shows, its head there)"""
    for t in range(1, series.settings.time_points):
        before, now = series.present(t - 1), series.present(t)
        earlier = set().union(*map(series.present, range(t)))
        for shown, changed in ((t - 1, before - now), (t, now - before)):
            inner = series.view(shown).extent_um - MARGIN_UM
            for spine in series.truth(shown).spines:
                inside = np.all((spine.head_um >= MARGIN_UM) & (spine.head_um <= inner))
                if spine.track_id in changed and inside:
                    gain = "reappeared" if spine.track_id in earlier else "formed"
                    yield gain if shown == t else "lost", t, shown, spine.head_um


def tally(series, time_points):
    """A change is found if the right track has the right status at the right time."""
    counts = Counter()
    for row in interval_rows(time_points):
        if not row.gaps_bridged and row.lost is not None:
            counts["changes"] += row.gained + row.lost
            counts["spines"] += row.spines_before + row.spines_after
    for status, t, shown, head_um in planted_changes(series):
        seen = [verdict for verdict in time_points[shown].verdicts if verdict.spine is not None]
        close = np.flatnonzero(near([verdict.place_um for verdict in seen], head_um))
        tracks = {seen[i].track_id for i in close}
        found = any(v.track_id in tracks and v.status == status for v in time_points[t].verdicts)
        heads = [spine.head_um for spine in time_points[shown].observation.spines if not spine.weak]
        detected = bool(near(heads, head_um).any())
        counts.update({status: 1, f"{status} found": int(found), "planted": 1, "found": int(found)})
        counts.update({"detected": int(detected), "detected found": int(detected and found)})
    return counts


def report(static, changing):
    """Each is a list of (simulation, observations)."""
    linker = LINKERS["ilp"](LinkingSettings())
    print(
        "| | Static turnover | Changes found | Gains | Losses | Returns | Of detected | Reported |"
    )
    print("|---" * 8 + "|")
    for name, link in (("Live", lambda o: link_in_order(linker, o)), ("Relink", linker.relink)):
        still, moved = (
            sum((tally(series, link(observations)) for series, observations in group), Counter())
            for group in (static, changing)
        )
        kinds = ("formed", "lost", "reappeared", "detected")
        print(
            f"| {name} | {still['changes'] / still['spines']:.3f}",
            f"{moved['found'] / moved['planted']:.2f}",
            *(f"{moved[f'{kind} found']}/{moved[kind]}" for kind in kinds),
            f"{moved['changes']} |",
            sep=" | ",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--detector", default=AnalysisSettings().detector)
    settings = AnalysisSettings(detector=parser.parse_args().detector)
    groups = ([simulation(seed, **rates) for seed in SEEDS] for rates in (STATIC, {}))
    report(*([(series, observe(series, settings)) for series in group] for group in groups))


if __name__ == "__main__":
    main()
