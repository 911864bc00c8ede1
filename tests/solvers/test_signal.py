"""The finish of `solve_low_rank`, against known signals, finite differences and SciPy."""

import tracemalloc

import numpy as np
import pytest
from benchmarks import signals
from benchmarks.signals import beyond_rank
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize

import rcp_lib as rcp
from rcp_lib.experiments.study import solved
from rcp_lib.messages import collected_warnings, progress_shown_by
from rcp_toolbox.solvers.poles import gauss_newton, pole_search
from rcp_toolbox.solvers.poles.gauss_newton import Fit, Misfit, Quadratic, refined
from rcp_toolbox.solvers.structure import WeightedMatrix

pytestmark = pytest.mark.filterwarnings("error")
K = np.arange(300)
X = K / 300
KNOWN = {
    "cubic": (1 + X - 3 * X**2 + 2.5 * X**3, 4),
    "sextic": (np.polynomial.legendre.legval(2 * X - 1, np.ones(7)), 7),
    "repeated pair": (X * np.cos(0.3 * K), 4),
    "nearly repeated": ((0.99**K - 0.990001**K) * 3e4, 2),
    "close frequencies": (np.cos(0.3 * K) + np.cos(0.303 * K + 1), 4),
    "odd, negative and growing": ((-0.99) ** K + np.exp(3 * X - 3) * np.cos(K), 3),
}
GAPS = {
    "none": K < 0,
    "ends": (K < 40) | (K > 240),
    "long": (K > 80) & (K < 200),
    "scattered": np.random.default_rng(0).random(300) < 0.5,
}


def noisy(clean, noise=0.01, seed=0):
    return clean + noise * np.random.default_rng(seed).standard_normal(len(clean))


def cost(theta, y):
    return np.nansum((y - theta) ** 2)


@pytest.mark.parametrize("dense", [False, True])
def test_the_quadratic_model_agrees_with_central_differences(dense):
    """The poles hold each kind of cluster: real, complex, single, close, decaying and growing."""
    rng = np.random.default_rng(0)
    upper = np.array([0.9, 0.91, 1.04]) * np.exp(1j * np.array([1, 1.05, 2.2]))
    poles = np.r_[upper, 0.9 + 0.02j, 0.85, -1.05]
    phi = rng.standard_normal((90, 80)) if dense else 1.0 * (rng.random(80) > 0.2)
    clean = (poles[:, None] ** K[:80]).real.sum(axis=0)
    misfit = Misfit(phi, noisy(phi @ clean if dense else phi * clean, 1e-4))
    fit = Fit(misfit, poles)
    assert sorted(len(cluster.poles) for cluster in fit.clusters) == [1, 1, 2, 3]
    model = Quadratic(fit)
    for direction in rng.standard_normal((5, len(model.units))):
        step = 1e-5 * model.units * (direction @ model.axes)
        up, down = fit.moved(step).cost, fit.moved(-step).cost
        assert (down - up) / 4e-5 == pytest.approx(model.gradient @ direction, rel=1e-2)
        curvature = (up + down - 2 * fit.cost) / 2e-10
        assert curvature == pytest.approx(model.curvatures @ direction**2, rel=1e-4)


def test_the_model_has_the_exact_curvature_where_the_residual_is_large():
    y = noisy(0.3 * np.cos(K[:60]) + 0.97 ** K[:60], noise=0.5)
    fit, _ = refined(Fit(Misfit(np.ones(60), y), np.array([np.exp(1j), 0.97])))
    model = Quadratic(fit)
    for axis, curvature in zip(model.axes, model.curvatures, strict=True):
        up, down = (fit.moved(h * model.units * axis).cost for h in (1e-3, -1e-3))
        assert (up + down - 2 * fit.cost) / 2e-6 == pytest.approx(curvature, rel=1e-4)


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("name", KNOWN)
def test_known_signals_come_back_exactly_or_beat_the_truth_in_noise(name, gaps):
    clean, rank = KNOWN[name]
    exact = rcp.solve_low_rank(None, np.where(GAPS[gaps], np.nan, clean), rank)
    assert exact.converged
    assert_allclose(exact.theta, clean, atol=1e-7)
    y = np.where(GAPS[gaps], np.nan, noisy(clean))
    result = rcp.solve_low_rank(None, y, rank)
    assert result.converged and cost(result.theta, y) < cost(clean, y)
    assert beyond_rank(result.theta, rank) < 1e-11


