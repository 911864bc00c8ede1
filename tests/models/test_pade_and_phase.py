"""Padé approximations against the exact responses, and phases against a dense unwrapping."""

import warnings

import control
import numpy as np
import pytest
from known_plants import lags
from numpy.testing import assert_allclose

import rcp_lib as rcp
from rcp_toolbox.models.pade import delay_line
from rcp_toolbox.models.transfer import Transfer
from rcp_toolbox.models.transfer_matrix import TransferMatrix

pytestmark = pytest.mark.filterwarnings("error")


def siso(num, den, delay, dt=1.0):
    size = len(num) + len(np.trim_zeros(den))
    return Transfer(np.array(num, float), np.array(den, float), delay, dt, np.eye(size))


def mimo(modes, residues, delays, dt=1.0, direct=0.0):
    """Return one output, with the same modes behind each input's delay."""
    modes, count = np.array(modes, complex), len(delays)
    factor = np.eye(2 * (len(modes) + np.count_nonzero(modes.imag)) + 2)
    residues = np.array(residues, complex)[:, None, None] * np.ones(count)
    direct = np.full((1, count), direct)
    matrix = TransferMatrix(
        modes, residues, np.array([delays]), direct, dt, ([factor] * count,), ""
    )
    return rcp.MultiModel(
        **vars(matrix),
        u0=np.zeros(count),
        y0=np.zeros(1),
        fit=np.zeros(1),
        candidates=(),
        warnings=(),
        input_name=("u",) * count,
        output_name=("y",),
    )


@pytest.mark.parametrize("order", range(1, 9))
def test_the_ladder_is_pades_approximation(order):
    s = 1j * np.geomspace(0.01, 100, 30)
    assert_allclose(control.ss(*delay_line(2, order))(s), control.tf(*control.pade(2, order))(s))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("order", [1, 2, 5, 12, 60])
@pytest.mark.parametrize("times", [[30], [30, 11, 4, 2]])
def test_pade_is_right_or_warns_for_any_delay_order_and_unit(times, order, unit):
    times = unit * np.array(times, float)
    poles, den = -1 / times, lags(*times)
    residues = 1 / np.polyval(np.polyder(den), poles)
    time, s = unit * np.linspace(0, 200, 21), 1j * np.geomspace(1e-3, 0.3, 5) / unit
    for ratio in (0, 1e-300, 1e-40, 1e-12, 3e-10, 1e-8, 1e-7, 1e-6, 1e-4, 1e-2):
        delay = ratio * times[0]
        step = (residues / poles) @ np.expm1(np.outer(poles, np.maximum(time - delay, 0)))
        spectrum = np.exp(-s * delay) / np.polyval(den, s)
        tolerance = 2e-4  # a transfer function gets a warning unless it is right to four digits
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", rcp.ModelWarning)
            polynomials = siso([1], den, delay, unit).to_control(pade=order)
        assert isinstance(polynomials, control.TransferFunction)
        matrices = mimo(poles, residues, [delay], unit).to_control(pade=order)
        for system in (polynomials, matrices):
            assert_allclose(system(s), spectrum, atol=tolerance)
        for system in [matrices] if doubts else [polynomials, matrices]:
            assert_allclose(control.step_response(system, time).outputs, step, atol=tolerance)


@pytest.mark.parametrize(("lag", "order"), [(2e5, 5), (1e-6, 12), (1, 60), (1e9, 400), (1e-9, 400)])
def test_a_badly_conditioned_transfer_function_comes_with_a_warning(lag, order):
    with pytest.warns(rcp.ModelWarning, match="Badly conditioned") as caught:
        system = siso([2], [lag, 1], lag / 4, lag / 1000).to_control(pade=order)
    assert [each.filename for each in caught] == [__file__]
    s = 1j * np.geomspace(0.01, 2, 9) / lag
    found = np.polyval(system.num[0][0], s) / np.polyval(system.den[0][0], s)
    assert_allclose(found, 2 * np.exp(-s * lag / 4) / (lag * s + 1))


