"""The settings that chapter 16 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun
from scipy.optimize import isotonic_regression

pytestmark = pytest.mark.slow

WITHOUT_NOISE = ["def keep_largest", "low_beta, h = ", "# Draw the first iterations", "separate = "]
RISING = """def rising(k, v):
    return keep_largest(k, np.maximum(v, 0))


def jump_problem("""


def test_another_seed_and_fewer_draws_give_other_problems():
    edits = {"seed = 0": "seed = 1", "draws = 10": "draws = 2"}
    # The same jumps are found, and the same line to two digits. Their figure must change.
    run = rerun(16, edits, same=[*WITHOUT_NOISE, "staircase = ", "stuck = "])
    names = run.names
    assert list(names["seeds"]) == [2, 3] and len(names["race"].kinds) == 6
    assert list(names["ignored"]) == [34, 35, 36, 37, 38, 39]
    assert np.allclose(names["cost_ratios"]["the defaults"], 1)
    assert "of 2 problems" in run.cells[-1].printed


def test_a_reader_s_own_projection_survives_and_lists_only_real_jumps():
    edits = {
        "draws = 10": "draws = 1",
        "def jump_problem(": RISING,
        "y, partial(keep_largest, k)": "y, partial(rising, k)",
    }
    run = rerun(16, edits, same=[*WITHOUT_NOISE, "stuck = ", "runs = ", "# Draw the primal"])
    names = run.names
    assert names["rising"](1, np.array([-3.0, 2.0, 1.0])).tolist() == [0, 2, 0]
    # The best rising fit of all has two jumps here, so a limit of four changes nothing.
    best = isotonic_regression(names["recorded"]).x
    assert np.allclose(names["staircase"].theta, best, atol=1e-5)
    assert f"found jumps after samples {np.flatnonzero(np.diff(best))}" in run.printed(
        "staircase = "
    )
