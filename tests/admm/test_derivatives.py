import numpy as np
import pytest
from dense_reference import Dense
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rcp_lib as rcp

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
seeds = st.integers(0, 2**32 - 1)


def central(function, x, h):
    """A five-point central difference."""
    return (8 * (function(x + h) - function(x - h)) - function(x + 2 * h) + function(x - 2 * h)) / (
        12 * h
    )


def agrees(analytic, numeric):
    return np.linalg.norm(analytic - numeric) <= 1e-6 * np.linalg.norm(numeric) + 1e-11


def with_singular_values(rng, rows, columns, sigma):
    u, v = (np.linalg.qr(rng.standard_normal((n, len(sigma))))[0] for n in (rows, columns))
    return u * sigma @ v.T


def truncated(matrix, rank):
    u, sigma, vt = np.linalg.svd(matrix, full_matrices=False)
    return u[:, :rank] * sigma[:rank] @ vt[:rank]


@seeded
@given(seeds, st.integers(1, 9), st.integers(1, 9))
def test_hankel_has_its_entries_and_its_adjoint(seed, rows, columns):
    rng = np.random.default_rng(seed)
    x, matrix = rng.standard_normal(rows + columns - 1), rng.standard_normal((rows, columns))
    hankel = rcp.hankel(x, columns)
    assert hankel.tolist() == [[x[i + j] for j in range(columns)] for i in range(rows)]
    assert np.sum(hankel * matrix) == pytest.approx(x @ rcp.hankel_adjoint(matrix))


@seeded
@given(seeds, st.integers(2, 9), st.integers(2, 9))
def test_du_dsigma_dv(seed, rows, columns):
    rng = np.random.default_rng(seed)
    sigma = np.cumsum(rng.uniform(0.3, 1, min(rows, columns)))[::-1]
    omega, along = with_singular_values(rng, rows, columns, sigma), rng.normal(size=(rows, columns))
    reference = np.linalg.svd(omega, full_matrices=False)[0]

    def factors(t):
        u, values, vt = np.linalg.svd(omega + t * along, full_matrices=False)
        signs = np.sign(np.sum(u * reference, axis=0))
        return u * signs, values, vt.T * signs

    for k, analytic in enumerate(rcp.svd_derivative(omega, along)):
        assert agrees(analytic, central(lambda t, k=k: factors(t)[k], 0, 1e-4))


@seeded
@given(seeds, st.integers(2, 9), st.integers(2, 9), st.sampled_from([0, 0.5]), st.data())
def test_dz_survives_repeated_and_zero_singular_values(seed, rows, columns, dropped, data):
    rng, rank = np.random.default_rng(seed), data.draw(st.integers(1, min(rows, columns) - 1))
    sigma = np.where(np.arange(min(rows, columns)) < rank, 2, dropped)
    omega, along = with_singular_values(rng, rows, columns, sigma), rng.normal(size=(rows, columns))
    numeric = central(lambda t: truncated(omega + t * along, rank), 0, 1e-4)
    assert agrees(rcp.truncation_derivative(omega, along, rank), numeric)


@seeded
@given(seeds, st.integers(2, 7), st.integers(2, 7), st.sampled_from([1, 1e-4]), st.data())
def test_dz_of_complex_matrices(seed, rows, columns, last_kept, data):
    rng, rank = np.random.default_rng(seed), data.draw(st.integers(1, min(rows, columns) - 1))
    start, along = rng.normal(size=(2, rows, columns, 2)) @ [1, 1j]
    u, _, vt = np.linalg.svd(start, full_matrices=False)
    sigma = last_kept * 0.5 ** (np.arange(len(vt)) - rank + 1)
    sigma[: rank - 1] = 2  # a small last kept value takes the path of the true SVD
    omega = u * sigma @ vt
    numeric = central(lambda t: truncated(omega + t * along, rank), 0, 1e-4 * last_kept)
    assert agrees(rcp.truncation_derivative(omega, along, rank), numeric)


