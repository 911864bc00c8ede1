"""The settings that chapter 6 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun

import rcp_lib as rcp

pytestmark = pytest.mark.slow


def test_another_rule_on_other_draws_reaches_every_run():
    edits = {
        "seed = 0": "seed = 21",
        "draws = 20": "draws = 3",
        "kappa = 10": "kappa = 50",
        "rho = 1.02": "rho = 1.1",
    }
    run = rerun(6, edits)
    names = run.names
    assert np.array_equal(names["problem"].y, rcp.relay_test(seed=21).y)
    assert run.printed("def survey").count("of 3 solved") == 4
    controls = names["panel"].controls
    assert (controls["kappa"].value, controls["rho"].value) == (50, 1.1)

    recentred = rcp.solve(names["problem"], penalty=names["Recentred"](1), **names["plain"])
    for result in (names["spoilt"], names["twin"], names["surveys"][0.1][-1], recentred):
        history = result.history
        ratio = (history.dual / history.primal)[:-1]
        factor = np.select([ratio < 1 / 50, ratio > 50], [1.1, 1 / 1.1], 1)
        assert history.beta[1:] == pytest.approx(factor * history.beta[:-1])


def test_one_draw_and_a_wide_band_rescue_the_run():
    run = rerun(6, {"draws = 20": "draws = 1", "kappa = 10": "kappa = 1e4"}, same=["(50, 10)"])
    assert run.names["spoilt"].history.beta.min() > run.names["beta_c"]
    assert "from β⁰ = 100:  1 of 1 solved" in run.printed("def survey")
