"""The cost as a function of the constrained vector z = Aθ alone."""

import numpy as np
from scipy import linalg

from rcp_lib.checks import Array
from rcp_toolbox.solvers.sets.projection import length

DEPENDENT = 1e-11  # of a column: what is left of it below this is rounding
ROUNDING = 1e-13  # of the terms of a sum


class Reduced:
    """The least ‖y - Φθ‖ among the θ with Aθ = z is ‖`target` - `design` z‖, at `theta(z)`.

    What A does not see, such as the level of a signal with jumps, is thus fitted once and exactly.
    The columns of `span` span the z that can be reached. It is None if all can.
    """

    def __init__(self, phi: Array, y: Array, matrix: Array | None) -> None:
        if len(phi) > phi.shape[1] + 1:  # fewer rows with the same cost
            triangle = np.asarray(np.linalg.qr(np.c_[phi, y], mode="r"))
            phi, y = triangle[:, :-1], triangle[:, -1]
        self.design, self.target = phi, y
        self.span: Array | None = None
        self.lift: Array | None = None
        if matrix is not None:
            self._eliminate(phi, y, matrix)
        # Of the data. Where they are zero, what a z of size 1 would give stands in.
        self.size = float(length(self.target)) or typical(length(self.design))

    def _eliminate(self, phi: Array, y: Array, matrix: Array) -> None:
        # The units of θ's elements and of A's rows must not decide a rank.
        columns = filled(length(phi))[:, None]
        rows = filled(length(matrix.T / columns))[:, None]
        scaled = matrix / columns.T / rows
        u, sigma, vt = np.linalg.svd(scaled, full_matrices=len(matrix) < len(columns))
        rank = np.count_nonzero(sigma > np.finfo(float).eps * max(matrix.shape) * sigma[0])
        if rank < len(matrix):
            self.span = rows * u[:, :rank]
        inverse = (vt[:rank].T / columns / sigma[:rank]) @ (u[:, :rank] / rows).T
        free = vt[rank:].T / columns
        fit_free = linalg.pinv(phi @ free, atol=DEPENDENT)

        whole = phi @ inverse
        self.lift, self.offset = inverse - free @ (fit_free @ whole), free @ (fit_free @ y)
        self.design, self.target = phi @ self.lift, y - phi @ self.offset
        self.design[:, length(self.design) <= DEPENDENT * length(whole)] = 0
        if length(self.target) <= ROUNDING * length(y):
            self.target = np.zeros(len(y))

    def theta(self, z: Array) -> Array:
        """Return the best θ for z, or for each row of z."""
        if self.lift is None:
            return z.copy()
        return z @ self.lift.T + self.offset


def pseudo_inverse(columns: Array) -> Array:
    """Return the pseudo-inverse of columns of length 1, which may be dependent."""
    return np.asarray(np.linalg.pinv(columns, DEPENDENT), dtype=float)


def filled(sizes: Array) -> Array:
    """Return `sizes`, with a typical one in place of each zero."""
    return np.where(sizes > 0, sizes, typical(sizes))


def typical(sizes: Array) -> float:
    """Return the geometric mean of the positive sizes, or 1 if there are none."""
    if not sizes.any():
        return 1.0
    return float(np.exp(np.mean(np.log(sizes[sizes > 0]))))
