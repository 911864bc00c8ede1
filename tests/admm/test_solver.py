import tracemalloc

import numpy as np
import pytest
from benchmarks.plain_loop import plain_solve
from dense_reference import Dense
from numpy.testing import assert_allclose, assert_array_equal

import rcp_lib as rcp

RULES = {
    "constant": (rcp.Constant(), lambda b, p, d, s: b),
    "multiplicative": (rcp.Multiplicative(1.1, 20), lambda b, p, d, s: min(1.1 * b, 20)),
    "balancing": (
        rcp.ResidualBalancing(3, 1.1, 1.05),
        lambda b, p, d, s: b * 1.1 if p > 3 * d else b / 1.05 if d > 3 * p else b,
    ),
    "self-adaptive": (rcp.SelfAdaptive(), lambda b, p, d, s: b * 1.05 if s < 0 else b / 1.02),
}


def relay_problem(seed=0, noise=0.1, length=60, **options):
    test = rcp.relay_test(seed=seed, noise=noise)
    return rcp.Problem.from_signals(test.u, test.y, length, 6, **options)


@pytest.mark.parametrize("memory", [0, 1, 5])
@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize(("seed", "columns", "free_taps"), [(0, 7, 0), (1, 20, 1)])
def test_solver_follows_the_dense_transcription(name, memory, seed, columns, free_taps):
    problem = relay_problem(seed, length=36, columns=columns, free_taps=free_taps)
    start, (rule, literal) = rcp.kernel_estimate(problem.phi, problem.y), RULES[name]
    dense = Dense(problem.phi, problem.y, columns, 2, free_taps)
    theta, rows, evaluations = dense.solve(start, literal, 2.0, memory, 25)
    result = rcp.solve(problem, start, rule, 2.0, memory, 25, tolerance=0)
    history = result.history
    assert_allclose(np.c_[history.primal, history.dual, history.beta], rows, rtol=1e-6)
    assert_allclose(result.theta, theta, atol=1e-9)
    assert (result.iterations, result.evaluations) == (25, evaluations)


@pytest.mark.parametrize("memory", [0, 5])
def test_the_benchmarks_plain_loop_does_the_same_work(memory):
    problem = relay_problem()
    start = rcp.kernel_estimate(problem.phi, problem.y)
    primals = plain_solve(problem, start, rcp.SelfAdaptive(), 1.0, memory, 40)[1]
    result = rcp.solve(problem, start, memory=memory, max_iterations=40)
    assert_allclose(result.history.primal, primals, rtol=1e-5)


def test_theorem_1_holds_after_each_step():
    problem = relay_problem(length=30)
    dense = Dense(problem.phi, problem.y, 7, 2)
    state = rcp.initial_state(problem, np.ones(24))
    for beta in (0.3, 5, 80, 1):
        state = rcp.admm_step(problem, state, beta).after
        assert_allclose(dense.q.T @ state.mu, 0, atol=1e-9)
        assert_allclose(
            state.theta, -np.linalg.pinv(dense.q) @ (state.w + dense.y_tilde), atol=1e-10
        )
        assert rcp.augmented_lagrangian(problem, state, beta) == pytest.approx(
            dense.lagrangian(*state, beta)
        )


@pytest.mark.filterwarnings("ignore:The rank has not been reached")  # at this loose tolerance
@pytest.mark.parametrize("memory", [0, 5])
def test_a_batch_gives_exactly_what_its_runs_give_alone(memory):
    other = rcp.relay_test(amplitude=0.5, hysteresis=0.2)
    problems = [relay_problem(seed, columns=columns) for seed in range(3) for columns in (7, 12)]
    problems += [rcp.Problem.from_signals(other.u, other.y, 60, 6), relay_problem(noise=0)]
    options = {"memory": memory, "max_iterations": 200, "tolerance": 1e-7}
    together = rcp.solve_many(problems, **options)
    assert len({result.iterations for result in together}) > 3
    for problem, result in zip(problems, together, strict=True):
        alone = rcp.solve(problem, **options)
        assert_array_equal(result.theta, alone.theta)
        assert_array_equal(result.history.dual, alone.history.dual)
        assert (result.message, result.evaluations) == (alone.message, alone.evaluations)


def test_workers_do_not_change_the_results():
    problems = [relay_problem(seed, columns=6 + seed % 2) for seed in range(4)]
    starts = [np.zeros(54)] * 4
    one, two = (rcp.solve_many(problems, starts, max_iterations=50, n_jobs=n) for n in (1, 2))
    assert_array_equal([each.theta for each in one], [each.theta for each in two])


def test_results_say_why_they_stopped():
    done = rcp.solve(relay_problem(columns=20))
    assert done.converged and done.message.startswith("Converged")
    assert done.history.combined[-1] < 1e-12 <= done.history.combined[:-1].min()
    cut = rcp.solve(relay_problem(), max_iterations=7, keep_iterates=True)
    assert not cut.converged and cut.iterations == 7 and "max_iterations" in cut.message
    assert_array_equal(cut.history.theta[-1], cut.theta)


def test_a_run_that_stops_without_the_rank_says_so():
    problem = relay_problem()
    tiny = problem.with_outputs(1e-6 * problem.y)
    with pytest.warns(UserWarning, match="rank has not been reached.* 1 of 2 runs") as caught:
        early, sound = rcp.solve_many([tiny, relay_problem(columns=20)])
    sigma = np.linalg.svdvals(rcp.hankel(early.theta, 7))
    assert (
        early.iterations == 1
        and f"σ3/σ2 of the Hankel matrix is {sigma[2] / sigma[1]:.2g}" in early.message
    )
    assert [each.filename for each in caught] == [__file__]
    assert sound.converged and "rank" not in sound.message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("y", [np.zeros(12), 0.5 ** np.arange(12)])
