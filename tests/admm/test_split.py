"""`solve_split` beside a literal loop, SciPy, pyproximal and cases with known answers."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from benchmarks import more_splits
from benchmarks.any_split import denoising, solve
from benchmarks.paper_split import as_split, relay_problem
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import rcp_lib as rcp
from rcp_lib.messages import progress_shown_by
from rcp_toolbox.solvers import examples

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
PHI, Y = RNG.standard_normal((30, 12)), RNG.standard_normal(30)
FIT, ZEROS = rcp.least_squares_step(PHI, Y), np.zeros(12)
NNLS = optimize.nnls(PHI, Y)[0]
DIFFERENCES = np.diff(np.eye(12), axis=0)
RULES = [
    rcp.SufficientDescent(),
    rcp.Constant(),
    rcp.Multiplicative(),
    rcp.ResidualBalancing(),
    rcp.SelfAdaptive(),
    rcp.SpectralGap(),
    rcp.ScaledBalancing(),
    rcp.RelativeBalancing(),
    rcp.BarzilaiBorwein(),
    rcp.SpectralRadius(),
]


def positive(v, beta):
    return np.maximum(v, 0)


def shrunk(v, beta):
    return np.sign(v) * np.maximum(np.abs(v) - 1 / beta, 0)


def near(y):
    return lambda v, beta: (y + beta * v) / (1 + beta)


def case_of(kind):
    return (examples.KINDS | more_splits.KINDS)[kind](np.random.default_rng(0))


def name(rule):
    return type(rule).__name__


class Counted:
    def __init__(self, update):
        self.update, self.calls = update, 0

    def __call__(self, v, beta):
        self.calls += 1
        return self.update(v, beta)


# What it solves


def test_the_ten_kinds_are_solved_with_no_settings():
    results = [(solve(case), case) for case in examples.cases(4, seed=11)]
    assert sum(r.converged and examples.solved(r.x, case) for r, case in results) >= 39
    assert np.median([r.evaluations for r, _ in results]) <= 60


@pytest.mark.parametrize("case", list(more_splits.cases(1, seed=11)), ids=lambda case: case.kind)
def test_other_kinds_are_solved_with_no_settings(case):
    result = solve(case)
    assert result.converged and examples.solved(result.x, case)


@pytest.mark.parametrize("columns", [7, 20])
def test_the_papers_problem_gives_the_papers_answer_with_less_work(columns):
    problems = [relay_problem(seed, columns) for seed in range(4)]
    ours = [rcp.solve_split(*as_split(problem)) for problem in problems]
    papers = rcp.solve_many(problems, max_iterations=2000)
    for result, paper in zip(ours, papers, strict=True):
        assert result.converged and norm(result.x - paper.theta) < 1e-4 * norm(paper.theta)
    assert sum(r.evaluations for r in ours) < sum(r.evaluations for r in papers)


@pytest.mark.parametrize("cost_unit", [1e-20, 1e-5, 1, 1e9])
@pytest.mark.parametrize("x_unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("kind", ["l0 regression", "phase retrieval", "basis pursuit"])
def test_no_unit_matters(kind, cost_unit, x_unit):
    case = more_splits._in_units(case_of(kind), cost_unit * x_unit**2, x_unit)
    result = solve(case)
    assert result.converged and examples.solved(result.x, case) and result.evaluations < 200


@pytest.mark.parametrize("curvature", [1e-25, 1e-13, 3e-4, 1, 17, 1e15, 1e25])
def test_the_scale_of_a_quadratic_is_its_curvature(curvature):
    def x_step(v, beta):
        return near(Y)(v, beta / curvature)

    result = rcp.solve_split(x_step, positive, Y, max_iterations=1)
    assert 0.7 < result.scale / curvature < 1.4
    assert result.history.beta[0] == 0.1 * result.scale


def test_the_steps_are_those_of_the_three_line_loop():
    case = case_of("spectrum")
    result = solve(case, memory=0, max_iterations=15)
    x, mu = case.start, 0
    for beta in result.history.beta:
        z, last = case.z_step(case.apply(x) + mu / beta, beta), x
        x = case.x_step(z - mu / beta, beta)
        mu = mu - beta * (z - case.apply(x))
    for found, wanted in [(result.x, x), (result.theta, x), (result.z, z), (result.mu, mu)]:
        assert found.shape == wanted.shape
        assert_allclose(found, wanted, atol=1e-10)
    assert_allclose(result.history.primal[-1], norm(z - case.apply(x)) ** 2)
    assert_allclose(result.history.dual[-1], norm(beta * case.apply(x - last)) ** 2)


def test_the_multiplier_is_minus_the_gradient_of_f():
    result = rcp.solve_split(FIT, positive, ZEROS, tolerance=1e-11)
    assert_allclose(result.z, NNLS, atol=1e-9)
    assert_allclose(result.mu, PHI.T @ (Y - PHI @ NNLS), atol=1e-8)


@pytest.mark.parametrize(
    ("x_step", "z_step", "x0", "wanted"),
    [
        (near(np.abs(Y)), positive, 0 * Y, np.abs(Y)),  # μ = 0
        (near(-np.abs(Y)), positive, Y, 0),  # x = 0
        (near(0), shrunk, Y, 0),  # both
        (near(0), shrunk, 0 * Y, 0),  # and from there
        (near(0), lambda v, _: np.maximum(v, 1), 0 * Y, 1),  # f's minimiser is the start
        (lambda v, _: v - v.mean() + 1, lambda v, _: np.minimum(v, 1), Y, 1),  # two projections
        (near(3.0), shrunk, 0.0, 2),  # a number
    ],
)
def test_degenerate_problems_converge(x_step, z_step, x0, wanted):
    result = rcp.solve_split(x_step, z_step, x0)
    assert result.converged and result.evaluations < 150
    assert result.x.shape == np.shape(x0)
    assert_allclose(result.x, wanted, atol=1e-4)


@pytest.mark.parametrize("beta0", [None, 20])
@pytest.mark.parametrize("seed", range(5))
def test_an_update_that_needs_a_large_beta_never_gets_a_smaller_one(seed, beta0):
    """An indefinite quadratic in a box."""
    rng = np.random.default_rng(seed)
    hessian, slope = rng.standard_normal((12, 12)), rng.standard_normal(12)
    hessian += hessian.T

    def x_step(v, beta):
        return linalg.cho_solve(linalg.cho_factor(hessian + beta * np.eye(12)), beta * v - slope)

    result = rcp.solve_split(x_step, lambda v, _: np.clip(v, -1, 1), ZEROS, beta0=beta0)
    assert result.converged
    assert_allclose(np.clip(result.z - hessian @ result.z - slope, -1, 1), result.z, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 1e3])
@pytest.mark.parametrize("seed", range(3))
def test_one_stiff_direction_does_not_hide_the_others(seed, unit):
    phi = np.r_[np.random.default_rng(seed).standard_normal((30, 12)), np.full((1, 12), 1e4)]
    y = np.r_[Y, 1e4]
    result = rcp.solve_split(
        rcp.least_squares_step(unit**0.5 * phi, unit**0.5 * y), positive, ZEROS
    )
    assert result.converged
    assert_allclose(result.z, optimize.nnls(phi, y)[0], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_huge_prices_do_not_hide_the_others(seed):
    prices = np.random.default_rng(seed).random((6, 6)) + 1e6 * np.eye(6)

    def x_step(v, beta):
        x = v - prices / beta
        return x - x.mean(axis=0) - x.mean(axis=1, keepdims=True) + x.mean() + 1 / 6

    result = rcp.solve_split(x_step, positive, np.zeros((6, 6)))
    assert result.converged
    assert_allclose(result.z[optimize.linear_sum_assignment(prices)], 1, atol=1e-3)


def test_updates_in_single_precision_converge():
    result = rcp.solve_split(
        lambda v, beta: FIT(v, beta).astype(np.float32), positive, ZEROS, tolerance=1e-9
    )
    assert result.converged and "1e-05" in result.message
    assert_allclose(result.z, NNLS, atol=1e-4)


def test_the_noise_of_an_update_does_not_drive_beta_up():
    noise = np.random.default_rng(0).standard_normal

    def x_step(v, beta):
        return FIT(v, beta) + 1e-8 * noise(12)

    result = rcp.solve_split(x_step, positive, ZEROS, tolerance=1e-12, max_iterations=1000)
    assert "more exact than the tolerance" in result.message
    assert result.history.beta[-1] < 1e4 * result.scale
    assert_allclose(result.z, NNLS, atol=1e-4)


# What it takes


def as_pylops(matrix):
    return pytest.importorskip("pylops").MatrixMult(matrix)


def as_duck(matrix):
    return SimpleNamespace(shape=matrix.shape, matvec=matrix.dot, rmatvec=matrix.T.dot)


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.ndarray.tolist,
        sparse.csr_array,
        sparse.coo_matrix,
        aslinearoperator,
        as_pylops,
        as_duck,
    ],
)
@pytest.mark.parametrize("shape", [(12,), (3, 4), (12, 1)])
def test_every_form_of_a_gives_the_answer_of_the_dual_problem(form, shape):
    y = Y[:12]
    dual = optimize.lsq_linear(DIFFERENCES.T, y, (-1, 1), "bvls", max_iter=100).x
    x_step = rcp.least_squares_step(np.eye(12), y, form(DIFFERENCES))
    result = rcp.solve_split(x_step, shrunk, np.zeros(shape), form(DIFFERENCES))
    assert_allclose(result.x, (y - DIFFERENCES.T @ dual).reshape(shape), atol=1e-5)


def test_pyproximals_operators_are_updates():
    pyproximal = pytest.importorskip("pyproximal")
    f = pyproximal.L2(as_pylops(PHI), Y, densesolver="numpy")
    result = rcp.solve_split(f, pyproximal.L1(sigma=2.0), ZEROS)
    theirs, _ = pyproximal.optimization.primal.ADMM(
        f, pyproximal.L1(sigma=2.0), ZEROS, tau=0.05, niter=500
    )
    assert_allclose(result.x, theirs, atol=1e-5)
    assert_allclose(rcp.solve_split(f.prox, pyproximal.L1(sigma=2.0).prox, ZEROS).x, result.x)

    matrix = rcp.solve_split(near(PHI), pyproximal.Nuclear(PHI.shape, sigma=5.0), 0 * PHI).x
    u, sigma, vt = np.linalg.svd(PHI, full_matrices=False)
    assert_allclose(matrix, u * np.maximum(sigma - 5, 0) @ vt, atol=1e-5)
    with pytest.raises(ValueError, match="knows nothing of apply"):
        rcp.solve_split(f, shrunk, ZEROS, DIFFERENCES)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_real_start_serves_for_complex_data(swapped):
    y = (Y[:12] + 1j * Y[12:24]).reshape(2, 3, 2)
    updates = near(y), lambda v, _: v / np.maximum(np.abs(v), 1)
    result = rcp.solve_split(*updates[:: -1 if swapped else 1], np.zeros(y.shape, int))
    assert_allclose(result.x, y / np.maximum(np.abs(y), 1), atol=1e-5)


def test_x_stays_real_under_a_complex_a():
    def x_step(v, beta):
        return near(Y)(np.fft.ifft(v, norm="ortho").real, beta)

    result = rcp.solve_split(x_step, shrunk, Y, lambda x: np.fft.fft(x, norm="ortho"))
    assert result.x.dtype == float and result.z.dtype == result.mu.dtype == complex
    assert_allclose(result.z, shrunk(np.fft.fft(Y, norm="ortho"), 1), atol=1e-5)


def test_an_image_takes_a_fixed_number_of_copies_of_itself():
    split = denoising(128, np.random.default_rng(0))
    tracemalloc.start()
    result = rcp.solve_split(*split, max_iterations=40)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.z.shape == (2, 128, 128) and peak < 100 * result.z.nbytes


# Rules


@pytest.mark.parametrize("memory", [0, 5])
@pytest.mark.parametrize("rule", RULES, ids=name)
def test_every_rule_works_and_all_its_calls_are_counted(rule, memory):
    x_step, z_step = Counted(FIT), Counted(positive)
    result = rcp.solve_split(x_step, z_step, ZEROS, penalty=rule, beta0=30, memory=memory)
    assert result.converged
    assert_allclose(result.x, NNLS, atol=1e-5)
    assert result.evaluations == max(x_step.calls, z_step.calls) >= result.history.evaluations[-1]
    assert len(result.history.evaluations) == result.iterations


def last_step(*split, **options):
    """Return the last step that a rule is handed, at a constant β."""
    steps = []

    class Catch:
        def next_beta(self, step):
            steps.append(step)
            return step.beta

    rcp.solve_split(*split, penalty=Catch(), **options)
    return steps[-1]


def test_the_slope_is_the_derivative_of_the_lagrangians_increment():
    x_step = rcp.least_squares_step(PHI, Y, DIFFERENCES)
    step = last_step(x_step, shrunk, ZEROS, DIFFERENCES, beta0=7, max_iterations=4)
    z0, x0, mu0 = (part[0] for part in step.before)

    def lagrangian(z, x, mu, beta):
        r = z - DIFFERENCES @ x
        return norm(Y - PHI @ x) ** 2 / 2 + np.abs(z).sum() - mu @ r + beta * r @ r / 2

    def increment(beta):
        z = shrunk(DIFFERENCES @ x0 + mu0 / beta, beta)
        x = x_step(z - mu0 / beta, beta)
        mu = mu0 - beta * (z - DIFFERENCES @ x)
        return lagrangian(z, x, mu, beta) - lagrangian(z0, x0, mu0, beta)

    assert_allclose(step.slope, (increment(7.0001) - increment(6.9999)) / 2e-4, rtol=1e-4)
    assert step.gap == 0
    with pytest.raises(ValueError, match="not f and g"):
        _ = step.increment


def test_the_gap_of_a_rank_is_the_ratio_of_its_singular_values():
    case = case_of("completion")
    step = last_step(case.x_step, case.z_step, case.start, beta0=1, max_iterations=3)
    sigma = np.linalg.svdvals((step.before.mu - step.offset).reshape(30, 30))
    assert_allclose(step.gap, sigma[3] / sigma[2], atol=0.02)


@pytest.mark.parametrize("rule", RULES, ids=name)
def test_a_loop_of_ones_own_gets_the_same_betas(rule):
    case = case_of("spectrum")
    x_step, z_step, apply = case.x_step, case.z_step, case.apply
    steer = rcp.steering(rule, x_step, z_step, case.start, apply)
    x, mu, betas = case.start, 0, [0.05]
    for _ in range(24):
        beta = betas[-1]
        z = z_step(apply(x) + mu / beta, beta)
        x = x_step(z - mu / beta, beta)
        mu = mu - beta * (z - apply(x))
        betas.append(steer(x, z, mu, beta))
    result = solve(case, penalty=rule, beta0=0.05, memory=0, max_iterations=25, tolerance=0)
    assert_allclose(betas, result.history.beta, rtol=1e-6)


# How it ends


@pytest.mark.parametrize("memory", [0, 10])
@pytest.mark.parametrize("beta", [1e7, 1e13, 1e25])
@pytest.mark.parametrize("kind", ["sphere", "phase retrieval", "stiff inequality QP", "spectrum"])
def test_a_run_that_a_huge_beta_freezes_says_so(kind, beta, memory):
    options = {"penalty": rcp.Constant(), "beta0": beta, "memory": memory}
    result = solve(case_of(kind), max_iterations=200, **options)
    assert result.status == "iteration limit"
    assert "frozen" in result.message and "beta0" in result.message


@pytest.mark.parametrize("beta", [1e-9, 1e9])
def test_the_default_rule_recovers_from_a_wrong_start(beta):
    result = rcp.solve_split(FIT, positive, ZEROS, beta0=beta)
    assert result.converged
    assert_allclose(result.x, NNLS, atol=1e-5)


def test_a_local_minimum_that_a_huge_beta_has_kept_comes_with_a_remedy():
    result = solve(case_of("signs"), beta0=1e6)
    assert result.converged and "leave out beta0" in result.message


def test_a_run_that_cycles_says_so():
    result = solve(case_of("signs"), penalty=rcp.Constant(), beta0=0.01, max_iterations=300)
    assert not result.converged and "cycle" in result.message and "larger β" in result.message


def test_a_run_that_is_only_cut_short_says_so():
    result = solve(case_of("lasso"), max_iterations=25)
    assert not result.converged and "raise max_iterations" in result.message


@pytest.mark.parametrize("memory", [0, 10])
@pytest.mark.parametrize(
    "x_step",
    [
        lambda v, beta: v + np.abs(Y) / beta,  # unbounded
        lambda v, beta: np.minimum(near(Y)(v, beta), -1),  # infeasible
        lambda v, beta: np.minimum(v, -1),  # and with no cost
    ],
)
def test_a_problem_without_a_solution_never_converges(x_step, memory):
    assert not rcp.solve_split(x_step, positive, Y, memory=memory, max_iterations=1000).converged


def test_a_rule_that_gives_no_beta_ends_the_run_with_its_last_x():
    rule = SimpleNamespace(next_beta=lambda step: -1)
    result = rcp.solve_split(FIT, positive, ZEROS, penalty=rule)
    assert result.status == "diverged" and "x is the last finite iterate" in result.message


def test_a_tolerance_of_zero_runs_on_without_harm():
    case = case_of("sphere")
    result = solve(case, tolerance=0, max_iterations=1500)
    assert result.iterations == 1500 and examples.solved(result.x, case)
    assert result.history.beta[-1] < 100 * result.scale


def test_a_callback_watches_and_stops_but_cannot_meddle():
    seen = []

    def callback(iterate):
        seen.append((iterate.iteration, iterate.beta, iterate.primal, iterate.x.copy()))
        iterate.x[:], iterate.z[:], iterate.mu[:] = 9, 9, 9
        return iterate.iteration == 6

    result = rcp.solve_split(FIT, positive, ZEROS, callback=callback)
    counts, betas, primals, xs = zip(*seen, strict=True)
    assert (result.status, result.converged, counts) == ("stopped", False, (1, 2, 3, 4, 5, 6))
    assert_array_equal([betas, primals], [result.history.beta, result.history.primal])
    assert_array_equal(result.x, xs[-1])
    assert_allclose(result.x, rcp.solve_split(FIT, positive, ZEROS, max_iterations=6).x)


def test_only_a_long_run_shows_progress(monkeypatch):
    shown = []
    with progress_shown_by(shown.append):
        monkeypatch.setattr("rcp_lib.admm.splits.solver.QUIET_SECONDS", 1e6)
        rcp.solve_split(FIT, positive, ZEROS)
        assert not shown
        monkeypatch.setattr("rcp_lib.admm.splits.solver.QUIET_SECONDS", 0)
        result = rcp.solve_split(FIT, positive, ZEROS)
    assert f"solve_split: step {result.iterations}" in shown[-1]


# Updates that misbehave


def in_place(function):
    """Spoil the argument, and answer in one buffer each time."""
    buffers = []

    def careless(v, *beta):
        answer = function(v, *beta)
        v[:] = np.nan
        buffers.append(answer)
        buffers[0][:] = answer
        return buffers[0]

    return careless


@pytest.mark.parametrize("rule", [rcp.SufficientDescent(), rcp.SelfAdaptive()], ids=name)
def test_functions_that_work_in_place_do_no_harm(rule):
    functions = rcp.least_squares_step(PHI, Y, DIFFERENCES), shrunk, np.diff
    x0 = np.ones(12)
    x_step, z_step, apply = (in_place(each) for each in functions)
    found = rcp.solve_split(x_step, z_step, x0, apply, penalty=rule)
    assert_array_equal(found.x, rcp.solve_split(*functions[:2], x0, np.diff, penalty=rule).x)
    assert_array_equal(x0, 1)


@pytest.mark.parametrize("rule", [rcp.SufficientDescent(), rcp.SpectralGap()], ids=name)
@pytest.mark.parametrize("good_calls", [0, 9])
@pytest.mark.parametrize("culprit", ["x_step", "z_step"])
def test_an_update_that_returns_nan_is_named(culprit, good_calls, rule):
    updates = {"x_step": FIT, "z_step": lambda v, _: np.maximum(np.asarray_chkfinite(v), 0)}
    good = updates[culprit]
    bad = Counted(lambda v, beta: good(v, beta) * (1 if bad.calls <= good_calls else np.nan))
    result = rcp.solve_split(**updates | {culprit: bad}, x0=ZEROS, penalty=rule)
    assert result.status == "diverged" and f"{culprit} returned NaN" in result.message
    assert np.isfinite([result.x, result.z, result.mu]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"z_step": lambda v, beta: 1 / 0}, r"z_step\(v, beta\) raised ZeroDivisionError"),
        ({"x_step": lambda v: v}, r"x_step\(v, beta\) raised TypeError"),
        ({"z_step": lambda v, beta: v[:, None]}, r"z_step returned has shape \(12, 1\)"),
        ({"x_step": lambda v, beta: v.sum()}, r"x_step returned has shape \(\)"),
        ({"x_step": lambda v, beta: None}, "x_step returned must hold numbers.*None"),
        ({"z_step": 3}, "z_step is 3"),
        ({"x0": [1, np.nan]}, "x0 has missing"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": None}, "x0 must hold numbers"),
        ({"apply": np.eye(5)}, r"apply has shape \(5, 5\)"),
        ({"apply": lambda x: x[99]}, r"apply\(x\) raised IndexError"),
        ({"apply": lambda x: x * np.nan}, r"apply\(x0\) has missing"),
        ({"beta0": 0}, "beta0 is 0"),
        ({"memory": -1}, "memory is -1"),
        ({"penalty": rcp.SufficientDescent}, "penalty is"),
        ({"callback": 1}, "callback is 1"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        rcp.solve_split(**{"x_step": FIT, "z_step": positive, "x0": ZEROS} | changes)