@pytest.mark.parametrize(
    ("clean", "start", "truth"),
    [
        (0.9**K * np.cos(0.2 * K), [0.95, 0.6], [0.9 * np.exp(0.2j)]),
        (0.95**K - 2 * 0.6**K, [0.8 + 0.2j], [0.6, 0.95]),
        ((-0.3) ** K, [0.3], [-0.3]),
    ],
)
def test_steps_alone_turn_real_poles_into_a_pair_and_back_and_pass_zero(clean, start, truth):
    fit, stationary = refined(Fit(Misfit(np.ones(300), clean), np.array(start, dtype=complex)))
    assert stationary
    assert_allclose(np.sort(fit.poles), truth, atol=1e-9)


@pytest.mark.parametrize("start", [[np.exp(0.5j), np.exp(2.9j)], [np.exp(0.5j), 0.5, -0.5]])
def test_a_swap_finds_the_mode_that_steps_cannot_reach(start):
    y = np.cos(0.5 * K) + 0.3 * np.cos(1.7 * K) + 0.1 * np.cos(2.9 * K) + 0.5**K + (-0.5) ** K
    misfit = Misfit(np.ones(300), y)
    assert refined(Fit(misfit, np.array(start)))[0].cost > 12
    fit, swaps, _ = pole_search.search(misfit, [np.array(start)])
    assert swaps
    assert_allclose(np.sort(np.angle(fit.poles)), [0.5, 1.7], atol=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_the_search_goes_on_from_the_better_start(order, monkeypatch):
    monkeypatch.setattr(pole_search, "swaps", lambda fit: [])
    misfit = Misfit(np.ones(300), np.cos(0.5 * K) + 0.3 * np.cos(1.7 * K))
    fit, _, _ = pole_search.search(misfit, [np.exp([0.5j]), np.exp([1.7j])][::order])
    assert np.angle(fit.poles) == pytest.approx([0.5], abs=1e-3)


@pytest.mark.parametrize(("samples", "rank"), [(3, 1), (5, 2), (41, 20), (250, 5), (250, 30)])
def test_white_noise_gives_the_rank_and_a_stationary_point_every_time(samples, rank):
    y = noisy(np.zeros(samples), noise=1)
    result = rcp.solve_low_rank(None, y, rank)
    assert result.converged and beyond_rank(result.theta, rank) < 1e-12
    # At a stationary point the residual is orthogonal to each pᵏ and k pᵏ.
    span = np.linalg.svd(rcp.hankel(result.theta, (samples + 1) // 2))[0][:, :rank]
    poles = linalg.eigvals(np.linalg.lstsq(span[:-1], span[1:])[0])
    k = K[:samples]
    powers = np.array([pole ** (k if abs(pole) < 1 else k - k[-1]) for pole in poles])
    for tangent in (*powers, *(k * powers)):
        assert abs(tangent @ (y - result.theta)) < 1e-4 * np.linalg.norm(tangent)
    assert_array_equal(rcp.solve_low_rank(None, y, rank).theta, result.theta)


def test_a_dense_spectrum_at_a_high_rank_is_fitted_to_the_noise():
    chirp = np.sin(np.arange(600) ** 2 / 2000)
    result = rcp.solve_low_rank(None, noisy(chirp), 40)
    assert result.converged and beyond_rank(result.theta, 40) < 1e-12
    assert cost(result.theta, noisy(chirp)) < cost(chirp, noisy(chirp))


def test_rank_one_comes_within_a_hundredth_of_the_global_minimum_of_a_scan():
    poles = np.tan(np.linspace(-1.57, 1.57, 20_001))
    curves = poles[:, None] ** K[:12]
    curves /= np.linalg.norm(curves, axis=1, keepdims=True)
    for seed in range(10):
        y = noisy(np.zeros(12), 1, seed)
        least = y @ y - np.max((curves @ y) ** 2)
        assert cost(rcp.solve_low_rank(None, y, 1).theta, y) < 1.01 * least


@pytest.mark.parametrize("samples", [60, 300])
def test_spare_modes_do_not_blow_up_in_a_gap(samples):
    clean = np.cos(0.3 * K[:samples])
    for noise, error in (0, 1e-9), (0.01, 0.1):
        y = noisy(clean, noise)
        y[-samples // 4 :] = np.nan
        assert_allclose(rcp.solve_low_rank(None, y, 5).theta, clean, atol=error)
    assert_array_equal(rcp.solve_low_rank(None, 0 * y, 5).theta, 0)


def test_a_true_mode_may_be_large_in_a_gap_and_the_message_says_so():
    result = rcp.solve_low_rank(None, np.where(K < 40, np.nan, 0.8**K), 1)
    assert_allclose(result.theta, 0.8**K, atol=1e-8)
    assert "In a gap" in result.message
    assert "do not determine" in rcp.solve_low_rank(None, np.where(K < 3, 1, np.nan), 2).message


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_units_change_nothing(unit):
    y = noisy(KNOWN["close frequencies"][0])
    plain = rcp.solve_low_rank(None, y, 4).theta
    assert_allclose(rcp.solve_low_rank(None, unit * y, 4).theta / unit, plain, atol=1e-7)


def peak_megabytes(function, *arguments):
    tracemalloc.start()
    try:
        return function(*arguments), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_mode_grows_through_100_000_samples_with_gaps_in_little_memory():
    k = np.arange(100_000)
    clean = np.exp(0.02 * (k - k[-1])) + np.cos(0.3 * k)
    y = noisy(clean)
    y[30_000:50_000] = np.nan
    result, peak = peak_megabytes(rcp.solve_low_rank, None, y, 3)
    assert result.converged and peak < 100
    assert_allclose(result.theta, clean, atol=0.01)
    assert (result.evaluations, result.iterations) == (0, 1)
    assert result.history.combined[-1] < 1e-10 and solved(result)  # released programs read these
    assert "ADMM was not used" in result.message


def test_an_identity_its_rows_and_a_hankel_pattern_are_the_same_as_none():
    _, y = signals.long_signal(2600, seed=0)
    theta, identity = rcp.solve_low_rank(None, y, 6).theta, np.eye(2600)
    result, peak = peak_megabytes(rcp.solve_low_rank, identity, y, 6)
    assert peak < identity.nbytes / 2e6
    assert_array_equal(result.theta, theta)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(y)))
    assert_allclose(rcp.solve_low_rank(-2 * identity[rows], y[rows], 6).theta, -theta / 2, 0, 1e-6)
    for columns in (7, 2000):
        pattern = rcp.hankel_pattern(2600, columns)
        assert_array_equal(rcp.solve_low_rank(None, y, 6, pattern).theta, theta)


@pytest.mark.parametrize("direct", [False, True])
def test_any_phi_with_a_free_element_agrees_with_scipy(direct):
    rng = np.random.default_rng(0)
    phi = rng.standard_normal((90, 21))
    if direct:  # repeated readings, of unequal weight
        phi *= np.eye(21)[K[:90] % 21]

    def theta(x):
        return np.r_[x[0], x[1] * x[2] ** K[:20]]

    y = noisy(phi @ theta([5, 1, 0.8]), 0.1)
    best = optimize.least_squares(lambda x: y - phi @ theta(x), [5, 1, 0.8], ftol=1e-14).x
    result = rcp.solve_low_rank(phi, y, 1, 1 + rcp.hankel_pattern(20, 4))
    assert_allclose(result.theta, theta(best), atol=1e-6)
    assert beyond_rank(result.theta[1:], 1) < 1e-14


def test_other_patterns_get_no_finish():
    y = noisy(0.9 ** K[:24])
    hankel = rcp.hankel_pattern(24, 6)
    for pattern in rcp.hankel_pattern(12, 4, 2), hankel[:, ::-1], hankel - 1, hankel % 12:
        alone = rcp.solve_low_rank(None, y, 2, pattern, finish=False)
        assert_array_equal(rcp.solve_low_rank(None, y, 2, pattern).theta, alone.theta)


@pytest.mark.parametrize(
    "option",
    [
        {"theta0": np.cos(K[:210])},
        {"penalty": rcp.Multiplicative()},
        {"max_iterations": 500},
        {"keep_iterates": True},
    ],
)
def test_an_experiment_runs_admm_on_a_long_signal_too(option):
    y = noisy(np.cos(K[:210]))
    result = rcp.solve_low_rank(None, y, 2, **option)
    alone = rcp.solve_low_rank(np.eye(210), y, 2, finish=False, **option)
    assert result.evaluations == alone.evaluations > 0
    assert_array_equal(result.history.beta, alone.history.beta)
    assert beyond_rank(result.theta, 2) < 1e-14 < beyond_rank(alone.theta, 2)


def test_a_rule_that_fails_is_reported():
    class Negative:
        def next_beta(self, step):
            return -1.0

    result = rcp.solve_low_rank(None, noisy(np.cos(K[:40])), 2, penalty=Negative())
    assert result.status == "diverged" and "penalty rule" in result.message


def test_a_finish_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(pole_search, "START_STEPS", 1)
    monkeypatch.setattr(pole_search, "SEARCH_STEPS", 1)
    monkeypatch.setattr(gauss_newton.refined, "__defaults__", (gauss_newton.TOLERANCE, 1))
    result = rcp.solve_low_rank(None, noisy(np.zeros(300), 1), 6)
    assert result.status == "iteration limit" and beyond_rank(result.theta, 6) < 1e-13
    assert "after 2 Gauss-Newton steps" in result.message and "further swaps" in result.message


@pytest.mark.parametrize("radius", [0.99, 1.01])
@pytest.mark.parametrize("angle", [-1.7, 0, 1.7])
def test_the_scan_of_a_complex_residual_finds_a_line_on_its_own_side(radius, angle):
    pole = radius * np.exp(1j * angle)
    fit = Fit(Misfit(np.ones(300), np.exp(0.5j * K) + 0.01 * pole**K), np.exp([0.5j]))
    strongest = max(pole_search.additions(fit), key=lambda change: change.size)
    assert strongest.poles == pytest.approx([pole], abs=0.02)
    assert 0.6 * fit.cost < strongest.size < 1.01 * fit.cost


@pytest.mark.parametrize(
    ("call", "label"),
    [
        (lambda y: rcp.solve_low_rank(None, y, 4), "solve_low_rank"),
        (lambda y: rcp.solve_low_rank(None, y[:60], 4, finish=False), "solve_low_rank"),
        (lambda y: rcp.modes(y + 0j, 4), "modes"),
    ],
)
def test_a_long_run_shows_its_progress(call, label, monkeypatch):
    for module in "low_rank", "poles.modal":
        monkeypatch.setattr(f"rcp_toolbox.solvers.{module}.QUIET_SECONDS", 0)
    monkeypatch.setattr("rcp_lib.messages.REFRESH_SECONDS", 0)
    bars = []
    with progress_shown_by(bars.append), collected_warnings():
        call(noisy(np.cos(K)))
    assert all(any(bar.endswith(f"{label}: step {n}") for bar in bars) for n in range(1, 8))


def test_steps_that_all_fail_are_not_taken_for_convergence(monkeypatch):
    monkeypatch.setattr(Fit, "moved", lambda fit, step: fit)
    _, stationary = refined(Fit(Misfit(np.ones(300), 0.9**K), np.array([0.5 + 0j])))
    assert not stationary


def huge(*shape, value=1.0):
    return np.broadcast_to(value, shape)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rcp.solve_low_rank(None, huge(10**5, value=1j), 2), "complex.*solve_split"),
        (
            lambda: rcp.solve_low_rank(huge(10**4, 2000, value=1j), huge(10**4), 2),
            "complex.*solve_split",
        ),
        (lambda: rcp.solve_low_rank(None, huge(10**9), 2), "1,000,000 samples"),
        (lambda: rcp.solve_low_rank(None, huge(10**5), 1000), "times rank.*solve_split"),
        (lambda: rcp.solve_low_rank(huge(10**5, 10**5), huge(10**5), 2), "2500.*solve_split"),
        (lambda: rcp.solve_low_rank(None, huge(10**5), 2, keep_iterates=True), "2500.*solve_split"),
        (lambda: rcp.solve_low_rank(None, huge(2400), 400, finish=False), "places.*solve_split"),
        (lambda: rcp.solve_low_rank(None, huge(9), 2, huge(10**6, 10**6, value=0)), "places"),
        (lambda: rcp.solve_low_rank(1e-200 * np.eye(9), huge(9, value=1e200), 1), "range"),
        (lambda: rcp.solve_low_rank(huge(5000, 500, value=np.nan), huge(5000), 1), r"phi\[0:500"),
        (lambda: rcp.hankel_pattern(10**12, 10**6), "places"),
        (lambda: rcp.hankel_pattern(3, 2, 10**10, 10**10), "places"),
        (lambda: rcp.modes(huge(10**9), 2), "1,000,000 samples"),
    ],
)
def test_a_refusal_allocates_little(call, message):
    refusal, peak = peak_megabytes(pytest.raises, ValueError, call)
    assert refusal.match(message) and peak < 30


