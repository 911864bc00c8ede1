"""The Monte Carlo study: many configurations of the solver on the same noisy relay tests."""

import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from rcp_lib.admm.solver import solve_many
from rcp_lib.checks import Array
from rcp_lib.experiments.configurations import (
    EXPERIMENTS,
    PAPER_CONFIGURATIONS,
    Configuration,
    checked_configurations,
)
from rcp_lib.experiments.critical import doubts_about_the_papers_penalties
from rcp_lib.experiments.outcomes import BASELINES, Curve, Outcome, Study
from rcp_lib.experiments.relay import PAPER_PLANT, Plant, impulse_fit
from rcp_lib.experiments.setting import DEFAULT_RANK, Setting, doubts_about
from rcp_lib.experiments.tasks import Draws, Workers, batches, draw
from rcp_lib.experiments.work import SMALL as SMALL
from rcp_lib.experiments.work import solved, work
from rcp_lib.messages import warn
from rcp_lib.version import VERSION

__all__ = ["Curve", "Outcome", "solved"]

MOST_STEPS = 50_000_000  # one configuration's histories stay within about 4 GB
LONG_RUN = 1000  # iterations, which take a full batch about a second


def run_study(
    runs: int = 100,
    *,
    iterations: int = 500,
    noise: float = 0.1,
    seed: int = 0,
    configurations: Iterable[Configuration] | None = None,
    columns: int = 7,
    rank: int = DEFAULT_RANK,
    balanced: bool = False,
    plant: Plant = PAPER_PLANT,
    dt: float = 0.5,
    samples: int = 100,
    taps: int = 60,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Study:
    """Run every configuration on the same noise draws, from the same kernel starts.

    The defaults repeat section IV of Liu et al.

    Parameters
    ----------
    runs, iterations
        The number of noise draws, and of iterations on each. No run stops early.
    noise, seed
        The standard deviation of the noise, and its seed.
    configurations
        What to compare. None takes all those of the paper.
    columns, rank, balanced
        How each record is posed: see `Problem` and `Problem.balanced`.
    plant
        The plant under the relay. The taps that its delay makes zero leave θ, and one that a
        fraction of a sample distorts stays out of the Hankel matrix.
    dt, samples
        The sampling interval, and the length of each record.
    taps
        The length of the impulse response, the delay's zeros included.
    n_jobs
        joblib's number of workers. None follows an enclosing `joblib.parallel_config`, or else
        uses every core. Only the measured times depend on it.
    progress
        Show a bar, in a notebook's page or on a terminal.

    Returns
    -------
    Study
        The setting, and an outcome for each configuration.

    Raises
    ------
    ValueError
        If the relay cannot make the plant oscillate.

    Warns
    -----
    UserWarning
        If the relay only chatters, the response outlasts the taps, the rank was left at 2 for
        a plant of another order, or the paper's values of β do not suit the data.

    Examples
    --------
    >>> full = rcp.Configuration(rcp.SelfAdaptive(), beta0=1, memory=5)
    >>> lag = rcp.Plant((1,), (3, 1), delay=1.2)
    >>> study = run_study(2, plant=lag, rank=1, columns=20, configurations=[full], n_jobs=1)
    >>> study[full].solved.tolist()
    [True, True]
    """
    setting = Setting(
        runs, iterations, noise, seed, columns, rank, balanced, plant, dt, samples, taps
    )
    if runs * iterations > MOST_STEPS:
        raise ValueError(
            f"{runs:,} runs of {iterations:,} iterations are more than the {MOST_STEPS:,} steps "
            "that a study can hold. Lower one of them, or run several studies with other seeds."
        )
    given = PAPER_CONFIGURATIONS if configurations is None else configurations
    wanted = checked_configurations(given)
    doubts = doubts_about(setting)
    if any(all(each in wanted for each in group) for group in EXPERIMENTS.values()):
        doubts += doubts_about_the_papers_penalties(setting)
    for doubt in doubts:
        warn(doubt)
    workers = Workers(n_jobs, progress)
    draws = draw(setting, workers)
    outcomes = _outcomes(setting, wanted, draws, workers)
    baselines = dict(zip(BASELINES, draws.fits.T, strict=True))
    return Study(setting, outcomes, baselines, tuple(doubts), VERSION)


class _Solved(NamedTuple):
    history: Array  # (primal, dual, β, evaluations) × runs × iterations
    fit: Array
    work: Array
    diverged: int
    seconds: float


def _outcomes(
    setting: Setting, wanted: list[Configuration], draws: Draws, workers: Workers
) -> tuple[Outcome, ...]:
    simplest = [each.simplest() for each in wanted]
    distinct = [each for place, each in enumerate(simplest) if each not in simplest[:place]]
    plan = list(zip(distinct, _plan(setting, len(distinct)), strict=True))
    tasks = ((setting, each, draws.part(runs)) for each, parts in plan for runs in parts)
    sizes = [len(runs) for _, parts in plan for runs in parts]
    outcomes = []
    with closing(workers.run("study", _solve, tasks, sizes)) as finished:
        # Histories are boiled down as they arrive, so only one configuration's are held.
        for configuration, parts in plan:
            outcomes.append(_summarise(setting, configuration, list(islice(finished, len(parts)))))
        next(finished, None)  # let joblib finish in good order
    found = [outcomes[distinct.index(each)] for each in simplest]
    return tuple(replace(a, configuration=b) for a, b in zip(found, wanted, strict=True))


def _plan(setting: Setting, configurations: int) -> list[list[range]]:
    """Return each configuration's batches of runs.

    Large problems get small batches. Long runs do not, since a batch is several times quicker than
    its runs alone. So one of those goes ahead by itself, to set the bar moving.
    """
    step = setting.taps * (setting.samples + setting.taps + setting.columns**2)
    parts = batches(setting.runs, min(setting.iterations, LONG_RUN) * step)
    opening = parts
    if setting.iterations > LONG_RUN and len(parts[0]) > 1:
        opening = [parts[0][:1], parts[0][1:], *parts[1:]]
    return [opening] + [parts] * (configurations - 1)


def _solve(setting: Setting, configuration: Configuration, draws: Draws) -> _Solved:
    problems = draws.problems()
    options = configuration.penalty, configuration.beta0, configuration.memory, setting.iterations
    began = time.thread_time()
    results = solve_many(problems, draws.start, *options, tolerance=0, n_jobs=1)
    seconds = time.thread_time() - began

    history = np.full((4, len(results), setting.iterations), np.inf)
    for run, result in enumerate(results):
        past, count = result.history, result.iterations
        history[:, run, :count] = past.primal, past.dual, past.beta, past.evaluations
        history[2, run, count:] = past.beta[-1] if count else configuration.beta0
        history[3, run, count:] = result.evaluations
    truth = setting.plant.impulse(setting.taps, setting.dt)
    fit = np.array([impulse_fit(problems[0].impulse(each.theta), truth) for each in results])
    diverged = [each.status for each in results].count("diverged")
    works = np.array([work(each, setting.tolerance) for each in results])
    return _Solved(history, fit, works, diverged, seconds)


def _summarise(setting: Setting, configuration: Configuration, parts: list[_Solved]) -> Outcome:
    primal, dual, beta, evaluations = np.concatenate([part.history for part in parts], axis=1)
    return Outcome(
        configuration,
        primal=_curve(primal),
        dual=_curve(dual),
        beta=_curve(beta),
        evaluations=_curve(evaluations),
        diverged=sum(part.diverged for part in parts),
        fit=np.concatenate([part.fit for part in parts]),
        to_small=np.concatenate([part.work for part in parts]),
        seconds=sum(part.seconds for part in parts) / len(primal),
        tolerance=setting.tolerance,
    )


@np.errstate(over="ignore")
def _curve(values: Array) -> Curve:
    # Percentiles are taken at a run, as interpolating between infinities gives NaN.
    low = np.quantile(values, 0.1, axis=0, method="lower")
    high = np.quantile(values, 0.9, axis=0, method="higher")
    return Curve(values.mean(axis=0), np.median(values, axis=0), low, high, values[:, -1].copy())
