"""A plain output-error fit that simulates clearly better either wins, or is named in a warning."""

import re

import numpy as np
import pytest
from benchmarks import field, special
from known_plants import lags, record, respond, step, switching, true_impulse
from scipy import optimize

import rcp_lib as rcp
from rcp_lib.__main__ import main

pytestmark = pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")


def plain_fit(u, y):
    """Return the fit of one lag from a free state, by SciPy."""

    def residual(x):
        forced = respond(true_impulse([1], lags(x[0]), x[1], len(u)), u - u[0])
        basis = np.c_[forced, np.ones(len(u)), np.exp(-np.arange(len(u)) / x[0])]
        return y - basis @ np.linalg.lstsq(basis, y)[0]

    best = optimize.least_squares(residual, [20, 3.5], bounds=([1, 0], [500, 30]))
    return 100 * (1 - best.fun.std() / y.std())


def uneven_lag(seed):
    """A quiet sensor on a plant that rises five times as fast as it falls."""
    u, y = np.r_[np.zeros(30), switching(np.random.default_rng(seed), 600, 75)], np.zeros(630)
    for t in range(4, len(u)):
        gap = u[t - 4] - y[t - 1]
        y[t] = y[t - 1] + gap / (8 if gap > 0 else 40)
    return u, y + 0.002 * np.random.default_rng(seed).standard_normal(len(u))


@pytest.mark.parametrize("seed", range(3))
def test_a_noise_model_does_not_hide_the_models_own_error(seed):
    u, y = uneven_lag(seed)
    assert rcp.identify(u, y).fit > plain_fit(u, y) - 3


@pytest.mark.slow
@pytest.mark.parametrize("case", list(special.cases(3, 1, ["two resonances", "lasting resonance"])))
def test_a_noise_model_does_not_hide_a_second_resonance(case):
    model = rcp.identify(case.u, case.y)
    frequencies = np.unique(np.abs(np.roots(case.den)).round(9))
    assert model.natural_frequencies[:2] == pytest.approx(frequencies, rel=0.01)


@pytest.mark.parametrize("trouble", ["ramp", "load"])
def test_under_a_disturbance_the_warning_says_how_to_get_the_plain_fit(trouble):
    (case,) = field.cases(1, 3, (trouble,))
    model = rcp.identify(case.u, case.y, case.dt)
    assert model.gain == pytest.approx(case.gain, rel=0.1)
    pattern = r"reaches (\d+) %, but a disturbance.* order=(\d), zeros=(\d) and white_noise=True"
    fit, order, zeros = (int(each) for each in re.search(pattern, model.warnings[0]).groups())
    plain = rcp.identify(case.u, case.y, case.dt, order, zeros=zeros, white_noise=True)
    assert plain.fit > fit - 3 > model.fit - 1


def test_white_noise_gives_the_least_squares_fit(tmp_path, capsys):
    u = switching(np.random.default_rng(0), 400, 50)
    y = record(np.random.default_rng(0), lags(20), 3.5, u) + np.sin(np.arange(400) / 40) / 2
    model = rcp.identify(u, y, order=1, zeros=0, white_noise=True)
    assert model.candidates[0].fit == pytest.approx(plain_fit(u, y), abs=0.01)

    np.savetxt(tmp_path / "test.csv", np.c_[u, y], delimiter=",")
    flags = "--input 1 --output 2 --dt 1 --order 1 --zeros 0 --white-noise"
    assert main(["identify", str(tmp_path / "test.csv"), *flags.split()]) == 0
    assert f"{model.fit:.1f} %" in capsys.readouterr().out
    with pytest.raises(ValueError, match=r"white_noise.* one input and one output only"):
        rcp.identify(np.c_[u, step(400)], y, white_noise=True)
