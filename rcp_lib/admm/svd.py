"""The truncated SVD of the Z-update, and its derivatives. Leading axes count runs."""

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.checks import Array, inexact_array, real_array, whole

# The Gram matrix costs Z about eps σ_1²/σ_r. Below this σ_r²/σ_1² a true SVD takes over.
GRAM_LIMIT = 1e-6
INDISTINCT = 1e-14  # of σ_1: singular values this close differ by rounding alone


def right_singular(omega: Array, rank: int) -> tuple[Array, Array]:
    """Return σ², largest first, and V, accurate enough to truncate Ω at `rank`."""
    gram = _adjoint(omega) @ omega
    finite = np.isfinite(gram).all(axis=(-2, -1))
    gram[~finite] = 0  # LAPACK would refuse the whole batch for one diverged run
    values, vectors = np.linalg.eigh(gram)
    squares, v = values[..., ::-1], np.ascontiguousarray(vectors[..., ::-1])
    graded = squares[..., rank - 1] < GRAM_LIMIT * squares[..., 0]
    if graded.any():
        rows, columns = omega.shape[-2:]
        _, sigma, vt = np.linalg.svd(omega[graded], full_matrices=rows < columns)
        squares[graded] = np.pad(sigma**2, ((0, 0), (0, columns - sigma.shape[-1])))
        v[graded] = _adjoint(vt)
    return squares, v


def singular_gap(squares: Array, rank: int) -> Array:
    """Return σ_r+1 / σ_r, from the squared singular values."""
    last_kept, first_dropped = squares[..., rank - 1], squares[..., rank]
    return np.sqrt(np.maximum(first_dropped, 0) / np.where(last_kept > 0, last_kept, np.inf))


def truncation_derivative(
    omega: ArrayLike, d_omega: ArrayLike, rank: int, singular: tuple[Array, Array] | None = None
) -> Array:
    """Return the derivative of the truncated SVD, in the form that the solver uses.

    Parameters
    ----------
    omega
        The matrix Ω, real or complex.
    d_omega
        The direction dΩ in which it moves.
    rank
        How many singular values are kept.
    singular
        σ², largest first, and V of Ω, if they are known.

    Returns
    -------
    ndarray
        dZ, where Z = Ω V_r V_rᵀ.

    Notes
    -----
    This equals equation (31) of Liu et al., wherever that is defined::

        dZ = dΩ V_r V_rᵀ + Ω (T + Tᵀ),   T = V_r C V_⊥ᵀ,
        C_ij = v_iᵀ (dΩᵀΩ + ΩᵀdΩ) v_j / (σ_i² - σ_j²),   i ≤ r < j.

    Only gaps across the cut divide, so repeated and zero singular values on either side do no
    harm. Where σ_r = σ_r+1 there is no derivative, and that pair is left out. For complex
    matrices, read each transpose as the conjugate transpose.

    Examples
    --------
    >>> truncation_derivative(np.diag([2.0, 1.0]), np.ones((2, 2)), rank=1).round(3).tolist()
    [[1.0, 2.0], [2.0, 0.0]]
    """
    omega, d_omega = inexact_array("omega", omega), inexact_array("d_omega", d_omega)
    if omega.ndim < 2 or omega.shape[-2:] != d_omega.shape[-2:]:
        raise ValueError(
            f"omega is {omega.shape} and d_omega is {d_omega.shape}. Pass matrices of one shape."
        )
    rank = whole("rank", rank, 0)
    if not 0 < rank < min(omega.shape[-2:]):  # nothing is kept, or everything
        return d_omega * float(rank > 0)
    squares, v = singular or right_singular(omega, rank)
    kept, dropped = v[..., :rank], v[..., rank:]
    cross = _adjoint(d_omega) @ omega
    gap = squares[..., :rank, None] - squares[..., None, rank:]
    coupling = _adjoint(kept) @ (cross + _adjoint(cross)) @ dropped / np.where(gap > 0, gap, np.inf)
    turn = kept @ coupling @ _adjoint(dropped)
    # Near a solution dΩ V_r vanishes. The rounding of a formed V_r V_rᵀ would swamp it.
    along = kept @ (_adjoint(kept) @ _adjoint(d_omega))
    return _adjoint(along + (turn + _adjoint(turn)) @ _adjoint(omega))


def svd_derivative(omega: ArrayLike, d_omega: ArrayLike) -> tuple[Array, Array, Array]:
    """Return the derivatives of a matrix's singular values and vectors.

    Parameters
    ----------
    omega
        The matrix Ω. Its singular values must be distinct and non-zero; `truncation_derivative`
        needs neither.
    d_omega
        The direction dΩ in which it moves.

    Returns
    -------
    d_u, d_sigma, d_v : ndarray
        The derivatives of the U, σ and V of `numpy.linalg.svd(omega, full_matrices=False)`.

    Notes
    -----
    These are equations (32) to (34) of Liu et al., with Θ = UᵀdΩ V::

        dσ = diag Θ,   G_ij = 1 / (σ_j² - σ_i²),   G_ii = 0,
        dU = U (G ∘ (ΘΣ + ΣΘᵀ)) + (I - UUᵀ) dΩ V Σ⁻¹,
        dV = V (G ∘ (ΣΘ + ΘᵀΣ)) + (I - VVᵀ) dΩᵀ U Σ⁻¹.
    """
    omega, d_omega = real_array("omega", omega, ndim=2), real_array("d_omega", d_omega, ndim=2)
    if omega.shape != d_omega.shape:
        raise ValueError(f"omega is {omega.shape} and d_omega is {d_omega.shape}. Pass one shape.")
    u, sigma, vt = np.linalg.svd(omega, full_matrices=False)
    if np.min(-np.diff(sigma, append=0)) <= INDISTINCT * sigma[0]:
        raise ValueError(
            f"The singular values {sigma} repeat or vanish, so U and V have no derivative. "
            "Use truncation_derivative."
        )
    v, theta = vt.T, u.T @ d_omega @ vt.T
    g = 1 / (sigma**2 - sigma[:, None] ** 2 + np.diag(np.full(len(sigma), np.inf)))
    right, left = theta * sigma, sigma[:, None] * theta
    d_u = u @ (g * (right + right.T)) + (d_omega @ v - u @ theta) / sigma
    d_v = v @ (g * (left + left.T)) + (d_omega.T @ u - v @ theta.T) / sigma
    return d_u, np.diag(theta).copy(), d_v


def _adjoint(matrix: Array) -> Array:
    return matrix.mT.conj()  # of a real array, conj makes no copy
