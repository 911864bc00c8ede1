"""The paper's solver and its study beside each release: the same results, at the same pace.

The table is printed, and is on no page. Its times are processor times on one core, the least of
three rounds, and the target is to stay within a tenth. The results compared are θ, and the study's
impulse fits.
"""

import json
import sys
import time
from contextlib import ExitStack

import numpy as np

import rcp_lib as rcp
from benchmarks.measuring import ROOT, alone, released

RELEASES = "9460c6d", "72ab488", "6479d92"
ROUNDS = 3
WORK = "`solve_many`, 100 runs × 500 iterations", "the study, on 20 draws"


def same_pace(seed):
    with ExitStack() as stack:
        libraries = [stack.enter_context(released(commit)) for commit in RELEASES] + [ROOT]
        # The versions take turns, so that a change of the machine's pace hits them all.
        rounds = [
            [alone(__name__, seed, library=library) for library in libraries] for _ in range(ROUNDS)
        ]
    seconds = np.min([[version["seconds"] for version in each] for each in rounds], axis=0)
    *old, now = (version["results"] for version in rounds[0])
    yield "Work", *(f"Time beside {name}" for name in RELEASES), "Largest difference in the results"
    for k, work in enumerate(WORK):
        difference = max(np.abs(np.subtract(now[k], each[k])).max() for each in old)
        yield (
            work,
            *(f"{seconds[-1, k] / each:.2f} ×" for each in seconds[:-1, k]),
            f"{difference:g}",
        )


if __name__ == "__main__":
    seed = int(sys.argv[1])
    tests = [rcp.relay_test(seed=np.random.default_rng([seed, run])) for run in range(100)]
    problems = [rcp.Problem.from_signals(test.u, test.y, 60, 6) for test in tests]
    starts = [rcp.kernel_estimate(problem.phi, problem.y) for problem in problems]
    began = time.process_time()
    runs = rcp.solve_many(problems, starts, tolerance=0, n_jobs=1)
    between = time.process_time()
    study = rcp.run_study(20, seed=seed, n_jobs=1, progress=False)
    seconds = between - began, time.process_time() - between
    results = [run.theta.tolist() for run in runs], [each.fit.tolist() for each in study.outcomes]
    print(json.dumps({"seconds": seconds, "results": results}))
