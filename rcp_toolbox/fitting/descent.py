"""Levenberg-Marquardt, for fits that bring their own normal equations.

SciPy's optimisers spend longer on each iteration than a record of a few hundred samples does, and
cannot refuse a step that leaves the admissible poles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg

from rcp_lib.checks import Array

LONGEST_STEP = 1.5  # in a parameter's natural size, such as the logarithm of a coefficient


@dataclass(eq=False, kw_only=True)
class LeastSquares:
    """A least-squares cost with its local quadratic model."""

    cost: float
    hessian: Array  # Gauss-Newton's
    descent: Array  # minus half the cost's gradient
    settled: bool = True


F = TypeVar("F", bound=LeastSquares)
# A column for each direction, as long as its natural size or 0 to hold it; and the fit that lies
# a step in those directions away, if it is allowed.
Chart = tuple[Array, Callable[[Array], F | None]]


def levenberg_marquardt(
    fit: F, chart: Callable[[F], Chart[F]], samples: int, tolerance: float, limit: int
) -> F:
    """Descend until a step promises less than `tolerance` in -2 log likelihood."""
    damping, identity = 0.01, np.eye(len(fit.descent))
    for _ in range(limit):
        scale, move = chart(fit)
        hessian, descent = scale.T @ fit.hessian @ scale, fit.descent @ scale
        level = fit.cost + 1e-26 * samples
        step = linalg.lapack.dgesv(hessian + damping * level * identity, descent)[2]
        step *= LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP)
        promised = step @ (2 * descent - hessian @ step)
        if not promised * samples > max(tolerance, 1e-9 * samples) * level:
            return fit
        trial = move(step)
        gain = (fit.cost - trial.cost) / promised if trial else -1.0
        if trial and gain > 0:
            fit = trial
        if gain > 0.6:
            damping /= 5
        elif gain < 0.25:  # damp at least enough to shorten the step
            damping = max(4 * damping, promised / (step @ step) / level / (3 if gain > 0 else 1))
    fit.settled = False
    return fit
