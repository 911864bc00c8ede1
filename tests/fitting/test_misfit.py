"""The pieces under `identify`, each against an independent calculation."""

import numpy as np
import pytest
from known_plants import lags, noise, record, resonance, respond, switching, true_impulse
from numpy.testing import assert_allclose
from scipy import linalg, signal

import rcp_lib as rcp
from rcp_toolbox.fitting import taps
from rcp_toolbox.fitting.block_hankel import BlockHankel
from rcp_toolbox.fitting.conversion import partial_fractions
from rcp_toolbox.fitting.data import Start, normalise
from rcp_toolbox.fitting.delays import best_delays
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Channel, Structure, evaluate
from rcp_toolbox.models.drift import Drift
from rcp_toolbox.models.noise import WHITE, Noise, fit_noise
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel
from rcp_toolbox.models.response import responses


@pytest.mark.parametrize("samples", [77, 1301])
@pytest.mark.parametrize("delay", [0, 2, 3.7])
@pytest.mark.parametrize(
    "den",
    [lags(0.1), lags(*[300] * 6), resonance(2.5, 0), np.array([4, 1, 0]), np.array([-200, 1])],
)
def test_responses_are_exact(den, delay, samples):
    u = np.random.default_rng(0).standard_normal(samples)
    rows = responses(den / den[0], u, delay, direct=True)
    for row, power in ((rows[-1], [1]), (rows[0], np.eye(len(den))[0])):
        expected = respond(true_impulse(power, den / den[0], delay, samples), u)
        assert_allclose(row, expected, atol=1e-8 * np.abs(expected).max())


def data_for(start, level=0.0):
    rng = np.random.default_rng(1)
    u = switching(rng, 200, 5)
    y = record(rng, lags(9, 4), 3.4, u, [-5, 1], level)
    y[[20, 90]] = np.nan
    return normalise([rcp.Record(u, y), rcp.Record(u[:120], y[:120] + 1)])[0][0].starting(start, 4)


@pytest.mark.parametrize("model", [OUTPUT_ERROR, NoiseModel(Drift(2, 4, 5), Noise((0.7, -0.3)))])
@pytest.mark.parametrize(
    ("start", "last"),  # the last two have an unstable pole, which in one runs away
    [*((start, 0.027) for start in Start), (Start.MOTION, -0.01), (Start.MOTION, -0.12)],
)
def test_the_gradient_agrees_with_central_differences(start, last, model):
    def fit(x):
        return evaluate(
            data_for(start, 0.05), [Channel(0, Structure(2, 1), np.r_[1, x[:2]], x[2])], model
        )

    x = np.array([0.37, last, 3.3])
    numeric = [(fit(x + h).cost - fit(x - h).cost) / (2 * h.sum()) for h in np.diag(1e-5 * x)]
    assert_allclose(-2 * fit(x).descent, numeric, rtol=1e-5)


@pytest.mark.parametrize("start", [Start.REST, Start.MOTION])
def test_the_delay_scan_gives_the_cost_of_a_direct_fit(start):
    data, den = data_for(start, 0.05), lags(9, 4) / 36
    channels = [Channel(0, Structure(2, 1), den, delay + 0.5) for delay in range(60)]
    found = best_delays(data, channels[:1], [], OUTPUT_ERROR, (0, 60))
    costs = {each.delay: evaluate(data, [each]).cost for each in channels}
    assert found[0][1].delay == min(costs, key=costs.get)
    assert_allclose([cost for cost, _ in found], [costs[x.delay] for _, x in found], rtol=1e-5)


@pytest.mark.parametrize("start", Start)
def test_the_gradient_of_two_channels_agrees_with_central_differences(start):
    rng = np.random.default_rng(2)
    u = np.c_[switching(rng, 200, 5), switching(rng, 200, 7)]
    y = record(rng, lags(9, 4), 3.4, u[:, 0], [-5, 1]) + record(rng, [30, 0], 1.2, u[:, 1])
    data = normalise([rcp.Record(u, y)])[0][0].starting(start, 4)

    def fit(x):
        first = Channel(0, Structure(2, 1), np.r_[1, x[:2]], x[2])
        return evaluate(data, [first, Channel(1, Structure(2, 0, True), np.r_[1, x[3], 0], x[4])])

    x = np.array([0.37, 0.027, 3.3, 1.5, 0.6])
    numeric = [(fit(x + h).cost - fit(x - h).cost) / (2 * h.sum()) for h in np.diag(1e-5 * x)]
    assert_allclose(-2 * fit(x).descent, numeric, rtol=1e-4)


@pytest.mark.parametrize(
    ("structure", "den"),
    [
        (Structure(3, 1), np.polymul([1, 0.2, 0.5], [1, 0.1])),
        (Structure(2, 2), np.array([1, 0.7, 0.1])),
        (Structure(2, 0, True), np.array([1, 0.3, 0])),
    ],
)
def test_partial_fractions_and_their_derivatives(structure, den):
    count, free = structure.zeros + 1, structure.free_poles

    def fractions(x):
        moved = np.r_[1, x[count:-1], den[free + 1 :]]
        return partial_fractions(Channel(0, structure, moved, x[-1], x[:count]))

    def values(x):
        poles, residues, _ = fractions(x)
        parts = [part for v in (poles, residues) for part in (v.real, v.imag[poles.imag > 0])]
        return np.r_[*parts, x[-1], x[0] * structure.direct]

    x = np.r_[[0.8, -0.3, 0.5][:count], den[1 : free + 1], 2.5]
    poles, residues, derivatives = fractions(x)
    expected = np.polyval(x[:count], 0.9) / np.polyval(den, 0.9) - x[0] * structure.direct
    assert np.sum(residues / (0.9 - poles)).real == pytest.approx(expected)
    numeric = [(values(x + h) - values(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert_allclose(derivatives.T, numeric, rtol=1e-5, atol=1e-7)


def test_whitening_inverts_the_covariance_of_the_noise():
    model = Noise((0.8, -0.4, 0.2))
    response = signal.lfilter([1], model.filters[-1], np.eye(1, 2000)[0])
    covariance = linalg.toeplitz(np.correlate(np.r_[response, np.zeros(11)], response))
    white = model.whiten(np.eye(12))
    assert_allclose(white.T @ covariance @ white, np.eye(12), atol=1e-10)
    assert model.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_the_noise_model_finds_its_order_and_pole():
    rng = np.random.default_rng(0)
    assert fit_noise([noise(rng, 3000)]) == WHITE
    assert fit_noise([noise(rng, 3000, 0.8)]).filters[-1][:2] == pytest.approx([1, -0.8], abs=0.03)


def test_the_admm_start_alone_comes_close_to_the_poles():
    rng, den = np.random.default_rng(0), resonance(0.08, 0.25)
    u = switching(rng, 1200, 6)
    data = normalise([rcp.Record(u, record(rng, den, 11.3, u, level=0.1), u0=0)])[0][0]
    rough = evaluate(data, [Channel(0, Structure(1, 0), np.array([1, 1 / 25]), 14.0)])
    limits = Limits(np.zeros((1, 1)), np.full((1, 1), 100.0), 2)
    grid = taps.grids([rough], (0,), taps.TAPS, limits)[0]
    poles, _ = BlockHankel([taps.regression(rough, grid, limits)], grid).realised(2)
    assert_allclose(np.sort_complex(poles), np.sort_complex(np.roots(den)), rtol=0.03)
