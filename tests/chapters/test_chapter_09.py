"""The settings that chapter 9 invites a reader to change reach its figures and its verdicts."""

import numpy as np
import pytest
from course import rerun
from matplotlib import pyplot as plt
from scipy import stats

import rcp_lib as rcp

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:The paper's values of β do not suit"),
]
CONVERGES = "self-adaptive converges"


@pytest.fixture(scope="module")
def changed():
    edits = {
        "\ndraws = 100": "\ndraws = 30",
        "study_draws = 20": "study_draws = 3",
        "iterations = 500": "iterations = 300",
        "noise = 0.1": "noise = 0.3",
        "seed = 0": "seed = 1",
        "constant_beta = 30": "constant_beta = 50",
    }
    return rerun(9, edits)


@pytest.fixture(scope="module")
def two_draws():
    return rerun(9, {"\ndraws = 100": "\ndraws = 2"}, same=["rcp.check_claims(study).claims"])


def drawn(panel, **values):
    """Set the controls, press Run if there is such a button, and return the figure shown."""
    figures, draw = [], panel.draw

    def recording(**arguments):
        figures.append(draw(**arguments))
        return figures[-1]

    panel.draw = recording
    for name, value in values.items():
        panel.controls[name].value = value
    panel.redraw()
    panel.draw = draw
    return figures[-1]


def verdicts(figure):
    return dict(text.get_text().split(": ") for text in figure.axes[1].texts)


def assert_curves_stay_inside(axis):
    curves = [line.get_xydata() for line in axis.lines if line.get_transform() is axis.transData]
    for collection in axis.collections:
        curves.extend(collection.get_segments())
    points = np.concatenate(curves)
    for values, (low, high) in zip(points.T, (axis.get_xlim(), axis.get_ylim()), strict=True):
        assert low <= values.min() and values.max() <= high


def test_the_verdicts_are_those_of_the_first_cell_s_settings(changed):
    setting = rcp.Setting(3, 300, 0.3, 1, columns=7, rank=2, balanced=False)
    assert changed.names["study"].setting == setting
    failures = changed.printed("study_draws =").partition("fails")[2]
    assert "The self-adaptive rule brings both residuals down." in failures


def test_every_race_has_the_first_cell_s_draws_and_iterations(changed):
    names = changed.names
    for runs in [*names["race"].values(), *names["duel"].values()]:
        assert names["residuals"](runs).shape == (30, 300)
    comparison = names["comparison"]
    assert (comparison.budget, comparison.starts) == (300, (10, 50))
    assert set(comparison.sources) == {names["setting"]}


def test_the_sign_test_agrees_with_scipy(changed):
    wins, losses = changed.names["wins"], changed.names["losses"]
    assert changed.names["p"] == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


def test_the_slider_cannot_leave_out_every_run(changed):
    figure = drawn(changed.names["panel"], left_out=50)
    assert "of 15 runs" in figure.axes[0].get_title()
    with pytest.raises(ValueError, match="only 30 runs"):
        changed.names["draw_runs"]("self-adaptive", 50)


@pytest.mark.parametrize("name", ["multiplicative", "self-adaptive", "full algorithm"])
def test_every_run_stays_inside_axes_that_the_slider_does_not_move(changed, two_draws, name):
    for run in (changed, two_draws):
        every, fewer = (run.names["draw_runs"](name, count).axes[0] for count in (0, 1))
        assert_curves_stay_inside(every)
        assert every.get_ylim() == fewer.get_ylim()
    plt.close("all")


def test_the_study_s_panel_starts_from_the_first_cell_s_settings(changed):
    controls = changed.names["study_panel"].controls
    assert (controls["noise"].value, controls["seed"].value) == (0.3, 1)


def test_the_panel_s_verdicts_follow_its_controls_and_its_curves_stay_inside(two_draws):
    panel = two_draws.names["study_panel"]
    for noise, verdict in {0.01: "fails", 0.1: "holds", 0.5: "fails"}.items():
        figure = drawn(panel, noise=noise)
        assert verdicts(figure)[CONVERGES] == verdict
        assert_curves_stay_inside(figure.axes[0])
        for bar, shown in zip(figure.axes[1].patches, verdicts(figure).values(), strict=True):
            assert np.sign(bar.get_width()) == {"holds": 1, "fails": -1, "not tested": 0}[shown]


def test_after_a_second_run_the_previous_curves_are_fainter_than_the_new_ones(two_draws):
    panel = two_draws.names["study_panel"]
    drawn(panel, noise=0.1, runs=1, seed=0)
    lines = drawn(panel, seed=1).axes[0].lines
    ghosts = [line for line in lines if line.get_gid() == "ghost"]
    assert len(ghosts) == 4
    for ghost, curve in zip(ghosts, lines, strict=False):
        assert ghost.get_alpha() < 0.5 and ghost.get_linewidth() <= curve.get_linewidth()
        assert ghost.get_marker() == "None"  # markers that overlap add up to a bold line


def test_one_short_run_without_noise_raises_nothing():
    edits = {
        "\ndraws = 100": "\ndraws = 1",
        "iterations = 500": "iterations = 10",
        "noise = 0.1": "noise = 0",
    }
    run = rerun(9, edits)
    assert "too few runs are solved" in run.printed("def median_work")
