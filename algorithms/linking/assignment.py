"""Which candidate continues which track: a 0-1 programme, the trajectory check, reappearance."""

from dataclasses import dataclass

import numpy as np
import pulp
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from algorithms.linking.costs import compare, graph_similarity, spatial_similarity, strays
from algorithms.linking.settings import LinkingSettings
from algorithms.linking.sites import RECENT_SIGHTINGS, AlignedSpines
from algorithms.model.memory import Features, Memory, SiteState
from algorithms.model.observation import DETECTION_THRESHOLD
from algorithms.model.rows import take
from algorithms.registration.skeleton import close_pairs
from algorithms.volume import Floats, Integers, Mask

_LINK_REWARD = 3.0  # log odds that a spine persists, rather than goes as another forms beside it
_RETURN_REWARD = 1.0  # the same for a site that was empty: a return is rarer than staying
_GRAPH_WEIGHT = 5.0  # log odds for the whole range of eq. 12
_CUT_COST = 3.0  # a link that was cut is reconsidered, without the benefit of the doubt
_RIVALS_UM = 2.0  # no head farther than this could be taken for another
# The log odds that a link is right are the first, plus the second times its margin over the next
# best choice. They were fitted to the links of rr30a's labeller and of the simulator.
_LINK_WEIGHTS = 1.49, 0.5

_PRESOLVE_ROUNDS = 3
_BATCH_PAIRS = 2000


@dataclass(frozen=True)
class Matcher:
    """The switches are there to measure what each stage adds."""

    settings: LinkingSettings
    cues: bool = True
    trajectory_check: bool = True
    reappearance: bool = True

    def __call__(self, memory: Memory, candidates: AlignedSpines) -> Integers:
        """The row of each candidate's site, or -1."""
        site, spine = close_pairs(
            memory.features.head_um, candidates.features.head_um, self.settings.max_distance_um
        )
        old, new = take(memory.features, site), take(candidates.features, spine)
        sites = take(memory.sites, site)
        widen = np.sqrt(1 + 1 / np.minimum(sites.sightings, RECENT_SIGHTINGS))
        pairs = compare(old, new, widen, candidates.tangents[spine])
        sure = np.minimum(old.confidence, new.confidence) >= DETECTION_THRESHOLD
        clear = clear_winners(site, spine, np.exp(pairs.log_ratio()) * sure)
        scatter = pairs.scatter(clear, candidates.segment[spine])

        state = sites.state
        reward = pairs.log_ratio(scatter, self.cues)
        reward += spatial_similarity(site, old, new, self.settings.max_distance_um)
        reward += np.log(np.maximum(old.confidence * new.confidence, 0.01))
        reward += np.where(state == SiteState.PRESENT, _LINK_REWARD, _RETURN_REWARD)
        expired = sites.absences > self.settings.max_gap
        reward[(state == SiteState.LOST) & (expired | (not self.reappearance))] = -np.inf

        # Absent sites bid too, so that a neighbour cannot take a spine that has plainly come back.
        linked = best_matching(site, spine, reward + self.cues * _among(old, new, clear))
        linked &= state == SiteState.PRESENT
        if self.trajectory_check:
            step = new.head_um - old.head_um
            usual_um = scatter[:, :2].max(axis=1)
            cut = linked & strays(step, sites.sightings, sites.scatter_um2, usual_um)
            linked, reward = linked & ~cut, reward - _CUT_COST * cut

        free = np.flatnonzero(~np.isin(site, site[linked]) & ~np.isin(spine, spine[linked]))
        reward += _among(old, new, linked)
        linked[free] = best_matching(site[free], spine[free], reward[free])
        rows = np.full(len(candidates.tangents), -1)
        rows[spine[linked]] = site[linked]
        return rows


def link_chances(
    sites: Features, sightings: Integers, seen: AlignedSpines, rows: Integers
) -> Floats:
    """That each candidate belongs to its row, from how far that beats another link, or none."""
    site, spine = close_pairs(sites.head_um, seen.features.head_um, _RIVALS_UM)
    rival = (
        np.minimum(sites.confidence[site], seen.features.confidence[spine]) >= DETECTION_THRESHOLD
    )
    rival &= (rows[spine] != site) & (sightings[site] > 0)
    site, spine = np.append(rows, site[rival]), np.append(np.arange(len(rows)), spine[rival])
    widen = np.sqrt(1 + 1 / np.clip(sightings[site], 1, RECENT_SIGHTINGS))
    pairs = compare(take(sites, site), take(seen.features, spine), widen, seen.tangents[spine])
    reward = pairs.log_ratio() + _LINK_REWARD
    margin = reward - np.maximum(_best_rival(site, reward), _best_rival(spine, reward))
    chance = expit(_LINK_WEIGHTS[0] + _LINK_WEIGHTS[1] * margin[: len(rows)])
    return np.where(sightings[rows] > 0, chance, 1)


