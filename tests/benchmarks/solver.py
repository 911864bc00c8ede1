"""`solve_low_rank` on `low_rank.py`: beside other methods, and under each penalty rule."""

import time

import numpy as np
from scipy import linalg, optimize, signal

import rcp_lib as rcp
from benchmarks import low_rank
from benchmarks.races import estimates
from rcp_lib.experiments.intervals import verdicts

COUNT = 300


def variable_projection(case, start):
    """Fit the coefficients of the recursion with SciPy, from the start's shift structure."""
    span = np.linalg.svd(rcp.hankel(start, len(start) // 2), full_matrices=False)[0][:, : case.rank]
    pulse = np.eye(1, len(start))[0]

    def theta(recursion):
        response = signal.lfilter([1], np.r_[1, recursion], pulse)
        basis = linalg.orth(linalg.toeplitz(response, np.zeros(case.rank)))
        return basis @ np.linalg.lstsq(case.phi @ basis, case.y)[0]

    def residual(recursion):
        return (case.y - case.phi @ theta(recursion)) / np.linalg.norm(case.y)

    first = np.poly(np.linalg.lstsq(span[:-1], span[1:])[0]).real[1:]
    return theta(optimize.least_squares(residual, first, method="lm").x)


def _timed(method, case):
    """Return whether it solved the case and said so, its evaluations, and its seconds."""
    began = time.process_time()
    result = method(case)
    seconds = time.process_time() - began
    solved = low_rank.solved(getattr(result, "theta", result), case)
    return solved, getattr(result, "converged", True), getattr(result, "evaluations", 0), seconds


def _compared(methods, cases):
    """Return (cases, methods, measures). Methods take turns, so a change of pace hits them all."""
    return np.array([[_timed(each, case) for each in methods.values()] for case in cases])


def solver(seed):
    """Yield the table of `solve_low_rank` beside variable projection and the paper's form."""
    cases = list(low_rank.cases(COUNT, seed))
    starts = {id(case): rcp.kernel_estimate(case.phi, case.y) for case in cases}
    methods = {
        "variable projection, given the kernel estimate": lambda c: variable_projection(
            c, starts[id(c)]
        ),
        "ADMM alone, given the kernel estimate": lambda c: rcp.solve_low_rank(
            c.phi, c.y, c.rank, theta0=starts[id(c)], finish=False
        ),
        "`solve_low_rank`, given the kernel estimate": lambda c: rcp.solve_low_rank(
            c.phi, c.y, c.rank, theta0=starts[id(c)]
        ),
        "**`solve_low_rank`**, finding its own start": lambda c: rcp.solve_low_rank(
            c.phi, c.y, c.rank
        ),
        "variable projection, computing the kernel estimate": lambda c: variable_projection(
            c, rcp.kernel_estimate(c.phi, c.y)
        ),
        "the paper's `solve`, unscaled, given the kernel estimate": lambda c: rcp.solve(
            rcp.Problem(c.phi, c.y, rank=c.rank), starts[id(c)]
        ),
    }
    table = _compared(methods, cases)
    yield "Method", f"Solved, of {COUNT}", "Median evaluations", "Median time", "Total time"
    for name, (solved, _, evaluations, seconds) in zip(
        methods, table.transpose(1, 2, 0), strict=True
    ):
        times = (f"{how(seconds) / how(table[:, 0, 3]):.1f}" for how in (np.median, np.sum))
        median = f"{np.median(evaluations):.0f}" if evaluations.any() else ""
        yield name, int(solved.sum()), median, *times


def rules(seed):
    """Yield the table of the penalty rules, on ADMM alone: the finish would hide their faults."""
    ranked = sorted(rcp.built_in_rules(), key=lambda each: each.label != "spectral gap")
    methods = {
        each.label: lambda c, rule=each.penalty: rcp.solve_low_rank(
            c.phi, c.y, c.rank, penalty=rule, finish=False
        )
        for each in ranked
    }
    table = _compared(methods, low_rank.cases(COUNT, seed))
    solved, converged, evaluations, seconds = table.transpose(2, 1, 0)
    works = np.where(solved * converged, evaluations, np.inf)[..., None]
    said = ["", *verdicts(works[1:], works[0])]
    elsewhere = np.sum(converged * (1 - solved), axis=1).astype(int)
    yield "Rule", "Solved", "Median work", "Verdict against the first", "Worse minima", "Total time"
    for place, name in enumerate(methods):
        time = f"{seconds[place].sum() / seconds[0].sum():.2f}"
        yield name, *estimates(works[place]), said[place], elsewhere[place], time
