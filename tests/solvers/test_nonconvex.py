"""`solve_nonconvex` against dense equations, enumeration and SciPy, and on awkward input."""

from functools import partial
from itertools import combinations, product

import numpy as np
import pytest
from benchmarks import enumerable, nonconvex, restricted
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, sparse

import rcp_lib as rcp
from rcp_toolbox.solvers.sets.exchanges import Exchanges
from rcp_toolbox.solvers.sets.outline import plain_outline, probe_outline
from rcp_toolbox.solvers.sets.projection import Projection, probe

RNG = np.random.default_rng(0)
PHI, Y, IDENTITY = RNG.standard_normal((30, 8)), RNG.standard_normal(30), np.eye(8)
TALL, UNITS = RNG.standard_normal((20, 8)), 10 ** RNG.uniform(-6, 6, 8)
three = partial(nonconvex.keep_largest, 3)
BEST_THREE = enumerable.best_subset(PHI, Y, 3, intercept=False).reference


def signs(z):
    return np.where(z > 0, 1.0, -1.0)


def sphere(z):
    return z / norm(z)


def positive(z):
    return np.maximum(z, 0)


def solve(case, **options):
    return rcp.solve_nonconvex(case.phi, case.y, case.project, case.matrix, **options)


def cheapest(points, phi, y):
    points = np.array(list(points))
    return points[norm(points @ phi.T - y, axis=1).argmin()]


def test_the_iterates_follow_the_dense_equations():
    phi, y, matrix = PHI / norm(PHI, axis=0), Y / norm(Y), IDENTITY
    theta, mu, wanted = np.linspace(-1, 2, 8), np.zeros(8), []
    options = {"penalty": rcp.Constant(), "beta0": 0.7, "memory": 0, "max_iterations": 9}
    result = rcp.solve_nonconvex(phi, y, three, matrix, theta0=theta, keep_iterates=True, **options)
    for _ in range(9):
        z = -three(theta - mu / 0.7)
        theta = np.linalg.solve(2 * phi.T @ phi + 0.7 * IDENTITY, 2 * phi.T @ y + mu - 0.7 * z)
        mu = mu - 0.7 * (z + theta)
        wanted.append(theta)
    assert_allclose(result.history.theta, wanted, atol=1e-12)
    assert_allclose(result.theta, three(theta), atol=1e-12)
    assert (result.starts, result.evaluations, result.status) == (1, 9, "iteration limit")


def test_it_solves_each_kind_of_the_benchmark():
    cases = list(nonconvex.cases(3, seed=0))
    results = [solve(case) for case in cases]
    for result, case in zip(results, cases, strict=True):
        assert result.converged and nonconvex.solved(result.theta, case), case.kind
        assert f"{result.agreed} of {result.starts} starts agreed" in result.message
        assert "a lower one may exist" in result.message
    assert np.median([each.evaluations for each in results]) <= 350


def test_it_finds_the_global_minimum_where_admm_alone_does_not():
    missed_alone = 0
    for case in enumerable.cases(3, seed=4):
        best = enumerable.cost(case.reference, case)
        assert solve(case).cost == pytest.approx(best, rel=1e-6), case.kind
        missed_alone += solve(case, starts=1, polish=False).cost > 1.001 * best
    assert missed_alone >= 3


def test_the_dynamic_programme_of_the_benchmark_agrees_with_enumeration():
    steps = np.tril(np.ones((30, 30)))
    best = steps @ enumerable.best_subset(steps[:, 1:], Y, 3).reference
    assert_allclose(enumerable.segmented(Y, 3), best, atol=1e-10)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_signs_are_the_best_of_all_and_exact(unit):
    best = cheapest(product([-1, 1], repeat=8), PHI, unit * Y)
    result = rcp.solve_nonconvex(PHI, unit * Y, signs)
    assert_array_equal(np.abs(result.theta), 1)
    assert result.cost == pytest.approx(norm(unit * Y - PHI @ best) ** 2, rel=1e-8)


def test_integers_on_collinear_columns():
    phi = (PHI[:, :4] + 4 * PHI[:, 4:5]) * [1, 3, 0.5, 1]
    y = phi @ [2.4, -1.5, 0.3, 1.6] + 0.3 * Y
    best = cheapest(product(range(-5, 6), repeat=4), phi, y)
    assert_array_equal(rcp.solve_nonconvex(phi, y, np.round).theta, best)


