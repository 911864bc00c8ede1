"""Iterated local search, for sets of many pieces: sparse vectors, and grids such as bits.

ADMM stops where no small move helps. Among nearly collinear columns, a neighbouring piece of the
set is often better still.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import optimize

from rcp_lib.checks import Array
from rcp_toolbox.solvers.sets.exchanges import Exchanges
from rcp_toolbox.solvers.sets.outline import Mask, plain_outline, probe_outline
from rcp_toolbox.solvers.sets.projection import Projection, length, same
from rcp_toolbox.solvers.sets.reduced import DEPENDENT, ROUNDING, Reduced, filled, pseudo_inverse

KICKS = 16  # in a row that find nothing better end the search
KICKS_AGAIN = 4  # suffice where ADMM has come straight to the end of an earlier search
WIDEST_KICK = 6  # elements: each takes about one move to undo
TRIES = 3  # of the best exchanges, for a set that refuses some
STIFF = 1e4  # a row this much longer than a column holds to about eight digits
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
    """A move exchanges one group of non-zero elements for another, and fits all of them again.

    At first each element is taken for a group of its own, with no bounds. Once `project` has moved
    a fit, the set is known to have more to it than that, and is probed for its `Outline`.
    """

    def __init__(self, problem: Reduced, project: Projection, rng: np.random.Generator) -> None:
        super().__init__(problem, project, rng)
        self.outline = plain_outline(len(self.weights))
        self.is_plain, self.probed = True, False

    def polished(self, z: Array, most_evaluations: int) -> Array:
        """Return the best point found from z, and after the probe from two other starts too."""
        z = super().polished(z, most_evaluations)
        if self.is_plain or self.probed:
            return z
        self.outline, self.probed = probe_outline(self.project, self.weights), True
        self.searched.clear()
        self.limit = self.evaluations + most_evaluations
        # The fit on all columns, cut down by `project`. And zero, which may lie outside the set.
        for start in self._fit(np.ones(len(z), dtype=bool)), np.zeros(len(z)):
            found = self._descend(start)
            if found.any() and self._is_better(found, z):
                z = found
        return super().polished(z, most_evaluations)

    def _piece(self, z: Array) -> bytes:
        return (z != 0).tobytes()

    def _neighbours(self, z: Array) -> Iterator[Array]:
        """Yield the fit on z's own groups, and then the most promising exchanges."""
        exchanges = Exchanges(self.design, self.target, self.weights * z, self.outline)
        bound = BETTER * length(self._residual(z))
        if length(exchanges.residual) < bound:
            yield self._fit(exchanges.inside)
        for cost, support in exchanges.best(TRIES):
            if cost >= bound**2:
                break
            yield self._fit(support)

    def _kicked(self, z: Array) -> Array:
        used = self.outline.used(z)
        inside = self.rng.permutation(used)
        outside = self.rng.permutation(np.setdiff1d(self.outline.labels, used))
        count = min(self.rng.integers(2, WIDEST_KICK + 1), len(inside), len(outside))
        if not count:
            return z
        return self._fit(self.outline.members(np.r_[inside[count:], outside[:count]]))

    def _fit(self, support: Mask) -> Array:
        """Return a point of the set that is at or near the best on this support.

        If `project` moves the best fit within the bounds, the set ends at a plane across that
        move. A second fit is held on the plane, which is exact for a limit on a sum.
        """
        fit = self._bounded(self.design, self.target, support)
        z = self._projected(fit)
        if same(self.weights * z, fit):
            return z
        if not self.probed:  # end this search, which cannot see where the set ends
            self.is_plain, self.limit = False, self.evaluations
            return z
        normal = (fit / self.weights - z) * (self.weights.min() / self.weights)
        normal *= STIFF / length(normal)
        target = np.append(self.target, normal @ (self.weights * z))
        again = self._projected(self._bounded(np.vstack([self.design, normal]), target, support))
        return again if self._is_better(again, z) else z

    def _bounded(self, design: Array, target: Array, support: Mask) -> Array:
        """Return the least-squares coefficients on the support, within their bounds."""
        lower, upper = self.outline.lower[support], self.outline.upper[support]
        best = np.linalg.lstsq(design[:, support], target, DEPENDENT)[0]
        if np.any((best < lower) | (best > upper)):
            fit = optimize.lsq_linear(design[:, support], target, (lower, upper), "bvls", ROUNDING)
            best = np.select([fit.active_mask < 0, fit.active_mask > 0], [lower, upper], fit.x)
        coefficients = np.zeros(len(support))
        coefficients[support] = best
        return coefficients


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
        return pseudo_inverse(self.design)