def test_dz_takes_lists_and_the_extreme_ranks():
    omega, along = [[2, 0], [0, 1j]], [[1, 1], [1, 1]]
    off_diagonal = (4 + 2j) / 3
    wanted = [[1, off_diagonal], [off_diagonal, 0]]
    assert_allclose(rcp.truncation_derivative(omega, along, 1), wanted, atol=1e-15)
    assert_allclose(rcp.truncation_derivative(omega, along, 0), 0)
    assert_allclose(rcp.truncation_derivative(omega, along, 2), along)


@pytest.mark.parametrize(
    ("along", "rank", "message"),
    [
        (np.eye(2), -1, "rank is -1"),
        (np.eye(2), 1.5, "rank is 1.5"),
        (np.eye(3), 1, "one shape"),
        ("up", 1, "d_omega must hold numbers"),
    ],
)
def test_dz_names_a_bad_argument(along, rank, message):
    with pytest.raises(ValueError, match=message):
        rcp.truncation_derivative(np.diag([2, 1]), along, rank)


@pytest.mark.parametrize("seed", range(3))
def test_at_a_solution_dz_is_orthogonal_to_the_multiplier_far_below_rounding(seed):
    """The slope (29) takes this product. A formed projector V_r V_rᵀ leaves about 1e-17."""
    omega = with_singular_values(np.random.default_rng(seed), 48, 7, 0.7 ** np.arange(7))
    multiplier = omega - truncated(omega, 2)
    d_z = rcp.truncation_derivative(omega, multiplier, 2)
    assert abs(np.sum(d_z * multiplier)) < 1e-25


def test_the_papers_form_refuses_repeated_singular_values():
    with pytest.raises(ValueError, match="truncation_derivative"):
        rcp.svd_derivative(np.eye(3), np.ones((3, 3)))


def test_a_tiny_last_kept_singular_value_is_kept_accurately():
    theta = 0.9 ** np.arange(20) + 1e-9 * (-0.7) ** np.arange(20)
    problem = rcp.Problem(np.eye(20), theta, columns=6, rank=2)
    step = rcp.admm_step(problem, rcp.initial_state(problem, theta), 1.0)
    assert_allclose(problem.split(step.after.w)[0], -rcp.hankel(theta, 6), rtol=0, atol=1e-14)


def random_point(seed, rank, more_columns, more_rows, beta):
    rng, columns = np.random.default_rng(seed), rank + more_columns
    taps = columns + rank + more_rows - 1
    problem = rcp.Problem(rng.normal(size=(15, taps)), rng.normal(size=15), columns, rank)
    state = rcp.admm_step(problem, rcp.initial_state(problem, rng.normal(size=taps)), beta).after
    return problem, Dense(problem.phi, problem.y, columns, rank), state


@seeded
@given(
    seeds,
    st.integers(1, 4),
    st.integers(1, 5),
    st.integers(1, 8),
    st.floats(0.1, 100),
    st.booleans(),
)
def test_dw_and_the_slope(seed, rank, more_columns, more_rows, beta, extrapolated):
    problem, dense, state = random_point(seed, rank, more_columns, more_rows, beta)
    if extrapolated:  # as after an Anderson step: Qᵀμ = 0 holds, but θ is off the plain step's
        state = rcp.State(state.w, 1.1 * state.theta, 0.8 * state.mu)
    sigma = dense.svd(state.theta, state.mu, beta)[1]
    assume(sigma[rank] < 0.9 * sigma[rank - 1])
    step, h = rcp.admm_step(problem, state, beta), 2e-4 * beta
    d_z, d_e = problem.split(central(lambda b: dense.step(*state[1:], b)[0], beta, h))
    assert agrees(step.w_derivative[0], d_z) and agrees(step.w_derivative[1], d_e)
    assert agrees(step.slope, central(lambda b: dense.increment(*state, b), beta, h))
    assert step.increment == pytest.approx(dense.increment(*state, beta))


@pytest.mark.parametrize("seed", range(5))
def test_the_formula_as_printed_fails_and_the_corrected_one_passes(seed):
    _, dense, state = random_point(seed, 2, 2, 6, 3.0)
    numeric = central(lambda b: dense.increment(*state, b), 3.0, 1e-3)
    assert agrees(dense.paper_slope(*state, 3.0), numeric)
    assert not agrees(dense.paper_slope(*state, 3.0, as_printed=True), numeric)
