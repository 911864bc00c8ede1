"""The settings that chapter 5 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun

import rcp_lib as rcp

pytestmark = pytest.mark.slow


def test_other_draws_have_their_own_critical_penalty_ceiling_and_counts():
    run = rerun(5, {"seed = 0": "seed = 21", "draws = 20": "draws = 4"})
    names = run.names
    assert np.array_equal(names["problem"].y, rcp.relay_test(seed=21).y)
    assert run.printed("counts = {}").count("of 4 solved") == 5

    below = np.sum(names["climb"].history.beta < names["beta_c"])
    assert below == np.ceil(np.log(names["beta_c"]) / np.log(1.01))
    assert names["beta_c"] < names["bounded"].history.beta[-1] < 1.5 * names["beta_c"]
    assert names["accurate"].theta == pytest.approx(rcp.solve(names["problem"]).theta, abs=1e-4)
    assert names["distance"](names["unbounded"]) > 10 * names["distance"](names["bounded"])
