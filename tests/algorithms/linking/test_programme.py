from itertools import product

import numpy as np
import pulp
import pytest
from scipy.optimize import linear_sum_assignment

from algorithms.linking.assignment import best_matching
from algorithms.linking.status import best_path, step_probabilities


@pytest.mark.parametrize("seed", range(25))
def test_matching_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    first, second = np.divmod(rng.choice(16, 9, replace=False), 4)
    rewards = rng.normal(1, 1, 9)

    def allowed(z):
        return len(set(first[z])) == len(set(second[z])) == z.sum()

    best = max(
        rewards[z].sum() for z in map(np.array, product([False, True], repeat=9)) if allowed(z)
    )
    chosen = best_matching(first, second, rewards)
    assert allowed(chosen)
    assert rewards[chosen].sum() == pytest.approx(best)


def test_a_programme_solved_in_batches_is_still_optimal():
    rng = np.random.default_rng(0)
    dense = np.kron(np.eye(300), np.ones((3, 3))) * rng.uniform(1, 2, (900, 900))
    first, second = np.nonzero(dense)
    chosen = best_matching(first, second, dense[first, second])
    best = dense[linear_sum_assignment(dense, maximize=True)].sum()
    assert dense[first, second][chosen].sum() == pytest.approx(best)


def test_an_answer_that_breaks_the_programme_is_not_taken(monkeypatch):
    solve, wrong_answers = pulp.LpProblem.solve, [1]

    def faulty(problem, solver):
        status = solve(problem, solver)
        if wrong_answers[0]:
            wrong_answers[0] -= 1
            for variable in problem.variables():
                variable.varValue = 1
        return status

    monkeypatch.setattr(pulp.LpProblem, "solve", faulty)
    first, second = np.divmod(np.arange(4), 2)
    rewards = np.array([3.0, 2.0, 2.5, 1.0])  # the two crossed pairs are worth most
    assert best_matching(first, second, rewards).tolist() == [False, True, True, False]
    wrong_answers[0] = 2
    with pytest.raises(RuntimeError, match="no solution"):
        best_matching(first, second, rewards)


def test_nothing_to_match():
    assert best_matching(np.empty(0, int), np.empty(0, int), np.empty(0)).tolist() == []


@pytest.mark.parametrize("seed", range(10))
def test_presence_equals_brute_force(seed):
    evidence, cost = np.random.default_rng(seed).normal(0, 3, (1, 5)), 2.0
    paths = np.array(list(product([0, 1], repeat=5)))
    scores = paths @ evidence[0] - cost * np.abs(np.diff(paths, prepend=1)).sum(axis=1)
    prior = np.array([cost])  # present before
    assert best_path(evidence, prior, cost)[0].tolist() == paths[scores.argmax()].tolist()
    weights = np.exp(scores) / np.exp(scores).sum()
    lost_at_2 = weights[(paths[:, 1] == 1) & (paths[:, 2] == 0)].sum()
    assert step_probabilities(evidence, prior, cost)[0, 2, 1, 0] == pytest.approx(lost_at_2)


@pytest.mark.parametrize("seed", range(10))
def test_each_interval_can_have_its_own_costs(seed):
    rng = np.random.default_rng(seed)
    evidence, (loss, gain) = rng.normal(0, 3, (1, 5)), rng.uniform(0.5, 6, (2, 1, 5))
    gain[0, 0] = loss[0, 0]  # no interval ends at the first column
    paths = np.array(list(product([False, True], repeat=5)))
    before, now = paths[:, :-1], paths[:, 1:]
    scores = paths @ evidence[0] - (before & ~now) @ loss[0, 1:] - (~before & now) @ gain[0, 1:]
    chances, costs = np.exp(scores) / np.exp(scores).sum(), np.array([loss, gain])
    assert best_path(evidence, np.zeros(1), costs)[0].tolist() == paths[scores.argmax()].tolist()
    steps = step_probabilities(evidence, np.zeros(1), costs)[0]
    assert steps[1:, 1, 0] == pytest.approx(chances @ (before & ~now))
    assert steps[1:, 0, 1] == pytest.approx(chances @ (~before & now))
