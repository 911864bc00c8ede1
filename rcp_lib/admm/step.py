"""One ADMM iteration, its residuals and dΔL/dβ, for any splitting and for a batch of runs.

The problem is  min f(θ) + g(w)  subject to  w + Qθ + ỹ = 0,  in the paper's letters. A user's
z = Ax + c is the case w = z, θ = x, Q = -A and ỹ = -c. The paper's own f, g and Q, and its
equations by number, are in `paper_splitting.py`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.checks import Array


class State(NamedTuple):
    """An iterate of ADMM, stacked as in (13) of Liu et al.

    Attributes
    ----------
    w
        The split variables: [vec Z; e] in the paper, and z under `solve_split`.
    theta
        The other variables: the taps θ in the paper, and x under `solve_split`.
    mu
        The dual variables, or Lagrange multipliers: [vec Λ; λ] in the paper.
    """

    w: Array
    theta: Array
    mu: Array


@dataclass(eq=False)
class Step:
    """What one iteration did. It is all that a penalty rule sees.

    Within a solver every quantity has a first axis with one entry a run, even for a single run.
    Equation numbers are those of Liu et al.

    Attributes
    ----------
    problem
        The constraint w + Qθ + ỹ = 0. Its `apply(theta)` returns Qθ, and its `split(w)` Z and e.
    before, after
        The iterates. After an accepted Anderson step, `before` is the extrapolated one.
    beta
        The penalty that the iteration used.
    primal
        The squared primal residual ‖w⁺ + Qθ⁺ + ỹ‖², from (23).
    dual
        The squared dual residual ‖β Q (θ⁺ - θ)‖², from (24).
    residual
        The vector w⁺ + Qθ⁺ + ỹ.
    offset
        The vector Qθ + ỹ, before the step.
    omega
        Ω = Λ/β - H(θ), whose projection is Z⁺. None under `solve_split`.
    singular
        The squared singular values of Ω, largest first, and its right singular vectors. None
        under `solve_split`.
    iteration
        How many iterations were accepted before this one: a plain integer, the same for all runs.
    state
        A dictionary in which the penalty rule may keep arrays: see `PenaltyRule`.

    Notes
    -----
    `solve_low_rank` and `solve_nonconvex` do not split off e, so there e is empty, ỹ is zero,
    and Q is the constrained matrix. They rescale the problem and keep θ in coordinates of their
    own, in which `problem.apply` takes it. Under `solve_nonconvex`, Z and Ω are matrices of one
    column.

    Under `solve_split`, w is z, θ is x and Q is -A. The vectors are flat and real, with a complex
    number as two elements, and e is empty.
    """

    problem: "Splitting"
    before: State
    after: State
    beta: Array
    primal: Array
    dual: Array
    residual: Array
    offset: Array
    omega: Any
    singular: Any
    iteration: int = 0
    state: dict[str, Any] = field(default_factory=dict)

    @property
    def combined(self) -> Array:
        """β primal + dual / β, from (38), which the paper's stopping test and safeguard read."""
        return self.beta * self.primal + self.dual / self.beta

    @cached_property
    def moved(self) -> Array:
        """The vector Q (θ⁺ - θ)."""
        return self.residual - self.after.w - self.offset

    @property
    def change(self) -> Array:
        """The fixed-point residual that Anderson acceleration minimises: the move of (θ, μ)."""
        return self.problem._change(self)

    @cached_property
    def gap(self) -> Array:
        """Near 1, the w-update is about to jump. For a limit on the rank it is σ_r+1 / σ_r of Ω.

        In general it is 1/t, for the largest t at which the update still gives w⁺ from a point t
        times as far away, with β/t. That is 0 if g is convex.
        """
        return self.problem._gap(self)

    @property
    def increment(self) -> Array:
        """ΔL, from (20): the augmented Lagrangian after the step, less that before it."""
        after = augmented_lagrangian(self.problem, self.after, self.beta)
        return after - augmented_lagrangian(self.problem, self.before, self.beta)

    @property
    def w_derivative(self) -> tuple[Array, Array]:
        """dZ⁺/dβ and de⁺/dβ, from (31) and (35)."""
        return self.problem.split(self._derivatives[0])

    @cached_property
    def slope(self) -> Array:
        """dΔL/dβ, which steers the self-adaptive rule.

        Both updates are minimisers, and that removes f, g and μ. With r = w + Qθ + ỹ, and dw and
        dθ for the derivatives of w⁺ and θ⁺::

            dΔL/dβ = 2β r⁺ᵀ (dw + Q dθ) + β dwᵀ Q (θ⁺ - θ) + 1.5 ‖r⁺‖² - 0.5 ‖r‖²

        Equation (29) of Liu et al. needs θ to come from a plain step. This form holds after an
        Anderson step too.
        """
        d_w, d_offset = self._derivatives
        through_updates = 2 * np.vecdot(self.residual, d_w + d_offset) + np.vecdot(self.moved, d_w)
        earlier = self.before.w + self.offset
        return self.beta * through_updates + 1.5 * self.primal - 0.5 * np.vecdot(earlier, earlier)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array | float]:
        return self.problem._derivatives(self)


