"""The x-update of a least-squares term, which stays cheap while the penalty β changes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm, svd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr

from rcp_lib.checks import finite_array, real
from rcp_lib.messages import warn

ROUNDING = 1e-14  # of the largest singular value: smaller ones are noise, which 1/β would amplify
TOLERANCE = 1e-15  # LSMR's backward error. The error in x is this times the condition number.
ITERATIONS = 10_000  # enough for a condition number of [Φ; √βA] of about 500, at any size
BAND = 2  # decades of β that share a preconditioner, whose β is thus within a factor of 10
PROBE_DECADES = 2.5  # further from ‖Φ‖²/‖A‖², a β is more likely being tried than used
PROBE_ITERATIONS = 500  # a search for β needs only a rough answer
PROBES = 20  # more unfinished solves than a search over 16 decades explains


def least_squares_step(
    phi: Any, y: ArrayLike, matrix: Any = None
) -> Callable[[ArrayLike, float], NDArray]:
    """Return the x-update that minimises ‖y − Φx‖²/2 + β‖Ax − v‖²/2, for any v and β.

    Parameters
    ----------
    phi
        Φ, real or complex: a dense array, a SciPy sparse array, or an operator with `shape`,
        `matvec` and `rmatvec`. Arrays are copied, and nothing is made dense.
    y
        The data: one value for each row of Φ, in any shape, or k right-hand sides as (rows, k).
    matrix
        A, of any kind that Φ may be. None is the identity.

    Returns
    -------
    callable
        `x_step(v, beta)`, which returns x. v holds one value for each row of A, in any shape, or
        is (rows of A, k). Without `matrix`, x has the shape of v. With it, x is flat, or is
        (columns, k). If several x minimise, it is one of them.

    Notes
    -----
    Dense Φ and A are diagonalised together once, so a call costs two matrix-vector products.
    Otherwise a call runs LSMR on [Φ; √βA] from the last answer, and the step warns if that
    does not converge. A solver's search for β is spared: where β is over 300 times larger or
    smaller than ‖Φ‖²/‖A‖² (Frobenius norms), up to 20 solves may stop at 500 iterations with a
    rough answer and no warning.

    Examples
    --------
    >>> x_step = least_squares_step(np.eye(2), [0, 3], matrix=[[-1, 1]])
    >>> x_step([0], beta=1).round(6).tolist()
    [1.0, 2.0]
    """
    phi, y = _operator("phi", phi), finite_array("y", y)
    rows, columns = phi.shape
    several = y.ndim == 2 and len(y) == rows and y.size > 0
    if not several and y.size != rows:
        raise ValueError(f"y has shape {y.shape}. Pass {rows} values, one a row of phi.")
    a = sparse.eye_array(columns) if matrix is None else _operator("matrix", matrix)
    if a.shape[1] != columns:
        raise ValueError(f"matrix has shape {a.shape}. Pass one with {columns} columns, like phi.")
    y = y.reshape(rows, -1)
    solve: Callable[[NDArray, float], NDArray]
    if isinstance(phi, np.ndarray) and matrix is None:
        solve = _by_svd(phi, y)
    elif isinstance(phi, np.ndarray) and isinstance(a, np.ndarray):
        solve = _by_generalised_svd(phi, y, a)
    else:
        solve = _ByLsmr(phi, y, a)
    x_shape = (columns, -1) if several else (columns,)
    return partial(_x_step, solve, (a.shape[0], y.shape[1]), None if matrix is None else x_shape)


def _x_step(
    solve: Callable, v_shape: tuple, x_shape: tuple | None, v: ArrayLike, beta: float
) -> NDArray:
    v = finite_array("v", v)
    rows, k = v_shape
    if v.size != rows * k or (k > 1 and v.shape != v_shape):
        raise ValueError(f"v has shape {v.shape}. Pass {rows} values a column of y: {v_shape}.")
    return solve(v.reshape(v_shape), real("beta", beta, above=0)).reshape(x_shape or v.shape)


def _operator(name: str, given: Any) -> Any:
    """Return a checked copy of a dense or sparse matrix, or a SciPy view of an operator."""
    if sparse.issparse(given):
        given = sparse.csr_array(given, copy=True)
        given.data = finite_array(name, given.data)
    elif callable(given) or hasattr(given, "matvec"):
        try:
            image = finite_array(name, given.rmatvec(given.matvec(np.ones(given.shape[1]))))
        except (AttributeError, NotImplementedError, TypeError) as error:
            remedy = "Pass a matrix, or a LinearOperator with shape, matvec and rmatvec."
            raise ValueError(f"{name} or its adjoint cannot be applied. {remedy}") from error
        given = LinearOperator(given.shape, given.matvec, given.rmatvec, dtype=image.dtype)
    else:
        given = finite_array(name, given)
    if given.ndim != 2 or 0 in given.shape:
        raise ValueError(f"{name} has shape {given.shape}. Pass a non-empty matrix.")
    return given


def _reduced_svd(matrix: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    u, sigma, vh = svd(matrix, full_matrices=False)
    kept = sigma > ROUNDING * sigma[0]
    return u[:, kept], sigma[kept], vh[kept]


def _by_svd(phi: NDArray, y: NDArray) -> Callable:
    right, sigma, left = _reduced_svd(phi.conj().T)  # LAPACK is slow on a wide matrix
    data = sigma[:, None] * (left @ y)
    right = right.astype(data.dtype, copy=False)  # or each product would convert it
    incomplete = len(sigma) < len(right)
    return partial(_diagonal, right, right.conj().T, data, sigma[:, None] ** 2, 1.0, incomplete)


def _by_generalised_svd(phi: NDArray, y: NDArray, a: NDArray) -> Callable:
    """Find a basis X such that ΦX and AX both have orthogonal columns."""
    phi_norm, a_norm = norm(phi) or 1.0, norm(a) or 1.0  # so that neither drowns the other
    u, sigma, vh = _reduced_svd(np.vstack([phi / phi_norm, a / a_norm]))
    upper, lower = np.vsplit(u.astype(np.result_type(u, y)), [len(phi)])
    w = svd(upper, full_matrices=len(upper) < len(sigma)).Vh.conj().T
    # Cosines near 1 do not tell their vectors apart, but the sines do.
    close = norm(upper @ w, axis=0) > norm(lower @ w, axis=0)
    w[:, close] @= svd(lower @ w[:, close], full_matrices=len(lower) < close.sum()).Vh.conj().T
    upper, lower = upper @ w, lower @ w
    upper *= phi_norm * (norm(upper, axis=0) > ROUNDING)
    lower *= a_norm * (norm(lower, axis=0) > ROUNDING)
    basis = vh.conj().T / sigma @ w
    c2, s2 = (norm(each, axis=0)[:, None] ** 2 for each in (upper, lower))
    return partial(_diagonal, basis, lower.conj().T, upper.conj().T @ y, c2, s2, False)


def _diagonal(
    basis: NDArray,
    project: NDArray,
    data: NDArray,
    phi_squares: NDArray,
    a_squares: NDArray | float,
    incomplete: bool,
    v: NDArray,
    beta: float,
) -> NDArray:
    """Solve in a basis that makes ΦᴴΦ and AᴴA diagonal. Outside an incomplete one, x is v."""
    projected = project @ v
    weights = (data + beta * projected) / (phi_squares + beta * a_squares)
    return v + basis @ (weights - projected) if incomplete else basis @ weights


def _column_squares(operator: Any) -> Any:
    """Return the diagonal of MᴴM, or for a matrix-free M an estimate of its mean."""
    if not isinstance(operator, LinearOperator):
        return (abs(operator) ** 2).sum(axis=0)
    noise = np.random.default_rng(0).standard_normal(operator.shape[1])
    return np.full(len(noise), (norm(_times(operator, noise)) / norm(noise)) ** 2)


def _times(operator: Any, x: NDArray) -> NDArray:
    if x.dtype.kind == "c" and operator.dtype.kind != "c":  # a real one may drop imaginary parts
        return operator @ x.real + 1j * (operator @ x.imag)
    return operator @ x


class _ByLsmr:
    """LSMR on [Φ; √βA]. A residual test of the normal equations would miss the weaker term."""

    def __init__(self, phi: Any, y: NDArray, a: Any) -> None:
        if isinstance(phi, np.ndarray) and len(phi) > phi.shape[1]:
            q, phi = np.linalg.qr(phi)  # the same minimiser, from cheaper products
            y = q.conj().T @ y
        self.phi, self.y, self.a = phi, y, a
        self.adjoints = [m.H if isinstance(m, LinearOperator) else m.conj().T for m in (phi, a)]
        self.phi_squares, self.a_squares = _column_squares(phi), _column_squares(a)
        self.natural = (self.phi_squares.sum() or 1.0) / (self.a_squares.sum() or 1.0)
        if phi.shape[0] < phi.shape[1]:  # scaling would scatter the eigenvalues of Φ's null space
            self.phi_squares = self.phi_squares.mean()
        self.band: int | None = None
        self.last = np.zeros((y.shape[1], phi.shape[1]))
        self.probes = 0

    def __call__(self, v: NDArray, beta: float) -> NDArray:
        decades = np.log10(beta / self.natural)
        band = BAND * round(decades / BAND)
        if band != self.band:  # the preconditioner picks among minimisers, so each starts afresh
            self.band, self.last = band, np.zeros(self.last.shape)
        squares = self.phi_squares + self.natural * 10.0**band * self.a_squares
        scale = np.where(squares > 0, squares, np.inf) ** -0.5
        root = np.sqrt(beta)
        targets = np.vstack([self.y, root * v]).T
        dtype = np.result_type(self.phi.dtype, self.a.dtype, targets)

        def forward(w: NDArray) -> NDArray:
            return np.concatenate([_times(self.phi, scale * w), root * _times(self.a, scale * w)])

        def adjoint(r: NDArray) -> NDArray:
            upper, lower = r[: len(self.y)], root * r[len(self.y) :]
            return scale * (_times(self.adjoints[0], upper) + _times(self.adjoints[1], lower))

        stacked = LinearOperator((targets.shape[1], len(scale)), forward, adjoint, dtype=dtype)
        probing = abs(decades) > PROBE_DECADES and self.probes < PROBES
        limit = PROBE_ITERATIONS if probing else ITERATIONS
        answers, unfinished = [], False
        for target, last in zip(targets.astype(dtype), self.last, strict=True):
            start = last.astype(dtype) if dtype.kind == "c" else last.real
            if norm(target - forward(start)) >= norm(target):  # its rounding could swamp the answer
                start = None
            w, _, iterations, *_ = lsmr(
                stacked, target, atol=TOLERANCE, btol=TOLERANCE, conlim=0, maxiter=limit, x0=start
            )
            answers.append(w)
            unfinished |= iterations == limit
        self.last = np.array(answers)
        self.probes += unfinished
        if unfinished and not probing:
            warn(
                f"The x-update did not converge in {limit} iterations. Check that each rmatvec is "
                "the adjoint of its matvec, or pass phi and matrix dense."
            )
        return (scale * self.last).T
