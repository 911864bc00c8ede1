"""`solve_nonconvex` beside projected gradient descent and specialists, and under each rule."""

import time
from functools import partial
from types import SimpleNamespace

import numpy as np
from numpy.linalg import norm

import rcp_lib as rcp
from benchmarks import enumerable, nonconvex, restricted
from benchmarks.races import estimates
from rcp_toolbox.solvers.sets.polish import SupportPolish
from rcp_toolbox.solvers.sets.projection import Projection
from rcp_toolbox.solvers.sets.reduced import Reduced

EACH, EACH_HARD, EACH_RESTRICTED, EACH_RULE = 20, 40, 20, 10
STEPS, SETTLED = 1000, 1e-7  # of projected gradient descent
SUBSETS = 50  # starts of the concentration steps


def admm(case, **options):
    return rcp.solve_nonconvex(case.phi, case.y, case.project, case.matrix, **options)


def projected_gradient(case):
    """Descend from zero with the step 1/L, on matrix @ θ, with unit columns if that is sparse."""
    problem = Reduced(case.phi, case.y, case.matrix)
    scale = norm(problem.design, axis=0) if isinstance(case.project, partial) else 1
    design = problem.design / scale
    rate, z, steps = 1 / norm(design, 2) ** 2, np.zeros(design.shape[1]), 0
    while steps < STEPS:
        z, earlier = case.project(z + rate * (problem.target - design @ z) @ design), z
        steps += 1
        if norm(z - earlier) <= SETTLED * norm(z):
            break
    return SimpleNamespace(theta=problem.theta(z / scale), evaluations=steps)


def polish_alone(case):
    """Polish three random supports, with no ADMM."""
    problem, rng = Reduced(case.phi, case.y, case.matrix), np.random.default_rng(0)
    polish = SupportPolish(problem, Projection(case.project), rng)
    starts = [case.project(each) for each in rng.standard_normal((3, len(case.matrix)))]
    thetas = [problem.theta(polish.polished(each, 500)) for each in starts]
    return SimpleNamespace(theta=_best(thetas, case), evaluations=polish.evaluations)


def forward_selection(case):
    """Add, each time, the column that lowers the cost most."""
    columns = case.phi.shape[1]
    chosen = list(range(columns - len(case.matrix)))
    for _ in range(enumerable.count_of(case)):
        trials = [[*chosen, each] for each in range(columns) if each not in chosen]
        thetas = [enumerable.fit_on(case.phi, case.y, each) for each in trials]
        chosen = trials[np.argmin([enumerable.cost(each, case) for each in thetas])]
    return enumerable.fit_on(case.phi, case.y, chosen)


def concentration(case):
    """From random minimal subsets, refit to the best-fitting rows until those stay the same."""
    rng, regressors, thetas = np.random.default_rng(0), case.phi[:, : -len(case.y)], []
    for _ in range(SUBSETS):
        rows, seen = np.sort(rng.permutation(len(case.y))[: regressors.shape[1]]), set()
        while rows.tobytes() not in seen:
            seen.add(rows.tobytes())
            slopes = np.linalg.lstsq(regressors[rows], case.y[rows])[0]
            errors = case.y - regressors @ slopes
            rows = np.flatnonzero(case.project(errors) == 0)
        thetas.append(np.r_[slopes, case.project(errors)])
    return _best(thetas, case)


def specialist(case):
    if case.kind == "best jumps":
        theta = enumerable.segmented(case.y, enumerable.count_of(case))
    else:
        theta = forward_selection(case) if case.kind == "best subset" else concentration(case)
    return SimpleNamespace(theta=theta, evaluations=0)


def _best(thetas, case):
    return min(thetas, key=lambda theta: enumerable.cost(theta, case))


def _measured(method, case):
    """Return whether it solved the case, its cost over the reference's, its work and its time."""
    began = time.process_time()
    result = method(case)
    seconds = time.process_time() - began
    excess = enumerable.cost(result.theta, case) / enumerable.cost(case.reference, case) - 1
    return nonconvex.solved(result.theta, case), excess, result.evaluations, seconds


def _compared(methods, cases, kinds):
    """Yield each method's measures, by kind and case. Times are beside the first method's."""
    table = np.array([[_measured(each, case) for each in methods.values()] for case in cases])
    table[..., 3] /= table[:, 0, 3].sum()
    by_method = table.transpose(1, 2, 0).reshape(len(methods), 4, len(kinds), -1)
    yield from zip(methods, by_method, strict=True)


METHODS = {
    "projected gradient descent": projected_gradient,
    "one start, no polish": partial(admm, starts=1, polish=False),
    "one start": partial(admm, starts=1),
    "no polish": partial(admm, polish=False),
    "**`solve_nonconvex`**": admm,
}


def any_set(seed):
    kinds = [kind.replace("signs", "bits") for kind in nonconvex.KINDS]  # as the course calls them
    yield "Method", *kinds, "All", "Median evaluations", "Total time"
    measures = _compared(METHODS, nonconvex.cases(EACH, seed), nonconvex.KINDS)
    for name, (solved, _, work, seconds) in measures:
        counts = solved.sum(axis=1).astype(int)
        yield name, *counts, counts.sum(), f"{np.median(work):.0f}", f"{seconds.sum():.1f}"


def hard_sets(seed):
    methods = METHODS | {"the polish alone": polish_alone, "a specialist": specialist}
    yield "Method", *enumerable.KINDS, "Median evaluations", "Total time"
    measures = _compared(methods, enumerable.cases(EACH_HARD, seed), enumerable.KINDS)
    for name, (_, excess, work, seconds) in measures:
        cells = [_reached(each) for each in excess]
        yield name, *cells, f"{np.median(work):.0f}" if work.any() else "", f"{seconds.sum():.1f}"


def restricted_sets(seed):
    methods = {name: METHODS[name] for name in list(METHODS)[1:]}
    yield "Method", *restricted.KINDS, "Median evaluations", "Total time"
    measures = _compared(methods, restricted.cases(EACH_RESTRICTED, seed), restricted.KINDS)
    for name, (_, excess, work, seconds) in measures:
        cells = [_reached(each) for each in excess]
        yield name, *cells, f"{np.median(work):.0f}", f"{seconds.sum():.1f}"


def _reached(excess):
    return f"{np.sum(excess < 1e-6)} ({100 * max(excess.max(), 0):,.0f} %)"


def set_rules(seed):
    cases = list(nonconvex.cases(EACH_RULE, seed))
    yield "Rule", "Solved, plain", "Median work", "Solved, with Anderson", "Median work"
    for rule in rcp.built_in_rules():
        row = [rule.label]
        for memory in (0, 20):
            options = {"penalty": rule.penalty, "memory": memory}
            work = [[_work(case, beta0=b, **options) for b in (0.1, 1)] for case in cases]
            row += estimates(np.array(work))
        yield row


def _work(case, **options):
    result = admm(case, starts=1, polish=False, **options)
    return (
        result.projections if result.converged and nonconvex.solved(result.theta, case) else np.inf
    )