def initial_state(problem: "Splitting", theta: ArrayLike) -> State:
    """Return the iterate from which ADMM starts.

    Parameters
    ----------
    problem
        A `Problem`.
    theta
        The first estimate of the taps.

    Returns
    -------
    State
        This θ, with μ = 0 and the w = -Qθ - ỹ that meets the linear constraint.
    """
    theta = np.array(theta, dtype=float)
    w = -problem.offset(theta)
    return State(w, theta, np.zeros_like(w))


def admm_step(problem: "Splitting", state: State, beta: ArrayLike) -> Step:
    """Take one iteration of ADMM.

    Parameters
    ----------
    problem
        A `Problem`, or the `problem` of any step.
    state
        The present iterate, from `initial_state` or an earlier step's `after`.
    beta
        The penalty β.

    Returns
    -------
    Step
        The new iterate, with its residuals and derivatives.

    Notes
    -----
    The splitting supplies the two minimisations. The numbers are those of Liu et al.::

        w⁺ minimises g(w) + β ‖w + Qθ + ỹ - μ/β‖² / 2       (8) to (11)
        θ⁺ minimises f(θ) + β ‖w⁺ + Qθ + ỹ - μ/β‖² / 2      (27)
        μ⁺ = μ - β (w⁺ + Qθ⁺ + ỹ)                           (19)

    Examples
    --------
    >>> problem = rcp.Problem(np.eye(8), 0.5 ** np.arange(8), columns=3, rank=1)
    >>> state = initial_state(problem, np.zeros(8))
    >>> for _ in range(100):
    ...     state = admm_step(problem, state, beta=2.0).after
    >>> state.theta[:3].round(3).tolist()
    [1.0, 0.5, 0.25]
    """
    beta = np.asarray(beta, dtype=float)
    b = beta[..., None]
    offset = problem.offset(state.theta)
    target = state.mu / b - offset
    w, omega, singular = problem._update_w(target, b)
    theta, moved = problem._update_theta(state, w, target, b)
    residual = w + offset + moved
    mu = -b * residual
    mu += state.mu  # in place: on a large image, fresh memory costs more than the arithmetic
    after = State(w, theta, mu)

    primal = np.vecdot(residual, residual)
    dual = beta**2 * np.vecdot(moved, moved)
    return Step(problem, state, after, beta, primal, dual, residual, offset, omega, singular)


def augmented_lagrangian(problem: "Splitting", state: State, beta: ArrayLike) -> Array:
    """Return the augmented Lagrangian, equation (16) of Liu et al.

    Parameters
    ----------
    problem
        A `Problem`.
    state
        The iterate.
    beta
        The penalty β.

    Returns
    -------
    ndarray
        The cost - μᵀr + β ‖r‖² / 2, with r = w + Qθ + ỹ. The paper's cost is ‖e‖².
    """
    r = state.w + problem.offset(state.theta)
    return problem._cost(state) - np.vecdot(state.mu, r) + np.asarray(beta) * np.vecdot(r, r) / 2


class Splitting(ABC):
    """A constraint and two minimisations, for one run or for a batch of them.

    The methods with an underscore serve `admm_step` and `Step`. They are no concern of a rule.
    """

    remedy: str  # for a run that blows up
    unknown = "θ"  # as messages call it
    steps = 0  # a splitting that counts them has a rule's trial steps added to the work
    step = admm_step

    @abstractmethod
    def apply(self, theta: Array) -> Array:
        """Return Qθ."""

    @abstractmethod
    def offset(self, theta: Array) -> Array:
        """Return Qθ + ỹ."""

    @abstractmethod
    def split(self, w: Array) -> tuple[Array, Array]:
        """Return Z and e from w, or Λ and λ from μ."""

    @abstractmethod
    def _update_w(self, target: Array, beta: Array) -> tuple[Array, Any, Any]:
        """Minimise g(w) + β ‖w - target‖² / 2. Return w, and Ω and its SVD if it has them."""

    @abstractmethod
    def _update_theta(
        self, state: State, w: Array, target: Array, beta: Array
    ) -> tuple[Array, Array]:
        """Return θ⁺ and Q (θ⁺ - θ). It minimises f(θ⁺) + β ‖w + Q (θ⁺ - θ) - target‖² / 2."""

    @abstractmethod
    def _cost(self, state: State) -> Array:
        """Return f(θ) + g(w), up to a constant."""

    @abstractmethod
    def _derivatives(self, step: Step) -> tuple[Array, Array | float]:
        """Return dw⁺/dβ and Q dθ⁺/dβ. The second counts only through its product with r⁺."""

    @abstractmethod
    def _gap(self, step: Step) -> Array:
        """Return `Step.gap`."""

    @abstractmethod
    def _change(self, step: Step) -> Array:
        """Return `Step.change`."""

    @abstractmethod
    def _energy(self, state: State) -> Array:
        """Return the squared size of each run's data and start, by which a blow-up is known."""

    def __getitem__(self, runs: Any) -> "Splitting":
        """Return some of the runs. Only a batch of several has anything to leave out."""
        return self
