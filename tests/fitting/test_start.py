"""Records that do not start at rest, or do not show whether they do."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks import special
from known_plants import lags, record, resonance, step, switching

import rcp_lib as rcp

pytestmark = pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")


@pytest.mark.slow
@pytest.mark.parametrize("samples", [7000, 20_000])
def test_a_long_record_keeps_its_run_up(samples):
    u, y, _, den, _ = special.run_up(np.random.default_rng(samples), samples)
    model = rcp.identify(u, y)
    assert (model.gain, *model.time_constants) == pytest.approx((1, den[0]), rel=0.05)


@pytest.mark.slow
def test_motion_before_an_early_step_rarely_bends_the_gain_in_silence():
    """About one such record in 50 still does."""
    models = [rcp.identify(x.u, x.y) for x in special.cases(30, 1, ["early step in motion"])]
    wrong = [model for model in models if abs(model.gain - 1) > 0.1]
    assert len(wrong) > 5 and sum(not model.warnings for model in wrong) <= 2


def test_too_few_readings_before_the_step_draw_a_warning_that_u0_silences():
    u = step(400, 60)
    y = record(np.random.default_rng(0), lags(40), 0.5, u)
    assert not rcp.identify(u, y).warnings
    (warning,) = rcp.identify(u[58:], y[58:]).warnings
    assert warning.startswith("Uncertain start") and "u0" in warning
    assert not rcp.identify(u[58:], y[58:], u0=0).warnings


def test_the_simulation_of_a_record_in_motion_ends_at_its_level():
    u = np.r_[np.full(40, 6.0), step(500, 250)]
    y = record(np.random.default_rng(0), lags(50, 30), 0, u, level=0.003)
    model = rcp.identify(u[40:], y[40:])
    assert np.abs(model.simulate(u[40:]) - y[40:])[-100:].mean() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_an_unstable_plant_may_start_with_an_unrecorded_step(seed):
    """The responses to that step and to the recorded ones grow, and nearly cancel."""
    rng = np.random.default_rng(seed)
    u = switching(rng, 300, 10)
    model = rcp.identify(u, record(rng, [-70, 1], 2.5, u, level=0.005))
    assert (model.gain, *model.poles) == pytest.approx((1, 1 / 70), rel=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_a_smooth_error_does_not_hide_that_a_resonance_was_already_ringing(seed):
    """A noise model predicts such ringing perfectly, so the likelihood cannot see a wrong start."""
    rng = np.random.default_rng(seed)
    den = np.polymul(resonance(0.8, 0.004), lags(0.15, 0.1))
    other = rcp.identify(step(200), record(rng, lags(9), 0, step(200)), order=1)
    model = replace(other, num=np.ones(1), den=den, delay=0.0)
    u, error = np.fft.irfft(np.exp(2j * np.pi * rng.random((2, 751))) * (np.arange(751) < 300))
    y = record(rng, den, 0, u, level=0)
    y += 0.04 * y.std() * error / error.std()
    assert model.score(rcp.Record(u[1000:], y[1000:])) > 90