def test_a_tiny_delay_beside_a_long_one_spoils_neither():
    delays, time = np.array([1e-8, 40]), np.linspace(0, 300, 11)
    system = mimo([-1 / 30], [1 / 30], delays).to_control(pade=40)
    exact = -np.expm1(-np.maximum(time - delays[:, None], 0) / 30)
    assert_allclose(control.step_response(system, time).outputs[0], exact, atol=1e-3)


@pytest.mark.parametrize(
    ("num", "den"), [([2], [30, 1]), ([2], [4, 1, 0]), ([5, 1], [2, 1]), ([1], lags(-2, 300))]
)
@pytest.mark.parametrize(("delay", "added"), [(3.5, 5), (1e-8, 0)])
def test_an_ordinary_plant_stays_a_transfer_function(num, den, delay, added):
    system = siso(num, den, delay).to_control(pade=5)
    assert isinstance(system, control.TransferFunction)
    assert len(system.poles()) == len(den) - 1 + added


@pytest.mark.parametrize(("lag", "order"), [(1e-3, 3), (1e-3, 5), (1, 10), (3600, 10)])
def test_so_does_one_in_any_usual_unit_of_time(lag, order):
    system = siso([2], [lag, 1], lag / 5, lag / 20).to_control(pade=order)
    assert len(system.den[0][0]) == order + 2


@pytest.mark.parametrize("seed", range(20))
def test_the_phase_is_a_function_of_the_frequency_alone(seed):
    rng = np.random.default_rng(seed)
    unit, direct = 10.0 ** rng.integers(-6, 7), rng.choice([0, 0, 0.5, -0.5])
    modes = (-rng.uniform(0.05, 1, 4) + 1j * rng.uniform(0.3, 5, 4) * [0, 1, 1, 1]) / unit
    residues = (rng.normal(size=4) + 1j * rng.normal(size=4) * [0, 1, 1, 1]) / unit
    poles, halves = np.r_[modes, modes[1:].conj()], np.r_[residues, residues[1:].conj()] / 2
    halves[0] *= 2
    omega = np.geomspace(1e-6, 1e3, 60_000) / unit
    value = (halves / (1j * omega[:, None] - poles)).sum(axis=1) + direct
    start = np.pi if value[0].real < 0 else 0
    dense = np.degrees(np.unwrap(np.r_[start, np.angle(value)])[1:] - omega * unit)

    den = np.poly(poles).real
    num = sum(r * np.poly(np.delete(poles, k)) for k, r in enumerate(halves)).real
    num = np.trim_zeros(np.polyadd(num, direct * den), "f")
    chosen = rng.choice(len(omega), 12)
    for model in (
        mimo(modes, residues, [unit], unit, direct),
        siso(num / den[-1], den / den[-1], unit, unit),
    ):
        for asked in (chosen, *chosen[:, None]):
            phase = model.frequency_response(omega[asked])[1].value
            assert_allclose(phase.ravel(), dense[asked], atol=1e-5)


@pytest.mark.parametrize(("sign", "start"), [(1, 90), (-1, 270)])
def test_a_zero_at_the_origin_leads_by_a_quarter_turn(sign, start):
    omega = np.array([50, 1e-3, 1])
    exact = start - np.degrees(np.arctan(omega) + np.arctan(omega / 2))
    for model in (siso([sign / 2, 0], lags(1, 0.5), 0), mimo([-1, -2], [-sign, 2 * sign], [0])):
        assert_allclose(model.frequency_response(omega)[1].value.ravel(), exact)


def test_many_lags_pass_several_turns():
    poles, omega = -np.arange(1.0, 9), np.array([40, 0.1, 9])
    residues = 1 / np.polyval(np.polyder(np.poly(poles)), poles)
    phase = mimo(poles, residues, [0]).frequency_response(omega)[1].value.ravel()
    assert_allclose(phase, np.degrees(np.arctan(omega[:, None] / poles).sum(axis=1)), atol=1e-4)
