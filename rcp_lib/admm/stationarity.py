"""When a run of `solve_split` is at a stationary point, and why one is not. Neither has a unit."""

import math

import numpy as np

from rcp_lib.admm.result import History
from rcp_lib.admm.scale import Scale
from rcp_lib.admm.step import State
from rcp_lib.checks import Array

EPSILON = float(np.finfo(float).eps)
# z or μ may be zero at the solution, so each has a least size by which its residual is judged.
OF_START, OF_MULTIPLIER, OF_GRADIENT = 1e-8, 1e-3, 1e-2
# A huge β, or a constraint that cannot be met, inflates μ. No more of it counts than this many
# times the gradient that the search for the scale saw.
MOST_MULTIPLIER = 100.0
HUGE_BETA = 100.0  # times the scale: each step then covers less than a hundredth of its way
STALLED = 0.5  # the residuals have stalled if the second half of a run has not halved them


class Stationarity:
    """The stopping test: z = Ax, and the gradients of f and g balance.

    The dual residual β ‖A Δx‖ is the amount by which they do not. Unlike the move of x, it does not
    shrink when a huge β freezes the iterates.
    """

    def __init__(self, scale: Scale, start: Array, tolerance: float) -> None:
        self.scale, self.tolerance = scale, tolerance
        self.least_size = OF_START * _length(start)

    def is_met(self, state: State, beta: float, primal: float, dual: float) -> bool:
        """Say whether both residuals, given as squares, are within the tolerance."""
        size, force = self._sizes(state, beta)
        hidden = beta * EPSILON * size  # a move of x below its rounding reads as none
        is_feasible = math.sqrt(primal) <= self.tolerance * size < math.inf
        is_balanced = math.sqrt(dual) + hidden <= self.tolerance * force
        return is_feasible and is_balanced and self.tolerance > 0

    def success(self, history: History) -> str:
        """Return the end of the message of a run that met the test."""
        why = f"both relative residuals are below {self.tolerance:g}."
        excess = history.beta.min() / self.scale.beta
        if self.scale.force and excess > HUGE_BETA:
            why += (
                f" β was always over {excess:.0e} times its scale, which holds x near the start. "
                "If the problem is not convex, leave out beta0 to look for a lower minimum."
            )
        return why

    def failure(self, state: State, history: History) -> str:
        """Return why a run has not met the test, and the remedy."""
        beta = history.beta[-1]
        size, force = (each or math.inf for each in self._sizes(state, beta))
        primal, dual = math.sqrt(history.primal[-1]) / size, math.sqrt(history.dual[-1]) / force
        found = f"The relative residuals are {primal:.1e} (primal) and {dual:.1e} (dual)."
        if max(primal, dual) < math.sqrt(EPSILON) and self.tolerance == 0:
            return found
        squares = history.primal + history.dual / history.beta**2
        half = len(squares) // 2
        if self.scale.force and beta > HUGE_BETA * self.scale.beta and dual > HUGE_BETA * primal:
            return (
                f"{found} The iterates are frozen: β is {beta / self.scale.beta:.0e} times its "
                "scale. Lower or leave out beta0, or use a rule that keeps β smaller."
            )
        if half > 10 and squares[half:].min() > STALLED**2 * squares[half // 2 : half].min():
            return (
                f"{found} They have stopped falling, so the iterates cycle or drift. Use a larger "
                "β, or the default rule. If that does not help, check that z = Ax can be met, that "
                "the cost is bounded below, and that the updates are as exact as the tolerance."
            )
        return f"{found} To go further, raise max_iterations."

    def _sizes(self, state: State, beta: float) -> tuple[float, float]:
        """Return the sizes by which the primal and the dual residual are judged."""
        size = max(_length(state.w), self.least_size)
        scale, gradient = self.scale.beta, self.scale.force
        if not gradient:  # two projections: there is no cost, and x has only to come to rest
            return size, beta * size
        multiplier = min(_length(state.mu), MOST_MULTIPLIER * max(gradient, scale * size))
        size = max(size, OF_MULTIPLIER * multiplier / max(beta, scale))
        return size, max(multiplier, OF_GRADIENT * min(gradient, min(beta, scale) * size))


def _length(row: Array) -> float:
    return math.sqrt(np.vdot(row, row))
