"""The settings that chapter 0 invites a reader to change reach its results."""

import pytest
from course import rerun

pytestmark = pytest.mark.slow


def test_another_seed_gives_another_record_and_the_same_story():
    run = rerun(0, {"seed = 0": "seed = 1"})
    assert run.names["converged"][1].converged
    assert not run.names["stalled"][1].converged
