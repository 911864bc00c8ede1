"""Speed and memory, as ratios within one run."""

import sys
import time

import numpy as np
from joblib.externals.loky import get_reusable_executor

import rcp_lib as rcp
from benchmarks.measuring import alone, report_with_peak, seconds
from benchmarks.plain_loop import plain_solve
from rcp_lib.experiments.configurations import PAPER_CONFIGURATIONS


def speed(seed):
    yield "Work", "Compared with", "Measured", "Target"
    yield from _solver(seed)
    few, many = (alone(__name__, runs, seed)[1] for runs in (100, 1000))
    work = "a study of 1,000 runs of the full algorithm, in one process"
    yield (
        work,
        "100 runs",
        f"{many / few:.2f} × the memory ({many:.0f} MB)",
        "no growth but for the results",
    )


def _solver(seed):
    tests = [rcp.relay_test(seed=np.random.default_rng([seed, run])) for run in range(100)]
    problems = [rcp.Problem.from_signals(test.u, test.y, 60, 6) for test in tests]
    began = time.perf_counter()
    starts = [rcp.kernel_estimate(problem.phi, problem.y) for problem in problems]
    starting = time.perf_counter() - began
    # A shared machine's pace wanders, so time our side at three points of the plain loop's run.
    plain, studies, batches = {}, [], []
    for third in range(3):
        get_reusable_executor(reuse=True).shutdown()  # each study starts its own workers
        studies.append(seconds(rcp.run_study, seed=seed, progress=False))
        batches += [seconds(rcp.solve_many, problems, starts, tolerance=0) for _ in range(3)]
        for each in PAPER_CONFIGURATIONS[third::3]:
            plain[each] = sum(
                seconds(plain_solve, problem, start, each.penalty, each.beta0, each.memory, 500)
                for problem, start in zip(problems, starts, strict=True)
            )
    study, batched = np.median(studies), np.median(batches)
    ratio = plain[rcp.Configuration(rcp.SelfAdaptive(), 1, 5)] / batched
    work = "`solve_many`, 100 runs × 500 iterations"
    yield work, "the plain loop", f"{ratio:.1f} × faster", "at least 8; aim 25"
    ratio = (starting + sum(plain.values())) / study
    yield "the whole study", "the plain loop", f"{ratio:.1f} × faster", "at least 10"

    square = [rcp.Problem(p.phi, p.y, (p.phi.shape[1] + 1) // 2, p.rank) for p in problems]
    quick = {"beta0": 2, "memory": 10, "max_iterations": 200, "tolerance": 1e-24, "n_jobs": 1}
    fast = rcp.solve_many([p.balanced() for p in square], starts, keep_iterates=True, **quick)
    slow = rcp.solve_many(problems, starts, tolerance=0, keep_iterates=True)
    counts = [
        np.median([_evaluations(run, best.theta) for run, best in zip(runs, fast, strict=True)])
        for runs in (slow, fast)
    ]
    ratio = f"{counts[0] / counts[1]:.1f} × fewer ({counts[1]:.0f} against {counts[0]:.0f})"
    work = "evaluations until θ is within 1e-6, in the quicker setting"
    yield work, "the study's setting", ratio, "at least 8"


def _evaluations(result, optimum):
    close = np.linalg.norm(result.history.theta - optimum, axis=1) < 1e-6 * np.linalg.norm(optimum)
    return np.min(result.history.evaluations[close], initial=np.inf)


if __name__ == "__main__":
    runs, seed = map(int, sys.argv[1:])
    full = [rcp.Configuration(rcp.SelfAdaptive(), 1, 5)]
    report_with_peak(
        seconds(rcp.run_study, runs, seed=seed, configurations=full, n_jobs=1, progress=False)
    )
