"""The matrix whose rank is limited: a pattern of θ's elements, weighted to resemble the data.

Multiplying a matrix by invertible ones keeps its rank, so the weights are ours to choose. ADMM is
quickest when a change of θ moves the matrix about as far as it moves Φθ.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse

from rcp_lib.checks import Array, whole

Pattern = NDArray[np.intp]
ZERO = -1  # in a pattern, a place that is always zero
WEIGHT_FLOOR = 0.02  # of the mean: what the data hardly see must still count in the matrix
SWEEPS = 2  # more would leave all the weight of a Hankel matrix on its edges
CHUNK = 2_000_000  # pairs of places that are handled at a time
MOST_DENSE = 8_000_000  # entries of a map from θ to a line; a larger one is mostly zeros
LARGEST_PATTERN = 50_000_000  # places, which take 400 MB


def hankel_pattern(taps: int, columns: int, outputs: int = 1, inputs: int = 1) -> Pattern:
    """Return the block Hankel pattern of an impulse response, for `solve_low_rank`.

    With g = θ.reshape(taps, outputs, inputs), block (i, j) of θ[pattern] is g[i + j].

    Parameters
    ----------
    taps
        The length of the impulse response.
    columns
        The width in blocks. The height is taps - columns + 1 blocks.
    outputs, inputs
        The height and the width of a block.

    Returns
    -------
    ndarray of int
        For each place of the matrix, the index of the element of θ that stands there.

    Raises
    ------
    ValueError
        If `columns` exceeds `taps`, or the matrix would have more than 50 million places.

    Examples
    --------
    >>> rcp.hankel_pattern(3, columns=2, inputs=2).tolist()
    [[0, 1, 2, 3], [2, 3, 4, 5]]
    """
    taps = whole("taps", taps, 1)
    outputs, inputs = whole("outputs", outputs, 1), whole("inputs", inputs, 1)
    columns = whole("columns", columns, 1, taps)
    height = (taps - columns + 1) * outputs
    _check_places(height, columns * inputs)
    first_column = inputs * np.arange(height)
    first_row = np.add.outer(outputs * inputs * np.arange(columns), np.arange(inputs)).ravel()
    return np.add.outer(first_column, first_row)


def checked_pattern(pattern: ArrayLike, elements: int) -> Pattern:
    """Return the pattern with no more columns than rows; transposing keeps the rank."""
    try:
        places = np.asarray(pattern)
    except ValueError:
        raise ValueError("pattern has rows of different lengths. Pass a matrix.") from None
    if places.ndim != 2 or places.dtype.kind not in "iu" or not places.size:
        raise ValueError(
            f"pattern has shape {places.shape} and type {places.dtype}. Pass a matrix of whole "
            "numbers, each the index in θ of the element that stands there."
        )
    _check_places(*places.shape)
    if not (places.min() >= ZERO and 0 <= places.max() < elements):
        raise ValueError(
            f"pattern runs from {places.min()} to {places.max()}, and θ has {elements} elements. "
            f"Use indices from 0 to {elements - 1}, and {ZERO} for a place that is always zero."
        )
    return (places if len(places) >= places.shape[1] else places.T).astype(np.intp, copy=False)


def hankel_blocks(pattern: Pattern) -> Pattern | None:
    """Return the blocks g of a block Hankel pattern, whose block (i, j) is g[i + j], or else None.

    No element of θ may stand twice in g. A scalar Hankel pattern has blocks of 1 by 1.
    """
    # Only the corner of g[1] and of later blocks stands in both the first column and the first row.
    _, rows, columns = np.intersect1d(pattern[1:, 0], pattern[0, 1:], return_indices=True)
    if not len(rows):
        return None
    height, width = 1 + rows.min(), 1 + columns.min()
    if len(pattern) % height or pattern.shape[1] % width:
        return None
    grid = pattern.reshape(-1, height, pattern.shape[1] // width, width).swapaxes(1, 2)
    blocks = np.concatenate([grid[:, 0], grid[-1, 1:]])
    if blocks.min() == ZERO or len(np.unique(blocks)) < blocks.size:
        return None
    return blocks if np.array_equal(grid[1:, :-1], grid[:-1, 1:]) else None


def _check_places(rows: int, columns: int) -> None:
    if rows * columns > LARGEST_PATTERN:
        raise ValueError(
            f"The pattern is {rows:,} by {columns:,}, and the limit is {LARGEST_PATTERN:,} places. "
            "Use fewer columns. For one signal, solve_low_rank needs no pattern."
        )


class WeightedMatrix:
    """A(θ) = diag(left) θ[pattern] right, with weights that bring AᵀA close to G = ΦᵀΦ.

    Parameters
    ----------
    pattern
        The index in θ of the element at each place, or `ZERO`.
    gram
        G.
    balance
        Whether to scale the rows and columns to the diagonal of G. The columns are always mixed.
    """

    def __init__(self, pattern: Pattern, gram: Array, balance: bool = True) -> None:
        self.elements = len(gram)
        # One more element, always zero, serves the places marked ZERO.
        self.pattern = np.where(pattern == ZERO, self.elements, pattern)
        gram = np.pad(gram, (0, 1))
        rows, columns = self._balance(gram.diagonal(), SWEEPS if balance else 0)
        spread = np.where(gram.diagonal() == 0, 1, np.sqrt(gram.diagonal()))
        correlation = (gram / spread / spread[:, None]).ravel()
        parts = np.array_split(np.arange(len(rows)), 1 + pattern.size * len(columns) // CHUNK)
        # How alike two columns look to the data: for an FIR model, the input's autocorrelation.
        alike = np.zeros((len(columns), len(columns)))
        for part in parts:
            alike += correlation[self._pairs(part)].sum(axis=0)
        alike = alike / (alike.diagonal().mean() or 1) + WEIGHT_FLOOR * np.eye(len(columns))
        self.left = np.sqrt(rows)[:, None]
        self.right = np.sqrt(columns)[:, None] * np.linalg.cholesky(alike)

        metric, square = np.zeros(gram.size), self.right @ self.right.T
        for part in parts:
            weights = rows[part, None, None] * square
            metric += _sums(self._pairs(part), weights, gram.size)
        metric = metric.reshape(gram.shape)[:-1, :-1]
        placed = metric.diagonal() > 0
        scale = np.mean(gram.diagonal()[:-1][placed] / metric.diagonal()[placed]) or 1.0
        self.metric, self.right = scale * metric, np.sqrt(scale) * self.right  # AᵀA

    def apply(self, theta: Array) -> Array:
        """Return A(θ)."""
        return self.left * np.append(theta, 0)[self.pattern] @ self.right

    def adjoint(self, matrix: Array) -> Array:
        """Return Aᵀ(matrix), so that <A(θ), matrix> = <θ, Aᵀ(matrix)>."""
        return self._collect(self.left * matrix @ self.right.T)[:-1]

    def times_vector(self, vector: Array) -> Array:
        """Return the matrix that takes θ to A(θ) vector. A large one is sparse."""
        return self._by_line(self.pattern, self.left * (self.right @ vector))

    def vector_times(self, vector: Array) -> Array:
        """Return the matrix that takes θ to vectorᵀ A(θ)."""
        return self.right.T @ self._by_line(self.pattern.T, self.left.T * vector)

    def _balance(self, seen: Array, sweeps: int) -> tuple[Array, Array]:
        """Return squared weights of the rows and columns, by Sinkhorn's scaling."""
        rows, columns = np.ones(self.pattern.shape[0]), np.ones(self.pattern.shape[1])

        def wanted() -> Array:
            return (seen / (self._collect(np.outer(rows, columns)) + 1e-300))[self.pattern]

        for _ in range(sweeps):
            rows *= _fill_in(wanted() @ columns / columns.sum())
            columns *= _fill_in(rows @ wanted() / rows.sum())
        return rows, columns

    def _collect(self, matrix: Array) -> Array:
        """Return, for each element of θ, the sum of the matrix over its places."""
        return _sums(self.pattern, matrix, self.elements + 1)

    def _pairs(self, rows: NDArray[np.intp]) -> Pattern:
        """Return where in a flattened G each two places of one row meet."""
        return self.pattern[rows, :, None] * (self.elements + 1) + self.pattern[rows, None, :]

    def _by_line(self, pattern: Pattern, weights: Array) -> Array:
        """Return the matrix that takes θ to the weighted sum of each row of θ[pattern]."""
        shape = len(pattern), self.elements + 1
        lines, weights, _ = np.broadcast_arrays(np.arange(len(pattern))[:, None], weights, pattern)
        if math.prod(shape) > MOST_DENSE:
            entries = weights.ravel(), (lines.ravel(), pattern.ravel())
            return sparse.csr_array(entries, shape)[:, :-1]
        return _sums(pattern + shape[1] * lines, weights, math.prod(shape)).reshape(shape)[:, :-1]


