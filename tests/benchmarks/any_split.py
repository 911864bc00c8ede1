"""`solve_split` with no settings: what it solves, with how much work, and in how much time."""

import tracemalloc
from collections import defaultdict
from itertools import product

import numpy as np
from numpy.linalg import norm
from scipy import fft, stats

import rcp_lib as rcp
from benchmarks import more_splits
from benchmarks.measuring import seconds
from benchmarks.paper_split import as_split, relay_problem
from benchmarks.races import BUDGET, estimates, rivals
from rcp_lib.experiments.intervals import median_work, work_text
from rcp_toolbox.solvers import examples

DRAWS = 20
STEP_SIZES = 10 ** np.arange(-2, 2.1, 0.25)  # pyproximal's grid, in each case's own unit
PEER_LIMIT = 1000
REPEATS = 5


def solve(case, **options):
    return rcp.solve_split(case.x_step, case.z_step, case.start, case.apply, **options)


def tally(cases, **options):
    """Return the cases, those converged and solved, those converged elsewhere, and the work."""
    results = [(solve(case, **options), case) for case in cases]
    converged = np.array([result.converged for result, _ in results])
    solved = np.array([examples.solved(result.x, case) for result, case in results])
    work = np.median([result.evaluations for result, _ in results])
    return (
        f"{np.sum(converged & solved)} of {len(results)}",
        np.sum(converged & ~solved),
        f"{work:.0f}",
    )


HEADINGS = "Converged and solved", "Converged elsewhere", "Median evaluations"


def split_kinds(seed):
    yield "Problems", *HEADINGS
    yield "the ten kinds of `benchmark_problems`", *tally(examples.cases(DRAWS, seed))
    cases = list(more_splits.cases(DRAWS, seed))
    for family, kinds in more_splits.FAMILIES.items():
        yield f"{family}: {', '.join(kinds)}", *tally(case for case in cases if case.kind in kinds)


def split_rules(seed):
    problems, first = rcp.benchmark_problems(10, seed), "sufficient descent"
    races = {
        "From a tenth of the scale, without Anderson": (rivals(0, first), {"starts": 0.1}),
        "From β = 1, with Anderson": (rivals(5, first), {"beta0": 1}),
    }
    found = [
        rcp.compare(rules, problems, budget=BUDGET, **start) for rules, start in races.values()
    ]
    yield "Rule", *(each for name in races for each in (name, "Median work"))
    for label in found[0].labels:
        yield label, *(cell for race in found for cell in estimates(race[label]))


def paper_as_split(seed):
    solvers = "`solve_split`", "`solve`", "`solve_split` with the paper's rule"
    yield "Columns", "β0", *solvers
    for columns, beta0 in product((7, 20), (1, 10)):
        draws = [relay_problem(np.random.default_rng([seed, k]), columns) for k in range(DRAWS)]
        work = np.array([work_to_the_optimum(problem, beta0) for problem in draws])
        yield columns, beta0, *(work_text(median_work(each[:, None])) for each in work.T)


def work_to_the_optimum(problem, beta0):
    """Count until θ is within 1e-6 of it, since the solvers' stopping tests differ."""
    optimum = rcp.solve(problem, max_iterations=5000, tolerance=1e-22).theta

    def is_near(theta):
        return norm(theta - optimum, axis=-1) <= 1e-6 * norm(optimum)

    options = {"beta0": beta0, "max_iterations": 2000, "tolerance": 0}
    splits = [
        rcp.solve_split(
            *as_split(problem), penalty=rule, callback=lambda i: is_near(i.x), **options
        )
        for rule in (rcp.SufficientDescent(), rcp.SelfAdaptive())
    ]
    ours, borrowed = (each.evaluations if each.status == "stopped" else np.inf for each in splits)
    past = rcp.solve(problem, keep_iterates=True, **options).history
    return ours, past.evaluations.min(where=is_near(past.theta), initial=np.inf), borrowed


def completion(side, rng):
    truth = rng.standard_normal((side, 5)) @ rng.standard_normal((5, side))
    seen = rng.random((side, side)) < 0.4
    y = seen * (truth + 0.03 * rng.standard_normal((side, side)))
    return (
        lambda v, beta: (y + beta * v) / (seen + beta),
        lambda v, _: examples._truncated(v, 5),
        y,
        None,
    )


