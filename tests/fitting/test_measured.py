from dataclasses import replace

import numpy as np
import pytest
from measured_records import FOLDER, GAINS, PEER_FITS, REFERENCES, held_out_fit, measured, several

import rcp_lib as rcp

pytestmark = [
    pytest.mark.skipif(not FOLDER, reason="RCP_MEASURED_DIR does not name the measured records"),
    pytest.mark.filterwarnings("ignore::rcp_lib.RecordWarning", "ignore::rcp_lib.ModelWarning"),
]


@pytest.mark.parametrize("name", REFERENCES)
def test_first_order_and_unaided_fits_meet_the_references(name):
    first, free = (rcp.identify(measured(name), order=order) for order in (1, None))
    found = first.gain, *first.time_constants, first.delay, first.fit
    assert found == pytest.approx(REFERENCES[name], rel=0.01)
    assert free.order <= 2 and free.fit > REFERENCES[name][-1] - 1


@pytest.mark.parametrize("name", GAINS)
def test_unaided_each_record_gives_one_or_two_lags_and_the_references_gain(name):
    model = rcp.identify(measured(name))
    assert model.order <= 2 and not len(model.zeros) and (model.poles < 0).all()
    assert not len(model.damping) and model.gain == pytest.approx(GAINS[name], rel=0.15)


def test_the_chamber_was_not_at_rest_and_is_plain_without_u0():
    told = measured("relay_chamber")
    assert rcp.identify(told).warnings[0].startswith("Not at rest")
    model = rcp.identify(replace(told, u0=None))
    assert model.order <= 2 and not len(model.zeros) and not model.integrating
    assert model.fit > 90 and model.warnings


def test_a_quiet_part_of_the_drifting_loop():
    model = rcp.identify(measured("drifting_loop_step").between(20_000, 27_000)).simplified()
    assert (model.gain, *model.time_constants, model.delay) == pytest.approx(
        (0.37, 1540, 220), 0.25
    )


def test_the_step_at_order_two_and_its_prediction_of_the_sine():
    model = rcp.identify(measured("tclab_dowling_step"), order=2)
    assert (*model.time_constants, model.delay) == pytest.approx((150.2, 11.2, 4.1), rel=0.01)
    assert not model.warnings and model.score(measured("tclab_dowling_sine")) > 90


@pytest.mark.parametrize("order", [1, 2, None])
def test_the_gas_furnace_withstands_its_coloured_noise(order):
    model = rcp.identify(measured("gas_furnace"), order=order)
    assert model.order <= 2 and model.fit > 73 and model.gain == pytest.approx(-3.2, abs=0.15)
    assert np.flatnonzero(model.impulse(9))[0] + 1 == 3


def test_the_drone_gets_honest_warnings():
    causes = {each.split(":")[0] for each in rcp.identify(measured("quarter_drone")).warnings}
    assert {"Poor fit", "Feedback"} <= causes


@pytest.mark.parametrize("name", PEER_FITS)
def test_several_channels_predict_as_well_as_the_peer(name):
    assert held_out_fit(name)[0] > PEER_FITS[name] - 1


@pytest.mark.parametrize(("name", "least"), [("robot_arm", 92), ("cascaded_tanks", 64)])
def test_the_second_half_is_predicted(name, least):
    assert held_out_fit(name)[0] > least


@pytest.mark.parametrize(("name", "least"), [("quarter_drone", 64), ("drifting_loop_step", 81.9)])
def test_the_free_run_is_as_good_as_a_plain_fits(name, least):
    assert rcp.identify(measured(name)).fit > least


@pytest.mark.parametrize(
    "options", [{}, {"order": 4}, {"white_noise": True}], ids=["unaided", "order", "white noise"]
)
@pytest.mark.parametrize(
    "part",
    [slice(512), *(pytest.param(x, marks=pytest.mark.slow) for x in np.s_[341:796, 600:900, :])],
    ids=str,
)
def test_any_part_of_the_arms_record_shows_both_resonances(part, options):
    u, y = several("robot_arm")
    model = rcp.identify(u[part], y[part], **options)
    assert model.score(rcp.Record(u, y)) > 94
    assert not any(each.startswith("Feedback") for each in model.warnings)


def test_heaters_that_start_cold_ask_for_u0():
    record = rcp.read_record(f"{FOLDER}/two_heaters_short.csv", [2, 3], [4, 5], time=1)
    assert "u0" in rcp.identify(record).warnings[0]
    assert rcp.identify(record, u0=0).gain[0, 0] == pytest.approx(0.6, abs=0.06)