@pytest.mark.parametrize("unit", [0, 1e-3, 1, 1e6])
def test_a_sphere_keeps_its_radius_whatever_the_data(unit):
    phi, y = PHI * np.geomspace(0.1, 10, 8), unit * Y
    result = rcp.solve_nonconvex(phi, y, lambda z: 5 * sphere(z))
    # The global minimum is stationary, with a shift that leaves ΦᵀΦ semidefinite.
    theta, pull = result.theta, phi.T @ (y - phi @ result.theta)
    shift = pull @ theta / 25
    assert result.converged and norm(theta) == pytest.approx(5)
    assert norm(pull - shift * theta) < 1e-4 * norm(pull)
    assert shift > -1.0001 * linalg.svdvals(phi)[-1] ** 2


@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.1, 0.05), (1e3, 1e3 + 1)])
def test_bounds_on_unequal_columns_agree_with_scipy(bounds):
    phi = PHI * np.geomspace(0.01, 100, 8)
    result = rcp.solve_nonconvex(phi, Y, lambda z: np.clip(z, *bounds))
    best = optimize.lsq_linear(phi, Y, bounds, method="bvls", tol=1e-14)
    assert result.converged and result.cost == pytest.approx(2 * best.cost, rel=1e-8)


@pytest.mark.parametrize(
    ("of_phi", "of_y", "of_matrix"),
    [(1e-150, 1e-150, 1), (1e-150, 1e100, 1), (1, 1, 1e-9), (UNITS, 1, 1), (1, 1e7, UNITS)],
)
def test_units_change_nothing_for_a_sparse_vector(of_phi, of_y, of_matrix):
    result = rcp.solve_nonconvex(of_phi * PHI, of_y * Y, three, of_matrix * IDENTITY)
    assert result.converged
    assert_allclose(result.theta * of_phi / of_y, BEST_THREE, atol=1e-6)


def test_a_large_level_and_a_fault_code_hide_nothing():
    differences = np.diff(np.eye(30), axis=0)
    result = rcp.solve_nonconvex(np.eye(30), Y + 1e8, three, sparse.csr_array(differences))
    assert_allclose(result.theta - 1e8, enumerable.segmented(Y, 3), atol=1e-5)
    case = enumerable.trimmed(PHI[:, :2], np.r_[1e7, Y[1:]], 3)
    assert solve(case).cost == pytest.approx(enumerable.cost(case.reference, case), rel=1e-6)


@pytest.mark.parametrize(
    ("project", "kind"),
    [
        (three, "scalable"),
        (positive, "scalable"),
        (lambda z: three(positive(z)), "scalable"),
        (signs, "separable"),
        (np.round, "separable"),
        (lambda z: np.minimum(z, 500), "separable"),
        (sphere, "other"),
        (lambda z: z / max(1, norm(z) / 100), "other"),
        (lambda z: np.clip(three(z), -100, 100), "other"),
        (lambda z: z - z.mean(), "other"),
        (lambda z: np.r_[sphere(z[:2]), signs(z[2:])], "other"),
    ],
)
def test_only_sets_that_allow_weights_get_them(project, kind):
    assert probe(Projection(project), np.ones(8))[0] == kind


def test_a_polish_respects_a_set_that_refuses_its_exchanges():
    result = rcp.solve_nonconvex(PHI, Y, lambda z: three(positive(z)))
    supports = (np.array(each) for each in product([0, 1], repeat=8) if sum(each) == 3)
    best = cheapest((optimize.nnls(PHI * each, Y)[0] for each in supports), PHI, Y)
    assert_allclose(result.theta, best, atol=1e-6)


@pytest.mark.parametrize("kind", restricted.KINDS)
def test_a_sign_bounds_groups_or_a_sum_cost_no_more_than_by_enumeration_or_a_specialist(kind):
    for case in restricted.cases(2, seed=7, kinds=[kind]):
        result = solve(case, starts=1)
        assert result.feasible and result.cost < 1.000001 * enumerable.cost(case.reference, case)


