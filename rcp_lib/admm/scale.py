"""The scale of β for a splitting, from a few calls of its updates.

As β falls from infinity to 0, an update's answer moves from the point that it is given towards the
minimiser of its function. The scale is the β at which it is half-way: for a quadratic, the
curvature. The search calls the update on a ladder of β, until two rungs enclose that point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from rcp_lib.admm.split import Split, UpdateError
from rcp_lib.checks import Array

RUNG = 100.0  # the ratio of neighbouring β. The scale is needed only within a factor of 2 or so.
FIRST_RUNGS = 0, 1, 6, -6  # tried in turn until the answer moves: a cost may have any unit
MOST_PROBES = 10
STILL = 1e-9  # of an answer: a smaller move is rounding, or the error of an iterative update

Probe = Callable[[Array, float], Array]


class Scale(NamedTuple):
    """A splitting's own units."""

    beta: float
    force: float  # the size of a gradient of f or g, and so of μ. It is 0 if β changes nothing.
    size: float  # of z


def find_scale(split: Split, start: Array, guess: float) -> Scale:
    """Return the scale of the x-update, or if β does not move that one, of the z-update."""

    def through_x(v: Array, beta: float) -> Array:
        x = split.x_step(v, beta)
        return np.full_like(v, np.nan) if split.x_step.fault else -split.offset(x)

    point = start / 2  # the start itself is often the minimiser of f, from which nothing moves
    # The z-update may lead away from a point at which the x-update stood still.
    for probe in (through_x, split.z_step, through_x):
        answers = _climb(probe, point, guess)
        if _distances(answers):
            return _half_way(answers, guess)
        point = next(iter(answers.values()), point)
    return Scale(guess, 0.0, float(norm(point)))


def _climb(probe: Probe, point: Array, guess: float) -> dict[int, Array]:
    """Return the update's answer on each rung that had to be tried."""
    answers: dict[int, Array] = {}
    first_rungs = iter(FIRST_RUNGS)
    for _ in range(MOST_PROBES):
        distances = _distances(answers)
        rung = _next_rung(distances) if distances else next(first_rungs, None)
        if rung is None:
            break
        try:
            answer = probe(point.copy(), guess * RUNG**rung)
        except UpdateError:  # a β that only the search wanted must not end the run
            answer = None
        if answer is not None and np.isfinite(answer).all():
            answers[rung] = answer
        elif answers:  # go no further that way
            answers[rung] = answers[min(answers, key=lambda other: abs(other - rung))]
    return answers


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
    if above == max(distances):
        return above + 1
    if below == min(distances):
        return below - 1
    return None


def _half_way(answers: dict[int, Array], guess: float) -> Scale:
    distances = _distances(answers)
    way, size = max(distances.values()), float(norm(answers[max(answers)]))
    below, above = _bracket(distances)
    force = guess * max(RUNG**below * way, RUNG**above * distances[above])
    if _next_rung(distances) is not None:
        # The way has no end, as for a linear f. Take the β that moves the point by its own size.
        beta = force / size if size > RUNG * force / (guess * RUNG ** max(answers)) else guess
        return Scale(beta, force, force / beta)
    # For a quadratic, the log-odds of the share of the way are linear in log β.
    shares = np.clip([distances[below] / way, distances[above] / way], 1 / RUNG, 1 - 1 / RUNG)
    at_below, at_above = (math.log(share / (1 - share)) for share in shares)
    beta = guess * RUNG ** (below + at_below / (at_below - at_above))
    return Scale(beta, force, size + way)