def test_a_lower_rank_than_was_asked_for_is_no_doubt(y):
    assert rcp.solve(rcp.Problem(np.eye(12), y, columns=5, rank=2), y).converged


class Sabotage:
    """Multiplies β by `factor` in runs whose first output is above 5."""

    def __init__(self, factor):
        self.factor = factor

    def next_beta(self, step):
        return step.beta * np.where(step.problem.y[:, 0] > 5, self.factor, 1.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("memory", [0, 5])
@pytest.mark.parametrize("factor", [1e40, 1e-100, -1, np.nan])
def test_a_diverging_run_stops_and_leaves_the_others_alone(factor, memory):
    good = relay_problem()
    bad = good.with_outputs(np.r_[9, good.y[1:]])
    options = {"penalty": Sabotage(factor), "memory": memory, "max_iterations": 30}
    broken, sound = rcp.solve_many([bad, good], **options)
    assert broken.status == "diverged" and "last finite iterate" in broken.message
    assert np.isfinite(np.r_[broken.theta, broken.history.primal, broken.history.dual]).all()
    assert_array_equal(sound.theta, rcp.solve(good, **options).theta)


@pytest.mark.filterwarnings("error")
def test_a_start_that_overflows_comes_back_unchanged():
    result = rcp.solve(relay_problem(), np.full(54, 1e200))
    assert (result.status, result.iterations) == ("diverged", 0)
    assert_array_equal(result.theta, 1e200)


def test_a_multiplicative_rule_never_lowers_beta():
    rule = rcp.Multiplicative(1.1, beta_max=10)
    assert_array_equal(rcp.solve(relay_problem(), None, rule, 50, 0, 5).history.beta, 50)


def test_the_papers_plant_is_found_in_the_median_of_100_noisy_runs():
    problems, truth = [relay_problem(seed) for seed in range(100)], rcp.Plant().impulse(60)
    results = rcp.solve_many(problems, n_jobs=1)
    assert np.median([rcp.impulse_fit(problems[0].impulse(r.theta), truth) for r in results]) >= 96


def test_beta_stays_where_it_settled_while_the_residuals_fall_to_rounding():
    """A slope swamped by rounding drives it from 15 to 110, long after the usual stop."""
    results = rcp.solve_many([relay_problem(seed) for seed in range(20)], tolerance=0, n_jobs=1)
    assert np.median([result.history.primal[-1] for result in results]) < 1e-20
    assert 8 < np.median([result.history.beta[-1] for result in results]) < 20


class Collapse:
    """Let β swing, so that each fall magnifies a multiplier that the last rise has built up."""

    def next_beta(self, step):
        return 1e-3 if step.iteration % 2 else 1e3


def test_a_run_that_blows_up_is_stopped_long_before_it_overflows():
    problem = relay_problem()
    result = rcp.solve(problem, penalty=Collapse(), memory=0)
    assert result.status == "diverged" and "blew up" in result.message
    assert np.abs(result.theta).max() < 1e20


def test_a_long_record_is_solved_without_a_dense_q():
    rng = np.random.default_rng(0)
    problem = rcp.Problem(rng.standard_normal((20_000, 12)), rng.standard_normal(20_000), 4, 1)
    tracemalloc.start()
    rcp.solve(problem, np.zeros(12), memory=0, max_iterations=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6  # P would take 3e9 bytes


def test_balancing_keeps_the_minimiser():
    problem = relay_problem(columns=20)
    plain, balanced = (rcp.solve(each, tolerance=1e-20) for each in (problem, problem.balanced()))
    assert_allclose(plain.theta, balanced.theta, atol=1e-8)


def test_the_callers_arrays_stay_as_they_were():
    problem = relay_problem()
    arrays = [problem.phi.copy(), problem.y.copy(), np.ones(54)]
    copies = [each.copy() for each in arrays]
    rcp.solve(rcp.Problem(*arrays[:2]), arrays[2], max_iterations=20)
    for array, copy in zip(arrays, copies, strict=True):
        assert array.flags.writeable
        assert_array_equal(array, copy)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rcp.Problem(np.ones((9, 12)), np.ones(8)), "9 rows and y has 8"),
        (lambda: rcp.Problem(np.ones(9), np.ones(9)), r"shape \(9,\)"),
        (lambda: rcp.Problem(np.eye(9), [np.nan] * 9), "9 missing"),
        (lambda: rcp.Problem(np.eye(9), np.ones(9), columns=2), "columns=2 and rank=2"),
        (lambda: rcp.Problem(np.eye(9), np.ones(9), columns=8), "9 taps"),
        (lambda: rcp.Problem(np.eye(9), np.ones(9), rank=1.5), "rank is 1.5"),
        (lambda: rcp.Problem(np.zeros((9, 12)), np.ones(9), free_taps=1), "free_taps=1"),
        (lambda: rcp.Problem.from_signals(np.ones(9), np.ones(9), 20, 20), "delay_samples is 20"),
        (lambda: rcp.solve(relay_problem(), np.ones(60)), "60 elements.*54 taps"),
        (lambda: rcp.solve(relay_problem(), beta0=0), "beta0 is 0"),
        (lambda: rcp.solve(relay_problem(), memory=-1), "memory is -1"),
        (lambda: rcp.solve(relay_problem(), penalty=rcp.Constant), "next_beta"),
        (lambda: rcp.solve_many([relay_problem()], [None, None]), "2 entries for 1"),
        (lambda: rcp.SelfAdaptive(rho_inc=0.9), "rho_inc is 0.9"),
        (lambda: rcp.Multiplicative(beta_max=-1), "beta_max is -1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
