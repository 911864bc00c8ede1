"""`solve_split`: ADMM on a splitting of one's own, with nothing to tune."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcp_lib.admm.anderson import CautiousAccelerator
from rcp_lib.admm.loop import Options, checked_options, iterate
from rcp_lib.admm.result import Result, Status
from rcp_lib.admm.rules.descent import SufficientDescent
from rcp_lib.admm.rules.protocol import PenaltyRule
from rcp_lib.admm.splits.scale import find_scale
from rcp_lib.admm.splits.splitting import Split
from rcp_lib.admm.splits.stationarity import Stationarity
from rcp_lib.admm.splits.updates import TurnedComplex
from rcp_lib.admm.step import Step, initial_state
from rcp_lib.checks import enough_memory
from rcp_lib.messages import QUIET_SECONDS, collected_warnings, progress

DEFAULT_RULE = SufficientDescent()
FIRST_BETA = 0.1  # of the scale: a small β explores, and finds lower minima
SINGLE_TOLERANCE = 1e-5  # about the least that answers in single precision can meet


class Iterate(NamedTuple):
    """What the callback of `solve_split` sees after an accepted iteration.

    Attributes
    ----------
    x, z, mu
        Copies of the variables and of the multiplier, in the caller's shapes.
    iteration
        How many iterations have been accepted, this one included.
    beta
        The penalty that the iteration used.
    primal, dual
        The squared norms of the two residuals, as in `History`.
    evaluations
        The work so far, as in `SplitResult`.
    """

    x: NDArray
    z: NDArray
    mu: NDArray
    iteration: int
    beta: float
    primal: float
    dual: float
    evaluations: int


@dataclass(frozen=True, eq=False, repr=False)
class SplitResult(Result):
    """The last accepted iterate of `solve_split`, and why it stopped there.

    Attributes
    ----------
    x, z, mu
        In the shapes of `x0` and of Ax. z meets any constraint in g exactly, and Ax meets it to the
        tolerance. At a solution, μ is a subgradient of g, and -Aᴴμ one of f.
    theta
        Another name for x.
    status
        As in `Result`, or "stopped" if the callback ended the run.
    message, history
        As in `Result`.
    evaluations
        The calls of the update that was called more often. They include the search for the scale,
        rejected Anderson steps, and any that the rule asked for.
    scale
        The scale of β that the search found. The default `beta0` is a tenth of it.
    """

    x: NDArray
    z: NDArray
    mu: NDArray
    scale: float


@enough_memory("Lower memory, or solve a smaller problem.")
def solve_split(
    x_step: Any,
    z_step: Any,
    x0: ArrayLike,
    apply: Any = None,
    *,
    penalty: PenaltyRule = DEFAULT_RULE,
    beta0: float | None = None,
    memory: int = 10,
    max_iterations: int = 5000,
    tolerance: float = 1e-6,
    callback: Callable[[Iterate], object] | None = None,
) -> SplitResult:
    """Minimise f(x) + g(z) subject to z = Ax, given the two updates. Neither need be convex.

    Parameters
    ----------
    x_step
        `x_step(v, beta)` returns the x that minimises f(x) + β ‖Ax - v‖² / 2. Without `apply`, it
        may be an object with pyproximal's `prox(v, tau)`, which is called with τ = 1/β.
    z_step
        `z_step(v, beta)` returns the z that minimises g(z) + β ‖z - v‖² / 2, or has `prox`.
    x0
        The start: a real or complex array of any shape.
    apply
        A: a function of x, which may add a constant, or an array, a sparse matrix, or an operator
        with `matvec`. None is the identity.
    penalty, beta0
        The rule that moves β, and the first β. None takes a tenth of the problem's scale, which a
        few calls of the updates find.
    memory
        How many past iterations Anderson acceleration uses. 0 turns it off.
    max_iterations, tolerance
        Stop after this many accepted iterations, or once ‖z - Ax‖ and the move ‖A Δx‖ are below
        `tolerance` times ‖z‖, and the dual residual β ‖A Δx‖ is below `tolerance` times ‖μ‖. If z
        or μ is nearly zero, a tiny fraction of the problem's own size stands in for it. Updates
        that answer in single precision loosen it to 1e-5. A tolerance of 0 runs all iterations.
    callback
        Is called with an `Iterate` after each accepted iteration. If it returns True, the run ends.

    Returns
    -------
    SplitResult
        x, z and μ, with the history and why the run stopped. A run that "converged" is at a
        stationary point, as far as the updates are exact. If the problem is not convex, that need
        not be the global minimum.

    Raises
    ------
    ValueError
        If an update raises an error or returns another shape. One that returns NaN ends the run as
        "diverged", with the last finite iterate.

    Notes
    -----
    Each iteration takes these steps, with the sign of the multiplier that the paper uses::

        z = z_step(Ax + μ/β, β)
        x = x_step(z - μ/β, β)
        μ = μ - β (z - Ax)

    Examples
    --------
    Stay near y, and pay 1/2 for each element that is not zero:

    >>> y = np.array([3.0, 0.2, -2.0, 0.1])
    >>> def x_step(v, beta):
    ...     return (y + beta * v) / (1 + beta)
    >>> def z_step(v, beta):
    ...     return np.where(v**2 > 1 / beta, v, 0)
    >>> result = solve_split(x_step, z_step, np.zeros(4))
    >>> result.z.round(4).tolist(), result.converged
    ([3.0, 0.0, -2.0, 0.0], True)
    """
    first = 1.0 if beta0 is None else beta0  # None is replaced once the scale is known
    options = checked_options(penalty, first, memory, max_iterations, tolerance)
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback is {callback!r}. Pass a function of one Iterate, or None.")
    split = Split(x_step, z_step, x0, apply)
    with progress("solve_split", unit="iteration", delay=QUIET_SECONDS) as advance:
        while True:  # real zeros are a natural start for complex data. x and z turn once at most.
            with suppress(TurnedComplex):
                return _Run(split, options, beta0 is None, callback, advance).result()


class _Run:
    """One run: it finds the scale, watches each iteration, and gives the verdict."""

    def __init__(
        self,
        split: Split,
        options: Options,
        from_scale: bool,
        callback: Callable[[Iterate], object] | None,
        advance: Callable[[int], None],
    ) -> None:
        self.split, self.callback, self.advance = split, callback, advance
        self.state = initial_state(split, split.x.pack(split.x0, "x0"))
        with np.errstate(all="ignore"), collected_warnings():  # they are about β that no step uses
            self.scale = find_scale(split, self.state.w)
        split.size = self.scale.size
        least = self.scale.least_beta
        beta0 = max(FIRST_BETA * self.scale.beta, least) if from_scale else float(options.beta0)
        self.options = replace(options, beta0=beta0, least_beta=min(least, beta0))
        self.test = Stationarity(self.scale, self.state.w, options.tolerance)
        self.evaluations: list[int] = []
        self.stationary = self.stopped = False

    def result(self) -> SplitResult:
        split = self.split
        (run,) = iterate(split, self.state.theta, self.options, CautiousAccelerator, self._is_over)
        status, message = self._verdict(run)
        x, z, mu = self._variables()
        history = replace(run.history, evaluations=np.array(self.evaluations, dtype=float))
        return SplitResult(
            x, status, message, split.evaluations, history, x, z, mu, self.scale.beta
        )

    def _is_over(self, step: Step) -> bool:
        self.state = step.after
        self.evaluations.append(self.split.evaluations)
        self.advance(1)
        numbers = step.beta.item(), step.primal.item(), step.dual.item()
        if self.test.tolerance and (self.split.x.is_rounded or self.split.z.is_rounded):
            self.test.tolerance = max(self.test.tolerance, SINGLE_TOLERANCE)
        self.stationary = self.test.is_met(self.state, *numbers)
        if self.callback is not None:
            count, work = step.iteration + 1, self.split.evaluations
            answer = self.callback(Iterate(*self._variables(), count, *numbers, work))
            self.stopped = answer is True or answer is np.True_
        return self.stationary or self.stopped

    def _variables(self) -> tuple[NDArray, NDArray, NDArray]:
        z, x, mu = (part.copy() for part in self.state)
        return self.split.x.unpack(x), self.split.z.unpack(z), self.split.z.unpack(mu)

    def _verdict(self, run: Result) -> tuple[Status, str]:
        count = run.iterations
        if self.stationary:
            why = self.test.success(run.history)
            return "converged", f"Converged after {count} iterations: {why}"
        if self.stopped:
            return "stopped", f"Stopped by the callback after {count} iterations."
        if run.status == "iteration limit":
            why = self.test.failure(self.state, run.history)
            return run.status, f"Stopped at the limit of {count} iterations. {why}"
        fault = self.split.z_step.fault or self.split.x_step.fault
        if not fault:
            return run.status, run.message
        return run.status, (
            f"Diverged after {count} iterations: {fault} Make it return a finite minimiser for any "
            "v, zeros included. x is the last finite iterate."
        )
