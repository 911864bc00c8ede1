"""The settings that chapter 0 invites a reader to change reach its results."""

import pytest
from course import rerun

pytestmark = pytest.mark.slow


def test_another_seed_gives_another_record_and_the_same_story():
    run = rerun(0, {"seed = 0": "seed = 1"})
    assert run.names["converged"].converged
    assert not run.names["stalled"].converged


def test_with_little_noise_a_constant_converges_on_the_true_response():
    run = rerun(0, {"noise = 0.1": "noise = 0.002", "beta0 = 10": "beta0 = 25"})
    names = run.names
    assert names["stalled"].history.beta[0] == names["converged"].history.beta[0] == 25
    assert names["panel"].controls["beta"].value == 25
    assert names["stalled"].theta == pytest.approx(names["truth"][6:], abs=1e-3)
    assert run.printed("singular_values").count("converged, impulse fit 100 %") == 2
    assert "noise 0.004" in run.printed("for level in")
