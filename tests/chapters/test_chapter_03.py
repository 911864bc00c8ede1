"""The settings that chapter 3 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun

import rcp_lib as rcp

pytestmark = pytest.mark.slow

WITHOUT_THE_RECORD = ["tangent of exp", "for gap in", "panel = "]


@pytest.fixture(scope="module")
def run():
    return rerun(3, {"seed = 0": "seed = 40", "beta = 10.0": "beta = 25.0"}, WITHOUT_THE_RECORD)


def test_another_seed_and_penalty_give_the_slope_of_that_iterate(run):
    test = rcp.relay_test(seed=40)
    problem = rcp.Problem.from_signals(test.u, test.y, 60, delay_samples=6)
    state = rcp.initial_state(problem, rcp.kernel_estimate(problem.phi, problem.y))
    for _ in range(5):
        state = rcp.admm_step(problem, state, 25).after
    below, above = (rcp.admm_step(problem, state, beta).increment for beta in (24.99, 25.01))
    assert run.names["slope"] == pytest.approx((above - below) / 0.02, rel=1e-5)
    np.testing.assert_array_equal(run.names["problems"][1].y, rcp.relay_test(seed=41).y)


def test_only_the_printed_formula_fails(run):
    assert run.printed("judge(factor_curves)").count("passes") == 3
    assert run.printed("judge(slope_curves)").count("passes") == 3
    assert run.printed("slip = ").endswith("FAILS\n")


@pytest.mark.parametrize(("h", "gap"), [(0.001, 0.5), (0.001, 0.01), (0.3, 0.01)])
def test_the_chord_can_be_seen_at_any_step_size(run, h, gap):
    axis = run.names["draw"](h, gap).axes[0]
    run.names["plt"].close("all")
    (chord,) = [line for line in axis.lines if "chord" in line.get_label()]
    (ends,) = [line for line in axis.lines if line.get_marker() == "o"]
    assert np.ptp(chord.get_xdata()) == pytest.approx(np.ptp(axis.get_xlim()))
    assert ends.get_xdata()[1] < axis.get_xlim()[1] and ends.get_ydata()[1] < axis.get_ylim()[1]
    # The larger eigenvalue of a symmetric 2 × 2 matrix, times the product of its vector's entries.
    spread = np.hypot(gap, 2 * h)
    assert ends.get_ydata()[1] == pytest.approx((2 - gap + spread) / 2 * h / spread)
