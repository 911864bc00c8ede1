"""The settings that chapter 13 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun

import rcp_lib as rcp

pytestmark = pytest.mark.slow

# The first has no noise. The others print verdicts, or digits that the noise does not reach.
SAME = ["# Draw a made-up cost", "in_units = ", "roughs = ", "long_record = "]


@pytest.fixture(scope="module")
def run():
    return rerun(13, {"seed = 0": "seed = 1"}, same=SAME)


def test_another_seed_shares_no_draw_with_the_first(run):
    earlier = {rcp.relay_test(seed=k).y[0] for k in range(run.names["draws"])}
    assert not earlier & {test.y[0] for test in run.names["tests"]}


def test_the_rank_and_the_parametric_fit_still_agree(run):
    estimates = run.names["estimates"]
    assert np.allclose(estimates["new form"], estimates["four parameters"], atol=1e-3)


def test_the_simulated_modes_are_still_found(run):
    frequencies, _ = run.names["found"]
    assert np.allclose(frequencies, [7, 8, 31], atol=0.15)
    assert np.allclose(run.names["long_modes"].frequencies[::2], [7, 7.01], atol=1e-4)