def denoising(side, rng):
    clean = np.kron(rng.integers(0, 4, (8, 8)), np.ones((side // 8, side // 8)))
    y = clean + 0.1 * rng.standard_normal((side, side))
    curvatures = 4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2
    laplacian = np.add.outer(curvatures, curvatures)

    def x_step(v, beta):
        right = y + beta * more_splits._gradient_adjoint(v)
        return fft.idctn(fft.dctn(right) / (1 + beta * laplacian))

    return x_step, lambda v, beta: v * (v**2 > 0.2 / beta), y, more_splits._gradient


def bare_loop(x_step, z_step, x, apply, betas):
    apply = apply or (lambda x: x)
    image = apply(x)
    mu = np.zeros_like(image)
    for beta in betas:
        z = z_step(image + mu / beta, beta)
        image = apply(x_step(z - mu / beta, beta))
        mu = mu - beta * (z - image)


def split_sizes(seed):
    yield (
        "Problem",
        "Evaluations",
        "Peak memory, in copies of z",
        "The same, without Anderson",
        "Time of a step beside a bare loop",
        "The same, without Anderson",
    )
    for make, side in [(completion, 100), (completion, 200), (denoising, 128), (denoising, 256)]:
        split = make(side, np.random.default_rng(seed))
        results, peaks, ratios = [], [], []
        for memory in (10, 0):
            tracemalloc.start()
            result = rcp.solve_split(*split, memory=memory)
            peaks.append(f"{tracemalloc.get_traced_memory()[1] / result.z.nbytes:.0f}")
            tracemalloc.stop()
            results.append(result)
            betas = np.resize(result.history.beta, result.evaluations)
            times = [
                (seconds(rcp.solve_split, *split, memory=memory), seconds(bare_loop, *split, betas))
                for _ in range(3)
            ]
            ratios.append(f"{np.divide(*np.min(times, axis=0)):.2f} ×")
        work = results[0].evaluations if results[0].converged else results[0].status
        yield f"{make.__name__}, {side} × {side}", work, *peaks, *ratios


def peer(case, beta, iterations):
    import pyproximal

    class Prox(pyproximal.ProxOperator):
        def __init__(self, update):
            super().__init__(None, False)
            self.update = update

        def __call__(self, x):
            return 0.0

        def prox(self, x, tau):
            return self.update(x, 1 / tau)

    f, g = Prox(case.x_step), Prox(case.z_step)
    admm = pyproximal.optimization.primal.ADMM
    return lambda: admm(f, g, case.start, 1 / beta, niter=iterations, gfirst=True)


def steps_needed(case, beta, limit):
    """Return when plain ADMM first is solved, and when it also meets the stopping test."""
    x, mu, first = case.start, 0, np.inf
    for count in range(1, limit + 1):
        z = case.z_step(x + mu / beta, beta)
        x, last = case.x_step(z - mu / beta, beta), x
        mu = mu - beta * (z - x)
        if first == np.inf and examples.solved(x, case):
            first = count
        if norm(z - x) <= 1e-6 * norm(z) and beta * norm(x - last) <= 1e-6 * norm(mu):
            return first, count if examples.solved(x, case) else np.inf
    return first, np.inf


def fastest(function):
    return min(seconds(function) for _ in range(REPEATS))


def time_ratios(case):
    """Return our time over pyproximal's, to within 1 % of the cost and to the stopping test."""
    betas = case.unit * STEP_SIZES
    needed = np.array([steps_needed(case, beta, PEER_LIMIT) for beta in betas])
    first = solve(case, callback=lambda iterate: examples.solved(iterate.x, case))
    if not (examples.solved(first.x, case) and np.isfinite(needed.min(axis=0)).all()):
        return None
    ours = lambda: solve(case, max_iterations=first.iterations), lambda: solve(case)
    theirs = [peer(case, betas[counts.argmin()], int(counts.min())) for counts in needed.T]
    work = solve(case).evaluations / needed[:, 1].min()
    ratios = [fastest(a) / fastest(b) for a, b in zip(ours, theirs, strict=True)]
    return *ratios, work, 1e6 * fastest(theirs[1]) / needed[:, 1].min()


def beside_pyproximal(seed):
    ratios = defaultdict(list)
    for case in (*examples.cases(3, seed), *more_splits.cases(3, seed)):
        if case.apply is examples._same:  # pyproximal's ADMM has no A
            ratios[case.kind].append(time_ratios(case))
    yield (
        "Kind",
        "Cases",
        "Time to within 1 % of the cost",
        "Time to converge",
        "Evaluations",
        "One step of pyproximal",
    )
    means = []
    for kind, found in ratios.items():
        compared = [each for each in found if each]
        if compared:
            *mean, step = stats.gmean(compared)
            means.append(mean)
            yield kind, len(compared), *(f"{each:.2f} ×" for each in mean), f"{step:.0f} µs"
    yield "**geometric mean**", "", *(f"**{each:.2f} ×**" for each in stats.gmean(means)), ""
