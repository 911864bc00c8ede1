"""The settings that chapter 4 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun
from matplotlib import pyplot as plt

import rcp_lib as rcp

pytestmark = pytest.mark.slow


def test_other_and_fewer_draws_have_their_own_edge_of_stability():
    edits = {"seed = 0": "seed = 7", "draws = 20": "draws = 2"}
    # Every draw has a family of 180 multipliers.
    run = rerun(4, edits, same=["eigenvalues are equal to 1"])
    names = run.names
    assert "30   2 of 2" in run.printed("rcp.solve_many")
    assert len(names["criticals"]) == 2

    # Plain runs on that record find the edge, with no formula and no Jacobian.
    test = rcp.relay_test(seed=7)
    problem = rcp.Problem.from_signals(test.u, test.y, 60, delay_samples=6)
    state = names["disturbed"]
    growth = {}
    for multiple in (0.97, 1.03):
        steps = [rcp.admm_step(problem, state, multiple * names["edge"])]
        for _ in range(150):
            steps.append(rcp.admm_step(problem, steps[-1].after, multiple * names["edge"]))
        growth[multiple] = steps[-1].primal / steps[0].primal
    assert growth[0.97] > 100 and growth[1.03] < 0.01
    assert names["edge"] < names["critical"] < 1.1 * names["edge"]

    for panel in (names["panel"], names["spectrum_panel"]):
        ((name, control),) = panel.controls.items()
        for exponent in (control.min, control.max):
            axis = panel.draw(**{name: 10**exponent}).axes[0]
            points = np.vstack([line.get_xydata() for line in axis.lines])
            low, high = np.transpose([axis.get_xlim(), axis.get_ylim()])
            assert np.all((low <= points) & (points <= high))
            plt.close(axis.figure)
