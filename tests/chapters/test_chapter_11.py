"""The settings that chapter 11 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun
from matplotlib import pyplot as plt

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run():
    edits = {"quiet_until = 2000": "quiet_until = 1500", "seed = 2 ": "seed = 3 "}
    return rerun(11, edits, same=["loaded = "])  # the output fit rounds to 98 % again


def test_a_shorter_part_still_gives_the_simulated_heater(run):
    model = run.names["model"]
    assert run.names["record"].time[-1] == 1500
    assert np.allclose([model.gain, *model.time_constants], [0.6, 140, 35], rtol=0.05)


def test_another_seed_gives_another_second_record(run):
    assert "two poles 98 %, one pole 92 %" in run.printed("second = ")


def test_the_panel_marks_the_readings_that_its_warning_says_are_marked(run):
    with pytest.warns(UserWarning, match="plot marks them"):
        figure = run.names["panel"].draw(end=600)
    (axis,) = figure.axes
    plt.close(figure)
    (crosses,) = [each for each in axis.collections if each.get_label() == "left out"]
    times, heights = crosses.get_offsets().T
    record = run.names["record"].between(0, 600)
    assert list(times) == list(record.time[record.y == -127])
    assert heights.min() >= axis.get_ylim()[0]
