from itertools import product

import numpy as np
import pulp
import pytest
from scipy.optimize import linear_sum_assignment

from algorithms.linking.assignment import best_matching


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


def test_a_solver_that_gave_up_is_not_taken_to_say_that_nothing_links(monkeypatch):
    def give_up(problem, solver):
        for variable in problem.variables():
            variable.varValue = 0
        problem.assignStatus(pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound)

    monkeypatch.setattr(pulp.LpProblem, "solve", give_up)
    with pytest.raises(RuntimeError, match="no solution"):
        best_matching(*np.divmod(np.arange(4), 2), np.array([3.0, 2.0, 2.5, 1.0]))


def test_nothing_to_match():
    assert best_matching(np.empty(0, int), np.empty(0, int), np.empty(0)).tolist() == []
