"""The scale of β for a splitting, from a few calls of its updates.

As β falls from infinity to 0, an update's answer moves from the point that it is given towards the
minimiser of its function. The scale is the β at which it is half-way: for a quadratic, the
curvature. The search calls the update on a ladder of β, until two rungs enclose that point.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from rcp_lib.admm.splits.splitting import Split
from rcp_lib.admm.splits.updates import UpdateError
from rcp_lib.checks import Array

RUNG = 100.0  # the ratio of neighbouring β. The scale is needed only within a factor of 2 or so.
# Rungs are counted from β = 1, and tried in turn until the answer moves. The far ones come last,
# since an update is often inaccurate there.
NEAR, FAR = (0, 1), (0, 6, -6, 13, -13)
LAST_RUNG = 17  # a way that has not ended by β = 1e±34 has no end
HIGHEST_FAILURE = 5  # an update that fails at every β up to 1e10 is broken
STILL = 1e-9  # of an answer: a smaller move is rounding, or the error of an iterative update

Probe = Callable[[Array, float], Array]


class Scale(NamedTuple):
    """A splitting's own units."""

    beta: float
    force: float  # the size of a gradient of f or g, and so of μ. It is 0 if β changes nothing.
    size: float  # of z
    least_beta: float = 0.0  # the lowest β tried with success, if the update failed below it


def find_scale(split: Split, start: Array) -> Scale:
    """Return the scale of the x-update, or if β does not move that one, of the z-update."""

    def through_x(v: Array, beta: float) -> Array:
        x = split.x_step(v, beta)
        return np.full_like(v, np.nan) if split.x_step.fault else -split.offset(x)

    point = start / 2  # the start itself is often the minimiser of f, from which nothing moves
    for first_rungs in (NEAR, FAR):
        for probe in (through_x, split.z_step):
            answers, failed = _climb(probe, point, iter(first_rungs))
            if _distances(answers):
                lowest = min(answers.keys() - failed)
                least_beta = RUNG**lowest if min(failed, default=lowest) < lowest else 0.0
                return Scale(*_half_way(answers), least_beta)
            # One update may lead away from a point at which the other stands still.
            point = next((answer for answer in answers.values() if answer.any()), point)
    return Scale(1.0, 0.0, float(norm(point)))


def _climb(
    probe: Probe, point: Array, first_rungs: Iterator[int]
) -> tuple[dict[int, Array], set[int]]:
    """Return the update's answer on each rung that had to be tried, and those where it failed."""
    answers: dict[int, Array] = {}
    failed: set[int] = set()
    while True:
        distances = _distances(answers)
        rung = _next_rung(distances) if distances else next(first_rungs, None)
        if rung is None:
            return answers, failed
        try:
            answer = probe(point.copy(), RUNG**rung)
        except UpdateError:  # a β that only the search wanted must not end the run
            answer = None
        if answer is not None and math.isfinite(norm(answer)):
            answers[rung] = answer
            continue
        failed.add(rung)
        if answers:  # go no further that way
            answers[rung] = answers[min(answers, key=lambda other: abs(other - rung))]
        elif rung < HIGHEST_FAILURE:  # a concave f has no minimiser until β is large enough
            first_rungs = iter([rung + 1, rung + 2])


def _distances(answers: dict[int, Array]) -> dict[int, float]:
    """Return how far each answer is from that of the largest β, or nothing if none has moved."""
    if len(answers) < 2:
        return {}
    top = answers[max(answers)]
    distances = {rung: float(norm(answer - top)) for rung, answer in answers.items()}
    return distances if max(distances.values()) > STILL * norm(top) else {}


def _bracket(distances: dict[int, float]) -> tuple[int, int]:
    half = max(distances.values()) / 2
    below = max(rung for rung, distance in distances.items() if distance >= half)
    return below, min(rung for rung in distances if rung > below)


def _next_rung(distances: dict[int, float]) -> int | None:
    """Narrow the bracket, and then make sure of both ends of the way by a rung beyond each side."""
    below, above = _bracket(distances)
    if above > below + 1:
        return (below + above) // 2
    if above == max(distances) < LAST_RUNG:
        return min(above + 1 + abs(above) // 2, LAST_RUNG)
    if below == min(distances) > -LAST_RUNG:
        return max(below - 1 - abs(below) // 2, -LAST_RUNG)
    if below == -LAST_RUNG and LAST_RUNG not in distances:  # for where the endless way begins
        return LAST_RUNG
    return None


def _half_way(answers: dict[int, Array]) -> tuple[float, float, float]:
    """Return the first three fields of the scale."""
    distances = _distances(answers)
    way, size = max(distances.values()), float(norm(answers[max(answers)]))
    below, above = _bracket(distances)
    force = max(RUNG**below * way, RUNG**above * distances[above])
    if below == -LAST_RUNG:
        # The way has no end, as for a linear f. Take the β that moves the point by its own size.
        beta = force / size if size > RUNG * force / RUNG ** max(answers) else 1.0
        return beta, force, force / beta
    # For a quadratic, the log-odds of the share of the way are linear in log β.
    shares = np.clip([distances[below] / way, distances[above] / way], 1 / RUNG, 1 - 1 / RUNG)
    at_below, at_above = (math.log(share / (1 - share)) for share in shares)
    beta = RUNG ** (below + at_below / (at_below - at_above))
    return beta, force, size + way
