"""The step of `projected_step.py` for any set, of which only a projection is known."""

from typing import Any

import numpy as np

from rcp_lib.admm.step import Step
from rcp_lib.checks import Array
from rcp_toolbox.solvers.projected_step import ProjectedForm
from rcp_toolbox.solvers.sets.projection import Projection, length, probe
from rcp_toolbox.solvers.sets.reduced import Reduced, filled, typical

DIFFERENCE = 1e-6  # of Ω: the step of a central difference, near the cube root of rounding
REACHES = 8.0, 64.0, 4096.0  # the t at which `gap` looks for a jump; beyond them it is 0
JUMP = 1e-7  # of a point: a projection that moves less has stayed
SETTLED, MOST_SHRINKS = 1e-3, 20  # t converges quadratically, so this leaves about six digits


class SetForm(ProjectedForm):
    """A(θ) is `weights` z, with z = matrix θ in the set, and equals `basis` x.

    The weights even out the cost's curvature along each element of z, if the nearest point under
    them can be had from `project`. Otherwise they are all alike. They also make A(θ) about 1 long.
    """

    remedy = "Check that matrix @ θ can reach the set, or bound β."

    def __init__(self, problem: Reduced, projection: Projection) -> None:
        self.projection = projection
        columns = filled(length(problem.design))
        usual = problem.size / columns / np.sqrt(len(columns))
        self.kind, size = probe(projection, usual)
        weights = np.full(len(columns), typical(columns)) if self.kind == "other" else columns

        design, span = problem.design / weights, None
        if problem.span is not None:
            span = np.linalg.qr(weights[:, None] * problem.span).Q
            design = design @ span
        u, sigma, vt = np.linalg.svd(design, full_matrices=len(design) < design.shape[1])
        self.basis = vt.T if span is None else span @ vt.T
        unseen = 0, len(vt) - len(sigma)

        # A set that is no cone has a size of its own, which may be far from that of the data.
        ratio = 1.0 if self.kind == "scalable" else size / length(usual) or 1.0
        self.weights = weights / (problem.size * ratio)
        self.unit = 1 / self.weights  # of what `project` is given
        if self.kind == "scalable":
            self.unit = np.full(len(columns), typical(self.unit))
        curvature = max(1, 1 / ratio)
        self.g = np.pad(sigma**2, unseen) / curvature
        self.b = np.pad(sigma * (problem.target @ u), unseen) / (problem.size * ratio * curvature)
        self.m, self.shape = np.ones(len(vt)), (len(columns), 1)

    def apply(self, x: Array) -> Array:
        """Return A(θ)."""
        return x @ self.basis.T

    def adjoint(self, w: Array) -> Array:
        """Return Aᵀ(w), in the coordinates."""
        return w @ self.basis

    def nearest(self, w: Array) -> Array:
        """Return the Z nearest to a vector. As Z = -A(θ), it lies in the set's mirror image."""
        return -self.projection(-self.unit * w) / self.unit

    def project_derivative(self, step: Step, d_omega: Array) -> Array:
        """Return dZ, from the difference of two projections."""
        omega, direction = step.omega.ravel(), d_omega.ravel()
        if not direction.any():
            return np.zeros_like(d_omega)
        h = DIFFERENCE * (length(omega) or 1) / length(direction)
        ahead, behind = self.nearest(omega + h * direction), self.nearest(omega - h * direction)
        return self.square((ahead - behind) / (2 * h))

    def _update_w(self, target: Array, beta: Array) -> tuple[Array, Any, Any]:
        omega = self.square(target)
        singular = np.sum(omega**2, axis=1), np.ones((1, 1, 1))  # `Step` offers them to a rule
        return self.nearest(target[0])[None], omega, singular

    def _gap(self, step: Step) -> Array:
        """1/t, for the largest t at which Z + t (Ω - Z) still projects to Z.

        That is σ_r+1 / σ_r for a rank, the largest dropped element over the smallest kept one for
        sparsity, and 0 for a convex set.
        """
        z = step.after.w[0]
        normal = step.omega.ravel() - z

        def bound(t: float) -> float:
            """Return the t at which the point found from `t` is as near as Z, or inf if it is Z."""
            point = z + t * normal
            jump = self.nearest(point) - z
            if length(jump) <= JUMP * length(point) or jump @ normal <= 0:
                return np.inf
            return float(jump @ jump / (2 * jump @ normal))

        t = np.inf
        for reach in REACHES:
            t = bound(reach)
            if t < np.inf:
                break
        else:
            return np.zeros(1)
        for _ in range(MOST_SHRINKS):
            t, earlier = min(bound(t), t), t
            if t > (1 - SETTLED) * earlier:
                break
        return np.array([1 / max(t, 1)])
