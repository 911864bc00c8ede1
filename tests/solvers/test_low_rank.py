"""`solve_low_rank` against dense equations, finite differences and answers in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks import low_rank
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize

import rcp_lib as rcp
from rcp_lib.admm.loop import iterate
from rcp_toolbox.solvers.low_rank_step import LowRankForm
from rcp_toolbox.solvers.structure import WeightedMatrix, hankel_blocks

CASES = list(low_rank.cases(30, seed=5))


def odd_form():
    """A pattern with repeats, a zero and a free element, under a Φ with an empty column."""
    rng = np.random.default_rng(0)
    pattern = rng.permutation(np.r_[np.arange(11), rng.integers(0, 11, 18), -1]).reshape(6, 5)
    phi, y = rng.standard_normal((30, 12)) * (np.arange(12) != 4), rng.standard_normal(30)
    matrix = WeightedMatrix(pattern, phi.T @ phi)
    form = LowRankForm(phi.T @ phi, phi.T @ y, matrix, 2)
    state = rcp.initial_state(form, rng.standard_normal((1, 12)))
    dense = np.kron(np.diag(matrix.left[:, 0]), matrix.right.T) @ np.eye(13, 12)[pattern.ravel()]
    return form, form.step(state, np.array([3.0])).after, dense, phi, y / form.size


@pytest.mark.parametrize("beta", [0.5, 20])
def test_a_step_follows_the_dense_equations(beta):
    form, state, a, phi, y = odd_form()
    theta, mu = form.basis @ state.theta[0], state.mu[0]
    u, sigma, vt = np.linalg.svd((mu / beta - a @ theta).reshape(6, 5))
    z = (u[:, :2] * sigma[:2] @ vt[:2]).ravel()
    new = np.linalg.solve(2 * phi.T @ phi + beta * a.T @ a, 2 * phi.T @ y + a.T @ (mu - beta * z))

    def lagrangian(z, theta, mu):
        r = z + a @ theta
        return np.sum((y - phi @ theta) ** 2) - mu @ r + beta * r @ r / 2

    step, new_mu = form.step(state, np.array([beta])), mu - beta * (z + a @ new)
    assert_allclose(form.basis @ step.after.theta[0], new, atol=1e-9)
    assert_allclose(step.after.mu[0], new_mu, atol=1e-9)
    assert_allclose(step.gap, sigma[2] / sigma[1])
    assert_allclose(step.dual, np.sum((beta * a @ (new - theta)) ** 2))
    assert_allclose(step.increment, lagrangian(z, new, new_mu) - lagrangian(state.w[0], theta, mu))


@pytest.mark.parametrize("beta", [0.5, 3, 20])
@pytest.mark.parametrize("extrapolated", [False, True])
def test_the_slope_agrees_with_central_differences(beta, extrapolated):
    form, state, *_ = odd_form()
    if extrapolated:
        state = state._replace(theta=state.theta + 0.1, mu=0.7 * state.mu + 0.05)
    low, middle, high = (form.step(state, np.array([beta + h])) for h in (-1e-5, 0, 1e-5))
    assert_allclose(middle.slope, (high.increment - low.increment) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("penalty", [rcp.SpectralGap(), rcp.SelfAdaptive()])
def test_admm_alone_reaches_the_optimum_of_a_parametric_fit(penalty):
    results = [rcp.solve_low_rank(c.phi, c.y, c.rank, penalty=penalty, finish=False) for c in CASES]
    assert sum(map(low_rank.solved, (each.theta for each in results), CASES)) >= 29
    assert np.median([each.evaluations for each in results]) < 30


def test_with_the_finish_every_case_is_solved_and_has_the_rank_to_rounding():
    for case in CASES:
        result = rcp.solve_low_rank(case.phi, case.y, case.rank)
        assert result.converged and low_rank.solved(result.theta, case)
        sigma = linalg.svdvals(rcp.hankel(result.theta, 20))
        assert sigma[case.rank] < 1e-13 * sigma[0]


@pytest.mark.parametrize("fault", ["higher cost", "not converged"])
@pytest.mark.parametrize("spoilt", [0, 1])
def test_the_better_of_two_starts_is_kept(spoilt, fault, monkeypatch):
    runs = []

    def spoiling(*arguments):
        (result,) = iterate(*arguments)
        if len(runs) == spoilt and fault == "higher cost":
            result = replace(result, theta=2 * result.theta)
        elif len(runs) == spoilt:
            result = replace(result, status="iteration limit")
        runs.append(result)
        return [result]

    monkeypatch.setattr("rcp_toolbox.solvers.low_rank.iterate", spoiling)
    case = CASES[19]  # it has gaps
    result = rcp.solve_low_rank(case.phi, case.y, case.rank, finish=False)
    assert result.history is runs[1 - spoilt].history
    assert result.converged and low_rank.solved(result.theta, case)
    assert result.evaluations == runs[0].evaluations + runs[1].evaluations


@pytest.mark.parametrize(("of_phi", "of_y"), [(1e-150, 1e100), (3e7, 1e-9)])
def test_units_change_nothing(of_phi, of_y):
    case = CASES[2]
    plain = rcp.solve_low_rank(case.phi, case.y, case.rank)
    scaled = rcp.solve_low_rank(of_phi * case.phi, of_y * case.y, case.rank)
    assert_allclose(scaled.theta * of_phi / of_y, plain.theta, atol=1e-8 * abs(plain.theta).max())
    assert scaled.evaluations == plain.evaluations


@pytest.mark.parametrize("shape", [(8, 5), (5, 8)])
def test_an_unstructured_matrix_gives_the_truncated_svd(shape):
    matrix = np.random.default_rng(0).standard_normal(shape)
    result = rcp.solve_low_rank(np.eye(40), matrix.ravel(), 2, np.arange(40).reshape(shape))
    u, sigma, vt = np.linalg.svd(matrix)
    assert_allclose(result.theta.reshape(shape), u[:, :2] * sigma[:2] @ vt[:2], atol=1e-5)


def test_a_matrix_is_completed():
    rng = np.random.default_rng(0)
    matrix = (rng.standard_normal((15, 2)) @ rng.standard_normal((2, 12))).ravel()
    seen = np.where(rng.random(180) < 0.6, matrix, np.nan)
    result = rcp.solve_low_rank(np.eye(180), seen, 2, np.arange(180).reshape(15, 12))
    assert_allclose(result.theta, matrix, atol=1e-6)


def test_a_sylvester_pattern_finds_a_common_root():
    exact = np.r_[np.poly([0.5, -1]), np.poly([0.5, 2])]
    pattern = [[0, 1, 2, -1], [-1, 0, 1, 2], [3, 4, 5, -1], [-1, 3, 4, 5]]
    theta = rcp.solve_low_rank(np.eye(6), exact + np.eye(6)[2] / 100, 3, pattern).theta
    assert np.roots(theta[:3]).max() == pytest.approx(np.roots(theta[3:]).min(), abs=1e-5)
    assert np.linalg.norm(theta - exact) < 0.01


def test_block_hankel_channels_may_have_any_units():
    rng = np.random.default_rng(0)
    c, b = rng.standard_normal((2, 3, 2))
    truth = np.einsum("km,mo,mi->koi", np.array([0.8, -0.5, 0.3]) ** np.arange(20)[:, None], c, b)
    noisy, pattern = (
        truth + 1e-3 * rng.standard_normal(truth.shape),
        rcp.hankel_pattern(20, 9, 2, 2),
    )
    units = np.tile(np.outer([1e-3, 10], [1, 1e4]).ravel(), 20)
    plain = rcp.solve_low_rank(np.eye(80), noisy.ravel(), 3, pattern)
    scaled = rcp.solve_low_rank(np.diag(1 / units), noisy.ravel(), 3, pattern)
    assert scaled.converged and scaled.evaluations < 2 * plain.evaluations
    assert_allclose(scaled.theta / units, plain.theta, atol=1e-5)
    assert np.linalg.norm(plain.theta - truth.ravel()) < np.linalg.norm(noisy - truth) / 2


def shared_modes(outputs, inputs, seed):
    """Return 60 noisy taps with two shared oscillations, and the cost of a fit from the truth."""
    rng = np.random.default_rng(seed)
    truth = np.r_[-0.01, 0.25, -0.02, 0.7, rng.standard_normal(4 * (outputs + inputs))]

    def taps(x):
        rates, c, b = np.split(x.copy().view(complex), [2, 2 + 2 * outputs])
        waves = np.exp(np.outer(np.arange(60), rates))
        return np.einsum("km,om,im->koi", waves, c.reshape(-1, 2), b.reshape(-1, 2)).real.ravel()

    y = taps(truth) + 0.2 * rng.standard_normal(60 * outputs * inputs)
    return y, 2 * optimize.least_squares(lambda x: y - taps(x), truth).cost


@pytest.mark.parametrize("columns", [5, 8, 56])
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (3, 1), (1, 2), (2, 3)])
def test_a_narrow_hankel_pattern_converges_to_the_parametric_fit(outputs, inputs, columns):
    y, best = shared_modes(outputs, inputs, seed=columns)
    order = np.random.default_rng(0).permutation(len(y))  # θ may be laid out in any way
    pattern = np.argsort(order)[rcp.hankel_pattern(60, columns, outputs, inputs)]
    result = rcp.solve_low_rank(None, y[order], 4, pattern, finish=False)
    assert result.converged and result.evaluations < 60 and "squarer" in result.message
    assert np.sum((y[order] - result.theta) ** 2) == pytest.approx(best, rel=1e-4)
    sigma = linalg.svdvals(result.theta[pattern])
    assert sigma[4] < 1e-5 * sigma[0]


def test_a_pattern_is_not_widened_where_that_would_ask_for_more():
    """With 2 blocks of 2 columns, a rank of 3 lets one channel be anything, if the other decays."""
    y = np.c_[np.random.default_rng(0).standard_normal(30), 0.9 ** np.arange(30)].ravel()
    result = rcp.solve_low_rank(None, y, 3, rcp.hankel_pattern(30, 2, inputs=2))
    assert_allclose(result.theta, y, atol=1e-6)


def test_only_a_block_hankel_pattern_is_taken_for_one():
    pattern = rcp.hankel_pattern(8, 3, 2, 3)
    assert_array_equal(hankel_blocks(pattern), np.arange(48).reshape(8, 2, 3))
    spoilt = np.where(np.arange(12)[:, None] == 5, pattern[:, ::-1], pattern)
    for other in spoilt, pattern[1:], pattern[:, 1:], pattern[::-1], pattern - 1, pattern % 40:
        assert hankel_blocks(other) is None


def test_a_run_that_has_stalled_is_not_told_to_iterate_longer():
    y, _ = shared_modes(3, 1, seed=0)
    shuffled = rcp.hankel_pattern(60, 5, 3)[:, [1, 0, 2, 4, 3]]
    result = rcp.solve_low_rank(None, y, 4, shuffled)
    assert not result.converged and "nearer to square" in result.message
    assert "max_iterations" not in result.message


@pytest.mark.parametrize("rank", [2, 4])
def test_exact_data_come_back_to_rounding_even_if_the_rank_is_generous(rank):
    exact = 0.9 ** np.arange(40) * np.cos(np.arange(40))
    result = rcp.solve_low_rank(np.eye(40), exact, rank)
    assert result.converged
    assert_allclose(result.theta, exact, atol=1e-9)
    assert_array_equal(rcp.solve_low_rank(np.eye(40), 0 * exact, rank).theta, 0)


def test_an_element_outside_the_pattern_is_free():
    y = np.r_[9, 0.5 ** np.arange(10)]
    theta = rcp.solve_low_rank(np.eye(11, 12), y, 1, 1 + rcp.hankel_pattern(10, 4)).theta
    assert_allclose(theta, np.r_[y, 0], atol=1e-8)


def test_it_says_when_it_has_not_converged_and_has_the_rank_when_it_has():
    case = CASES[2]
    start = case.theta.copy()
    cut = rcp.solve_low_rank(
        case.phi, case.y, 3, theta0=start, max_iterations=3, keep_iterates=True
    )
    assert not cut.converged and "max_iterations" in cut.message
    assert_allclose(cut.history.theta[-1], cut.theta)
    assert_array_equal(start, case.theta)
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(size=30)
        result = rcp.solve_low_rank(np.eye(30), noise, 3, finish=False)
        sigma = linalg.svdvals(rcp.hankel(result.theta, 15))
        assert not result.converged or sigma[3] < 1e-5 * sigma[0]


def test_a_rule_sees_nothing_as_long_as_the_record():
    class Spy:
        def next_beta(self, step):
            held = [*vars(step).values(), *step.after, *vars(step.problem).values()]
            assert max(np.size(each) for each in held if isinstance(each, np.ndarray)) < 1000
            return step.beta

    phi = np.random.default_rng(0).standard_normal((5000, 12))
    y = phi @ 0.5 ** np.arange(12) + phi[::-1, 0]
    assert rcp.solve_low_rank(phi, y, 1, penalty=Spy()).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(6), np.ones(6), 3), "rank is 3"),
        ((np.eye(6), np.ones(5), 1), "6 rows"),
        ((np.eye(6), np.full(6, np.nan), 1), "No output"),
        ((np.eye(6), np.ones(6), 1, [[0, 1], [1, 6]]), "from 0 to 5"),
        ((np.eye(6), np.ones(6), 1, [[0, 1], [1]]), "different lengths"),
        ((np.eye(6), np.ones(6), 1, np.ones((3, 3))), "whole numbers"),
        ((np.ones((1, 3000)), [1], 1), "limit is 2500"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rcp.solve_low_rank(*arguments)
