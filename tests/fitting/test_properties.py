"""What must hold for any plant and test, and the kinds of record that a search can spoil."""

from itertools import islice

import numpy as np
import pytest
from benchmarks import plain, properties, step_tests
from known_plants import lags, record, step, switching
from numpy.testing import assert_allclose, assert_array_equal

import rcp_lib as rcp

pytestmark = pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")


@pytest.mark.slow
@pytest.mark.parametrize("errors", properties.PROPERTIES.values())
@pytest.mark.parametrize("seed", range(6))
def test_a_property_holds_on_a_random_plant(errors, seed):
    assert properties.holds(*errors(np.random.default_rng([1, seed])))


def first_case(generator, kind):
    return next(case for case in generator.cases(1, 0) if case.kind == kind)


@pytest.mark.parametrize("kind", plain.KINDS[:2])
def test_the_search_is_not_behind_a_plain_fit(kind):
    case = first_case(plain, kind)
    model = rcp.identify(case.u, case.y, case.dt)
    assert plain.fit(model.simulate(case.u_long), case) > plain.fit(plain.reference(case), case) - 1


def fast_and_slow(seed, index):
    """One step at the 15th sample, on a slightly nonlinear plant of gain 1."""
    return next(islice(plain.cases(10, seed), 10 + index, None))


@pytest.mark.slow
@pytest.mark.parametrize("lead_in", [15, 5, 2])
@pytest.mark.parametrize(("seed", "index"), [(2026, 7), (2026, 8), (126, 3), (110, 9)])
def test_a_free_start_does_not_stand_in_for_an_early_step(seed, index, lead_in):
    case, cut = fast_and_slow(seed, index), 15 - lead_in
    model = rcp.identify(case.u[cut:], case.y[cut:], case.dt)
    assert model.gain == pytest.approx(1, rel=0.03) and model.delay < case.dt
    assert plain.fit(model.simulate(case.u_long), case) > 95


def test_a_start_that_rest_cannot_explain_is_still_found():
    u = step(460, 40) + step(460, 100)
    y = record(np.random.default_rng(0), lags(60), 4.5, u, level=0.003)
    model = rcp.identify(u[60:], y[60:])
    assert (model.gain, *model.time_constants, model.delay) == pytest.approx((1, 60, 4.5), rel=0.05)


def test_a_sensor_that_flickers_at_rest_is_not_taken_for_a_failed_one():
    case = fast_and_slow(2027, 2)
    assert 0 < np.ptp(case.y[:15]) < 0.003 * np.ptp(case.y)
    assert not rcp.identify(case.u, case.y, case.dt).left_out[0].any()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "index"), [(2, 43), (3, 40), (5, 44)])
def test_a_drift_does_not_take_what_is_a_nonlinear_plants(seed, index):
    case = next(islice(plain.cases(10, seed), index, None))
    model = rcp.identify(case.u, case.y, case.dt)
    assert plain.fit(model.simulate(case.u_long), case) > plain.fit(plain.reference(case), case) - 2


@pytest.mark.slow
def test_a_draught_is_not_taken_for_a_slow_lag():
    case = next(islice(step_tests.cases(10, 6), 17, None))
    assert step_tests.error(rcp.identify(case.u, case.y, case.dt).impulse(len(case.u)), case) < 0.05


@pytest.mark.parametrize("kind", ["two heaters", "inverse response"])
def test_short_step_tests_come_close_to_the_oracle(kind):
    case = first_case(step_tests, kind)
    error = step_tests.error(rcp.identify(case.u, case.y, case.dt).impulse(len(case.u)), case)
    assert error < 2 * step_tests.error(step_tests.oracle(case), case)


def test_a_mimo_model_leaves_out_false_readings():
    case = first_case(step_tests, "bad readings")
    given = rcp.Record(case.u, case.y, case.dt)
    model = rcp.identify(given)
    assert_array_equal(model.left_out[0] == 0, case.good)
    assert_allclose(model.gain, case.table[0], rtol=0.02)
    assert [each.split(",")[0] for each in model.warnings] == [
        f"Outliers left out: in the model of {name!r}" for name in model.output_name
    ]
    assert_allclose(model.score(rcp.Record(case.u, case.y, case.dt)), model.fit, atol=0.01)
    assert (model.score(given, keep_all=True) < 50).all()


def test_a_mimo_record_in_motion_with_only_y0_told():
    case = first_case(step_tests, "column")
    model = rcp.identify(case.u[150:], case.y[150:], case.dt, y0=25)
    assert_allclose(model.gain, case.table[0], rtol=0.02)


def test_the_papers_plant_keeps_its_zero():
    """On about one seed in 40, the noise hides so small a zero."""
    test = rcp.relay_test(seed=1, noise=0.01)
    model = rcp.identify(test.u, test.y, test.dt)
    assert (model.order, len(model.zeros), model.candidates[0].delta_bic) == (2, 1, 0)


@pytest.mark.parametrize("seed", [0, 11])
def test_the_fit_leaves_out_the_readings_that_answer_unrecorded_inputs(seed):
    rng = np.random.default_rng(seed)
    u = switching(rng, 500, 5) * step(500, 5)
    y = record(rng, lags(5), 80.3, u)[200:]
    model = rcp.identify(u[200:], y)
    prediction = model.validate(model.records[0]).prediction
    seen = ~np.isnan(prediction)
    # In about one record of 20, noise favours a tiny second lag in place of as much dead time.
    assert model.delay + sum(model.time_constants[1:]) == pytest.approx(80.3, abs=0.2)
    assert 80 <= np.count_nonzero(~seen) <= 81 and model.fit > 85
    spread = y[seen] - y[seen].mean()
    left = np.linalg.norm((y - prediction)[seen]) / np.linalg.norm(spread)
    assert model.fit == pytest.approx(100 * (1 - left))
