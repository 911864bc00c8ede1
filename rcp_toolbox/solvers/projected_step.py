"""ADMM on  min ‖y - Φθ‖²  subject to  Z + A(θ) = 0,  with Z in a set that has a projection.

The paper also splits off e = y - Φθ, which ties its pace to the scale of Φ and its cost to the
number of samples. Here the data stay in the θ-update, and enter only as G = ΦᵀΦ and b = Φᵀy.
`low_rank_step.py` supplies a truncated SVD as the projection, and `sets/` the caller's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rcp_lib.admm.step import State, Step
from rcp_lib.checks import Array


class ProjectedForm(ABC):
    """One problem, as a batch of one run, in coordinates x that make G and AᵀA diagonal.

    The cost is Σ g x² - 2 b x up to a constant, and ‖A(θ)‖² is Σ m x².
    """

    g: Array
    b: Array
    m: Array
    shape: tuple[int, ...]  # of Z
    step_type: type["ProjectedStep"]

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Return A(θ), flattened."""

    @abstractmethod
    def adjoint(self, w: Array) -> Array:
        """Return Aᵀ(w), in the coordinates."""

    @abstractmethod
    def project(self, omega: Array) -> tuple[Array, tuple[Array, Array]]:
        """Return the Z nearest to Ω, and Ω's squared singular values and right singular vectors."""

    @abstractmethod
    def project_derivative(self, step: Step, d_omega: Array) -> Array:
        """Return the change of the step's Z when its Ω moves in the direction dΩ."""

    def square(self, w: Array) -> Array:
        """Return Z from w, or Λ from μ."""
        return w.reshape(1, *self.shape)

    def split(self, w: Array) -> tuple[Array, Array]:
        """Return Z and the paper's e, which is empty here."""
        return self.square(w), w[:, :0]

    def start(self, x: Array) -> State:
        """Return the iterate with these coordinates, Λ = 0 and Z = -A(θ)."""
        w = -self.apply(x)
        return State(w, x, np.zeros_like(w))

    def energy(self, state: State) -> Array:
        """Return the squared size of the data, which is 1, and of the start."""
        return 1 + np.vecdot(state.w, state.w)

    def step(self, state: State, beta: Array) -> "ProjectedStep":
        """Take one iteration with penalty β.

        Z⁺ = the projection of Ω = Λ/β - A(θ)
        θ⁺ = (2G + β AᵀA)⁻¹ (2b + Aᵀ(Λ - βZ⁺))
        Λ⁺ = Λ - β (Z⁺ + A(θ⁺))
        """
        offset = self.apply(state.theta)
        omega = self.square(state.mu / beta - offset)
        z, singular = self.project(omega)
        w = z.reshape(1, -1)

        x = (2 * self.b + self.adjoint(state.mu - beta * w)) / (2 * self.g + beta * self.m)
        moved = self.apply(x - state.theta)
        residual = w + offset + moved
        after = State(w, x, state.mu - beta * residual)

        primal, dual = np.vecdot(residual, residual), beta**2 * np.vecdot(moved, moved)
        return self.step_type(
            self, state, after, beta, primal, dual, residual, offset, omega, singular
        )

    def lagrangian(self, state: State, beta: Array) -> Array:
        """Return the cost - μᵀr + β ‖r‖² / 2, with r = w + A(θ)."""
        x, r = state.theta, state.w + self.apply(state.theta)
        return np.vecdot(x, self.g * x - 2 * self.b) + np.vecdot(beta * r / 2 - state.mu, r)

    def __getitem__(self, runs: NDArray[np.bool_]) -> Self:
        return self


@dataclass(eq=False)
class ProjectedStep(Step):
    """What one iteration did. A penalty rule reads it just as it reads the paper's."""

    problem: ProjectedForm  # type: ignore[assignment]

    @property
    def change(self) -> Array:
        """The moves of A(θ) and of Λ/β: both parts of Ω, so that neither outweighs the other."""
        moved = np.sqrt(self.problem.m) * (self.after.theta - self.before.theta)
        return np.hstack([moved, self.residual])

    @property
    def increment(self) -> Array:
        """ΔL: the augmented Lagrangian after the step, less that before it."""
        lagrangian = self.problem.lagrangian
        return lagrangian(self.after, self.beta) - lagrangian(self.before, self.beta)

    @cached_property
    def w_derivative(self) -> tuple[Array, Array]:
        """dZ⁺/dβ, and an empty de⁺/dβ."""
        d_omega, d_e = self.problem.split(-self.before.mu / self.beta**2)
        return self.problem.project_derivative(self, d_omega), d_e

    @cached_property
    def slope(self) -> Array:
        """dΔL/dβ = dwᵀ (3β r⁺ - μ) + 2β dθᵀ Aᵀr⁺ + 1.5 ‖r⁺‖² - 0.5 ‖r‖²,  r = w + A(θ).

        Unlike the paper's residual, this one is not orthogonal to the range of A. So θ⁺ keeps a
        term of its own, with  dθ = -(2G + β AᵀA)⁻¹ Aᵀ(r⁺ + β dw).
        """
        form, beta, mu = self.problem, self.beta, self.before.mu
        d_w = self.w_derivative[0].reshape(1, -1)
        d_x = -form.adjoint(self.residual + beta * d_w) / (2 * form.g + beta * form.m)
        through_z = np.vecdot(d_w, 3 * beta * self.residual - mu)
        through_theta = 2 * beta * np.vecdot(d_x, form.adjoint(self.residual))
        earlier = self.before.w + self.offset
        return through_z + through_theta + 1.5 * self.primal - 0.5 * np.vecdot(earlier, earlier)