def _sums(places: Pattern, values: Array, length: int) -> Array:
    return np.asarray(np.bincount(places.ravel(), values.ravel(), length), dtype=float)


def _fill_in(weights: Array) -> Array:
    """Give a line that the data never see a typical weight."""
    return np.where(weights > 0, weights, weights.mean() or 1.0)


def diagonalise(gram: Array, metric: Array) -> tuple[Array, Array]:
    """Return T and g, with TᵀGT = diag(g) and Tᵀ(AᵀA)T = diag(1 - g). Either may be singular."""
    total = gram + metric
    size = np.sqrt(total.diagonal())
    scale = np.divide(1, size, out=np.zeros(len(size)), where=size > 0)
    basis, shares = np.zeros_like(gram), np.zeros(len(gram))
    # The outputs of a plant share no element of θ, and small decompositions are much quicker.
    linked = np.maximum.accumulate(len(total) - np.argmax(total[:, ::-1] != 0, axis=1))
    ends = np.flatnonzero(linked == np.arange(1, len(total) + 1)) + 1
    for start, end in zip(np.r_[0, ends[:-1]], ends, strict=True):
        block = slice(start, end)
        scales = np.outer(scale[block], scale[block])
        # The ridge leaves at zero what neither the data nor the matrix determines.
        regular = total[block, block] * scales + 1e-13 * np.eye(len(scales))
        shares[block], vectors = linalg.eigh(gram[block, block] * scales, regular)
        basis[block, block] = scale[block, None] * vectors
    return basis, shares.clip(0, 1)
