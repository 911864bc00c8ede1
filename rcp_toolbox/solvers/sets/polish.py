"""Iterated local search, for sets of many pieces: sparse vectors, and grids such as signs.

ADMM stops where no small move helps. Among nearly collinear columns, a neighbouring piece of the
set is often better still.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import Array
from rcp_toolbox.solvers.sets.projection import Projection, length
from rcp_toolbox.solvers.sets.reduced import DEPENDENT, Reduced, filled

KICKS = 16  # in a row that find nothing better end the search
KICKS_AGAIN = 4  # suffice where ADMM has come straight to the end of an earlier search
WIDEST_KICK = 6  # elements: each takes about one move to undo
TRIES = 3  # of the best exchanges, for a set that refuses some, as one with bounds does
BETTER = 1 - 1e-9  # a smaller gain may be rounding


class Polish(ABC):
    """Descend from neighbour to neighbour, kick the best point at random, and descend again.

    It accepts only points that `project` has returned, and `evaluations` counts those calls.
    """

    def __init__(self, problem: Reduced, project: Projection, rng: np.random.Generator) -> None:
        columns = filled(length(problem.design))
        self.design, self.target = problem.design / columns, problem.target / problem.size
        self.weights = columns / problem.size  # take z to the coefficients of that design
        self.project, self.rng = project, rng
        self.evaluations = self.limit = 0
        self.searched: set[bytes] = set()

    def polished(self, z: Array, most_evaluations: int) -> Array:
        """Return a point of the set that costs no more than z, which is in the set."""
        self.limit = self.evaluations + most_evaluations
        kicks = KICKS_AGAIN if self._piece(z) in self.searched else KICKS
        best, failures = self._descend(z), 0
        while failures < kicks and self.evaluations < self.limit:
            found = self._descend(self._kicked(best))
            if self._is_better(found, best):
                best, failures = found, 0
            else:
                failures += 1
        self.searched.add(self._piece(best))
        return best

    def _descend(self, z: Array) -> Array:
        while self.evaluations < self.limit:
            found = next((each for each in self._neighbours(z) if self._is_better(each, z)), None)
            if found is None:
                break
            z = found
        return z

    def _is_better(self, z: Array, other: Array) -> bool:
        return bool(length(self._residual(z)) < BETTER * length(self._residual(other)))

    def _residual(self, z: Array) -> Array:
        return self.target - self.design @ (self.weights * z)

    def _projected(self, coefficients: Array) -> Array:
        self.evaluations += 1
        return self.project(coefficients / self.weights)

    @abstractmethod
    def _piece(self, z: Array) -> bytes:
        """Return a name for the piece of the set that z lies in."""

    @abstractmethod
    def _neighbours(self, z: Array) -> Iterator[Array]:
        """Yield a few points of the set that are likely to be better, the likeliest first."""

    @abstractmethod
    def _kicked(self, z: Array) -> Array:
        """Return a random point of the set, several moves away."""


class SupportPolish(Polish):
    """A move exchanges one non-zero element for another, and fits all of them again."""

    def _piece(self, z: Array) -> bytes:
        return (z != 0).tobytes()

    def _neighbours(self, z: Array) -> Iterator[Array]:
        """Yield the fit on z's own support, and then the best exchanges, found in closed form.

        Dropping a column takes one unit direction u out of the support's span. With the residual
        r, and the part e of a new column a that lies outside that span, the cost changes by::

            (uᵀy)² - (rᵀe + uᵀy uᵀa)² / (‖e‖² + (uᵀa)²)
        """
        inside, outside = np.flatnonzero(z), np.flatnonzero(z == 0)
        kept, a = self.design[:, inside], self.design[:, outside]
        inverse = _pseudo_inverse(kept)
        r, e = self.target - kept @ (inverse @ self.target), a - kept @ (inverse @ a)
        if length(r) < BETTER * length(self._residual(z)):
            yield self._fit(inside)

        u = inverse / filled(length(inverse.T))[:, None]
        u_y, u_a = (u @ self.target)[:, None], u @ a
        change = u_y**2 - (r @ e + u_y * u_a) ** 2 / (np.sum(e**2, axis=0) + u_a**2 + DEPENDENT**2)
        for place in np.argsort(change, axis=None)[:TRIES]:
            dropped, added = divmod(place, len(outside))
            if r @ r + change[dropped, added] < BETTER * (r @ r):
                yield self._fit(np.r_[np.delete(inside, dropped), outside[added]])

    def _kicked(self, z: Array) -> Array:
        inside = self.rng.permutation(np.flatnonzero(z))
        outside = self.rng.permutation(np.flatnonzero(z == 0))
        count = min(self.rng.integers(2, WIDEST_KICK + 1), len(inside), len(outside))
        return self._fit(np.r_[inside[count:], outside[:count]])

    def _fit(self, support: NDArray[np.intp]) -> Array:
        coefficients = np.zeros(len(self.weights))
        coefficients[support] = np.linalg.lstsq(self.design[:, support], self.target, DEPENDENT)[0]
        return self._projected(coefficients)


class GridPolish(Polish):
    """A move gives one element its best value, in a set that limits each element by itself."""

    def _piece(self, z: Array) -> bytes:
        return z.tobytes()

    def _neighbours(self, z: Array) -> Iterator[Array]:
        pull = self._residual(z) @ self.design
        each_alone = self._projected(self.weights * z + pull)
        moves = self.weights * (each_alone - z)
        best = np.argmax(moves * (2 * pull - moves))
        yield np.where(np.arange(len(z)) == best, each_alone, z)

    def _kicked(self, z: Array) -> Array:
        """Move the fit by about its misfit, which moves collinear elements together."""
        noise = self.rng.standard_normal(len(self.target))
        noise *= length(self._residual(z)) / length(noise)
        far = self._projected(self.weights * z + self._inverse @ noise).copy()
        spared = self.rng.permutation(np.flatnonzero(far != z))[WIDEST_KICK:]
        far[spared] = z[spared]
        return far

    @cached_property
    def _inverse(self) -> Array:
        return _pseudo_inverse(self.design)


def _pseudo_inverse(columns: Array) -> Array:
    return np.asarray(np.linalg.pinv(columns, DEPENDENT), dtype=float)
