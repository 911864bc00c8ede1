"""The caller's projection: guarded, counted, and probed for the weights that its set allows."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.checks import Array, real_array
from rcp_lib.messages import warn

Kind = Literal["scalable", "separable", "other"]
SAME = 1e-6  # relative: a projection may work in single precision, or be iterative
FAR = 1e4  # probes this much larger and smaller than the data meet bounds that the data might
HALVINGS = 24  # of the twelve decades between the probes: this finds a threshold to six digits
PROXIMAL = (
    "A threshold, hard or soft, is no projection but a proximal operator: it minimises a penalty. "
    "Pass such a function to solve_split, as z_step."
)


def length(values: Array) -> Array:
    """Return the norm of a vector, or of each column, with no square that could overflow."""
    return np.hypot.reduce(values, axis=0, initial=0.0)


class Projection:
    """Calls `project` on a copy, and returns a checked copy of its answer."""

    def __init__(self, project: Callable[[Array], ArrayLike]) -> None:
        if not callable(project):
            raise ValueError(
                f"project has the type {type(project).__name__}. Pass a function that takes "
                "a vector and returns the nearest point of the set."
            )
        self.project, self.calls = project, 0

    def __call__(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`."""
        if not np.isfinite(point).all():  # the run has diverged, and the loop will say so
            return point
        self.calls += 1
        try:
            answer = self.project(point.copy())
        except Exception as error:
            raise ValueError(
                f"project raised {error!r} for {_described(point)}. It must return a nearest "
                "point of the set for every such vector."
            ) from error
        if answer is None:
            raise ValueError("project returned None. End it with `return`, and the nearest point.")
        try:
            nearest = real_array("its answer", answer)
            if nearest.shape != point.shape:
                raise ValueError(f"its answer has shape {np.shape(answer)}.")
        except ValueError as error:
            fault = str(error).partition(". ")[0].rstrip(".")
            raise ValueError(
                f"project was given {_described(point)}, and {fault}. It must return a finite, "
                f"real vector of shape {point.shape}, for zero and for ties too."
            ) from None
        return nearest


def _described(point: Array) -> str:
    return f"a vector of {len(point)} elements with a norm of {length(point):.3g}"


def probe(project: Projection, typical: Array) -> tuple[Kind, float]:
    """Check that `project` is a projection, and return its set's kind and size near `typical`.

    A "scalable" set keeps its points when each element is given a unit of its own, as sparse
    vectors do. A "separable" one limits each element by itself, as bits and boxes do.
    """
    rng = np.random.default_rng(0)  # fixed, so that every seed meets the same problem
    point, large, small = typical * rng.standard_normal((3, len(typical)))
    points = np.array([point, -point, FAR * large, small / FAR**2, np.abs(small) / FAR])
    nearest = np.array([project(each) for each in points])
    _check(project, points, nearest)
    size = float(length(nearest[:2].T).max())

    units = FAR ** (rng.choice([-1, 1], len(point)) * rng.uniform(0.5, 1, len(point)))
    rescaled = np.vstack([nearest[:3] * units, nearest[:3] / units])
    if all(same(project(each), each) for each in rescaled):
        return "scalable", size
    for bit in range(len(point).bit_length()):  # any two elements differ in some bit
        chosen = np.arange(len(point)) & 2**bit > 0
        mixed = project(np.where(chosen, points[0], points[2]))
        if not same(mixed, np.where(chosen, nearest[0], nearest[2])):
            return "other", size
    return "separable", size


def same(one: Array, other: Array) -> bool:
    """Say whether two vectors agree in every element, as far as a projection can be trusted."""
    return np.allclose(one, other, rtol=SAME, atol=0)


def _check(project: Projection, points: Array, nearest: Array) -> None:
    """Refuse a function that moves its own answers, and doubt one that misses nearer points."""
    if np.count_nonzero(nearest[3]) < np.count_nonzero(nearest[2]):
        edge = _across_threshold(project, points[2])
        points = np.vstack([points, edge])
        nearest = np.vstack([nearest, *(project(each) for each in edge)])
    slack = SAME * (length(points.T) + length(nearest.T))
    for answer, allowed in zip(nearest[:3], slack, strict=False):
        moved = length(project(answer) - answer)
        if moved > allowed:
            raise ValueError(
                f"project is no projection: it moves its own answer, {_described(answer)}, by "
                f"{moved:.3g}. It must leave a point of the set where it is. {PROXIMAL}"
            )
    distances = np.array([length((points - each).T) for each in nearest])
    if np.any(distances.diagonal() > distances.min(axis=0) + slack):
        warn(
            "project does not always return the nearest point: its answer for one vector lay "
            f"nearer to another than that one's own. The result may not be a minimum. {PROXIMAL}"
        )


def _across_threshold(project: Projection, large: Array) -> Array:
    """Return two close multiples of `large`, of which `project` keeps more of the second.

    A point at a true projection's jump is equally far from both answers. At a threshold it is not.
    """
    low, high = FAR**-3, 1.0
    fewest = np.count_nonzero(project(low * large))
    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        if np.count_nonzero(project(middle * large)) > fewest:
            high = middle
        else:
            low = middle
    return np.outer([low, high], large)
