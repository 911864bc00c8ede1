"""The settings that chapter 18 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun

pytestmark = pytest.mark.slow


def test_another_seed_and_another_race():
    edits = {
        "seed = 0": "seed = 4",
        "each, draws = 2, 20": "each, draws = 1, 3",
        "memory = 5": "memory = 0",
    }
    names = rerun(18, edits).names
    run = names["steered"]
    assert np.all(run.change <= run.beta * (run.residual - run.move / 2) + 1e-12)
    assert run.beta[-1] < 1.05 * 1.6 * names["curvature"]

    races = [names["on_kinds"], names["on_paper"], *names["starts"].values()]
    assert [race.work.shape[1] for race in races] == [10, 3, 10, 10, 10]
    assert all("seed=4" in race.description or "seed 4" in race.description for race in races)
    assert {each.memory for race in races for each in race.configurations} == {0}
