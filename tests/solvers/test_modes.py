"""`modes` on signals whose modes are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import rcp_lib as rcp

pytestmark = pytest.mark.filterwarnings("error")
K = np.arange(200)


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_the_units_the_order_and_the_sum(unit):
    t = 0.01 * np.arange(250)
    theta = 3 * np.exp(-2 * t) * np.cos(2 * np.pi * 7 * t + 0.5) - 4 * np.exp(0.3 * t)
    theta += 0.5 * (-0.9) ** np.arange(250)
    found = rcp.modes(unit * theta[:200], 4, dt=0.01)
    assert_allclose(found.frequencies, [0, 7, 7, 50], atol=1e-9)
    assert_allclose(found.damping, [-0.3, 2, 2, -100 * np.log(0.9)])
    assert_allclose(found.amplitudes / unit, [-4, 1.5 * np.exp(0.5j), 1.5 * np.exp(-0.5j), 0.5])
    assert_allclose(found.poles ** K[:, None] @ found.amplitudes / unit, theta[:200], atol=1e-10)
    assert_allclose(found.signal(250) / unit, theta, atol=1e-10)
    assert len(str(found).splitlines()) == 5 and "-0.9" in str(found) and not found.notes


@pytest.mark.parametrize("unit", [1, 1e-200j, 1e200])
def test_a_complex_signal_has_signed_frequencies(unit):
    hertz, damping = np.array([-120, -50, 0, 120, 490]), np.array([8, -5, 3, 8, 20])
    amplitudes = np.array([1, 2j, 1 - 1j, 0.5, -1])
    theta = np.exp(np.outer(np.arange(250) / 1000, 2j * np.pi * hertz - damping)) @ amplitudes
    found = rcp.modes(unit * theta[:200], 5, dt=0.001)
    assert_allclose(found.frequencies, hertz, atol=1e-8)
    assert_allclose(found.damping, damping)
    assert_allclose(found.amplitudes / unit, amplitudes)
    assert_allclose(found.signal(250) / unit, theta, atol=1e-9)


def test_a_complex_signal_may_have_a_repeated_pole_that_grows():
    pole = 1.01 * np.exp(-1j)
    with pytest.warns(UserWarning, match="repeated pole"):
        found = rcp.modes((3 + K) * pole**K + 2j, 3)
    assert_allclose(found.poles, [pole, pole, 1])
    assert_allclose(found.amplitudes, [3, pole, 2j])


@pytest.mark.parametrize("seed", range(12))
def test_a_noisy_complex_signal_is_fitted_as_well_as_by_scipy_from_the_truth(seed):
    rng, k = np.random.default_rng(seed), K[:100]
    truth = (rng.uniform(-0.1, 0.03, 5) + 1j * rng.uniform(-np.pi, np.pi, 5)).view(float)
    y = np.exp(np.outer(k, truth.view(complex))) @ np.exp(7j * rng.random(5))
    y += 0.3 * rng.standard_normal(200).view(complex)

    def residual(rates):
        basis = np.exp(np.outer(k, rates.copy().view(complex)))
        return (y - basis @ np.linalg.lstsq(basis, y)[0]).view(float)

    with pytest.warns(UserWarning, match="more than its noise"):
        found = rcp.modes(y, 5)
    best = 2 * optimize.least_squares(residual, truth).cost
    assert np.sum(np.abs(y - found.signal()) ** 2) < 1.0001 * best


def test_close_poles_are_told_apart():
    found = rcp.modes(np.cos(0.3 * K) + 2 * np.cos(0.3005 * K), 4)
    assert_allclose(2 * np.pi * found.frequencies, [0.3, 0.3, 0.3005, 0.3005])
    assert_allclose(found.amplitudes, [0.5, 0.5, 1, 1], atol=1e-6)


def test_a_pole_at_zero_is_the_first_sample():
    found = rcp.modes(0.5**K + 3 * (K == 0), 2)
    assert_allclose(found.poles, [0.5, 0], rtol=1e-9)
    assert_allclose(found.amplitudes, [1, 3])
    assert found.damping[1] == np.inf and found.frequencies[1] == 0


@pytest.mark.parametrize(
    ("theta", "poles", "powers"),
    [
        (2 + 0.1 * K, [1, 1], [0, 1]),
        ((K / 100 - 1) ** 3 + 0.9**K, [1, 1, 1, 1, 0.9], [0, 1, 2, 3, 0]),
        (K**2 * (-1.02) ** K, [-1.02] * 3, [0, 1, 2]),
        (K * 1.01**K * np.cos(K), 1.01 * np.exp([1j, -1j, 1j, -1j]), [0, 0, 1, 1]),
        (np.r_[0, 0, 0.8 ** K[:-2]], [0.8, 0, 0], [0, 0, 1]),
    ],
)
def test_a_repeated_pole_is_named_and_its_terms_add_up(theta, poles, powers):
    with pytest.warns(UserWarning, match="repeated pole"):
        found = rcp.modes(theta, len(poles))
    assert_allclose(found.poles, poles, rtol=1e-8)
    assert_array_equal(found.powers, powers)
    exponents = np.maximum(K[:, None] - found.powers, 0)
    terms = special.comb(K[:, None], found.powers) * found.poles**exponents
    for total in terms @ found.amplitudes, found.signal():
        assert_allclose(total, theta, atol=1e-8 * abs(theta).max())


@pytest.mark.parametrize(("theta", "count"), [(np.cos(K), 2), (0.0 * K, 0)])
def test_a_lower_rank_gives_fewer_poles(theta, count):
    with pytest.warns(UserWarning, match=f"lower rank, {count}"):
        found = rcp.modes(theta, 5)
    assert len(found.poles) == count and "lower rank" in str(found)
    assert_allclose(found.signal(), theta, atol=1e-10)


def test_a_higher_rank_is_reported_with_the_misfit():
    with pytest.warns(UserWarning, match="does not have rank 2.* 0.099 of"):
        found = rcp.modes(np.cos(K) + 0.1 * np.cos(2 * K), 2)
    assert_allclose(found.frequencies, 1 / (2 * np.pi), rtol=1e-4)


def test_noise_does_not_make_close_poles_pass_for_a_repeated_one():
    noise = 0.01 * np.random.default_rng(0).standard_normal(200)
    with pytest.warns(UserWarning, match="does not have rank 2"):
        found = rcp.modes(0.97**K + 0.96**K + noise, 2)
    assert len(found.notes) == 1


def test_amplitudes_that_cancel_beyond_a_floats_digits_are_reported(monkeypatch):
    merged = "rcp_toolbox.solvers.poles.modal._merged"
    monkeypatch.setattr(merged, lambda fit: 1 + 1e-7 * K[:4] + 0j)
    with pytest.warns(UserWarning, match="large and cancel"):
        rcp.modes((K / 100 - 1) ** 3, 4)


def test_a_mode_that_grows_past_the_range_of_a_float_still_adds_up():
    k = np.arange(20_000)
    theta = np.exp(0.05 * (k - k[-1])) * np.cos(k)
    with pytest.warns(UserWarning, match="underflows"):
        found = rcp.modes(theta, 2)
    assert_allclose(found.damping, -0.05)
    assert_allclose(found.signal(), theta, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(5), 3), "rank is 3"),
        ((np.ones(5), 0), "rank is 0"),
        ((np.ones(5), 1, 0), "dt is 0"),
        (([1, np.nan, 1], 1), "missing"),
        (([1, complex(0, np.inf), -1], 1), "infinite"),
        ((np.ma.masked_equal([1, 1j, -1], 1j), 1), "missing"),
        ((np.ones((3, 3)) * 1j, 1), "shape"),
        (([[1j], [1, 2]], 1), "must hold"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rcp.modes(*arguments)
