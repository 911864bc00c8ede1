"""The step of `projected_step.py` for the set  rank Z ≤ r,  whose projection is a truncated SVD."""

from typing import Any

import numpy as np

from rcp_lib.admm.step import Step
from rcp_lib.admm.svd import right_singular, singular_gap, truncation_derivative
from rcp_lib.checks import Array
from rcp_toolbox.solvers.projected_step import ProjectedForm
from rcp_toolbox.solvers.structure import WeightedMatrix, diagonalise


class LowRankForm(ProjectedForm):
    """A limit on the rank of a weighted pattern of θ's elements.

    θ = `size` `basis` x. Those two hold the units: the unconstrained fit has ‖Φθ‖ = 1 in the
    coordinates, whatever they are.
    """

    remedy = "Check the rank and the pattern, or bound β."

    def __init__(self, gram: Array, projection: Array, matrix: WeightedMatrix, rank: int) -> None:
        self.matrix, self.rank, self.shape = matrix, rank, matrix.pattern.shape
        self.basis, self.g = diagonalise(gram, matrix.metric)
        b = self.basis.T @ projection
        self.size = float(np.sqrt(np.sum(b**2 / (self.g + 1e-12)))) or 1.0
        self.b, self.m = b / self.size, 1 - self.g
        self.coordinates = self.basis.T @ (gram + matrix.metric) / self.size  # x from θ

    def theta(self, x: Array) -> Array:
        """Return θ from its coordinates."""
        return self.size * x @ self.basis.T

    def apply(self, x: Array) -> Array:
        """Return A(θ), flattened."""
        return self.matrix.apply(self.basis @ x[0]).reshape(1, -1)

    def adjoint(self, w: Array) -> Array:
        """Return Aᵀ(w), in the coordinates."""
        return self.matrix.adjoint(self.square(w)[0])[None] @ self.basis

    def project_derivative(self, step: Step, d_omega: Array) -> Array:
        """Return dZ, in closed form."""
        return truncation_derivative(step.omega, d_omega, self.rank, step.singular)

    def _update_w(self, target: Array, beta: Array) -> tuple[Array, Any, Any]:
        omega = self.square(target)
        singular = right_singular(omega, self.rank)
        kept = singular[1][..., : self.rank]
        return (omega @ kept @ kept.mT).reshape(1, -1), omega, singular

    def _gap(self, step: Step) -> Array:
        return singular_gap(step.singular[0], self.rank)
