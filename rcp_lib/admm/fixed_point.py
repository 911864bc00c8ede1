"""`fixed_point`: safeguarded Anderson acceleration for an iteration of one's own."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike, NDArray

from rcp_lib.admm.anderson import LONGEST_MEMORY, Anderson
from rcp_lib.admm.result import Status
from rcp_lib.admm.splits.updates import Layout, TurnedComplex
from rcp_lib.checks import Array, enough_memory, finite_array, real, whole
from rcp_lib.messages import QUIET_SECONDS, progress

OF_START = 1e-6  # the least size of x, so that a fixed point at zero can be reached
# Of the first residual. Far from the start, a drift that never ends looks small beside x.
OF_FIRST_RESIDUAL = 1e-3
TO_ZERO = 0.9  # of the way: a positive element must stay clear of zero to recover
ROUNDING = 1e-14  # of x: a start that is this good has nothing left to gain


@dataclass(frozen=True, eq=False)
class FixedPointResult:
    """Where `fixed_point` stopped, and why.

    Attributes
    ----------
    x
        The last finite value of g, in the shape of `x0`.
    status, message
        As in `Result`.
    evaluations
        The calls of g, those at rejected points included.
    residuals
        ‖g(x) - x‖ at each accepted point.
    """

    x: NDArray
    status: Status
    message: str
    evaluations: int
    residuals: Array

    @property
    def converged(self) -> bool:
        """Whether the stopping test was met."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """How many points were accepted."""
        return len(self.residuals)


@enough_memory("Lower memory.")
def fixed_point(
    g: Callable[[NDArray], ArrayLike],
    x0: ArrayLike,
    memory: int = 5,
    *,
    max_iterations: int = 5000,
    tolerance: float = 1e-10,
) -> FixedPointResult:
    """Find x = g(x), by the iteration x ← g(x) with Anderson acceleration.

    An extrapolated point is accepted only if it lowers ‖g(x) - x‖. If it does not, or if g returns
    NaN or raises an arithmetic or value error there, a plain step is taken instead. No proposal
    goes against the direction of the plain step, and while all elements have been positive they
    stay so. Even so, if g has several fixed points, this may find another than the plain iteration.

    Parameters
    ----------
    g
        Takes an array like `x0`, and returns another.
    x0
        The start: a real or complex array of any shape.
    memory
        How many past iterations are used. 0 gives the plain iteration.
    max_iterations, tolerance
        Stop after this many accepted points, or once ‖g(x) - x‖ is below `tolerance` times ‖x‖.

    Returns
    -------
    FixedPointResult
        The fixed point `x`, with the work and the residuals.

    Examples
    --------
    >>> result = fixed_point(np.cos, 1.0)
    >>> round(float(result.x), 8), result.converged
    (0.73908513, True)
    """
    if not callable(g):
        raise ValueError(f"g is {g!r}. Pass a function of x.")
    x0 = finite_array("x0", x0)
    layout, calls = Layout(x0), 0
    memory = whole("memory", memory, 0, LONGEST_MEMORY)
    limit = whole("max_iterations", max_iterations, 1)
    tolerance = real("tolerance", tolerance, least=0)

    def mapped(x: Array) -> Array:
        nonlocal calls
        calls += 1
        return layout.pack(g(layout.unpack(x.copy())), "What g returned")

    with np.errstate(all="ignore"):
        try:
            x, status, residuals = _iterate(mapped, layout.pack(x0, "x0"), memory, limit, tolerance)
        except TurnedComplex:
            x, status, residuals = _iterate(mapped, layout.pack(x0, "x0"), memory, limit, tolerance)
    count = len(residuals)
    messages = {
        "converged": f"Converged after {count} iterations.",
        "diverged": f"Diverged after {count} iterations: g returned NaN or overflowed. Start "
        "nearer, or damp g by averaging it with x. x is the last finite iterate.",
        "iteration limit": f"Stopped at the limit of {count} iterations. If the residuals still "
        "fall, raise max_iterations. If not, damp g by averaging it with x.",
    }
    return FixedPointResult(layout.unpack(x), status, messages[status], calls, np.array(residuals))


def _iterate(
    g: Callable[[Array], Array], plain: Array, memory: int, limit: int, tolerance: float
) -> tuple[Array, Status, list[float]]:
    anderson, least_size = Anderson(memory), OF_START * norm(plain)
    x, is_positive = plain, True
    residuals: list[float] = []
    with progress("fixed_point", unit="iteration", delay=QUIET_SECONDS) as advance:
        while len(residuals) < limit:
            if x is plain:
                image = g(x)
            else:
                image = np.full_like(x, np.nan)
                with suppress(ArithmeticError, ValueError):  # it may lie outside the domain of g
                    image = g(x)
            residual = float(norm(image - x))
            if x is not plain and not residual < residuals[-1]:
                anderson.forget()
                x = plain
                continue
            if not math.isfinite(residual):
                return plain, "diverged", residuals

            residuals.append(residual)
            advance(1)
            size = max(norm(image), least_size)
            has_fallen = residual <= max(OF_FIRST_RESIDUAL * residuals[0], ROUNDING * size)
            if residual <= tolerance * size and has_fallen:
                return image, "converged", residuals
            is_positive = is_positive and image.min() > 0
            proposal = image
            if memory:
                proposal = _guarded(anderson.extrapolate(image, image - x), image, x, is_positive)
            plain, x = image, proposal
    return plain, "iteration limit", residuals


def _guarded(proposal: Array, image: Array, x: Array, is_positive: bool) -> Array:
    """Keep a proposal away from fixed points that the plain iteration would never reach."""
    if not np.vdot(proposal - x, image - x) > 0:  # backwards lies one that repels
        return image
    if is_positive and proposal.min() <= 0:
        return image + TO_ZERO * (proposal - image) / np.max(1 - proposal / image)
    return proposal
