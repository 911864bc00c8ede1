"""The cost of a sparse fit after each exchange of one group of columns, in closed form."""

from collections.abc import Iterator

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.solvers.sets.outline import Labels, Mask, Outline
from rcp_toolbox.solvers.sets.projection import SAME
from rcp_toolbox.solvers.sets.reduced import DEPENDENT, pseudo_inverse


class Exchanges:
    """The supports that differ from that of the coefficients x by one group.

    Coefficients at a bound are held there, and the rest of the support is *free*. Dropping a group
    takes orthonormal directions U out of the free columns' span, and leaves a residual r. Let A be
    the columns of a new group, and E their part outside that span. Its coefficients t then save::

        2 tᵀp - tᵀMt,   with p = Aᵀr and M = EᵀE + AᵀU UᵀA

    The best t is M⁻¹p, which is clipped to its bounds. Without bounds, the cost is exact.
    """

    def __init__(self, design: Array, target: Array, x: Array, outline: Outline) -> None:
        self.design, self.outline, self.used = design, outline, outline.used(x)
        self.inside = outline.members(self.used)
        margin = SAME * np.abs(x)
        free = self.inside & (outline.lower < x - margin) & (x + margin < outline.upper)
        self.held = np.where(free, 0, x)
        self.target = target - design @ self.held
        inverse = pseudo_inverse(design[:, free])
        self.residual = self.target - design[:, free] @ (inverse @ self.target)
        self.e = design - design[:, free] @ (inverse @ design)
        self.inverse = np.zeros(design.shape[::-1])  # with a row for each element
        self.inverse[free] = inverse

    def best(self, count: int) -> Iterator[tuple[float, Mask]]:
        """Yield the most promising supports with their costs, the cheapest first."""
        leaving, entering = self.outline.by_size(self.inside), self.outline.by_size(~self.inside)
        if len(self.used) < self.outline.room:
            leaving.append(np.zeros((1, 0), dtype=np.intp))  # an empty group makes way
        if not leaving or not entering:
            return
        costs = np.vstack([self._costs(old, entering) for old in leaving])
        dropped = [group for groups in leaving for group in groups]
        added = [group for groups in entering for group in groups]
        for _ in range(min(count, costs.size)):
            row, column = divmod(costs.argmin(), len(added))
            support = self.inside.copy()
            support[dropped[row]], support[added[column]] = False, True
            yield costs[row, column], support
            costs[row, column] = np.inf

    def _costs(self, old: Labels, entering: list[Labels]) -> Array:
        """Return the costs, with a row for each old group and a column for each new one."""
        _, sigma, u = np.linalg.svd(self.inverse[old], full_matrices=False)
        u = u * (sigma > DEPENDENT)[..., None]
        held = self.held[old][:, None]
        # The two parts of r: outside the free columns' span, and along U.
        outside = self.residual + (held @ self.e.T[old])[:, 0]
        along = np.vecdot(u, self.target + held @ self.design.T[old])
        u_a = u @ self.design
        p = outside @ self.e + (along[:, None] @ u_a)[:, 0]
        savings = np.hstack([self._savings(new, p[:, new], u_a.mT[:, new]) for new in entering])
        return (np.vecdot(outside, outside) + np.vecdot(along, along))[:, None] - savings

    def _savings(self, new: Labels, p: Array, a_u: Array) -> Array:
        e, identity = self.e.T[new], np.eye(new.shape[1])
        m = e @ e.mT + np.einsum("onik,onjk->onij", a_u, a_u)
        m += DEPENDENT * (m + DEPENDENT) * identity  # a group's columns may be dependent
        # A division is many times quicker.
        t = p / m[..., 0] if new.shape[1] == 1 else np.linalg.solve(m, p[..., None])[..., 0]
        t = np.clip(t, self.outline.lower[new], self.outline.upper[new])
        return np.sum(t * (2 * p - np.sum(m * t[..., None, :], axis=-1)), axis=-1)