@pytest.mark.slow
def test_the_defaults_solve_restricted_problems_that_admm_alone_does_not():
    kinds, missed_alone = [each for each in restricted.KINDS if each != "positive weights"], 0
    for case in restricted.cases(6, seed=8, kinds=kinds):
        best = 1.000001 * enumerable.cost(case.reference, case)
        assert solve(case).cost < best, case.kind
        missed_alone += solve(case, starts=1, polish=False).cost > best
    assert missed_alone >= 8


LABELS = np.array([0, 1, 2, 0, 3, 1, 0, 4])
LOWER = np.array([0, -np.inf, -2, -np.inf, 0, -0.1, 0, -np.inf])
UPPER = np.array([np.inf, 0, 3, np.inf, 1, 0.1, np.inf, 5])


@pytest.mark.parametrize("count", [1, 2, 4])
def test_bounds_and_groups_are_learnt_from_the_projection(count):
    weights = np.geomspace(0.1, 10, 8)
    bounded = Projection(partial(restricted.keep_bounded, count, LOWER, UPPER))
    found = probe_outline(bounded, weights)
    assert_allclose([found.lower, found.upper], [weights * LOWER, weights * UPPER])
    assert found.room == count and len(set(found.labels)) == 8
    found = probe_outline(Projection(partial(restricted.keep_groups, count, LABELS)), weights)
    assert_array_equal(found.labels[:, None] == found.labels, LABELS[:, None] == LABELS)
    assert found.room == count and np.isinf([found.lower, found.upper]).all()


def test_the_closed_form_of_every_exchange_agrees_with_a_new_fit():
    design = PHI / norm(PHI, axis=0)
    design[:, 5] = design[:, 1]  # a group of dependent columns
    outline = plain_outline(8)._replace(labels=LABELS, room=3)
    x = enumerable.fit_on(design, Y, np.isin(LABELS, [0, 2]))
    exchanges = list(Exchanges(design, Y, x, outline).best(100))
    assert len({support.tobytes() for _, support in exchanges}) == 9  # three only add a group
    for cost, support in exchanges:
        assert cost == pytest.approx(norm(Y - design @ enumerable.fit_on(design, Y, support)) ** 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("of_phi", "of_y"), [(1e-150, 1e100), (1e100, 1e-100), (UNITS, 1)])
def test_units_change_nothing_under_a_sign_limit(of_phi, of_y):
    best = cheapest(
        (restricted.positive_fit(PHI, Y, list(each)) for each in combinations(range(8), 2)), PHI, Y
    )
    result = rcp.solve_nonconvex(
        of_phi * PHI, of_y * Y, lambda z: nonconvex.keep_largest(2, positive(z))
    )
    assert_allclose(result.theta * of_phi / of_y, best, atol=1e-6)


def test_a_projection_that_cannot_take_zero_is_not_given_it():
    result = rcp.solve_nonconvex(PHI, 0.01 * Y, lambda z: sphere(three(z)))
    assert result.feasible and norm(result.theta) == pytest.approx(1)


def test_a_zero_phi_is_refused_unless_only_a_point_of_the_set_can_be_meant():
    with pytest.raises(ValueError, match=r"phi is zero.*solve_split"):
        rcp.solve_nonconvex(0 * PHI, Y, three)
    with pytest.warns(UserWarning, match="phi is zero"):
        assert_array_equal(np.abs(rcp.solve_nonconvex(0 * PHI, 0 * Y, signs).theta), 1)


def test_complex_data_are_sent_to_solve_split():
    for phi, y in (1j * PHI, Y), (PHI, 1j * Y):
        with pytest.raises(ValueError, match=r"complex.*solve_split"):
            rcp.solve_nonconvex(phi, y, three)


def test_dependent_empty_and_too_many_columns():
    best = norm(Y - PHI @ BEST_THREE) ** 2
    assert rcp.solve_nonconvex(np.c_[PHI, 2 * PHI, 0 * Y], Y, three).cost == pytest.approx(best)
    for phi, y, project, matrix in [
        (PHI[:2], Y[:2], three, None),
        (PHI[:2], Y[:2], signs, IDENTITY[:2]),
        (PHI, 0 * Y, three, None),
        (PHI, PHI @ sphere(Y[:8]), sphere, None),
    ]:
        result = rcp.solve_nonconvex(phi, y, project, matrix)
        assert result.converged and result.agreed >= 3 and result.cost < 1e-15


