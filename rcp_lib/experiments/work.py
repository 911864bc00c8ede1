"""The one definition of a solved run, and of its work.

A run is solved once both of its residuals are within the tolerance, for that is where a solver
stops. Its work is the evaluations that it has spent by then.
"""

from functools import cache

import numpy as np

from rcp_lib.admm.result import Result
from rcp_lib.checks import Array
from rcp_lib.experiments.relay import relay_test

__all__ = ["work"]

SMALL = 1e-8  # the tolerance of the squared residuals, for data of the size of the paper's
PAPER_TAPS = 60


def work(result: Result, tolerance: float = SMALL) -> float:
    """Return the evaluations until both squared residuals were first within the tolerance.

    Parameters
    ----------
    result
        What a solver returned.
    tolerance
        The default suits the paper's plant. For another, pass its `Setting.tolerance`.

    Returns
    -------
    float
        Infinite for a run that was never solved.
    """
    past = result.history
    within = np.maximum(past.primal, past.dual) <= tolerance
    return float(past.evaluations.min(where=within, initial=np.inf))


def solved(result: Result, tolerance: float = SMALL) -> bool:
    """Say whether both squared residuals of a run came within the tolerance, at one iteration.

    This is the one test of a run, in the course, in a study and in a comparison.

    Parameters
    ----------
    result, tolerance
        As in `work`.

    Returns
    -------
    bool
        Whether its `work` is finite.
    """
    return work(result, tolerance) < np.inf


def tolerance_for(y: Array, theta: Array) -> float:
    """Return the tolerance for outputs and taps of this size, so that their units do not matter.

    A residual has one part in the unit of each. The smaller decides, so that neither is neglected.
    """
    size = min(np.divide([y @ y, theta @ theta], _papers_sizes()))
    return SMALL * float(size or 1)  # a record of zeros has no unit


@cache
def _papers_sizes() -> tuple[float, float]:
    test = relay_test()
    impulse = test.impulse(PAPER_TAPS)
    return float(test.clean @ test.clean), float(impulse @ impulse)
