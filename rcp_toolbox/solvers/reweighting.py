"""A start for `solve_low_rank`, by iteratively reweighted least squares."""

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.solvers.low_rank_step import LowRankForm
from rcp_toolbox.solvers.poles.gauss_newton import Advance

PULL = 0.1  # of the penalty beside the data; from 0.01 to 1 it matters little
SETTLED = 0.01  # of σ_r: a pass that moves A(θ) less than this has found the basin
MOST_PASSES = 30
RIDGE, TINY = 1e-12, 1e-22  # for data that have the rank exactly, or a lower one


def reweighted(form: LowRankForm, advance: Advance, x: Array | None = None) -> Array:
    """Return coordinates near a good minimum, from `x` or else from ridge regression.

    Each pass penalises A(θ), but spares the last pass's r leading singular directions as far as
    they stand out from σ_r+1. Unlike a kernel, this assumes nothing but the rank. With
    A = A(θ), and U and V the last pass's singular vectors, each shortened by
    σ_i / sqrt(σ_i² + σ_r+1²), a pass minimises::

        ‖y - Φθ‖² + PULL (‖A‖² - ‖UᵀA‖² - ‖AV‖² + ‖UᵀAV‖²)
    """
    matrix, rank, basis = form.matrix, form.rank, form.basis
    diagonal = form.g + PULL * form.m
    x = form.b / diagonal if x is None else x
    for _ in range(MOST_PASSES):
        left, sigma, right = np.linalg.svd(matrix.apply(basis @ x), full_matrices=False)
        spared = np.sqrt(sigma[:rank] ** 2 / (sigma[:rank] ** 2 + sigma[rank] ** 2 + TINY))
        left, right = left.T[:rank] * spared[:, None], right[:rank] * spared[:, None]
        relief = np.zeros_like(basis)  # the quadratic form in θ of what is spared
        for u, v in zip(left, right, strict=True):
            by_u, by_v = matrix.vector_times(u), matrix.times_vector(v)
            by_both = left @ by_v
            relief += by_u.T @ by_u + by_v.T @ by_v - by_both.T @ by_both
        system = np.diag(diagonal + RIDGE) - PULL * basis.T @ relief @ basis
        advance(1)
        earlier = x
        x = np.asarray(np.linalg.solve(system, form.b), dtype=float)
        if form.m @ (x - earlier) ** 2 <= (SETTLED * sigma[rank - 1]) ** 2 + TINY:
            break
    return x
