"""What the docstring of `SufficientDescent` says is proved, and what the rule does besides."""

from itertools import pairwise

import numpy as np
import pytest
from benchmarks import more_splits
from benchmarks.any_split import solve
from benchmarks.paper_split import as_split, relay_problem
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import rcp_lib as rcp
from rcp_toolbox.solvers import examples

PRICE = 0.3


def l0_run(seed, matrix, **options):
    """Return Φ and y, and the iterates of a fit that pays for each element of Ax."""
    rng = np.random.default_rng(seed)
    phi, y, seen = rng.standard_normal((25, 12)), rng.standard_normal(25), []
    result = rcp.solve_split(
        rcp.least_squares_step(phi, y, matrix),
        lambda v, beta: v * (beta * v**2 > 2 * PRICE),
        rng.standard_normal(12),
        matrix,
        memory=0,
        callback=seen.append,
        **options,
    )
    return phi, y, seen, result


@pytest.mark.parametrize("rows", [7, 12, 20])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_changes_the_lagrangian_by_no_more_than_the_bound(seed, rows):
    matrix = np.random.default_rng(seed).standard_normal((rows, 12))
    phi, y, seen, _ = l0_run(seed, matrix, max_iterations=150)

    def lagrangian(at, beta):
        r = at.z - matrix @ at.x
        cost = norm(y - phi @ at.x) ** 2 / 2 + PRICE * np.count_nonzero(at.z)
        return cost - at.mu @ r + beta * r @ r / 2

    changes, bounds = [], []
    for before, after in pairwise(seen):
        beta, r, m = after.beta, after.z - matrix @ after.x, matrix @ (after.x - before.x)
        changes.append(lagrangian(after, beta) - lagrangian(before, beta))
        bounds.append(beta * (r @ r - m @ m / 2))
    assert np.all(np.array(changes) <= np.array(bounds) + 1e-10)
    assert max(changes) > 1e-3  # the bound is not met merely because every step descends


@pytest.mark.parametrize("seed", range(5))
def test_with_a_smooth_f_the_test_holds_from_the_stated_beta_on(seed):
    lipschitz = norm(l0_run(seed, None, max_iterations=1)[0], 2) ** 2
    history = l0_run(seed, None, penalty=rcp.Constant(), beta0=1.6 * lipschitz)[-1].history
    assert np.all(history.primal[1:] <= 0.4 * (history.dual / history.beta**2)[1:])

    result = l0_run(seed, None, beta0=1e-3)[-1]
    assert result.converged and result.history.beta.max() < 1.6 * lipschitz * 1.05 * 1.5


@pytest.mark.parametrize("seed", range(5))
def test_a_long_plateau_raises_beta_even_where_all_looks_convex(seed):
    """The second proof rests on this. These two intervals do not meet, so no record is set."""
    y = np.random.default_rng(seed).standard_normal(3)
    updates = lambda v, _: np.minimum(v, -1), lambda v, _: np.maximum(v, 0)
    betas = rcp.solve_split(*updates, y, memory=0, max_iterations=200).history.beta
    assert np.isclose(betas[1:] / betas[:-1], 1.05).any()


@pytest.mark.parametrize("seed", range(3))
def test_beta_does_not_climb_on_a_linear_program(seed):
    case = more_splits.KINDS["standard LP"](np.random.default_rng(seed))
    result = solve(case, memory=0, max_iterations=2000)
    assert examples.solved(result.x, case)
    assert result.history.beta[100:].max() < 30 * norm(result.mu) / norm(result.z)


def test_beta_does_not_run_away_on_the_overdamped_plant():
    problem = relay_problem(0, 7, rcp.Plant((1,), (4, 5, 1), delay=3))
    result = rcp.solve_split(*as_split(problem), max_iterations=600)
    assert not result.converged and result.history.beta[-1] < 1e9


def test_it_steers_each_run_of_the_papers_solver_on_its_own():
    problems, rule = [relay_problem(seed, 20) for seed in range(4)], rcp.SufficientDescent()
    for problem, result in zip(problems, rcp.solve_many(problems, penalty=rule), strict=True):
        assert result.converged
        assert_array_equal(result.history.beta, rcp.solve(problem, penalty=rule).history.beta)
        assert_allclose(result.theta, rcp.solve(problem).theta, atol=1e-5)


def test_it_takes_the_steps_of_a_single_problem():
    problem, rule = relay_problem(0, 20), rcp.SufficientDescent()
    start = rcp.kernel_estimate(problem.phi, problem.y)
    state, betas, remembered = rcp.initial_state(problem, start), [1.0], {}
    for iteration in range(29):
        step = rcp.admm_step(problem, state, betas[-1])
        step.iteration, step.state = iteration, remembered
        state = step.after
        betas.append(float(rule.next_beta(step)))
    assert_allclose(betas, rcp.solve(problem, start, rule, 1, 0, 30).history.beta)


def test_a_factor_that_cannot_raise_beta_is_refused():
    with pytest.raises(ValueError, match="rho is 1"):
        rcp.SufficientDescent(1)