def test_a_matrix_with_dependent_rows():
    twice = rcp.solve_nonconvex(
        PHI, Y, partial(nonconvex.keep_largest, 6), np.r_[IDENTITY, IDENTITY]
    )
    assert_allclose(twice.theta, BEST_THREE, atol=1e-8)

    around = np.roll(IDENTITY, 1, axis=0) - IDENTITY
    result = rcp.solve_nonconvex(PHI, Y, three, around)
    z = around @ result.theta
    assert result.converged and norm(z - three(z)) < 1e-8 * norm(z)

    result = rcp.solve_nonconvex(PHI, Y, lambda z: np.minimum(z, 0.1), TALL)
    limits = optimize.LinearConstraint(TALL, ub=0.1)
    best = optimize.minimize(
        lambda x: norm(Y - PHI @ x) ** 2, np.zeros(8), constraints=limits, tol=1e-12
    )
    assert_allclose(result.theta, best.x, atol=1e-5)


def test_a_set_that_cannot_be_reached_is_reported():
    result = rcp.solve_nonconvex(PHI, Y, signs, TALL, starts=2)
    assert not result.converged and not result.feasible and result.agreed == 0
    assert result.message.startswith("Not feasible") and np.isfinite(result.theta).all()


def test_a_cone_that_is_reached_only_at_zero():
    result = rcp.solve_nonconvex(PHI, Y, three, TALL, starts=1)
    assert result.feasible and not result.theta.any()


@pytest.mark.parametrize("beta0", [1e-20, 1e16])
def test_an_extreme_penalty_does_not_pass_for_convergence(beta0):
    result = rcp.solve_nonconvex(PHI, Y, three, theta0=BEST_THREE / 2, beta0=beta0)
    assert not result.converged and "Bound β" in result.message


class Scheduled:
    def next_beta(self, step):
        step.state["first"] = step.state.get("first", step.beta)
        return np.minimum(step.state["first"] * 1.1**step.iteration, 20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "rule",
    [
        rcp.Constant(),
        rcp.Multiplicative(),
        rcp.ResidualBalancing(),
        rcp.SelfAdaptive(),
        rcp.SpectralGap(),
        rcp.RelativeBalancing(),
        rcp.BarzilaiBorwein(),
        rcp.SpectralRadius(),
        rcp.ScaledBalancing(),
        Scheduled(),
    ],
    ids=lambda rule: type(rule).__name__,
)
def test_every_rule_works_with_and_without_anderson(rule):
    truth = np.array([0, 2, 0, 0, -1, 0, 1.5, 0])
    y = PHI @ truth + 0.3 * Y
    best = enumerable.fit_on(PHI, y, np.flatnonzero(truth))
    plain, accelerated = (
        rcp.solve_nonconvex(PHI, y, three, theta0=truth + 0.5, penalty=rule, beta0=2, memory=memory)
        for memory in (0, 5)
    )
    for result in (plain, accelerated):
        assert result.converged
        assert_allclose(result.theta, best, atol=1e-4)
    assert accelerated.iterations < plain.iterations


def test_the_work_is_counted_in_full_and_a_seed_repeats_it():
    calls = []

    def counted(z):
        calls.append(z)
        return three(z)

    first = rcp.solve_nonconvex(PHI, Y, counted, starts=4)
    assert first.starts == 4 and first.projections == len(calls)
    assert first.evaluations == len(calls) - 14 - 3 * 4  # the probes, and three to finish a start
    again, other = (rcp.solve_nonconvex(PHI, Y, three, starts=4, seed=seed) for seed in (0, 1))
    assert_array_equal(again.theta, first.theta)
    assert again.evaluations == first.evaluations != other.evaluations


def in_place(z):
    z[np.argsort(-np.abs(z))[3:]] = 0
    return z


def spoiling(z):
    answer = three(z)
    z[:] = np.nan
    return answer


def into_a_buffer(z, buffer=np.zeros(8)):  # noqa: B008
    buffer[:] = three(z)
    return buffer


