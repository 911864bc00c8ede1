"""The critical penalty, below which a solution is unstable. Chapter 4 derives it."""

import numpy as np

from rcp_lib.admm.hankel import hankel
from rcp_lib.admm.problem import Problem
from rcp_lib.admm.start import kernel_estimate
from rcp_lib.admm.step import admm_step, initial_state
from rcp_lib.experiments.setting import PAPER_SETTING, Setting
from rcp_lib.experiments.work import tolerance_for
from rcp_lib.messages import QUIET_SECONDS, progress

__all__ = ["critical_penalties", "critical_penalty"]

# Λ is not unique, and depends a little on the β that found it. So β is held at 1.5 times the
# critical one, where σ_r+1 / σ_r of Ω is a third: safely stable, and still quick.
HELD_RATIO = 1 / 3
RISE, FALL = 1.05, 1.02  # the steps of the paper's rule
MOST_ITERATIONS = 5000  # ten times the study's
MARKED_RUNS = 20  # enough to place a mark on a figure, in about a second
TYPICAL = 20  # the median critical penalty of the paper's setting
PAPERS_RANGE = 1, 100  # its least constant and usual β0, and its tuned ceiling and largest β0


@np.errstate(all="ignore")  # β overflows where there is no solution to find
def critical_penalty(problem: Problem) -> float:
    """Estimate the β below which the solution of a problem is unstable. It costs one solve.

    Parameters
    ----------
    problem
        The problem, which is solved from its kernel estimate.

    Returns
    -------
    float
        2 ‖Λ‖₂ / σ_r(Z) at the solution, or NaN if none was found.

    Notes
    -----
    Near this β an eigenvalue of the step's Jacobian leaves the unit circle through -1. The optimal
    Λ is not unique: this is the one that a convergent run finds, and another may give a lower β.
    """
    state = initial_state(problem, kernel_estimate(problem.phi, problem.y))
    beta, tolerance = 1.0, tolerance_for(problem.y, state.theta)
    for _ in range(MOST_ITERATIONS):
        step = admm_step(problem, state, beta)
        state = step.after
        kept, dropped = np.sqrt(np.abs(step.singular[0][problem.rank - 1 : problem.rank + 1]))
        if max(step.primal, step.dual) <= tolerance and kept > 0:
            return float(2 * np.linalg.norm(problem.split(state.mu)[0], 2) / kept)
        beta = beta * RISE if dropped > HELD_RATIO * kept else beta / FALL
    return np.nan


def critical_penalties(setting: Setting) -> list[float]:
    """Estimate the critical penalty of each of a study's first 20 draws.

    Parameters
    ----------
    setting
        The study's `setting`.

    Returns
    -------
    list of float
        What `critical_penalty` gives for each.
    """
    penalties, count = [], min(setting.runs, MARKED_RUNS)
    with progress("critical penalties", count, unit="draw", delay=QUIET_SECONDS) as advance:
        for run in range(count):
            test = setting.test(run)
            problem = setting.problem(test.u, test.y)
            penalties.append(critical_penalty(problem.balanced() if setting.balanced else problem))
            advance(1)
    return penalties


def expected_critical_penalty(setting: Setting) -> float:
    """Predict a typical draw's critical penalty, to a factor of 4 or so, without a solve."""
    return TYPICAL * _multiplier_over_sigma(setting) / _multiplier_over_sigma(PAPER_SETTING)


def doubts_about_the_papers_penalties(setting: Setting) -> list[str]:
    """Say so if the β that the data need lies outside the range in which the paper works."""
    critical, (low, high) = expected_critical_penalty(setting), PAPERS_RANGE
    if low <= critical <= high:
        return []
    return [
        "The paper's values of β do not suit these data. They are made for a critical penalty "
        f"between {low} and {high}, and here it is roughly {critical:.0e}. So the verdicts say "
        "little about the rules. It grows with the noise, and falls with the plant's gain and "
        "the columns. Change those, or race the rules from other β with rcp.compare."
    ]


@np.errstate(divide="ignore", invalid="ignore")
def _multiplier_over_sigma(setting: Setting) -> float:
    """Return ‖Λ‖ / σ_r up to a factor: Λ shares the noise's gradient Φᵀe among the columns."""
    test = setting.test(0)
    problem = setting.problem(test.u, test.y)
    taps = test.impulse(setting.taps)[setting.delay_samples + setting.free_taps :]
    sigma = np.linalg.svdvals(hankel(taps, setting.columns))[setting.rank - 1]
    multiplier = setting.noise * problem.imbalance / np.sqrt(setting.columns)
    return float(multiplier / sigma / (problem.imbalance**2 if setting.balanced else 1))