def test_a_wide_matrix_is_weighted_in_bounded_memory(monkeypatch):
    monkeypatch.setattr("rcp_toolbox.solvers.structure.CHUNK", 10_000)
    _, peak = peak_megabytes(WeightedMatrix, rcp.hankel_pattern(200, 100), np.eye(200))
    assert peak < 4  # a list of each chunk's sum would take 16


def test_a_tall_pattern_is_reweighted_in_bounded_memory():
    pattern = np.random.default_rng(0).integers(-1, 400, (50_000, 2))
    matrix = WeightedMatrix(pattern, np.eye(400))
    product, peak = peak_megabytes(matrix.times_vector, np.array([1.0, 2.0]))
    assert peak < 20  # held densely it would take 160
    theta = noisy(np.zeros(400))
    assert_allclose(product @ theta, matrix.apply(theta) @ [1, 2], atol=1e-12)


@pytest.mark.skipif(not signals.FOLDER, reason="RCP_MEASURED_DIR is not set")
@pytest.mark.parametrize(("name", "rank"), signals.BEST_COSTS)
def test_measured_signals_reach_the_best_known_cost(name, rank):
    y = signals.measured(name)
    result = rcp.solve_low_rank(None, y, rank)
    assert result.converged and beyond_rank(result.theta, rank) < 1e-12
    assert cost(result.theta, y) < 1.005 * signals.BEST_COSTS[name, rank]
