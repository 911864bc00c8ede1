"""The problem  min |y - Φθ|²  subject to  rank H_n(θ) ≤ r,  alone or in a batch."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from rcp_lib.admm.hankel import hankel, hankel_adjoint
from rcp_lib.admm.paper_splitting import PaperSplitting
from rcp_lib.checks import Array, checked_regression, real_array, whole


def fir_regressors(u: ArrayLike, length: int, delay_samples: int = 0) -> Array:
    """Return the regressors of a finite impulse response (FIR) model.

    Parameters
    ----------
    u
        The input, taken as zero before its first sample.
    length
        The number of taps, those of the delay included.
    delay_samples
        How many leading taps are known to be zero. Their columns are left out.

    Returns
    -------
    ndarray
        Φ, with row t equal to [u(t - delay_samples - 1), …, u(t - length)].

    Examples
    --------
    >>> fir_regressors([1, 2, 3], length=2).tolist()
    [[0.0, 0.0], [1.0, 0.0], [2.0, 1.0]]
    """
    u = real_array("u", u)
    length = whole("length", length, 1)
    delay_samples = whole("delay_samples", delay_samples, 0, length - 1)
    return linalg.toeplitz(np.r_[0.0, u[:-1]], np.zeros(length))[:, delay_samples:]


class Problem(PaperSplitting):
    """Least squares with a limit on the rank of the Hankel matrix of θ.

    Parameters
    ----------
    phi, y
        The regressor matrix, used as given, and the outputs. Both are copied.
    columns, rank
        The paper's n and r.
    free_taps
        How many leading elements of θ stay out of the Hankel matrix. A delay that is not a whole
        number of samples needs one.

    Notes
    -----
    This is problem (5) of Liu et al., with a rank of at most r. ADMM works on its form (14)::

        minimise ‖e‖²   subject to   w + Qθ + ỹ = 0,   rank Z ≤ r,
        where w = [vec Z; e],   Qθ = [vec H_n(θ); Φθ],   ỹ = [0; -y].
    """

    delay_samples = 0

    def __init__(
        self, phi: ArrayLike, y: ArrayLike, columns: int = 7, rank: int = 2, free_taps: int = 0
    ) -> None:
        self.phi, self.y = checked_regression(phi, y)
        taps = self.phi.shape[1]
        self.rank = whole("rank", rank, 1)
        self.columns = whole("columns", columns, 1)
        self.free_taps = whole("free_taps", free_taps, 0, taps - 1)
        tail = taps - self.free_taps
        if not self.rank < self.columns <= tail - self.rank:
            raise ValueError(
                f"columns={columns} and rank={rank} do not suit {tail} taps: the Hankel matrix "
                "needs more rows and more columns than its rank. Choose rank < columns ≤ "
                "taps - rank, or use more taps."
            )
        # MᵀM is diagonal: it counts how often each tap stands in the Hankel matrix.
        counts = hankel_adjoint(hankel(np.ones(tail), self.columns))
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                normal = self.phi.T @ self.phi + np.diag(np.r_[np.zeros(free_taps), counts])
            inverse = linalg.cho_solve(linalg.cho_factor(normal), np.eye(taps))
        except ValueError:
            raise ValueError(
                f"QᵀQ cannot be factored (largest |phi| {np.abs(self.phi).max():.3g}, free_taps="
                f"{free_taps}). Scale phi and y towards 1, and free only taps that the data excite."
            ) from None
        self.normal_inverse = np.ascontiguousarray(inverse)

    @classmethod
    def from_signals(
        cls,
        u: ArrayLike,
        y: ArrayLike,
        length: int = 60,
        delay_samples: int = 0,
        columns: int = 7,
        rank: int = 2,
        free_taps: int = 0,
    ) -> "Problem":
        """Pose the FIR problem for a plant that starts at rest at zero.

        Parameters
        ----------
        u, y
            The input and the output, with one value a sample.
        length
            The number of taps, those of the delay included.
        delay_samples
            How many leading taps are zero. θ holds the others.
        columns, rank, free_taps
            As in `Problem`.

        Returns
        -------
        Problem
            The problem, which remembers the delay for `impulse`.
        """
        phi, y = fir_regressors(u, length, delay_samples), real_array("y", y)
        if len(phi) != len(y):
            raise ValueError(
                f"u has {len(phi)} samples and y has {len(y)}. Pass one of each a sample."
            )
        problem = cls(phi, y, columns, rank, free_taps)
        problem.delay_samples = delay_samples
        return problem

    @property
    def imbalance(self) -> float:
        """How many times longer a typical column of Φ is than one of M."""
        squared_length = np.mean(np.sum(self.phi**2, axis=0))
        return float(np.sqrt(squared_length / self.columns)) or 1.0

    def balanced(self) -> "Problem":
        """Scale Φ and y so that the two constraints weigh alike, which speeds up ADMM.

        Returns
        -------
        Problem
            A problem with the same minimiser.
        """
        scale = self.imbalance
        scaled = Problem(self.phi / scale, self.y / scale, self.columns, self.rank, self.free_taps)
        scaled.delay_samples = self.delay_samples
        return scaled

    def with_outputs(self, y: ArrayLike) -> "Problem":
        """Pose the same problem for other outputs.

        Parameters
        ----------
        y
            The new outputs.

        Returns
        -------
        Problem
            A problem that shares Φ and the factored QᵀQ with this one.
        """
        other = copy(self)
        other.y = checked_regression(self.phi, y)[1]
        return other

    def impulse(self, theta: ArrayLike) -> Array:
        """Return the whole impulse response of an estimate.

        Parameters
        ----------
        theta
            The estimated taps.

        Returns
        -------
        ndarray
            g_1 … g_length: θ behind the zeros of the delay.
        """
        return np.r_[np.zeros(self.delay_samples), theta]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Samples, taps, columns, rank and free taps. Problems of one shape can share a batch."""
        return (*self.phi.shape, self.columns, self.rank, self.free_taps)

    def __repr__(self) -> str:
        return "Problem({} samples, {} taps, columns={}, rank={}, free_taps={})".format(*self.shape)


class Batch(PaperSplitting):
    """Problems of one shape, stacked along a leading axis."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        first = problems[0]
        self.columns, self.rank, self.free_taps = first.columns, first.rank, first.free_taps
        self.y = np.stack([problem.y for problem in problems])
        # The runs of a study share Φ, and a single copy stays in the cache.
        if all(np.array_equal(problem.phi, first.phi) for problem in problems[1:]):
            # An array that a cluster has sent may be unaligned, which changes NumPy's rounding.
            self.phi = np.require(first.phi, requirements="A")
            self.normal_inverse = np.require(first.normal_inverse, requirements="A")
        else:
            self.phi = np.stack([problem.phi for problem in problems])
            self.normal_inverse = np.stack([problem.normal_inverse for problem in problems])

    def _update_w(self, target: Array, beta: Array) -> tuple[Array, Any, Any]:
        self.steps += 1
        return super()._update_w(target, beta)

    def __getitem__(self, runs: NDArray) -> Self:
        part = copy(self)
        part.y = self.y[runs]
        if self.phi.ndim == 3:
            part.phi, part.normal_inverse = self.phi[runs], self.normal_inverse[runs]
        return part
