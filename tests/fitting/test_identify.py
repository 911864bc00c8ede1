import numpy as np
import pytest
from known_plants import (
    lags,
    noise,
    record,
    relative_error,
    resonance,
    respond,
    step,
    switching,
    true_impulse,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import rcp_lib as rcp

# A sound record must give no warning of any kind.
pytestmark = pytest.mark.filterwarnings("error")

TWO_MODES = np.polymul(resonance(0.15, 0.2), resonance(0.5, 0.08))
PLANTS = {  # num, den, delay, and the input's length and hold (0 for a step)
    "first order": ([2], lags(9), 4.4, 300, 6),
    "negative gain": ([-0.5], lags(14, 5), 7.7, 400, 8),
    "no delay": ([1], lags(6), 0, 300, 5),
    "inverse response": ([-15, 1], lags(20, 7), 5.5, 400, 0),
    "resonance": ([1], resonance(0.9, 0.02), 3.2, 600, 2),
    "ringing step": ([1], resonance(0.2, 0.05), 8.6, 500, 0),
    "feedthrough": ([-8, 1], lags(11), 0, 300, 8),
    "delayed feedthrough": ([25, 1], lags(10), 4, 300, 8),
    "second-order feedthrough": ([5, 2, 1], resonance(0.3, 0.3), 0, 400, 4),
    "lags of hundreds of samples": ([1], lags(450, 120), 90.5, 4000, 0),
    "long delay": ([1], lags(5), 180.3, 700, 4),
    "two time scales": ([100, 1], lags(200, 3), 2.5, 2500, 60),
    "fourth order": ([1], TWO_MODES, 6.1, 800, 2),
}


def simulate(name, seed, **options):
    num, den, delay, samples, hold = PLANTS[name]
    rng = np.random.default_rng(seed)
    u = switching(rng, samples, hold) if hold else step(samples, samples // 25)
    return u, record(rng, den, delay, u, num, **options)


def error(model, name, count=1500):
    return relative_error(model.impulse(count), true_impulse(*PLANTS[name][:3], count + 1)[1:])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PLANTS)
def test_structure_and_response_are_found_unaided(name, seed):
    u, y = simulate(name, seed, level=0.02)
    model = rcp.identify(u + 40, y - 7)
    # Noise favours a spare lag in about one record in fifty, but then only narrowly.
    close = [(c.zeros + 1, c.order + 1) for c in model.candidates if c.delta_bic < 1]
    assert tuple(map(len, PLANTS[name][:2])) in close
    assert error(model, name) < (0.03 if PLANTS[name][-1] else 0.1)  # one step shows less
    assert model.u0 == pytest.approx(40, abs=0.05) and model.y0 == pytest.approx(-7, abs=0.05)


@pytest.mark.parametrize("options", [{"order": 2}, {"order": 2, "u0": 0}, {}])
@pytest.mark.parametrize("delay", [3.0, 3.2])
def test_noise_free_data_gives_back_the_papers_plant(options, delay):
    test = rcp.relay_test(noise=0, delay=delay)
    model = rcp.identify(test.u, test.y, test.dt, **options)
    assert_allclose([*model.num, *model.den, model.delay], [0.2, 1, 1.5, 0.6, 1, delay], rtol=1e-6)


@pytest.mark.slow
def test_the_median_fit_on_the_papers_noisy_test():
    tests = [rcp.relay_test(seed=seed) for seed in range(100)]
    models = [rcp.identify(t.u, t.y, t.dt, order=2, u0=0, y0=0) for t in tests]
    assert np.median([rcp.impulse_fit(m.impulse(60), tests[0].impulse(60)) for m in models]) >= 96


@pytest.mark.parametrize("den", [lags(17, 8, 3), lags(6, 6, 6, 6)])
def test_a_smooth_misfit_does_not_pass_for_noise(den):
    model = rcp.identify(step(250), record(np.random.default_rng(0), den, 5.3, step(250), level=0))
    assert_allclose([*model.den, model.delay], [*den, 5.3], rtol=1e-6)


@pytest.mark.parametrize("name", ["negative gain", "resonance", "long delay"])
def test_a_record_may_start_in_motion(name):
    u, y = simulate(name, 3)
    cut = len(u) // 3
    for told in ({}, {"order": len(PLANTS[name][1]) - 1, "delay": PLANTS[name][2]}):
        model = rcp.identify(u[cut:], y[cut:], **told)
        assert model.fit > 95
        assert error(model, name) < 0.04


def test_a_step_before_the_first_row():
    u, y = simulate("inverse response", 0)
    with pytest.raises(ValueError, match=r"constant at 1.*u0"):
        rcp.identify(u[16:], y[16:])
    assert error(rcp.identify(u[16:], y[16:], u0=0), "inverse response") < 0.1


def test_missing_outputs():
    u, y = simulate("negative gain", 0)
    y[np.random.default_rng(1).random(len(y)) < 0.3] = y[150:200] = y[:5] = np.nan
    model = rcp.identify(u, y)
    assert model.order == 2 and error(model, "negative gain") < 0.03


@pytest.mark.parametrize(("den", "cut"), [([1, 0], 0), ([8, 1, 0], 0), ([8, 1, 0], 200)])
def test_integrating_plants(den, cut):
    rng = np.random.default_rng(0)
    u = switching(rng, 600, 12)
    y = record(rng, den, 3.5, u, [0.2], level=0.01)
    with pytest.warns(rcp.ModelWarning, match="No steady-state gain"):
        model = rcp.identify(u[cut:] + 30, y[cut:], dt=2)
    assert model.integrating and model.order == len(den) - 1 and model.poles[0] == 0
    assert (model.gain, model.delay) == pytest.approx((0.1, 7), rel=0.08)
    assert rcp.identify(u[cut:], y[cut:], integrating=True).order == model.order


@pytest.mark.parametrize("seed", range(3))
def test_a_static_plant_is_not_taken_for_an_integrator(seed):
    rng = np.random.default_rng(seed)
    u = switching(rng, 200, 5)
    model = rcp.identify(u, 2 * u)
    assert not model.integrating and model.gain == pytest.approx(2)


def test_experiments_are_fitted_jointly():
    rng, den = np.random.default_rng(0), lags(12, 4)
    u = switching(rng, 500, 6)
    y, other = record(rng, den, 4.5, u), record(rng, den, 4.5, step(200))
    records = [
        rcp.Record(u[:200] + 5, y[:200] + 20),
        rcp.Record(u[300:], y[300:]),  # in motion
        rcp.Record(step(200)[::2], other[::2] - 3, dt=2, u0=0),
    ]
    joint, single = rcp.identify(records), rcp.identify(records[0])
    assert relative_error(joint.impulse(99), true_impulse([1], den, 4.5, 100)[1:]) < 0.02
    assert joint.stderr["gain"] < 0.7 * single.stderr["gain"]
    assert (joint.u0, joint.y0) == pytest.approx((5, 20), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["switching", "step"])
def test_a_long_record_is_searched_in_reduced_form(kind):
    rng, samples = np.random.default_rng(0), 14_000
    scale, u = (1, switching(rng, samples, 8)) if kind == "switching" else (100, step(samples, 500))
    model = rcp.identify(u, record(rng, lags(20 * scale, 6 * scale), 7.3 * scale, u), u0=0)
    assert_allclose([*model.time_constants, model.delay], np.array([20, 6, 7.3]) * scale, rtol=0.03)


@pytest.mark.parametrize("colour", [0, 0.8])
def test_units_and_offsets_do_not_matter(colour):
    u, y = simulate("negative gain", 4, colour=colour)
    plain, other = rcp.identify(u, y), rcp.identify(1e5 * (3 - u), 1e-4 * y + 0.3, dt=0.01)
    assert_allclose(other.time_constants, 0.01 * plain.time_constants, rtol=1e-6)
    assert_allclose([other.gain, other.delay], [-1e-9 * plain.gain, 0.01 * plain.delay], rtol=1e-6)
    assert other.stderr["gain"] == pytest.approx(1e-9 * plain.stderr["gain"], rel=1e-3)
    assert other.fit == pytest.approx(plain.fit)


@pytest.mark.slow
def test_coloured_noise_does_not_raise_the_order():
    records = (simulate("first order", seed, level=0.15, colour=0.9) for seed in range(10))
    assert [rcp.identify(u, y, u0=0).order for u, y in records] == [1] * 10


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
@pytest.mark.parametrize("colour", [0.9, 0.995])
@pytest.mark.slow
def test_whitening_beats_plain_least_squares_that_starts_at_the_truth(colour):
    def impulse(x):
        return rcp.Plant((x[0],), (x[1], 1), x[2]).impulse(800, 1)

    ours, plain = [], []
    for rng in map(np.random.default_rng, range(12)):
        u = switching(rng, 800, 6)
        y = record(rng, lags(9), 4.4, u, [2], level=0.2, colour=colour)
        ours.append(rcp.identify(u, y, order=1, u0=0).impulse(800))
        best = optimize.least_squares(
            lambda x, u=u, y=y: respond(np.r_[0, impulse(x)], u) + x[3] - y, [2, 9, 4.4, 0]
        )
        plain.append(impulse(best.x))
    errors = [
        np.median([relative_error(g, impulse([2, 9, 4.4])) for g in gs]) for gs in (ours, plain)
    ]
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize("colour", [0, 0.8])
@pytest.mark.parametrize("hold", [0, 6])
@pytest.mark.slow
def test_standard_errors_and_bands_match_the_scatter(colour, hold):
    rng, scores = np.random.default_rng(0), []
    u = switching(rng, 300, hold) if hold else step(300, 30)
    for _ in range(40):
        y = record(rng, lags(20), 6.5, u, level=0.03, colour=colour)
        model = rcp.identify(u, y, order=1, zeros=0, u0=0)
        response, (magnitude, phase) = model.step_response(60), model.frequency_response(0.05)
        pairs = [
            (model.gain - 1, model.stderr["gain"]),
            (model.delay - 6.5, model.stderr["delay"]),
            (model.time_constants[0] - 20, model.stderr["time_constants"][0]),
        ]
        truths = 1 - np.exp(-53.5 / 20), 0.5**0.5, -45 - np.degrees(0.05 * 6.5)
        for band, truth in zip((response, magnitude, phase), truths, strict=True):
            pairs.append((band.value[-1] - truth, (band.upper - band.value)[-1] / 1.96))
        scores.append([miss / spread for miss, spread in pairs])
    spread = np.sqrt(np.mean(np.square(scores), axis=0))
    assert (spread > 0.65).all() and (spread < 1.4).all(), spread


def test_what_is_given_is_kept():
    u, y = simulate("negative gain", 0)
    before = u.copy(), y.copy()
    model = rcp.identify(u, y, 0.5, order=2, zeros=1, delay=3.85, u0=0, y0=0)
    assert (model.order, len(model.zeros), model.delay, model.u0, model.y0) == (2, 1, 3.85, 0, 0)
    assert model.stderr["delay"] == 0
    assert_array_equal((u, y), before)


def test_the_candidates_start_with_the_model():
    model = rcp.identify(*simulate("negative gain", 0), u0=0)
    first, *others = model.candidates
    assert (first.order, first.delta_bic) == (2, 0)
    assert (first.gain, first.delay, first.fit) == pytest.approx(
        (model.gain, model.delay, model.fit)
    )
    assert {1, 3} <= {each.order for each in others} and min(c.delta_bic for c in others) > 0


def doubtful(name):
    rng = np.random.default_rng(0)
    u, sine = switching(rng, 300, 6), np.sin(0.1 * np.arange(600))
    y, loop = record(rng, lags(10, 3), 4.3, u), np.zeros((2, 1000))
    for t, drift in enumerate(noise(rng, 1000, 0.95)):
        loop[1, t] = 0.9 * loop[1, t - 1] + 0.1 * loop[0, t - 2] + 0.05 * drift
        loop[0, t] = 2 * (u[t // 10] - loop[1, t])
    return {
        "white noise": (u, noise(rng, 300), {}),
        "drift": (u, np.cumsum(noise(rng, 300)), {}),
        "heavy noise": (u, record(rng, lags(10), 4.3, u, level=1), {}),
        "one sine": (sine[300:], record(rng, lags(10, 3), 4.3, sine)[300:], {}),
        "late step": (step(100, 90), record(rng, lags(3), 2.3, step(100, 90)), {}),
        "cut short": (step(100), record(rng, lags(150), 4.3, step(100), level=0.01), {}),
        "runaway": (u, record(rng, [-70, 1], 2.5, u, level=0.005), {}),
        "growing oscillation": (u, record(rng, resonance(0.2, -0.04), 2.5, u, level=0.01), {}),
        "spike": (u, y + 30 * (np.arange(300) == 200), {}),
        "closed loop": (*loop, {}),
        "order too low": (u, record(rng, resonance(0.3, 0.3), 2.5, u), {"order": 1}),
        "order limit": (u, record(rng, TWO_MODES, 2.5, u), {"max_order": 2}),
        "delay limit": (u, y, {"max_delay": 2, "order": 2}),
    }[name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("white noise", "Output unrelated"),
        ("drift", "Output unrelated"),
        ("heavy noise", "Poor fit"),
        ("one sine", "Poor excitation"),
        ("late step", "Poor excitation"),
        ("cut short", "Ill-determined gain"),
        ("runaway", "Unstable estimate"),
        ("growing oscillation", "Unstable estimate"),
        ("spike", "Outliers"),
        ("closed loop", "Feedback"),
        ("order too low", "Missing dynamics"),
        ("order limit", "Search at its limit"),
        ("delay limit", "Search at its limit"),
    ],
)
def test_a_doubtful_model_names_the_cause(name, cause):
    u, y, options = doubtful(name)
    with pytest.warns(rcp.ModelWarning) as caught:
        model = rcp.identify(u, y, **options)
    assert tuple(str(each.message) for each in caught) == model.warnings
    assert any(each.startswith(cause) for each in model.warnings), model.warnings
    assert cause.lower() in str(model)


U, Y = step(30), np.arange(30.0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((U, Y[:20]), {}, "30 samples and y has 20"),
        ((np.ones((30, 2, 2)), Y), {}, r"shape \(30, 2, 2\)"),
        ((U, Y + np.inf), {}, "infinite"),
        ((U * np.nan, Y), {}, "missing"),
        ((U, Y * 1j), {}, "complex"),
        ((U, Y * 1e200), {}, "unit"),
        ((U, 0 * Y), {}, "output is constant"),
        ((U[:5], Y[:5]), {}, "Too few rows"),
        ((step(30, 29), Y), {}, "very end"),
        ((U,), {}, "no y"),
        ((U, Y, -1), {}, "dt is -1"),
        ((U, Y), {"order": 0}, "order is 0"),
        ((U, Y), {"order": 8}, "order 8 needs 34"),
        ((U, Y), {"order": 1, "zeros": 2}, "zeros is 2"),
        ((U, Y), {"delay": -1}, "delay is -1"),
        ((U, Y), {"delay": 50}, "delay is 50"),
        ((U, Y), {"u0": np.nan}, "u0 is nan"),
        ((rcp.Record(U, Y), Y), {}, "its own y"),
        (([rcp.Record(U, Y, time_unit=unit) for unit in ("s", "ms")],), {}, "ms and s"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        rcp.identify(*arguments, **options)


def test_the_search_ends_at_order_six_unless_told_otherwise():
    rng, den = np.random.default_rng(0), np.ones(1)
    for frequency in (0.2, 0.5, 0.9, 1.4):
        den = np.polymul(den, resonance(frequency, 0.05))
    u = switching(rng, 300, 1)
    with pytest.warns(rcp.ModelWarning) as caught:
        model = rcp.identify(u, record(rng, den, 0, u, level=0.001), delay=0, u0=0, y0=0)
    assert max(each.order for each in model.candidates) == 6 and caught
