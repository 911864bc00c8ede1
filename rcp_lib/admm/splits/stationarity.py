"""When a run of `solve_split` is at a stationary point, and why one is not. Neither has a unit."""

import math

import numpy as np

from rcp_lib.admm.result import History
from rcp_lib.admm.splits.scale import Scale
from rcp_lib.admm.step import State
from rcp_lib.checks import Array

EPSILON = float(np.finfo(float).eps)
ROUNDING = 100 * EPSILON  # of z: a move this small is none
# z or μ may be zero at the solution, so each has a least size by which its residual is judged.
OF_START, OF_MULTIPLIER, OF_GRADIENT = 1e-8, 1e-5, 1e-4
# A huge β, or a constraint that cannot be met, inflates μ. No more of it counts than this many
# times the gradient that the search for the scale saw.
MOST_MULTIPLIER = 100.0
HUGE_BETA = 100.0  # times the scale: each step then covers less than a hundredth of its way
STALLED = 0.25  # squared residuals have stalled if the second half of a run has not quartered them
SHORTEST_STALL = 10  # iterations: any run may pause for so long
SUSPECTS = (
    "that z = Ax can be met, that the cost is bounded below, and that the updates are more exact "
    "than the tolerance"
)


class Stationarity:
    """The stopping test: z = Ax, x has come to rest, and the gradients of f and g balance.

    The dual residual β ‖A Δx‖ is the amount by which they do not. Unlike the move of x, it does not
    shrink when a huge β freezes the iterates.
    """

    def __init__(self, scale: Scale, start: Array, tolerance: float) -> None:
        self.scale, self.tolerance = scale, tolerance
        self.least_size = OF_START * _length(start)

    def is_met(self, state: State, beta: float, primal: float, dual: float) -> bool:
        """Say whether the residuals, given as squares, are within the tolerance."""
        residual, move = math.sqrt(primal), math.sqrt(dual) / beta
        size, multiplier, least_force = self._sizes(state, beta)
        if not (max(residual, move) <= self.tolerance * size < math.inf and self.tolerance > 0):
            return False
        imbalance = beta * (move + EPSILON * size)  # a move below the rounding of x reads as none
        if imbalance <= self.tolerance * multiplier:
            return True
        # μ may be zero, or only tiny beside a stiff direction of f. Then x creeps, and it has
        # about move² / residual still to go.
        has_arrived = move <= ROUNDING * size or move**2 <= self.tolerance * size * residual
        return has_arrived and imbalance <= self.tolerance * least_force

    def success(self, history: History) -> str:
        """Return the end of the message of a run that met the test."""
        why = f"the relative residuals are below {self.tolerance:.2g}."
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
        size, *forces = self._sizes(state, beta)
        primal = math.sqrt(history.primal[-1]) / (size or math.inf)
        dual = (math.sqrt(history.dual[-1]) + beta * EPSILON * size) / (max(forces) or math.inf)
        found = f"The relative residuals are {primal:.1e} (primal) and {dual:.1e} (dual)."
        if self.tolerance == 0 and max(primal, dual) < math.sqrt(EPSILON):
            return found

        excess = beta / self.scale.beta
        is_frozen = self.scale.force and excess > HUGE_BETA and dual > HUGE_BETA * primal
        was_raised = beta > HUGE_BETA * history.beta[0]
        if is_frozen:
            cause = f"Bound β, and check {SUSPECTS}" if was_raised else "Lower or leave out beta0"
            return f"{found} The iterates are frozen: β is {excess:.0e} times its scale. {cause}."
        if _has_stalled(history):
            first = "Check" if was_raised else "Try a larger β. If that does not help, check"
            return f"{found} The iterates cycle or drift without settling. {first} {SUSPECTS}."
        return f"{found} To go further, raise max_iterations."

    def _sizes(self, state: State, beta: float) -> tuple[float, float, float]:
        """Return the sizes of z and of μ, and what stands in for that of a μ near zero."""
        size = max(_length(state.w), self.least_size)
        scale, gradient = self.scale.beta, self.scale.force
        if not gradient:  # two projections: there is no cost, and x has only to come to rest
            return size, beta * size, 0.0
        multiplier = min(_length(state.mu), MOST_MULTIPLIER * max(gradient, scale * size))
        size = max(size, OF_MULTIPLIER * multiplier / max(beta, scale))
        return size, multiplier, OF_GRADIENT * min(gradient, min(beta, scale) * size)


def _has_stalled(history: History) -> bool:
    squares = history.primal + history.dual / history.beta / history.beta
    half = len(squares) // 2
    if half <= SHORTEST_STALL:
        return False
    return squares[half:].min() > STALLED * squares[half // 2 : half].min()


def _length(row: Array) -> float:
    return math.sqrt(np.vdot(row, row))
