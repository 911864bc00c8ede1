"""Chapter 1's settings reach its results, its bars can be counted, and its heater is right."""

import numpy as np
import pytest
from course import NOTEBOOKS, rerun
from matplotlib import pyplot as plt
from panel_frames import run_panels
from scipy.optimize import curve_fit

pytestmark = pytest.mark.slow


def two_lags(time, gain, slow, fast):
    """Return the rise of a plant with two time constants, after a step of 50."""
    remaining = (slow * np.exp(-time / slow) - fast * np.exp(-time / fast)) / (slow - fast)
    return 50 * gain * (1 - remaining)


def fitted_formula(file):
    """Return the gain and time constants from all readings, with no Hankel matrix and no ADMM."""
    time, _, temperature = np.loadtxt(NOTEBOOKS / "data" / file, delimiter=",", skiprows=1).T
    return curve_fit(two_lags, time, temperature - temperature[0], p0=[1, 100, 10])[0]


def test_the_hankel_panel_shows_as_many_bars_as_its_title_says_at_every_setting():
    plt.switch_backend("Agg")
    _, panel = next(run_panels(NOTEBOOKS / "01_rank_constrained_identification.ipynb"))
    delays, noises = panel.controls["zeros"], panel.controls["tap_noise"]
    for zeros in range(delays.min, delays.max + 1):
        for noise in np.arange(noises.min, noises.max + noises.step / 2, noises.step):
            figure = panel.draw(zeros=zeros, tap_noise=noise)
            plt.close(figure)
            axis = figure.axes[1]
            bottom, top = axis.get_ylim()
            visible = [bar for bar in axis.patches if 3 * bottom < bar.get_height() < top]
            rank = 12 if noise else 2 + zeros
            assert (len(visible), axis.get_title()) == (rank, f"rank {rank}"), (zeros, noise)


@pytest.mark.parametrize(("seed", "noise", "spacing"), [(3, 0.02, 10), (1, 0.3, 30)])
def test_other_settings_reach_the_relay_test_and_the_heater(seed, noise, spacing):
    edits = {
        "seed = 0": f"seed = {seed}",
        "noise = 0.1": f"noise = {noise}",
        "spacing = 20": f"spacing = {spacing}",
    }
    names = rerun(1, edits, same=["hankel_panel"]).names  # it starts without noise

    assert names["misfit"](names["problem"], names["result"].theta) == pytest.approx(
        noise, rel=0.25
    )
    assert names["panel"].controls["noise"].value == noise
    first_fit = names["impulse_fit"](names["problem"], names["result"].theta)
    assert names["fits"]["rank-constrained"][0] == pytest.approx(first_fit, abs=0.01)

    gain, slow, fast = fitted_formula("heater_step.csv")
    assert len(names["heater_taps"]) == 900 // spacing
    assert names["gain"] == pytest.approx(gain, abs=0.002)
    assert names["slow"] == pytest.approx(slow, abs=3)
    assert names["fast"] == pytest.approx(fast, abs=7)
    repeat_gain, *_ = fitted_formula("heater_step_repeat.csv")
    assert names["repeat_gain"] == pytest.approx(repeat_gain, abs=0.002)
    assert 0.0015 < names["standard_error"] < 0.004

    exact = 20 + two_lags(names["seconds"], gain=0.5, slow=200, fast=40)
    theta, _ = names["fit_heater"](exact)
    assert names["steady_gain"](theta) == pytest.approx(0.5, rel=1e-4)
    assert sorted(names["time_constants"](theta)) == pytest.approx([40, 200], rel=1e-3)
