"""`solve` and `solve_many`: check the arguments, form batches and share them among workers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.admm.hankel import hankel
from rcp_lib.admm.loop import Options, checked_options, iterate
from rcp_lib.admm.problem import Batch, Problem
from rcp_lib.admm.result import Result
from rcp_lib.admm.rules.paper import SelfAdaptive
from rcp_lib.admm.rules.protocol import PenaltyRule
from rcp_lib.admm.runner import run_tasks
from rcp_lib.admm.start import kernel_estimate
from rcp_lib.checks import Array, enough_memory, real_array
from rcp_lib.messages import warn

BATCH_NUMBERS = 25_000  # in one iterate of a batch: larger batches fall out of the cache
PARALLEL_ITERATIONS = 20_000  # less work than this does not repay starting workers
RANK_TOLERANCE = 1e-4  # of σ_1: the default tolerance leaves about 1e-7 of data near 1
PAPER_RULE = SelfAdaptive()


def solve(
    problem: Problem,
    theta0: ArrayLike | None = None,
    penalty: PenaltyRule = PAPER_RULE,
    beta0: float = 1.0,
    memory: int = 5,
    max_iterations: int = 500,
    tolerance: float = 1e-12,
    *,
    keep_iterates: bool = False,
) -> Result:
    """Solve a rank-constrained problem by the paper's accelerated ADMM.

    Parameters
    ----------
    problem
        The data, the width of the Hankel matrix and its rank.
    theta0
        The start. None takes the kernel estimate.
    penalty, beta0
        The rule that moves β, and the first β.
    memory
        How many past iterations Anderson acceleration uses. 0 turns it off; at most 1,000.
    max_iterations, tolerance
        Stop after this many accepted iterations, or once β ‖primal‖² + ‖dual‖² / β is below
        `tolerance`. A tolerance of 0 runs them all.
    keep_iterates
        Keep every θ in `result.history.theta`.

    Returns
    -------
    Result
        The estimate, its history, and why the solver stopped.

    Warns
    -----
    UserWarning
        If the run stopped before θ had the rank. The tolerance is absolute, as in the paper, so
        that happens when the data are small numbers. The result's message says so too.

    Notes
    -----
    This is Algorithm 1 of Liu et al., arXiv 2305.14781. Each iteration takes an `admm_step`,
    extrapolates (θ, μ) by Anderson acceleration, (36) and (37), and asks the rule for the next β.
    As a safeguard, a step from an extrapolated point must lower the combined residual (38), or it
    is taken again from the last plain iterate.

    Examples
    --------
    >>> problem = Problem(np.eye(8), 0.5 ** np.arange(8), columns=3, rank=1)
    >>> solve(problem).theta[:3].round(4).tolist()
    [1.0, 0.5, 0.25]
    """
    settings = (penalty, beta0, memory, max_iterations, tolerance)
    return solve_many([problem], [theta0], *settings, keep_iterates=keep_iterates, n_jobs=1)[0]


@enough_memory("Lower memory or max_iterations, or solve fewer problems at once.")
def solve_many(
    problems: Iterable[Problem],
    theta0: Iterable[ArrayLike | None] | None = None,
    penalty: PenaltyRule = PAPER_RULE,
    beta0: float = 1.0,
    memory: int = 5,
    max_iterations: int = 500,
    tolerance: float = 1e-12,
    *,
    keep_iterates: bool = False,
    n_jobs: int | None = None,
) -> list[Result]:
    """Solve many problems, in batches and on several cores.

    Parameters
    ----------
    problems
        The problems. They may differ in shape.
    theta0
        One start a problem. None takes the kernel estimate.
    penalty, beta0, memory, max_iterations, tolerance, keep_iterates
        As in `solve`.
    n_jobs
        joblib's number of workers. None uses every core once there is enough work. The results do
        not depend on it.

    Returns
    -------
    list of Result
        For each problem, exactly what `solve` gives.
    """
    options = checked_options(penalty, beta0, memory, max_iterations, tolerance, keep_iterates)
    if not isinstance(problems, Iterable):
        raise ValueError(f"problems is {problems!r}. Pass a list of problems, or use solve.")
    problems = list(problems)
    given = [None] * len(problems) if theta0 is None else list(theta0)
    if len(given) != len(problems):
        raise ValueError(
            f"theta0 has {len(given)} entries for {len(problems)} problems. Pass one start each."
        )
    starts = [_checked_start(*pair) for pair in zip(problems, given, strict=True)]

    batches = in_batches(problems)
    little_work = len(starts) * max_iterations < PARALLEL_ITERATIONS
    if len(batches) < 2 or (n_jobs is None and little_work):
        n_jobs = 1
    tasks = (([problems[i] for i in b], [starts[i] for i in b], options) for b in batches)
    results: dict[int, Result] = {}
    for solved, batch in zip(run_tasks(_solve_batch, tasks, n_jobs), batches, strict=True):
        results.update(zip(batch, solved, strict=True))
    return _with_rank_checked(problems, [results[index] for index in range(len(problems))])


def _with_rank_checked(problems: Sequence[Problem], results: list[Result]) -> list[Result]:
    """Add to the message of each run that met its tolerance without the rank, and warn once."""
    checked, doubts = [], []
    for problem, result in zip(problems, results, strict=True):
        if result.converged:
            matrix = hankel(result.theta[problem.free_taps :], problem.columns)
            sigma, rank = np.linalg.svdvals(matrix), problem.rank
            if sigma[rank] > RANK_TOLERANCE * sigma[0]:
                doubts.append(
                    f"The rank has not been reached: σ{rank + 1}/σ{rank} of the Hankel matrix is "
                    f"{sigma[rank] / sigma[rank - 1]:.2g}. The tolerance is absolute, so lower "
                    "it, scale y towards 1, or use solve_low_rank."
                )
                result = replace(result, message=f"{result.message} {doubts[-1]}")
        checked.append(result)
    if doubts:
        count = f" That is so in {len(doubts)} of {len(results)} runs." if len(results) > 1 else ""
        warn(doubts[0] + count)
    return checked


def _checked_start(problem: Problem, theta0: ArrayLike | None) -> Array | None:
    if not isinstance(problem, Problem):
        raise ValueError(f"Received a {type(problem).__name__}. Pass a Problem.")
    start = None if theta0 is None else real_array("theta0", theta0)
    if start is not None and len(start) != problem.phi.shape[1]:
        raise ValueError(
            f"theta0 has {len(start)} elements and the problem has {problem.phi.shape[1]} taps. "
            "Pass one value a column of phi, without the zeros of the delay."
        )
    return start


def in_batches(problems: Sequence[Problem], runs_each: int = 1) -> list[list[int]]:
    """Return the problems' places, in groups of one shape that are small enough for the cache."""
    by_shape = defaultdict(list)
    for index, problem in enumerate(problems):
        by_shape[problem.shape].append(index)
    batches = []
    for (samples, taps, columns, *_), indices in by_shape.items():
        numbers = samples + (taps - columns + 2) * columns  # in one run's iterate, roughly
        count = math.ceil(len(indices) / max(BATCH_NUMBERS // (runs_each * numbers), 1))
        batches += [part.tolist() for part in np.array_split(indices, count)]
    return batches


def _solve_batch(
    problems: Sequence[Problem], starts: Sequence[Array | None], options: Options
) -> list[Result]:
    theta0 = [
        kernel_estimate(problem.phi, problem.y) if start is None else start
        for problem, start in zip(problems, starts, strict=True)
    ]
    return iterate(Batch(problems), np.array(theta0), options)
