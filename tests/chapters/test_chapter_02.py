"""The settings that chapter 2 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun
from scipy import optimize, signal

import rcp_lib as rcp

pytestmark = pytest.mark.slow

# The shapes and the agreement with the library do not depend on the run.
SAME = ["H is {", "largest difference in a tap"]


def best_taps_of_order_two(problem, start):
    """Minimise the cost over two poles and two weights, with no ADMM and no Hankel matrix."""
    pulse = signal.unit_impulse(len(start))

    def taps(x):
        return signal.lfilter(x[:2], [1, *x[2:]], pulse)

    a = np.linalg.lstsq(np.column_stack([start[1:-1], start[:-2]]), -start[2:])[0]
    guess = [start[0], start[1] + a[0] * start[0], *a]
    fit = optimize.least_squares(lambda x: problem.y - problem.phi @ taps(x), guess, ftol=1e-14)
    return taps(fit.x)


def test_another_record_penalty_and_length_end_at_that_record_s_best_taps():
    edits = {
        "seed = 0": "seed = 1",
        "beta = 30.0": "beta = 40.0",
        "iterations = 300": "iterations = 600",
    }
    names = rerun(2, edits, same=SAME).names
    test = rcp.relay_test(seed=1)
    problem = rcp.Problem.from_signals(test.u, test.y, 60, delay_samples=6)
    best = best_taps_of_order_two(problem, test.impulse(60)[6:])
    assert names["last"].theta == pytest.approx(best, abs=1e-6)
    assert list(names["library"].history.beta) == [40] * 600
    assert len(names["stuck"]) == names["panel"].controls["k"].max == 600


def test_a_short_run_at_too_small_a_penalty_shows_that_it_has_not_finished():
    edits = {"beta = 30.0": "beta = 3.0", "iterations = 300": "iterations = 20"}
    names = rerun(2, edits, same=SAME).names
    assert names["primal"][-1] > 1e-3
    assert names["primal"] == pytest.approx(names["library"].history.primal, rel=1e-6)
