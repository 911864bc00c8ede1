"""`identify` on simulated plants with several inputs and outputs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from benchmarks import multivariable
from known_plants import lags, noise, relative_error, resonance, respond, switching, true_impulse
from numpy.testing import assert_allclose, assert_array_equal

import rcp_lib as rcp
from rcp_toolbox.fitting import long_records
from rcp_toolbox.fitting.data import Start, normalise
from rcp_toolbox.fitting.shared.misfit import Modes, evaluate
from rcp_toolbox.models.drift import Drift
from rcp_toolbox.models.noise import Noise
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel

GAIN = np.array([[2.0, -1.0], [0.8, 1.5]])
LAG = np.array([[12.0, 20.0], [7.0, 16.0]])
DELAY = np.array([[2.4, 6.7], [10.2, 0.5]])
pytestmark = pytest.mark.filterwarnings("error")


def impulses(count, gain=GAIN, pace=1.0, dens=None, delay=DELAY):
    """Return g_0 … as (count, outputs, inputs)."""
    table = np.zeros((count, *gain.shape))
    for i, j in zip(*np.nonzero(gain), strict=True):
        den = dens[i][j] if dens else lags(pace * LAG[i, j])
        table[:, i, j] = true_impulse([gain[i, j]], den, pace * delay[i, j], count)
    return table


def simulate(impulse, samples=700, hold=8, seed=0, level=0.05, colour=0.0, u=None):
    rng, (_, outputs, inputs) = np.random.default_rng(seed), impulse.shape
    u = np.column_stack([switching(rng, samples, hold) for _ in range(inputs)]) if u is None else u
    y = np.array([sum(map(respond, row, u.T)) for row in impulse.transpose(1, 2, 0)])
    return u, (
        y + level * y.std(axis=1)[:, None] * [noise(rng, len(u), colour) for _ in range(outputs)]
    ).T


def assert_is_the_plant(model, pace=1.0, tolerance=0.04):
    assert model.order == 4
    assert_allclose(model.gain, GAIN, rtol=tolerance)
    assert_allclose(model.delay, pace * DELAY, atol=10 * tolerance * pace)
    assert_allclose(model.time_constants, pace * np.sort(LAG.ravel())[::-1], rtol=2 * tolerance)


def doubted(*arguments):
    """Identify where warnings are expected. Any other fails a test."""
    with warnings.catch_warnings(action="ignore", category=rcp.ModelWarning):
        return rcp.identify(*arguments)


def causes(model):
    return {each.split(":")[0] for each in model.warnings}


@pytest.mark.parametrize(
    "noise_model", [OUTPUT_ERROR, NoiseModel(Drift(2, 4, 5), Noise((0.7, -0.3)))]
)
@pytest.mark.parametrize("start", [Start.REST, Start.MOTION])
def test_the_gradient_agrees_with_central_differences(start, noise_model):
    u, y = simulate(impulses(200), 200)
    y[[20, 90], 0] = np.nan
    data = normalise([rcp.Record(u, y), rcp.Record(u[:120], y[:120] + 1, 1.3)])[0]

    def fit(x):
        poles, b = np.array([x[0], x[1] + 1j * x[2]]), np.array([[1, x[3]], [x[4] + 1j * x[5], 1]])
        modes = Modes(poles, b, x[6:10].reshape(2, 2), x[10:].reshape(2, 2))
        return evaluate([each.starting(start, 4) for each in data], modes, [noise_model] * 2)

    x = np.array([-0.06, -0.1, 0.05, -0.4, 0.3, 0.2, *DELAY.ravel(), 0.01, 0, 0, -0.02])
    numeric = [(fit(x + h).cost - fit(x - h).cost) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert_allclose(-2 * fit(x).descent, numeric, rtol=1e-4, atol=1e-7)


def test_noise_free_data_give_the_plant():
    assert_is_the_plant(rcp.identify(*simulate(impulses(700), level=0)), tolerance=1e-4)


@pytest.mark.slow
def test_the_benchmark_cases_come_close_to_the_oracle():
    ratios = []
    for case in multivariable.cases(6, seed=4):
        model = doubted(case.u, case.y, case.dt)
        assert (model.poles.real < 0).all()
        errors = (
            multivariable.error(x, case) for x in (model.impulse(150), multivariable.oracle(case))
        )
        ratios.append(next(errors) / next(errors))
    assert np.median(ratios) < 1.15 and max(ratios) < 2


def test_shared_resonances_behind_a_dead_time_in_every_channel():
    rng, age = np.random.default_rng(1), np.maximum(np.arange(300)[:, None, None] - DELAY, 0)
    poles, step = np.array([-0.05 + 0.4j, -0.1 + 0.9j, -0.08]), 0
    for pole in poles:
        c, b = rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2)) * (pole.imag > 0)
        step = step + (np.outer(c, b) * np.expm1(pole * age) / pole).real
    model = rcp.identify(*simulate(np.diff(step, axis=0, prepend=0), hold=2))
    assert model.order == 5 and model.candidates[0].shared
    assert_allclose(np.sort_complex(model.modes), np.sort_complex(poles), atol=0.005)
    assert_allclose(model.delay, DELAY, atol=0.1)


def test_channels_of_second_order_and_one_that_is_absent():
    dens, gain = [[lags(15, 5), resonance(0.2, 0.3)], [None, lags(9)]], GAIN * [[1, 1], [0, 1]]
    truth = impulses(700, gain, dens=dens)
    model = rcp.identify(*simulate(truth, level=0.02))
    assert model.order == 5 and model.gain[1, 0] == 0
    assert relative_error(model.impulse(699), truth[1:]) < 0.02


def test_offsets_units_a_start_in_motion_and_missing_outputs():
    u, y = (each[150:] for each in simulate(impulses(900), 900))
    y[np.random.default_rng(0).random(y.shape) < 0.2], y[300:400, 0] = np.nan, np.nan
    u, y = (u + [40, -7]) * [1e-3, 1e4], (y + [300, 5]) * [1e5, 1]  # noqa: RUF005
    before = u.copy(), y.copy()
    model = rcp.identify(u, y, 0.5)
    assert_allclose(model.gain * [1e-3, 1e4] / [[1e5], [1]], GAIN, rtol=0.04)
    assert_allclose(model.delay, DELAY / 2, atol=0.2)
    assert (
        np.nanstd(y, axis=0) > 10 * np.sqrt(np.nanmean((y - model.simulate(u))[150:] ** 2, 0))
    ).all()
    assert_array_equal([u, y], before)


def test_a_noisy_output_does_not_spoil_a_quiet_one():
    truth = impulses(700, GAIN[:, :1], dens=[[resonance(0.3, 0.2)]] * 2, delay=0 * DELAY)
    u, y = simulate(truth, hold=3, level=np.array([[0.002], [0.3]]))
    with pytest.warns(rcp.ModelWarning, match="Poor fit: .* of 'y2'"):
        model = rcp.identify(
            u, y + np.array([0, 0.3]) * y.std() * noise(np.random.default_rng(5), 700)[:, None]
        )
    assert model.simulate(u).shape == (700, 2)
    assert_allclose(
        np.sort_complex(model.poles), np.sort_complex(np.roots(resonance(0.3, 0.2))), 2e-3
    )


def test_inputs_that_are_stepped_in_turn():
    u = (np.arange(500)[:, None] > [30, 260]).astype(float)
    assert_is_the_plant(rcp.identify(*simulate(impulses(500), u=u, level=0.005)))


def test_lags_of_hundreds_of_samples():
    assert_is_the_plant(rcp.identify(*simulate(impulses(2500, pace=12), 2500, 100)), pace=12)


def test_feedthrough():
    truth = impulses(700, delay=DELAY * [[0, 1], [1, 1]])
    truth[0, 0, 0] = -0.7
    model = rcp.identify(*simulate(truth))
    assert_allclose(model.direct, [[-0.7, 0], [0, 0]], atol=0.02)
    assert model.gain[0, 0] == pytest.approx(1.3, rel=0.04)


def test_records_that_each_move_one_input_at_rates_of_their_own():
    records = []
    for input, dt in enumerate([1, 2]):
        u = np.outer(switching(np.random.default_rng(input), 400, 8), np.eye(2)[input])
        u, y = simulate(impulses(400, pace=1 / dt), u=u, seed=input, level=0.03)
        records.append(rcp.Record(u + 3 * input, y - 20 * input, dt))
    assert_is_the_plant(rcp.identify(records))


def test_a_long_record_is_searched_in_part(monkeypatch):
    monkeypatch.setattr(long_records, "MIMO_WINDOW", 1000)
    model = rcp.identify(*simulate(impulses(300), 13_000, level=0.1))
    assert_is_the_plant(model, tolerance=0.02)
    assert (model.stderr["gain"] < 0.006).all()


def test_what_is_given_is_kept():
    u, y = simulate(impulses(700))
    model = rcp.identify(u + 5, y + [1, 2], delay=DELAY, u0=5, y0=[1, 2], order=4)  # noqa: RUF005
    assert_is_the_plant(model)
    assert_array_equal(model.delay, DELAY)
    assert (model.u0.tolist(), model.y0.tolist(), model.stderr["delay"].max()) == (
        [5, 5],
        [1, 2],
        0,
    )
    with pytest.warns(rcp.ModelWarning) as caught:
        model = rcp.identify(u, y, max_order=2, max_delay=4)
    assert model.order <= 2 and model.delay.max() <= 4
    assert any("Search at its limit" in str(each.message) for each in caught)


def test_one_of_each_gives_the_model_of_one_channel_whatever_the_shapes():
    u, y = simulate(impulses(300), 300)
    assert isinstance(
        rcp.identify(u[:, :1], (y - rcp.identify(u, y).simulate(u * [0, 1]))[:, :1]), rcp.Model
    )
    model = rcp.identify(pd.DataFrame(u, columns=["steam", "reflux"]), y[:, 0])
    assert model.simulate(u).shape == (300, 1) and model.input_name == ("steam", "reflux")


@pytest.mark.slow
@pytest.mark.parametrize("colour", [0, 0.8])
def test_standard_errors_and_bands_match_the_scatter(colour):
    truth, scores = impulses(400, GAIN[:1]), []
    for seed in range(20):
        model = rcp.identify(*simulate(truth, 400, seed=seed, colour=colour), order=2)
        band, (magnitude, _) = model.step_response(25), model.frequency_response(0.1)
        step = GAIN * -np.expm1((DELAY - 25) / LAG)
        size = np.abs(GAIN / (1 + 0.1j * LAG))
        scores += [
            (model.gain - GAIN[:1]) / model.stderr["gain"],
            (model.delay - DELAY[:1]) / model.stderr["delay"],
            1.96 * (band.value[-1] - step[:1]) / (band.upper - band.value)[-1],
            1.96 * (magnitude.value[0] - size[:1]) / (magnitude.upper - magnitude.value)[0],
        ]
    spread = np.sqrt(np.mean(np.reshape(scores, (20, 4, 2)) ** 2, axis=(0, 2)))
    assert (spread > 0.7).all() and (spread < 1.35).all(), spread


@pytest.mark.parametrize("own", [0, 0.1])
def test_inputs_that_move_together_are_named(own):
    rng = np.random.default_rng(0)
    a, b, c = (switching(rng, 500, 6) for _ in range(3))
    truth = impulses(500, GAIN[:1])[:, :, [0, 1, 1]]
    u, y = simulate(truth, u=np.c_[a, b, -2 * a + own * c])
    model = doubted(rcp.Record(u, y, input_name=["feed", "steam", "purge"]))
    assert model.warnings[0].startswith("Inputs move together: 'feed' and 'purge'")
    assert model.fit > 93


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y, rng: rng.standard_normal(y.shape), "Poor fit"),
        (
            lambda y, rng: np.cumsum(y, axis=0) + rng.standard_normal(y.shape),
            "No steady-state gain",
        ),
        (lambda y, rng: y + 99 * (np.arange(len(y)) == 200)[:, None], "Outliers left out"),
    ],
)
def test_a_doubtful_record_gets_no_unstable_model_and_a_warning(spoil, cause):
    u, y = simulate(impulses(400, GAIN[:1]), 400, level=0)
    model = doubted(u, spoil(y, np.random.default_rng(0)))
    assert cause in causes(model) and (model.poles.real <= 0).all()
    assert model.integrating.any() == (cause == "No steady-state gain")


def test_sines_are_poor_excitation():
    u, y = simulate(impulses(300, GAIN[:1]), u=np.sin(np.outer(np.arange(300), [0.1, 0.3])))
    assert "Poor excitation" in causes(doubted(u, y))


def test_the_highest_order_can_be_asked_for():
    with warnings.catch_warnings(action="ignore", category=rcp.ModelWarning):
        model = rcp.identify(*simulate(impulses(200, GAIN[:1]), 200), order=32)
    assert model.order == 32 and (model.poles.real < 0).all()


U, Y = np.random.default_rng(0).standard_normal((2, 100, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rcp.identify(np.ones((100, 9)), Y), "9 channels"),
        (lambda: rcp.identify(U.T, Y.T), "each in a column"),
        (lambda: rcp.identify(U, Y, order=33), "from 1 to 32"),
        (lambda: rcp.identify(U, Y, zeros=1), "one input and one output only"),
        (lambda: rcp.identify(U, Y, delay=[1, 2]), "delay has shape"),
        (lambda: rcp.identify(U, Y, delay=99), "delay is 99"),
        (lambda: rcp.identify(U, Y, u0=[1, 2, 3]), "u0 has shape"),
        (lambda: rcp.identify(U * [1, 0], Y), "'u2' is constant"),
        (lambda: rcp.identify(U, Y * [0, 1]), "'y1' is constant"),
        (lambda: rcp.identify(U, Y * [1, np.nan]), "0 output samples of 'y2'"),
        (lambda: rcp.identify(U[:20], Y[:20]), "Too few rows"),
        (lambda: rcp.identify([rcp.Record(U, Y), rcp.Record(U, Y[:, 0])]), "1 outputs and 2"),
        (lambda: rcp.Record(U, Y, input_name=["a"]), "Pass 2 names"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_inputs_that_are_stepped_together_get_no_errors(tmp_path):
    a, b = (np.arange(400) > 30).astype(float), switching(np.random.default_rng(0), 400, 20)
    truth = impulses(400, GAIN[:1])[:, :, [0, 1, 1]]
    doubted(*simulate(truth, u=np.c_[a, a, b])).save(tmp_path / "model.json")
    model = rcp.load_model(tmp_path / "model.json")
    assert np.isinf(model.stderr["gain"]).tolist() == [[True, True, False]]
    assert np.isinf(model.step_response().upper).all(axis=0).tolist() == [[True, True, False]]
