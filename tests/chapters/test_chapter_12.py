"""The settings that chapter 12 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun

pytestmark = pytest.mark.slow

# The true plant does not depend on the noise, and the other two agree to their printed digits.
SAME = ["true_Ku, _", "plant = rcp.Plant", "def exact_load"]


@pytest.fixture(scope="module")
def run():
    edits = {"seed = 0": "seed = 1", "weight=1))  # lower": "weight=0))  # lower"}
    return rerun(12, edits, same=SAME)


def test_another_seed_gives_another_model_of_the_same_plant(run):
    model = run.names["model"]
    assert np.allclose([model.gain, *model.time_constants, model.delay], [2, 10, 4, 3], rtol=0.1)


def test_the_failure_of_the_first_order_approximation_follows_the_new_controller(run):
    names = run.names
    assert names["exact"] < names["factor"] < names["margin"][1]
    for response, grows in ((names["real"], True), (names["promised"], False)):
        assert (np.ptp(response[-400:]) > np.ptp(response[400:800])) == grows


def test_a_set_point_weight_of_zero_removes_the_overshoot(run):
    assert run.names["percent"] < 1
