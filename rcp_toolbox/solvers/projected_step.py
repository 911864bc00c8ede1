"""ADMM on  min ‖y - Φθ‖²  subject to  Z + A(θ) = 0,  with Z in a set that has a projection.

The paper also splits off e = y - Φθ, which ties its pace to the scale of Φ and its cost to the
number of samples. Here the data stay in the θ-update, and enter only as G = ΦᵀΦ and b = Φᵀy.
`low_rank_step.py` supplies a truncated SVD as the projection, and `sets/` the caller's.
"""

from abc import abstractmethod

import numpy as np

from rcp_lib.admm.step import Splitting, State, Step
from rcp_lib.checks import Array


class ProjectedForm(Splitting):
    """One problem, as a batch of one run, in coordinates x that make G and AᵀA diagonal.

    The cost is Σ g x² - 2 b x up to a constant, and ‖A(θ)‖² is Σ m x².
    """

    g: Array
    b: Array
    m: Array
    shape: tuple[int, ...]  # of Z

    @abstractmethod
    def adjoint(self, w: Array) -> Array:
        """Return Aᵀ(w), in the coordinates."""

    @abstractmethod
    def project_derivative(self, step: Step, d_omega: Array) -> Array:
        """Return the change of the step's Z when its Ω moves in the direction dΩ."""

    def offset(self, theta: Array) -> Array:
        """Return A(θ), flattened: ỹ is zero here."""
        return self.apply(theta)

    def square(self, w: Array) -> Array:
        """Return Z from w, or Λ from μ."""
        return w.reshape(1, *self.shape)

    def split(self, w: Array) -> tuple[Array, Array]:
        """Return Z and the paper's e, which is empty here."""
        return self.square(w), w[:, :0]

    def _update_theta(
        self, state: State, w: Array, target: Array, beta: Array
    ) -> tuple[Array, Array]:
        """θ⁺ = (2G + β AᵀA)⁻¹ (2b + Aᵀ(Λ - βZ⁺))."""
        x = (2 * self.b + self.adjoint(state.mu - beta * w)) / (2 * self.g + beta * self.m)
        return x, self.apply(x - state.theta)

    def _cost(self, state: State) -> Array:
        return np.vecdot(state.theta, self.g * state.theta - 2 * self.b)

    def _derivatives(self, step: Step) -> tuple[Array, Array]:
        d_omega = self.square(-step.before.mu / step.beta**2)
        d_w = self.project_derivative(step, d_omega).reshape(1, -1)
        d_x = -self.adjoint(step.residual + step.beta * d_w) / (2 * self.g + step.beta * self.m)
        return d_w, self.apply(d_x)

    def _change(self, step: Step) -> Array:
        """The moves of A(θ) and of Λ/β: both parts of Ω, so that neither outweighs the other."""
        moved = np.sqrt(self.m) * (step.after.theta - step.before.theta)
        return np.hstack([moved, step.residual])

    def _energy(self, state: State) -> Array:
        return 1 + np.vecdot(state.w, state.w)  # the coordinates give the data a size of 1
