"""What a set of sparse vectors allows, learnt from its projection alone: bounds and groups."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import Array
from rcp_toolbox.solvers.sets.projection import FAR, SAME, Projection

Labels = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Outline(NamedTuple):
    """The vectors within the bounds that use at most `room` groups of elements.

    It only guides a search. The set itself may be smaller, and `project` has the last word.
    """

    lower: Array
    upper: Array
    labels: Labels  # the group of each element
    room: int

    def used(self, z: Array) -> Labels:
        """Return the groups in which z is not zero."""
        return np.flatnonzero(np.bincount(self.labels[z != 0]))

    def members(self, groups: Labels) -> Mask:
        """Return which elements belong to these groups."""
        return np.bincount(groups, minlength=len(self.labels))[self.labels] > 0

    def by_size(self, chosen: Mask) -> list[Labels]:
        """Return the chosen elements: a matrix for each size of group, with a group in each row."""
        members = np.flatnonzero(chosen)
        members = members[np.argsort(self.labels[members])]
        sizes = np.bincount(self.labels)[self.labels[members]]
        return [members[sizes == size].reshape(-1, size) for size in sorted(set(sizes.tolist()))]


def plain_outline(elements: int) -> Outline:
    """Return the outline of no bounds and no groups, with no room to spare."""
    unbounded = np.full(elements, np.inf)
    return Outline(-unbounded, unbounded, np.arange(elements), 0)


def probe_outline(project: Projection, weights: Array) -> Outline:
    """Return the outline of `weights` z, from about three projections for each element.

    The weights are such that a weighted element of 1 is about as large as the data.
    """
    sizes = np.random.default_rng(0).uniform(1, 2, len(weights))  # fixed, and free of ties
    near = sizes / weights.max() / FAR
    lower = weights * _bounds(project, near, -FAR / weights)
    upper = weights * _bounds(project, near, FAR / weights)
    unclear = lower >= upper
    lower[unclear], upper[unclear] = -np.inf, np.inf
    point = np.where(upper >= -lower, sizes, -sizes) / weights.min()
    outline = Outline(lower, upper, _groups(project, point), 0)
    return outline._replace(room=len(outline.used(project(point))))


def _bounds(project: Projection, near: Array, far: Array) -> Array:
    """Move one element at a time far out, and return how far the set follows it."""
    places = np.arange(len(far))
    reached = np.array([project(np.where(places == each, far, near))[each] for each in places])
    return np.where(np.isclose(reached, far, rtol=SAME, atol=0), np.inf * far, reached)


def _groups(project: Projection, point: Array) -> Labels:
    """Label the elements that are kept or dropped together.

    One member of a supposed group is made large, and the others tiny. Those of them that are
    dropped belong to another group. The rest is tried again, until all of it is kept.
    """
    labels, count = np.zeros(len(point), dtype=np.intp), 0
    supposed = [np.arange(len(point))]
    while supposed:
        members = supposed.pop()
        first, others = members[:1], members[1:]
        trial = point.copy()
        trial[first] *= FAR
        trial[others] /= FAR
        kept = project(trial)[others] != 0
        if kept.all():
            labels[members], count = count, count + 1
        else:
            supposed += [others[~kept], np.r_[first, others[kept]]]
    return labels
