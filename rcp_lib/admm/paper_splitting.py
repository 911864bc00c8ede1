"""The paper's splitting, with its equations by their numbers in Liu et al.

    minimise ‖e‖²   subject to   w + Qθ + ỹ = 0,   rank Z ≤ r                (14)
    w = [vec Z; e],   μ = [vec Λ; λ],   Qθ = [vec H_n(θ); Φθ]                (13)
    L = ‖e‖² - μᵀr + β ‖r‖² / 2,   with r = w + Qθ + ỹ                       (16)

    Z⁺ = the best rank-r approximation of Ω = Λ/β - H(θ)                     (9) to (11)
    e⁺ = β (λ/β + y - Φθ) / (β + 2)                                          (8)
    θ⁺ = θ + (QᵀQ)⁻¹ Qᵀ (μ/β - w⁺ - Qθ - ỹ)                                  (27)
    μ⁺ = μ - β r⁺                                                            (19)

    primal = ‖r⁺‖²,   dual = ‖β Q (θ⁺ - θ)‖²                                 (23), (24)
    combined = β primal + dual / β                                           (38)
    ΔL = L after the step, less L before it                                  (20)
    dΔL/dβ, through dZ⁺/dβ and de⁺/dβ                                        (29), (31), (35)

The three minimisers and their derivatives are written here. The rest is the same for every
splitting, and `step.py` computes it.
"""

from typing import Any

import numpy as np

from rcp_lib.admm.hankel import hankel_adjoint, hankel_index
from rcp_lib.admm.step import Splitting, State, Step
from rcp_lib.admm.svd import right_singular, singular_gap, truncation_derivative
from rcp_lib.checks import Array


def times(matrix: Array, vector: Array) -> Array:
    """Multiply run by run, so that no run's rounding depends on the others in its batch."""
    return (matrix @ vector[..., None])[..., 0]


class PaperSplitting(Splitting):
    """The paper's updates, for Q = [M; Φ] and ỹ = [0; -y]. Q is never formed."""

    remedy = "Choose beta0 nearer 1, bound β, or use problem.balanced()."
    phi: Array
    y: Array
    columns: int
    rank: int
    free_taps: int
    normal_inverse: Array  # (QᵀQ)⁻¹

    def apply(self, theta: Array) -> Array:
        """Multiply by Q.

        Parameters
        ----------
        theta
            The taps, along the last axis.

        Returns
        -------
        ndarray
            Qθ = [vec H_n(θ); Φθ].
        """
        tail = theta[..., self.free_taps :]
        vec = tail.take(hankel_index(tail.shape[-1], self.columns).ravel(), axis=-1)
        return np.concatenate([vec, times(self.phi, theta)], axis=-1)

    def offset(self, theta: Array) -> Array:
        """Return the part of the constraint that does not depend on w.

        Parameters
        ----------
        theta
            The taps, along the last axis.

        Returns
        -------
        ndarray
            Qθ + ỹ.
        """
        result = self.apply(theta)
        result[..., -self.y.shape[-1] :] -= self.y
        return result

    def adjoint(self, w: Array) -> Array:
        """Multiply by the transpose of Q.

        Parameters
        ----------
        w
            A vector laid out as [vec Z; e].

        Returns
        -------
        ndarray
            Qᵀw, with one element a tap.
        """
        matrix, vector = self.split(w)
        result = times(self.phi.mT, vector)
        result[..., self.free_taps :] += hankel_adjoint(matrix)
        return result

    def split(self, w: Array) -> tuple[Array, Array]:
        """Take a stacked vector apart.

        Parameters
        ----------
        w
            Either w = [vec Z; e] or μ = [vec Λ; λ].

        Returns
        -------
        matrix, vector : ndarray
            Views of Z and e, or of Λ and λ.
        """
        samples = self.y.shape[-1]
        return w[..., :-samples].reshape(*w.shape[:-1], self.columns, -1).mT, w[..., -samples:]

    def _update_w(self, target: Array, beta: Array) -> tuple[Array, Any, Any]:
        omega, e_target = self.split(target)
        singular = right_singular(omega, self.rank)
        kept = singular[1][..., : self.rank]
        z = (kept @ (kept.mT @ omega.mT)).mT  # (9) to (11), laid out by columns as vec needs
        e = e_target * (beta / (beta + 2))  # (8)
        return _stacked(z, e), omega, singular

    def _update_theta(
        self, state: State, w: Array, target: Array, beta: Array
    ) -> tuple[Array, Array]:
        # (27). Solving for the change of θ keeps the inverse's rounding from piling up.
        change = times(self.normal_inverse, self.adjoint(target - w))
        return state.theta + change, self.apply(change)

    def _cost(self, state: State) -> Array:
        e = self.split(state.w)[1]
        return np.vecdot(e, e)

    def _derivatives(self, step: Step) -> tuple[Array, float]:
        beta = step.beta[..., None]
        d_omega = self.split(step.before.mu)[0] * (-1 / beta[..., None] ** 2)
        d_z = truncation_derivative(step.omega, d_omega, self.rank, step.singular)  # (31)
        d_e = -(self.split(step.after.w)[1] + self.split(step.offset)[1]) / (beta + 2)  # (35)
        return _stacked(d_z, d_e), 0.0  # Qᵀμ = 0 makes r⁺ orthogonal to Q dθ

    def _gap(self, step: Step) -> Array:
        return singular_gap(step.singular[0], self.rank)

    def _change(self, step: Step) -> Array:
        moves = step.after.theta - step.before.theta, step.after.mu - step.before.mu
        return np.hstack(moves)

    def _energy(self, state: State) -> Array:
        return np.vecdot(state.w, state.w) + np.vecdot(self.y, self.y)


def _stacked(matrix: Array, vector: Array) -> Array:
    return np.concatenate([matrix.mT.reshape(*matrix.shape[:-2], -1), vector], axis=-1)
