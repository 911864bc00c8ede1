import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import rcp_lib as rcp
from rcp_lib.admm.anderson import Anderson

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
BASIS = np.linalg.qr(RNG.standard_normal((20, 20))).Q
SLOW = BASIS * np.linspace(0, 0.99, 20) @ BASIS.T
B = RNG.standard_normal((20, 3)) + 1j * RNG.standard_normal((20, 3))


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_a_slow_linear_iteration_takes_a_fraction_of_the_steps(unit):
    def g(x):
        return SLOW @ x + unit * B

    plain, quick = (rcp.fixed_point(g, np.zeros((20, 3)), memory) for memory in (0, 5))
    assert plain.converged and quick.converged and quick.evaluations < plain.evaluations / 5
    assert_allclose(quick.x / unit, np.linalg.solve(np.eye(20) - SLOW, B), atol=1e-5)


@pytest.mark.parametrize("size", [1e-160, 1])
def test_changes_that_are_all_parallel_leave_the_system_solvable(size):
    direction = size * np.random.default_rng(0).standard_normal((1, 20_000))
    anderson = Anderson(10)
    for k in range(300):
        eta = direction * 0.99**k
        proposal = anderson.extrapolate(99 * eta, eta)
    if size == 1:  # the sequence tends to zero, and so does its extrapolation
        assert np.abs(proposal).max() < 1e-6
    else:
        assert_array_equal(proposal, 99 * eta)


def test_no_memory_is_the_plain_iteration():
    result = rcp.fixed_point(np.cos, [1.0], 0, max_iterations=3)
    assert_array_equal(result.x, np.cos(np.cos(np.cos([1.0]))))
    assert (result.status, result.evaluations, result.iterations) == ("iteration limit", 3, 3)


def test_the_safeguard_keeps_the_residuals_of_a_contraction_falling():
    """Far out g is nearly a shift, and a secant overshoots by far."""
    result = rcp.fixed_point(lambda x: x - np.arctan(x) - x / 100, [20.0, -7.0], memory=1)
    assert result.converged and np.all(np.diff(result.residuals) < 0)
    assert result.evaluations > result.iterations
    assert_allclose(result.x, 0, atol=1e-12)


@pytest.mark.parametrize("x0", [1e-3, -1e-3])
def test_a_fixed_point_that_repels_is_not_found(x0):
    result = rcp.fixed_point(lambda x: np.tanh(1.5 * x), x0)
    assert_allclose(result.x, np.sign(x0) * optimize.brentq(lambda x: np.tanh(1.5 * x) - x, 0.1, 1))


@pytest.mark.parametrize("seed", range(5))
def test_sinkhorns_scalings_stay_positive(seed):
    kernel, lowest = np.exp(-50 * np.random.default_rng(seed).random((8, 8))), []

    def g(u):
        lowest.append(u.min())
        return 1 / (kernel @ (1 / (u @ kernel)))

    rcp.fixed_point(g, np.ones(8), max_iterations=300)
    assert min(lowest) > 0


@pytest.mark.parametrize("root", [np.sqrt, math.sqrt])
def test_a_proposal_outside_the_domain_does_no_harm(root):
    tried = []

    def g(x):
        tried.append(float(x))
        return x * root(-x)

    assert_allclose(rcp.fixed_point(g, -0.3).x, 0, atol=1e-12)
    assert max(tried) > 0


def test_a_function_that_works_in_place_does_no_harm():
    x0 = np.ones(2)
    result = rcp.fixed_point(lambda x: np.cos(x, out=x), x0)
    assert_allclose(result.x, optimize.fixed_point(np.cos, 1.0))
    assert_array_equal(x0, 1)


@pytest.mark.parametrize("g", [lambda x: x + 1, lambda x: x + 1 + np.exp(-x), lambda x: x**2 + 1])
def test_a_function_without_a_fixed_point_never_converges(g):
    result = rcp.fixed_point(g, [1.0, 2.0], max_iterations=300)
    assert not result.converged and np.isfinite(result.x).all() and "damp" in result.message


@pytest.mark.parametrize("x0", [0.0, 1.0])
def test_a_fixed_point_at_zero_is_reached(x0):
    result = rcp.fixed_point(lambda x: np.sin(x) / 2, x0)
    assert result.converged and result.evaluations < 20 and abs(result.x) < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((3, [1.0]), "g is 3"),
        ((np.cos, [np.inf]), "x0 has missing"),
        ((np.sum, [1.0, 2.0]), r"g returned has shape \(\)"),
        ((np.cos, [1.0], -1), "memory is -1"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rcp.fixed_point(*arguments)
