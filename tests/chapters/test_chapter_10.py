"""The settings that chapter 10 invites a reader to change reach its results."""

import numpy as np
import pytest
from course import rerun
from matplotlib import pyplot as plt
from scipy import linalg

import rcp_lib as rcp

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:The paper's values of β do not suit"),
]


@pytest.fixture(scope="module")
def changed():
    edits = {
        "draws = 12": "draws = 2",
        "budget = 500": "budget = 200",
        "noise = 0.1": "noise = 0.2",
        "seed = 0": "seed = 1",
        "beta0 = 10": "beta0 = 20",
        "widths = [5, 7, 10, 20]": "widths = [3, 7, 14]",
        "(4, 5, 1), delay=3": "(6, 5, 1), delay=1",
    }
    return rerun(10, edits)


def test_every_race_and_the_study_have_the_first_cell_s_settings(changed):
    names = changed.names
    assert names["study"].setting == rcp.Setting(2, 200, 0.2, 1, 20, rank=2, balanced=False)
    assert list(names["by_noise"]) == pytest.approx([0.02, 0.06, 0.2, 0.6])
    trials = [*names["by_width"].values(), *names["by_noise"].values()]
    races = [comparison for _, comparison in trials] + [names["rescue"], names["damped_race"]]
    for comparison in races:
        assert (comparison.budget, comparison.starts, comparison.sources[0].seed) == (200, (20,), 1)
    for run in [*names["by_rank"].values(), *names["by_form"]["as before"]]:
        assert run.history.beta[0] == 20 and run.iterations <= 200


def test_a_width_with_no_critical_penalty_is_reported(changed):
    printed = changed.printed('print_medians(by_width, "columns")')
    assert "columns    3: median critical penalty" in printed and "none found" in printed


def test_another_plant_gets_the_singular_value_of_its_own_taps(changed):
    time = 0.5 * np.arange(59)  # from the end of the delay
    taps = np.diff(1 - 3 * np.exp(-time / 3) + 2 * np.exp(-time / 2))
    expected = linalg.svdvals(linalg.hankel(taps[:-6], taps[-7:]))[1]
    assert changed.names["true_sigmas"]["the overdamped"] == pytest.approx(expected)


@pytest.mark.parametrize(("columns", "scaling"), [(3, 100.0), (27, 0.01)])
def test_the_panel_s_curves_stay_inside_its_axes_and_clear_of_its_legend(changed, columns, scaling):
    figure = changed.names["draw"](columns, scaling)
    figure.draw_without_rendering()
    plt.close(figure)
    for axis in figure.axes:
        curves = [line for line in axis.lines if line.get_transform() is axis.transData]
        points = np.concatenate([line.get_xydata() for line in curves])
        for values, (low, high) in zip(points.T, (axis.get_xlim(), axis.get_ylim()), strict=True):
            assert low <= values.min() and values.max() <= high
        assert not figure.legends[0].get_window_extent().overlaps(axis.bbox)


def test_one_short_run_without_noise_raises_nothing():
    edits = {"draws = 12": "draws = 1", "budget = 500": "budget = 10", "noise = 0.1": "noise = 0"}
    assert rerun(10, edits).names["study"].setting.noise == 0
