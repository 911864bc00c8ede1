"""What must hold for any stable linear plant and any test, on random simulated ones.

Each property compares two step-response errors: one that sets the standard, and one under a change
that should do no harm.
"""

from typing import NamedTuple

import numpy as np
from known_plants import lags, record, relative_error, resonance, switching, true_impulse

import rcp_lib as rcp

SAMPLES, TAPS = 300, 150
WORSE, SLACK = 2, 0.01  # "much worse" is twice the error, and 1 % of the response more


class Test(NamedTuple):
    """A record of a plant that rests at zero before it."""

    u: np.ndarray
    y: np.ndarray
    impulse: np.ndarray
    order: int
    zeros: int


def random_test(rng, level=0.01):
    pace = rng.uniform(4, 12)
    num, den = [
        ([1], lags(pace)),
        ([1], lags(pace, pace * rng.uniform(0.2, 0.7))),
        ([1], resonance(1.5 / pace, rng.uniform(0.15, 0.6))),
        ([-pace * rng.uniform(0.5, 1), 1], lags(pace, pace / 3)),
        ([pace * rng.uniform(1.5, 3), 1], lags(pace, pace / 3)),
        ([1], np.polymul(lags(pace), resonance(3 / pace, rng.uniform(0.15, 0.4)))),
    ][rng.integers(6)]
    if rng.random() < 0.3:  # a few steps, of any size
        starts = np.array([0.04, 0.4, 0.7]) * SAMPLES + rng.integers(0, 25, 3)
        levels = np.r_[0, rng.uniform(0.5, 1, 3) * [1, -1, 1]]
        u = levels[np.searchsorted(starts, np.arange(SAMPLES), side="right")]
    else:
        u = switching(rng, SAMPLES, int(rng.integers(4, 25)))
    delay = rng.uniform(0, 8)
    y, impulse = record(rng, den, delay, u, num, level), true_impulse(num, den, delay, TAPS + 1)
    return Test(u, y, impulse[1:], len(den) - 1, len(num) - 1)


def step_error(impulse, truth):
    return relative_error(impulse.cumsum(axis=0), truth.cumsum(axis=0))


def _error(test, first=0, **told):
    model = rcp.identify(test.u[first:], test.y[first:], **told)
    return step_error(model.impulse(TAPS), test.impulse)


def stable(rng):
    test = random_test(rng, level=0.003)
    model = rcp.identify(test.u + 3, test.y - 8)
    unstable = (model.poles.real >= 0).any()
    return 0, np.inf if unstable else step_error(model.impulse(TAPS), test.impulse)


def later_start(rng):
    test, first = random_test(rng), int(rng.integers(10, 100))
    return _error(test), max(_error(test, first), _error(test, first, y0=0))


def true_levels(rng):
    test = random_test(rng)
    return _error(test), max(_error(test, u0=0), _error(test, y0=0))


def open_structure(rng):
    test = random_test(rng)
    return _error(test, order=test.order, zeros=test.zeros), _error(test)


def together(rng):
    tests = random_test(rng), random_test(rng)
    u, y, truth = (np.column_stack(each) for each in list(zip(*tests, strict=True))[:3])
    joint = rcp.identify(u, y).impulse(TAPS)
    return max(map(_error, tests)), step_error(joint, truth[:, None] * np.eye(2))


PROPERTIES = {
    "A quiet record gets a stable model": stable,
    "Cutting samples off the start does no harm, with `y0` or without": later_start,
    "Nor does telling the true `u0` or `y0`": true_levels,
    "Nor does leaving the structure open": open_structure,
    "Nor does identifying two independent plants together": together,
}


def holds(standard, error):
    return error < WORSE * standard + SLACK


def properties(seed, count=100):
    yield "Property", "Cases", "Failures", "Median error", "Largest error"
    for number, (name, errors) in enumerate(PROPERTIES.items()):
        table = np.array([errors(np.random.default_rng([seed, number, k])) for k in range(count)])
        sizes = (f"{100 * each(table[:, 1]):.2g} %" for each in (np.median, np.max))
        yield name, count, np.sum(~holds(*table.T)), *sizes
