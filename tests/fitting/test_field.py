"""Records as plants really give them: failing sensors, disturbances and closed loops."""

import pickle
import warnings

import numpy as np
import pytest
from benchmarks import field
from known_plants import (
    closed_loop,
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
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import rcp_lib as rcp
from rcp_lib import Fault

MOVES = np.r_[np.zeros(40), np.repeat([1, -0.4, 0.7, -0.8, 0.3], 150)]
COUNT = len(MOVES)


def identify(*arguments, **options):
    """Return the model and the causes of its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rcp.ModelWarning)
        model = rcp.identify(*arguments, **options)
    return model, [each.split(":")[0] for each in model.warnings]


def sound(seed=0, level=0.02, u=MOVES):
    return record(np.random.default_rng(seed), lags(30), 7.5, u, level=level)


def is_the_plant(model, within=0.03):
    found = model.gain, model.time_constants[0], model.delay + model.time_constants[0]
    plain = model.order == 1 and not len(model.zeros)
    return plain and found == pytest.approx((1, 30, 37.5), rel=within)


@pytest.mark.slow
@pytest.mark.parametrize("trouble", field.TROUBLES)
def test_each_trouble_leaves_the_step_response_right(trouble):
    cases = list(field.cases(3, 5, (trouble,)))
    models = [identify(case.u, case.y, case.dt)[0] for case in cases]
    pairs = list(zip(models, cases, strict=True))
    errors = [field.error(model.impulse(len(case.impulse)), case.impulse) for model, case in pairs]
    # In the loop, even the true model of the noise leaves one case in six above 10 %.
    assert max(errors) < {"closed loop": 0.25, "wander": 0.15, "load": 0.15}.get(trouble, 0.05)
    assert sum(model.order == case.order and not len(model.zeros) for model, case in pairs) >= 2
    # A record shows few swings of a wander, so the error has heavy tails. The next test holds it.
    bound = 4.5 if trouble == "wander" else 4
    assert all(abs(model.gain - case.gain) < bound * model.stderr["gain"] for model, case in pairs)
    assert all(
        len(model.warnings) <= (trouble != "none") + (trouble == "closed loop") for model in models
    )


@pytest.mark.slow
def test_under_a_wander_the_gains_interval_mostly_holds():
    distances = []
    for case in field.cases(20, 6, ("wander",)):
        model = identify(case.u, case.y, case.dt)[0]
        distances.append(abs(model.gain - case.gain) / model.stderr["gain"])
    assert np.mean(np.less(distances, 1.96)) >= 0.85
    assert np.median(distances) > 0.3  # and not by being far too wide


def spoilt(kind):
    """Return the readings, and those of them that are false."""
    y, index = sound(), np.arange(COUNT)
    if kind == Fault.CODE:  # two codes, one of them from the first row and in a long run
        false = (index % 9 == 4) | (index < 3) | ((index > 300) & (index < 350))
        return np.where(false, np.where(index % 2, -127, 85), y), false
    if kind == Fault.SPIKE:
        false = index % 67 == 20
        return y + false * np.cos(index) * 3 + false * np.sign(np.cos(index)), false
    if kind == Fault.FROZEN:
        false = (index > 192) & (index < 250)
        return np.where(false, y[192], y), false
    if kind == Fault.HELD:
        return y[index // 6 * 6], index % 6 > 0
    return np.minimum(y, 0.5), y > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", [each for each in Fault if each])
def test_false_readings_are_named_once_and_left_out(kind):
    y, false = spoilt(kind)
    given = rcp.Record(MOVES, y)
    model, causes = identify(given)
    assert is_the_plant(model) and model.fit > 96
    assert len(causes) == 1 and causes[0].endswith("left out") and kind.label in model.warnings[0]
    assert (model.left_out[0][false] == kind).all()
    assert np.count_nonzero(model.left_out[0][~false]) <= 5 * (kind == Fault.CLIPPED)
    assert_array_equal(model.records[0].y, y)
    assert model.score(given) == pytest.approx(model.fit)
    assert model.score(rcp.Record(MOVES, y)) == pytest.approx(model.fit, abs=0.1)
    assert model.score(given, keep_all=True) < model.fit - 1

    kept, causes = identify(given, keep_all=True, max_order=2)
    assert not kept.left_out[0].any() and not any("left out" in each for each in causes)


def test_a_coarse_sensor_that_is_also_held():
    model, _ = identify(MOVES, np.round(60 * sound(level=0.003))[np.arange(COUNT) // 8 * 8] / 60)
    assert is_the_plant(model) and np.mean(model.left_out[0] == Fault.HELD) > 0.2


PULSES = np.isin(np.arange(400), [50, 150, 151, 300]).astype(float)


@pytest.mark.parametrize(
    ("u", "lag", "level", "levels"),
    [
        (MOVES, 30, 0, None),  # settles to equal readings
        (step(600, 50), 30, 0, 250),  # stays at its highest reading
        (MOVES, 2, 0, 50),  # long runs that end in jumps
        (MOVES, 30, 0.02, 200),  # repeats by chance
        (PULSES, 1.0, 0.03, None),  # true spikes
    ],
)
def test_a_sound_sensor_loses_no_reading(u, lag, level, levels):
    y = record(np.random.default_rng(0), lags(lag), 7.5, u, level=level)
    model, causes = identify(u, np.round(y * levels) / levels if levels else y)
    assert not model.left_out[0].any() and not causes
    assert model.gain == pytest.approx(1, rel=0.02)


def test_few_levels_are_said_to_be_coarse():
    u = step(600, 100)
    model, causes = identify(u, np.round(8 * sound(level=0.003, u=u) + 0.2) / 8)
    assert causes == ["Coarse readings"] and is_the_plant(model, within=0.12)


@pytest.mark.parametrize("shape", ["ramp", "load"])
def test_a_disturbance_is_estimated_and_drawn(shape):
    load = respond(true_impulse([1], lags(30), 0, COUNT), 0.8 * step(COUNT, 420))
    truth = {"ramp": 2 * np.arange(COUNT) / COUNT, "load": load}[shape]
    y = sound() + truth
    y[100] = -127
    model, causes = identify(MOVES, y)
    assert is_the_plant(model, within=0.08) and causes == ["Outliers left out", "Poor fit"]
    assert "drift, a load" in model.warnings[1]
    found = model.validate(model.records[0]).disturbance
    assert np.std(found - truth) < 0.15 * np.std(truth)

    figure = model.plot()
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    assert_array_equal(lines["left out"].get_xdata(), [100])
    assert figure.axes[0].get_ylim()[0] > -5 and "model + disturbance" in lines
    plt.close(figure)


@pytest.mark.parametrize(("lag", "delay", "samples"), [(50, 0, 2000), (15, 2, 3000)])
def test_an_unstable_plant_is_found_in_its_loop(lag, delay, samples):
    rng = np.random.default_rng(0)
    target, load = switching(rng, samples, 200), 0.1 * noise(rng, samples, 0.95)
    u, y = closed_loop(rng, lags(-lag), -2, delay, (1.5, 2 * lag), target, load)
    model, causes = identify(u, y)
    assert (model.order, causes) == (1, ["Unstable estimate"]) and model.fit > 80, model
    assert (model.poles[0], model.gain) == pytest.approx((1 / lag, -2), rel=0.06)
    plt.close(model.plot())


def test_noise_that_a_controller_feeds_back_is_no_feedthrough():
    rng = np.random.default_rng(0)
    u, y = closed_loop(rng, lags(40), 1, 0, (4, 40), 0.3 * MOVES, np.zeros(COUNT))
    model, causes = identify(u, y)
    assert (model.order, len(model.zeros), causes) == (1, 0, [])
    assert (model.gain, *model.time_constants) == pytest.approx((1, 40), rel=0.03)


def test_a_loop_whose_set_point_never_moves_is_not_passed_off_as_the_plant():
    rng = np.random.default_rng(0)
    load = 0.3 * noise(rng, 1000, 0.99)
    u, y = closed_loop(rng, lags(40), 1, 6, (1, 40), np.zeros(1000), load)
    model, causes = identify(u, y)
    assert causes == ["Feedback"] and "set point" in model.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("u", [MOVES, step(300, 30)])
def test_swapped_signals_are_suspected(u):
    assert identify(sound(u=u), u, max_order=3)[1] == ["Input and output look swapped"]


def test_a_wrong_rest_is_named_and_its_remedy_works():
    y = sound(u=MOVES)[190:]
    assert identify(MOVES[190:], y, u0=-1)[1] == ["Not at rest"]
    model, causes = identify(MOVES[190:], y)
    assert is_the_plant(model) and not causes


@pytest.mark.slow
@pytest.mark.parametrize("before", [-3, -1, 0.5, 2])
def test_a_slow_or_unstable_pole_does_not_hide_a_wrong_rest(before):
    u = np.r_[np.full(3000, before), np.tile(np.repeat([1.0, -1], [70, 50]), 6)]
    y = record(np.random.default_rng(0), lags(200, 20), 10.5, u, level=0.003)
    assert "Not at rest" in identify(u[3000:], y[3000:], u0=0)[1]


@pytest.mark.slow
def test_a_ramp_is_not_blamed_on_a_true_rest():
    for case in (each for each in field.cases(6, 8) if each.trouble == "ramp"):
        assert "Not at rest" not in identify(case.u, case.y, case.dt, u0=case.u[0])[1]


def test_a_pole_that_hardly_changes_the_response_is_left_out():
    rng, u = np.random.default_rng(0), np.tile(MOVES, 4)
    y = record(rng, lags(30, 90), 7.5, u, [89.3, 1], level=0.001)  # a slow 1 % of the gain
    model, causes = identify(u, y)
    assert is_the_plant(model) and not causes
    assert identify(u, record(rng, lags(30, 90), 7.5, u, [75, 1], level=0.001))[0].order == 2


def test_equal_lags_are_not_made_a_resonance():
    rngs = map(np.random.default_rng, range(8))
    models = [identify(MOVES, record(rng, lags(20, 20), 5.5, MOVES))[0] for rng in rngs]
    assert sum(model.order == 2 and not len(model.damping) for model in models) >= 7


def test_the_errors_admit_a_second_lag_that_passes_for_delay():
    rngs, u = map(np.random.default_rng, range(20)), step(200)
    models = [identify(u, record(rng, lags(9, 3), 8.5, u, level=0.15))[0] for rng in rngs]
    fooled = [model for model in models if model.order == 1]
    assert len(fooled) >= 5
    assert np.mean([abs(each.delay - 8.5) < 1.96 * each.stderr["delay"] for each in fooled]) >= 0.8
    assert any("Ambiguous structure" in "".join(each.warnings) for each in fooled)


@pytest.mark.parametrize("order", [1, 2])
def test_the_simple_model_is_the_least_squares_fit_of_lags(order):
    y = record(np.random.default_rng(0), lags(40, 14, 6), 5.5, MOVES, level=0.005)
    y[300] = -127
    model, _ = identify(MOVES, y, u0=0, y0=0)
    simple = pickle.loads(pickle.dumps(model)).simplified(order)

    def residual(x):
        free_run = respond(true_impulse([x[0]], lags(*x[2:]), x[1], COUNT), MOVES)
        return np.delete(free_run - y, 300)

    best = optimize.least_squares(residual, [1, 10, 40, 15][: order + 2]).x
    assert_allclose([simple.gain, simple.delay, *simple.time_constants], best, rtol=0.03)
    assert model.order == 3 and simple.fit_lost == pytest.approx(model.fit - simple.fit)
    assert f"the full model has {model.fit:.1f} %" in str(simple)


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
def test_the_simple_model_of_a_resonance_has_only_lags():
    y = record(np.random.default_rng(0), resonance(0.08, 0.4), 5.5, MOVES)
    model = rcp.identify(MOVES, y)
    simple = model.simplified(2)
    assert len(model.damping) == 1 and simple.fit_lost > 3
    assert (simple.order, len(simple.zeros), len(simple.damping)) == (2, 0, 0)
    assert relative_error(simple.impulse(200).cumsum(), model.impulse(200).cumsum()) < 0.15


def test_what_cannot_be_simplified_says_why(tmp_path):
    model, _ = identify(MOVES, sound())
    model.save(tmp_path / "model.json")
    with pytest.raises(ValueError, match="no record"):
        rcp.load_model(tmp_path / "model.json").simplified()
    with pytest.raises(ValueError, match="order is 4"):
        model.simplified(4)
    runaway = record(np.random.default_rng(0), lags(-200), 2.5, MOVES, level=0.001)
    with pytest.raises(ValueError, match="unstable"):
        identify(MOVES, runaway)[0].simplified()


@pytest.mark.parametrize("told", [{"order": 1}, {"order": 1, "u0": 0}, {"max_order": 1}])
def test_too_low_an_order_gets_the_best_free_run_and_no_background(told):
    rng = np.random.default_rng(0)
    u = switching(rng, 400, 12)
    y = record(rng, np.polymul(lags(8), resonance(0.3, 0.2)), 4.5, u)
    model, causes = identify(u, y, zeros=0, **told)

    def residual(x):
        return respond(true_impulse([x[0]], lags(x[1]), x[2], 400), u - u[0]) + x[3] - y

    best = optimize.least_squares(residual, [1, 6, 9, 0], bounds=([0, 0.1, 0, -9], 20))
    assert model.fit > 100 * (1 - best.fun.std() / y.std()) - 2 and "Missing dynamics" in causes


def test_a_clipped_reading_counts_where_the_model_falls_far_short_of_it():
    u = np.r_[MOVES, np.full(30, 3.0), np.zeros(200)]
    y = sound(level=0.005, u=u)
    reached = y > 1.3
    y[COUNT + 12 : np.argmax(reached)] = 2  # an upper tank spills over, long before the model rises
    model, _ = identify(u, np.minimum(y, 1.3))
    assert (model.left_out[0][reached] == Fault.CLIPPED).all()
    assert (model.left_out[0][COUNT + 12 : COUNT + 18] != Fault.CLIPPED).all()


@pytest.mark.slow
def test_a_spare_mode_rarely_takes_up_a_ramp():
    """It does in about one record of 50."""
    cases = field.cases(20, 11, ("ramp",))
    ratios = [identify(case.u, case.y, case.dt)[0].gain / case.gain for case in cases]
    assert np.count_nonzero(np.abs(np.subtract(ratios, 1)) > 0.03) <= 1


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
@pytest.mark.parametrize("top", [1, -1])
def test_a_reading_frozen_at_the_extreme_is_no_bound(top):
    u = top * (np.arange(800) // 100 % 2.0)
    y = record(np.random.default_rng(0), lags(12), 2.5, u, level=0.02)
    y[400:445] = top * np.abs(y).max()
    assert rcp.identify(u, y).time_constants == pytest.approx([12], rel=0.02)
