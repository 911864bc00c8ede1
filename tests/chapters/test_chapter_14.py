"""The settings that chapter 14 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun
from matplotlib import pyplot as plt

pytestmark = pytest.mark.slow

NOISE_FREE = ["springs = ", "pattern = ", "# Draw the four responses"]


@pytest.fixture(scope="module")
def run():
    return rerun(14, {"seed = 0": "seed = 1"}, same=NOISE_FREE)


def test_another_seed_gives_another_model_of_the_same_column(run):
    model = run.names["model"]
    assert np.allclose(model.gain, [[12.8, -18.9], [6.6, -19.4]], rtol=0.03)
    assert model.delay.round().tolist() == [[1, 3], [7, 3]]


# The determinant of the gains changes sign at a coupling of 1.41, and the integrators then diverge.
@pytest.mark.parametrize(("coupling", "verdict"), [(1, "stable"), (1.5, "unstable")])
def test_the_panel_says_whether_each_loop_is_stable(run, coupling, verdict):
    figure = run.names["panel"].draw(closed_lag=5, coupling=coupling)
    plt.close(figure)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[1:] == [f"two PI loops: {verdict}", f"decoupled: {verdict}"]