@pytest.mark.parametrize(
    "project",
    [in_place, spoiling, into_a_buffer, lambda z: list(three(z)), lambda z: three(z)[:, None]],
)
def test_a_careless_projection_does_no_harm(project):
    careless, careful = (
        rcp.solve_nonconvex(PHI, Y, each, penalty=rcp.SelfAdaptive(), starts=1, max_iterations=40)
        for each in (project, three)
    )
    assert_array_equal(careless.history.beta, careful.history.beta)
    assert_array_equal(careless.theta, careful.theta)


@pytest.mark.parametrize(
    ("project", "message"),
    [
        (3, "type int. Pass a function"),
        (lambda z: 1 / 0, "project raised ZeroDivisionError"),
        (lambda z: None, "returned None"),
        (lambda z: z[1:], r"shape \(7,\).*shape \(8,\)"),
        (lambda z: z.reshape(2, 4), r"shape \(2, 4\)"),
        (lambda z: 1.0, r"shape \(\)"),
        (lambda z: "nearest", "real numbers"),
        (lambda z: z + 1j, "complex"),
        (lambda z: z * np.nan, r"\(nan\)"),
        (lambda z: z / 2, "no projection"),
        (lambda z: np.sign(z) * positive(np.abs(z) - 0.01), "proximal.*solve_split"),
    ],
)
def test_a_broken_projection_gets_a_clear_message(project, message):
    with pytest.raises(ValueError, match=message):
        rcp.solve_nonconvex(PHI, Y, project)


def test_a_projection_that_breaks_in_the_middle_of_a_run_is_named_too():
    calls = iter(range(1000))
    with pytest.raises(ValueError, match=r"project was given.*nan"):
        rcp.solve_nonconvex(PHI, Y, lambda z: three(z) * (1 if next(calls) < 30 else np.nan))


@pytest.mark.parametrize("project", [np.floor, np.abs])
def test_a_map_onto_the_set_that_misses_the_nearest_point_gets_a_warning(project):
    with pytest.warns(UserWarning, match="not always return the nearest"):
        assert rcp.solve_nonconvex(PHI, Y, project, starts=1).feasible


@pytest.mark.parametrize("unit", [0.1, 1, 1e6])
@pytest.mark.parametrize(
    "threshold",
    [
        lambda z: np.where(abs(z) >= 1, z, 0),
        lambda z: np.where(z > 0.01, z, 0),
        lambda z: np.where(abs(z) > np.linspace(0, 3, 8), z, 0),
        lambda z: z * (np.repeat(norm(z.reshape(4, 2), axis=1), 2) > 1),
    ],
)
def test_a_hard_threshold_is_called_a_proximal_operator(threshold, unit):
    with pytest.warns(UserWarning, match="proximal operator.*solve_split"):
        rcp.solve_nonconvex(PHI, unit * Y, threshold, starts=1, max_iterations=5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "project",
    [
        lambda z: np.where(abs(z) >= 0.5, np.sign(z) * np.maximum(abs(z), 1), 0),
        lambda z: np.where(z > 0.15, np.clip(z, 0.3, 0.8), 0),
        lambda z: np.round(z.astype(np.float32)),
    ],
)
def test_a_true_projection_that_jumps_away_from_zero_gets_no_warning(project):
    assert rcp.solve_nonconvex(PHI, Y, project, starts=1, max_iterations=5).feasible


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrix": np.eye(7)}, "7 columns and phi has 8"),
        ({"matrix": 0 * IDENTITY}, "matrix is zero"),
        ({"matrix": np.nan * IDENTITY}, "matrix has 64 missing"),
        ({"matrix": sparse.eye_array(10**6, 8)}, "the limit is.*solve_split"),
        ({"theta0": np.ones(3)}, "theta0 has 3"),
        ({"theta0": np.ones(8), "starts": 2}, "one run"),
        ({"starts": 0}, "starts is 0"),
        ({"beta0": 0}, "beta0 is 0"),
        ({"memory": -1}, "memory is -1"),
        ({"seed": None}, "seed is None"),
        ({"penalty": rcp.Constant}, "penalty is"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rcp.solve_nonconvex(PHI, Y, three, **options)
