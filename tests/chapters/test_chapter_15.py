"""The settings that chapter 15 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun

pytestmark = pytest.mark.slow

MORE_PLANTS = """"overdamped": overdamped,
    "late": rcp.Plant((0.2, 1), (1.5, 0.6, 1), delay=5),
    "one lag": rcp.Plant((1,), (2, 1), delay=3),
}"""
EDITS = {
    "seed = 0": "seed = 1",
    "draws = 10": "draws = 2",
    "den=(1.5, 0.6, 1), delay=3": "den=(1.5, 0.6, 1), delay=1",
    '"overdamped": overdamped}': MORE_PLANTS,
    "[0.25, 0.5, 1], [1, 10]": "[0.3], [2, 20]",
    'labels = ["self-adaptive", ': 'labels = ["self-adaptive", "constant", ',
}


@pytest.fixture(scope="module")
def run():
    return rerun(15, EDITS, same=["class Forgetful"])


def test_the_singular_values_do_not_depend_on_the_delay(run):
    lines = run.printed("singular_values = {}").splitlines()
    assert "the paper's  σ1 = 1.17, σ2 = 0.68" in lines
    assert "late         σ1 = 1.17, σ2 = 0.68" in lines


def test_a_further_plant_is_studied_at_its_own_order(run):
    pole = np.exp(-0.5 / 2)  # the taps are (1 - pole) pole^k, in 48 rows and 7 columns
    rows, columns = (np.linalg.norm(pole ** np.arange(count)) for count in (48, 7))
    assert run.names["singular_values"]["one lag"] == pytest.approx([(1 - pole) * rows * columns])
    assert len(run.printed("studies = ").splitlines()) == 4


def test_the_races_follow_the_plant_the_draws_and_the_chosen_rules(run):
    race, survey = run.names["race"], run.names["survey"]
    assert {(each.plant.delay, each.seed, each.runs) for each in race.sources} == {(1, 1, 4)}
    assert {each.plant.delay for each in survey.sources} == {1}
    assert set(survey.kinds) == {"ζ = 0.3, K = 2", "ζ = 0.3, K = 20"}
    assert "constant" in run.names["loaded"].labels