def _among(old: Features, new: Features, neighbours: Mask) -> Floats:
    """The reward of each pair for keeping its place among the neighbouring pairs."""
    lasting = old.head_um[neighbours], new.head_um[neighbours]
    return _GRAPH_WEIGHT * graph_similarity(old.head_um, new.head_um, *lasting)


def _groups(labels: Integers) -> list[Integers]:
    """The indices that share each label, by rising label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _best_rival(labels: Integers, rewards: Floats) -> Floats:
    """For each entry, the highest reward among the others with its label, or 0."""
    order = np.lexsort((-rewards, labels))
    ranked, sorted_labels = rewards[order], labels[order]
    first = np.searchsorted(sorted_labels, sorted_labels)
    rival = np.where(first == np.arange(len(order)), first + 1, first)
    exists = np.append(sorted_labels, -1)[rival] == sorted_labels
    result = np.empty(len(order))
    result[order] = np.where(exists, np.append(ranked, 0)[rival], 0)
    return np.maximum(result, 0)


def clear_winners(first: Integers, second: Integers, rewards: Floats) -> Mask:
    """The pairs that are the best of both their ends."""
    return rewards > np.maximum(_best_rival(first, rewards), _best_rival(second, rewards))


def best_matching(first: Integers, second: Integers, rewards: Floats) -> Mask:
    """Choose pairs z to maximise rewards . z under A z <= 1 (Li et al. 2011, eqs. 9 to 11).

    A pair worth more than its two best rivals together is in every optimum, so only the
    contested pairs go to the solver.
    """
    chosen, open_ = np.zeros(len(rewards), bool), np.flatnonzero(rewards > 0)
    for _ in range(_PRESOLVE_ROUNDS):
        a, b, worth = first[open_], second[open_], rewards[open_]
        sure = worth > _best_rival(a, worth) + _best_rival(b, worth)
        chosen[open_[sure]] = True
        open_ = open_[~np.isin(a, a[sure]) & ~np.isin(b, b[sure])]
    for batch in _independent_batches(first[open_], second[open_]):
        pairs = open_[batch]
        chosen[pairs] = _solve(first[pairs], second[pairs], rewards[pairs])
    return chosen


def _solve(first: Integers, second: Integers, rewards: Floats) -> Mask:
    """With only what PuLP 3.3 and 4 have in common."""
    problem = pulp.LpProblem("links", pulp.LpMaximize)
    z = [problem.add_variable(f"z{i:08}", 0, 1, pulp.LpInteger) for i in range(len(rewards))]
    problem += pulp.lpSum([each * reward for each, reward in zip(z, rewards.tolist(), strict=True)])
    rows = [rivals for rivals in (*_groups(first), *_groups(second)) if len(rivals) > 1]
    for rivals in rows:
        problem += pulp.lpSum([z[i] for i in rivals]) <= 1
    # The presolve of HiGHS 1.13 can take a programme for infeasible, and still give values.
    for presolve in ("choose", "off"):
        problem.solve(pulp.HiGHS(msg=False, gapRel=0, presolve=presolve))
        # All zeros fit the constraints too, so only the status tells that this is the optimum.
        if problem.sol_status == pulp.LpSolutionOptimal:
            taken = np.array([each.value() for each in z]) > 0.5
            if all(taken[rivals].sum() <= 1 for rivals in rows):
                return taken
    raise RuntimeError("HiGHS found no solution to a linking programme")


def _independent_batches(first: Integers, second: Integers) -> list[Integers]:
    """Sets of pairs that share no end. Solved apart, they take time in proportion to size."""
    if not len(first):
        return []
    a, b = (np.unique(ends, return_inverse=True)[1] for ends in (first, second))
    size = a.max() + b.max() + 2
    graph = sparse.coo_array((np.ones(len(a)), (a, b + a.max() + 1)), shape=(size, size))
    part = connected_components(graph, directed=False)[1][a]
    return _groups((np.cumsum(np.bincount(part)) // _BATCH_PAIRS)[part])
