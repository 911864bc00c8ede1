"""The data of `solve_low_rank`: checked, scaled, and held without a matrix where Φ needs none."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse

from rcp_lib.checks import Array, real_array
from rcp_toolbox.solvers.poles.gauss_newton import LARGER, Misfit, check_size
from rcp_toolbox.solvers.structure import Pattern

MOST_ELEMENTS = 2500  # wherever ΦᵀΦ is formed: the set-up takes the cube of this in time
BLOCK = 250_000  # entries of Φ that are inspected at a time


class Regression:
    """Φ and y without the gaps, each scaled to a largest entry of 1 so that no square overflows.

    Attributes
    ----------
    phi
        Φ. It is a sparse matrix if `direct`.
    y
        The outputs that are present.
    direct
        Whether each row of Φ reads at most one element of θ, as those of an identity do.
    elements
        The length of θ.
    unit
        The caller's θ, divided by that of the scaled problem.
    """

    def __init__(self, phi: ArrayLike | None, y: ArrayLike, rank: int) -> None:
        if phi is None and isinstance(y, np.ndarray):
            check_size(y.size, rank)  # before it is copied
        y = real_array("y", y, missing=True)
        matrix = sparse.eye_array(len(y), format="csr") if phi is None else _checked_phi(phi, rank)
        rows, self.elements = matrix.shape
        check_size(self.elements, 1)
        if rows != len(y):
            raise ValueError(
                f"phi has {rows} rows and y has {len(y)} samples. Pass one row a sample."
            )
        present = np.flatnonzero(~np.isnan(y))
        matrix, y = matrix[present], y[present]
        phi_size = float(max(matrix.max(), -matrix.min())) if len(y) else 0.0
        if not phi_size:
            raise ValueError("No output that is present has a non-zero row of phi. Check both.")
        y_size = float(np.abs(y).max()) or phi_size
        self.phi, self.y, self.unit = matrix / phi_size, y / y_size, y_size / phi_size
        self.direct = sparse.issparse(matrix)
        if not 0 < self.unit < np.inf:
            raise ValueError(
                f"y reaches {y_size:.3g} and phi {phi_size:.3g}, so θ is outside the range of a "
                "float. Change their units."
            )

    def dense(self) -> Array:
        """Return Φ as an array."""
        return self.phi if isinstance(self.phi, np.ndarray) else self.phi.toarray()

    def cost(self, theta: Array) -> float:
        """Return ‖y - Φθ‖², in the scaled units."""
        return float(np.sum((self.y - self.phi @ theta) ** 2))

    def misfit(self, sequence: Pattern) -> Misfit:
        """Return the cost of the signal θ[sequence], with the other elements at their best."""
        phi, y = self.phi[:, sequence], self.y
        free = self._free(sequence)
        if self.direct:
            weights = np.sqrt((phi * phi).sum(axis=0))
            return Misfit(weights, phi.T @ y / np.where(weights > 0, weights, 1))
        if len(free):
            span = linalg.orth(self.phi[:, free])
            phi, y = phi - span @ (span.T @ phi), y - span @ (span.T @ y)
        return Misfit(phi, y)

    def completed(self, sequence: Pattern, signal: Array) -> Array:
        """Return the θ with θ[sequence] = signal, and the other elements at their best."""
        theta, free = np.zeros(self.elements), self._free(sequence)
        theta[sequence] = signal
        phi, rest = self.phi[:, free], self.y - self.phi @ theta
        if self.direct:
            energy = (phi * phi).sum(axis=0)
            theta[free] = phi.T @ rest / np.where(energy > 0, energy, 1)
        elif len(free):
            theta[free] = np.linalg.lstsq(phi, rest)[0]
        return theta

    def _free(self, sequence: Pattern) -> NDArray[np.intp]:
        return np.delete(np.arange(self.elements), sequence)


def _checked_phi(phi: ArrayLike, rank: int) -> Array | sparse.csr_array:
    """Return Φ, as a sparse matrix if no row has two entries. A large one is never copied whole."""
    if not isinstance(phi, np.ndarray) or phi.ndim != 2 or not phi.size:
        phi = real_array("phi", phi, ndim=2)
    rows, elements = phi.shape
    check_size(elements, rank)
    blocks, height = [], max(1, BLOCK // elements)
    for start in range(0, rows, height):
        name = f"phi[{start}:{start + height}]" if rows > height else "phi"
        block = real_array(name, phi[start : start + height], ndim=2)
        if np.count_nonzero(block, axis=1).max() > 1:
            break
        blocks.append(sparse.csr_array(block))
    else:
        return sparse.vstack(blocks, format="csr")
    if elements > MOST_ELEMENTS:
        raise ValueError(
            f"θ has {elements} elements, and the limit is {MOST_ELEMENTS} unless phi is None or "
            f"rows of an identity. {LARGER}"
        )
    return real_array("phi", phi, ndim=2)
