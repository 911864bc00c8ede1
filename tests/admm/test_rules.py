"""Rules with a memory, and the published ones against transcriptions and on convex problems."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from dense_reference import Dense
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import rcp_lib as rcp

PUBLISHED = rcp.RelativeBalancing(), rcp.BarzilaiBorwein(), rcp.SpectralRadius()


def relay_problem(seed=0, columns=12, length=60):
    test = rcp.relay_test(seed=seed)
    return rcp.Problem.from_signals(test.u, test.y, length, 6, columns)


# Each transcription takes the iterates so far, in the notation Au + Bv = b, and returns the next β.


def wohlberg(past, b):
    now, k = past[-1], len(past)
    primal = norm(now["Au"] + now["Bv"] - b) / max(norm(now["Au"]), norm(now["Bv"]), norm(b))
    dual = norm(now["beta"] * (now["Bv"] - now["old Bv"])) / norm(now["lambda"])
    if k % 10 == 0 and primal > 10 * dual:
        return now["beta"] * 2
    if k % 10 == 0 and dual > 10 * primal:
        return now["beta"] / 2
    return now["beta"]


def xu(past, b):
    now, k = past[-1], len(past)
    if k % 2:
        return now["beta"]
    then, estimates = past[max(k - 3, 0)], []
    for names in (("Au", "lambda hat"), ("Bv", "lambda")):
        x, multiplier = (now[name] - then[name] for name in names)
        if x @ multiplier > 0.2 * norm(x) * norm(multiplier):
            s, m = multiplier @ multiplier / (x @ multiplier), x @ multiplier / (x @ x)
            estimates.append(m if 2 * m > s else s - m / 2)
    return np.prod(estimates) ** (1 / len(estimates)) if estimates else now["beta"]


def mccann(past, b):
    now = past[-1]
    return norm(now["lambda"] - now["old lambda"]) / norm(now["Bv"] - now["old Bv"])


TRANSCRIPTIONS = dict(zip(PUBLISHED, (wohlberg, xu, mccann), strict=True))


def transcribed(rule, update, big_b, b, v, beta, iterations):
    """Return the β of each iteration. `update(v, λ, β)` returns the next u and v; A is I."""
    multiplier, past = np.zeros(len(b)), []
    for _ in range(iterations):
        u, new_v = update(v, multiplier, beta)
        row = {"beta": beta, "Au": u, "Bv": big_b @ new_v, "old Bv": big_b @ v}
        row["old lambda"] = multiplier
        row["lambda hat"] = multiplier + beta * (b - u - big_b @ v)
        row["lambda"] = multiplier + beta * (b - u - big_b @ new_v)
        past.append(row)
        v, multiplier, beta = new_v, row["lambda"], TRANSCRIPTIONS[rule](past, b)
    return np.array([row["beta"] for row in past])


@pytest.mark.parametrize(
    ("rule", "beta0"), list(zip(PUBLISHED, (300, 0.5, 30), strict=True)), ids=repr
)
def test_a_published_rule_follows_its_transcription(rule, beta0):
    problem = relay_problem(length=36)
    start = rcp.kernel_estimate(problem.phi, problem.y)
    dense = Dense(problem.phi, problem.y, 12, 2)
    wanted = transcribed(
        rule, lambda *at: dense.step(*at)[:2], dense.q, -dense.y_tilde, start, beta0, 25
    )
    found = rcp.solve(problem, start, rule, beta0, 0, 25, tolerance=0).history.beta
    assert len(set(wanted)) > 1
    assert_allclose(found, wanted, rtol=1e-6)


def bounded_problem(seed):
    """Columns and y of length 1, so that `solve_nonconvex` has nothing to rescale."""
    rng = np.random.default_rng(seed)
    phi = rng.standard_normal((40, 20)) + 0.7 * rng.standard_normal((40, 1))
    y = phi @ rng.standard_normal(20) + rng.standard_normal(40)
    return phi / norm(phi, axis=0), y / norm(y)


def positive(point):
    return np.maximum(point, 0)


@pytest.mark.parametrize("beta0", [1e-3, 300])
@pytest.mark.parametrize("rule", PUBLISHED, ids=repr)
def test_a_published_rule_follows_its_transcription_on_a_set(rule, beta0):
    (phi, y), identity = bounded_problem(0), np.eye(20)

    def update(v, multiplier, beta):
        u = -positive(v - multiplier / beta)
        pull = 2 * phi.T @ y + multiplier - beta * u
        return u, np.linalg.solve(2 * phi.T @ phi + beta * identity, pull)

    start = np.linspace(-1, 1, 20)
    wanted = transcribed(rule, update, identity, np.zeros(20), start, beta0, 22)
    options = {"penalty": rule, "beta0": beta0, "memory": 0, "max_iterations": 22}
    found = rcp.solve_nonconvex(phi, y, positive, theta0=start, **options).history.beta
    assert_allclose(found, wanted, rtol=1e-6)
    assert abs(np.log(wanted[-1])) < abs(np.log(beta0)) - 1  # up from below, and down from above


@pytest.mark.filterwarnings("ignore:The penalty rule Spy")
def test_both_barzilai_borwein_curvatures_count_in_those_runs():
    counted = set()

    class Spy(rcp.BarzilaiBorwein):
        def next_beta(self, step):
            w, theta, mu = step.after
            mu_hat = step.before.mu - step.beta * (w + step.offset)
            now = np.stack([w, step.problem.apply(theta), mu_hat, mu], axis=1)
            if step.iteration % 2:
                x, multiplier = np.split((now - step.state["then"])[0], 2)
                sizes = norm(x, axis=1) * norm(multiplier, axis=1)
                counted.add(tuple(np.vecdot(x, multiplier) > 0.2 * sizes))
            if step.iteration % 2 or step.iteration == 0:
                step.state["then"] = now
            return super().next_beta(step)

    for beta0 in (1e-3, 300):  # the runs of the test above
        options = {"penalty": Spy(), "beta0": beta0, "memory": 0, "max_iterations": 22}
        rcp.solve_nonconvex(*bounded_problem(0), positive, theta0=np.linspace(-1, 1, 20), **options)
    assert {(True, True), (False, True)} <= counted


@pytest.mark.parametrize("beta0", [1e-3, 1e3])
@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.2, 0.1)])
@pytest.mark.parametrize("rule", PUBLISHED, ids=repr)
def test_a_published_rule_rescues_a_bad_penalty_on_a_convex_problem(rule, bounds, beta0):
    phi, y = bounded_problem(1)
    best = optimize.lsq_linear(phi, y, bounds, method="bvls", tol=1e-14).x
    options = {"theta0": np.zeros(20), "beta0": beta0, "memory": 0, "max_iterations": 600}
    adaptive, constant = (
        rcp.solve_nonconvex(phi, y, lambda z: np.clip(z, *bounds), penalty=each, **options)
        for each in (rule, rcp.Constant())
    )
    assert adaptive.converged and not constant.converged
    assert norm(adaptive.theta - best) < 1e-5 < 1e-3 < norm(constant.theta - best)


@pytest.mark.parametrize(("primal", "dual", "factor"), [(1, 0, 10), (0, 1, 0.1), (0, 0, 1)])
def test_the_spectral_radius_rule_where_something_stands_still(primal, dual, factor):
    problem = relay_problem()
    step = rcp.admm_step(problem, rcp.initial_state(problem, np.ones(54)), 3.0)
    step.primal, step.dual = np.float64(primal), np.float64(dual)
    assert rcp.SpectralRadius().next_beta(step) == pytest.approx(3 * factor)


class Patient:
    """Raises β after three iterations without a new least residual, and lowers it otherwise."""

    def next_beta(self, step):
        best = step.state.get("best", np.inf)
        waited = np.where(step.combined < best, 0, step.state.get("waited", 0) + 1)
        step.state.update(best=np.minimum(best, step.combined), waited=waited, last=step.after.mu)
        step.state["count"] = step.state.get("count", -1) + 1
        assert (step.state["count"] == np.int64(step.iteration)).all()
        return np.where(waited >= 3, 1.2 * step.beta, step.beta / 1.002)


@pytest.mark.filterwarnings("error:The penalty rule")
@pytest.mark.parametrize("memory", [0, 5])
@pytest.mark.parametrize(
    "rule",
    [Patient(), *PUBLISHED[:2], rcp.SpectralRadius(period=5)],
    ids=lambda rule: type(rule).__name__,
)
def test_a_rule_gives_the_same_alone_in_a_batch_and_on_workers(rule, memory):
    decay, noise = 0.8 ** np.arange(30), np.random.default_rng(0).standard_normal(30)
    problems = [
        rcp.Problem(np.eye(30), decay + level * noise, columns, rank=1)
        for level in (1e-3, 1e-6, 0.1)
        for columns in (5, 10)
    ]
    starts = [rcp.kernel_estimate(each.phi, each.y) for each in problems]
    options = {"penalty": rule, "beta0": 8, "memory": memory, "max_iterations": 150}
    alone = [rcp.solve(*pair, **options) for pair in zip(problems, starts, strict=True)]
    assert len({each.iterations for each in alone[::2]}) > 1
    for n_jobs in (1, 2) if isinstance(rule, Patient) else (1,):
        together = rcp.solve_many(problems, starts, **options, n_jobs=n_jobs)
        for one, other in zip(alone, together, strict=True):
            assert_array_equal(one.history.beta, other.history.beta)
            assert_array_equal(one.theta, other.theta)


class OnItself:
    calls = 0

    def next_beta(self, step):
        self.calls += 1
        return step.beta * (1 + 1 / self.calls)


class OnItsClass:
    seen = []  # noqa: RUF012

    def next_beta(self, step):
        self.seen.append(step.primal)
        return step.beta


@dataclass(slots=True)
class InASlot:
    total: np.ndarray

    def next_beta(self, step):
        self.total += 1
        return step.beta


@dataclass(frozen=True)
class Wrapping:
    inner: object

    def next_beta(self, step):
        return self.inner.next_beta(step)


@dataclass(frozen=True)
class FromAnIterator:
    factors: object

    def next_beta(self, step):
        return step.beta * (1 + 1 / next(self.factors))


@pytest.mark.parametrize(
    "rule",
    [OnItself(), OnItsClass(), InASlot(np.zeros(1)), FromAnIterator(itertools.count(1))],
    ids=lambda rule: type(rule).__name__,
)
def test_state_kept_elsewhere_still_runs_but_gets_a_warning(rule):
    for _ in range(2):
        with pytest.warns(UserWarning, match="keeps state outside step.state") as caught:
            result = rcp.solve(relay_problem(), np.ones(54), rule, max_iterations=5)
        assert result.iterations == 5 and caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_a_rule_that_only_reads_its_surroundings_gets_no_warning():
    schedule, problem = np.geomspace(1, 9, 5), relay_problem()

    @dataclass
    class Scheduled:
        inner: object

        def next_beta(self, step):
            assert problem.rank == step.problem.rank
            return np.maximum(schedule[step.iteration], self.inner.next_beta(step))

    result = rcp.solve(problem, np.ones(54), Scheduled(Wrapping(rcp.Constant())), 0.5, 0, 5)
    assert_allclose(result.history.beta, [0.5, *schedule[:4]])


def test_that_warning_comes_back_from_the_workers_of_a_study():
    mine = [rcp.Configuration(OnItself())]
    with pytest.warns(UserWarning, match="OnItself keeps state"):
        rcp.run_study(2, iterations=3, configurations=mine, n_jobs=2, progress=False)


def test_state_that_a_shrinking_batch_breaks_is_named_as_the_cause():
    class Forgetful:
        best = np.inf

        def next_beta(self, step):
            self.best = np.minimum(self.best, step.primal)
            return step.beta

    problems = [relay_problem(seed, 20) for seed in range(3)]
    with pytest.raises(ValueError, match="Forgetful keeps state outside"):
        rcp.solve_many(problems, penalty=Forgetful(), beta0=10)


@pytest.mark.parametrize("kept", [lambda step: [step.beta], lambda step: np.zeros(7)])
def test_state_that_cannot_be_split_by_run_is_refused(kept):
    class Careless:
        def next_beta(self, step):
            step.state["past"] = kept(step)
            return step.beta

    with pytest.raises(ValueError, match=r"step.state\['past'\].*one entry a run"):
        rcp.solve(relay_problem(), np.ones(54), Careless())


def test_an_if_on_a_batch_is_explained():
    class Branching:
        def next_beta(self, step):
            return 2 * step.beta if step.primal > 1 else step.beta

    with pytest.raises(ValueError, match=r"np\.where"):
        rcp.solve_many([relay_problem()] * 2, [np.ones(54)] * 2, Branching())
