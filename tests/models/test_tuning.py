"""PI and PID settings, against python-control, a brute-force search and known rules."""

import datetime
import json
import re
from dataclasses import replace
from pathlib import Path

import control as ct
import matplotlib
import numpy as np
import pytest
from loops import KINDS, brute_force, exact_loop, plant, random_plant, standard_form, with_pade
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import rcp_lib as rcp
from rcp_lib.__main__ import main

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:rcp_lib")
FIXTURES = Path(__file__).parents[1] / "fixtures"
both_kinds = pytest.mark.parametrize("kind", ["PI", "PID"])
every_plant = pytest.mark.parametrize("family", KINDS)
LAGS = plant([2], [40, 14, 1], 3, 0.2)


def stable(model, controller):
    return ct.feedback(with_pade(model), ct.ss(controller)).poles().real.max() < 0


def peak(model, controller):
    return np.max(1 / np.abs(1 + exact_loop(model, controller, np.geomspace(1e-4, 1e4, 40_000))))


@every_plant
@both_kinds
@pytest.mark.parametrize(("seed", "robustness"), [(0, 1.6), (2, 2.0), (3, 1.4)])
def test_the_loop_is_stable_and_as_robust_as_asked(family, kind, seed, robustness):
    model = random_plant(family, seed)
    tuning = model.pid(kind, robustness)
    assert stable(model, tuning.to_control())
    assert peak(model, tuning.to_control()) == pytest.approx(robustness, rel=0.005)
    assert tuning.margins.ms == pytest.approx(robustness, rel=0.005)
    assert tuning.response.set_point_output[-1] == pytest.approx(1, abs=0.02)


@every_plant
@both_kinds
def test_each_margin_is_where_the_loop_gives_way(family, kind):
    model = random_plant(family, 1)
    tuning = model.pid(kind, 2)
    controller, found = tuning.to_control(), tuning.margins
    for factor, inside in ((0.99, True), (1.01, False)):
        assert stable(model, factor * found.gain * controller) == inside
        assert (
            stable(replace(model, delay=model.delay + factor * found.delay), controller) == inside
        )
        if family == "unstable":
            assert stable(model, found.lower_gain / factor * controller) == inside
    omega = found.crossover * np.geomspace(0.03, 30, 1500)
    loop = exact_loop(model, controller, omega)
    _, phase, _, _, crossover, _ = ct.stability_margins(ct.frd(loop, omega))
    assert (found.phase, found.crossover) == pytest.approx((abs(phase), crossover), rel=0.002)
    assert found.mt == pytest.approx(max(np.abs(loop / (1 + loop)).max(), 1), rel=0.002)


@every_plant
@both_kinds
def test_the_responses_are_those_of_python_control(family, kind):
    model = random_plant(family, 0)
    tuning = model.pid(kind, 2)
    time, *curves = tuning.simulate(weight=0.5)
    process, feedback = with_pade(model), ct.ss(tuning.to_control())
    forward = ct.ss(ct.tf([0.5 * tuning.kp, tuning.ki], [1, 0]))
    load = ct.feedback(process, feedback)
    systems = load * forward, ct.feedback(1, process * feedback) * forward, load, -feedback * load
    grid = np.linspace(0, time[-1], 1000)
    for curve, system in zip(curves, systems, strict=True):
        truth = ct.step_response(system, grid).outputs
        # Padé rings about a kink or a jump, which a running integral evens out.
        gap = np.cumsum((np.interp(grid, time, curve) - truth)[1:]) / len(grid)
        assert np.abs(gap).max() < 0.001 * np.abs(truth).max()


def test_a_pure_dead_time_gives_the_staircase_of_the_method_of_steps():
    tuning = plant([1], [1], 0.995).pid()
    time, output, *_ = tuning.simulate(2)
    inside = np.abs(time - 1.5) < 0.49
    assert_allclose(output[time < 0.99], 0, atol=1e-6)
    assert_allclose(output[inside], tuning.kp + tuning.ki * (time[inside] - 1), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "kind"),
    [("lags", "PID"), ("resonant", "PID"), ("inverse", "PI"), ("unstable", "PI")],
)
def test_brute_force_finds_nothing_better(family, kind):
    model = random_plant(family, 3)
    best, ours = brute_force(model, kind, 1.6, model.pid(kind))
    assert ours < 1.02 * best < 1.3 * ours  # the second shows that the search got near


def test_an_integrator_gets_a_pi_that_an_engineer_would_know():
    """SIMC's rule gives Kp = 0.45, Ti = 9 at about this Ms, and AMIGO's 0.35 and 13.4 at 1.4."""
    tuning = plant([1], [1, 0], 0.995).pid("PI", 1.6)
    assert 0.35 < tuning.kp < 0.45 and 6 < tuning.ti < 9


@pytest.mark.parametrize("model", [LAGS, plant([1], [1, 0], 1), plant([1], [1, 3, 3, 1], 0)])
def test_the_load_response_hardly_swings_back(model):
    tuning = model.pid("PID")
    time, output = tuning.response.time, tuning.response.load_output
    assert output.min() > -0.06 * output.max()
    assert tuning.load_iae == pytest.approx(np.trapezoid(np.abs(output), time), rel=0.02)


@pytest.mark.parametrize(("gain", "unit"), [(-1, 1), (1e-9, 1e7), (1e8, 1e-6)])
def test_units_and_sign_change_nothing_else(gain, unit):
    scaled = plant([2 * gain], [40 * unit**2, 14 * unit, 1], 3 * unit, 0.2 * unit).pid("PID")
    tuning = LAGS.pid("PID")
    found = scaled.kp * gain, scaled.ti / unit, scaled.td / unit, scaled.overshoot
    assert found == pytest.approx((tuning.kp, tuning.ti, tuning.td, tuning.overshoot), rel=0.01)


@both_kinds
def test_both_forms_are_one_controller(kind):
    tuning, s = LAGS.pid(kind), 1j * np.geomspace(0.01, 100, 9)
    parallel = tuning.kp + tuning.ki / s + tuning.kd * s / (tuning.tf * s + 1)
    assert_allclose(tuning.to_control()(s), parallel)
    assert_allclose(standard_form(tuning.kp, tuning.ti, tuning.td)(s), parallel)


@both_kinds
def test_a_refusal_names_the_least_robustness(kind):
    model = plant([1], [-1, 1], 0.5)
    with pytest.raises(ValueError, match="unstable plant") as refusal:
        model.pid(kind)
    least = float(re.search(r"within reach is ([\d.]+)", str(refusal.value))[1])
    controller = model.pid(kind, least).to_control()
    assert stable(model, controller) and peak(model, controller) <= least
    with pytest.raises(ValueError, match="within reach"):
        model.pid(kind, 0.98 * least)
    if kind == "PI":  # integral action only costs margin, so the bound is that of a plain gain
        assert 1 < least / min(peak(model, -k) for k in np.arange(1.3, 2, 0.02)) < 1.06


def test_a_dead_time_beyond_the_unstable_lag_defeats_a_pi_but_not_a_pid():
    model = plant([1], [-1, 1], 1.05)
    with pytest.raises(ValueError, match=r"20 or less.*try a PID"):
        model.pid("PI", 10)
    assert stable(model, model.pid("PID", 15).to_control())


@pytest.mark.parametrize(
    "model",
    [
        plant([1], [1, -0.1, 1], 0.02),  # a growing oscillation
        plant([1], [1, 0, 1], 0.02),  # an undamped one
        plant([1], [1e6, 1], 0),  # a lag that the record hardly tells from an integrator
        plant([1, 0.02, 1], np.convolve([0.25, 0.01, 1], [3, 1]), 0.1),  # a notch, and a peak
        plant([5, 1], [1, 1, 0], 0.3),  # an integrator with a lead
        plant([1e4, 200, 1], [0.01, 0.2, 1], 1),  # a gain that rises a millionfold
        plant([1], [1, 0.002, 1, 0], 3),  # an integrator under a sharp resonance
    ],
)
def test_awkward_plants(model):
    controller = model.pid("PID", 2).to_control()
    assert stable(model, controller) and peak(model, controller) == pytest.approx(2, rel=0.01)


def test_the_settings_say_what_is_in_doubt():
    model = replace(rcp.load_model(FIXTURES / "model_version_1.json"), warnings=("Poor fit: x.",))
    assert "Poor fit: x." in str(model.pid())
    assert "sampling" in str(plant([1], [1, 1], 0).pid())
    assert "No derivative" in str(plant([2, 1], [1, 1], 1).pid("PID"))
    assert LAGS.pid("pid").warnings == ()


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (LAGS, ["PD"], "kind is 'PD'"),
        (LAGS, [1.6], "kind is 1.6"),
        (LAGS, ["PI", 1], "robustness is 1. .* from 1.05"),
        (LAGS, ["PI", 60], "robustness is 60"),
        (LAGS, ["PI", np.nan], "robustness is nan"),
        (plant([1, 0], [1, 1], 1), [], "gain is 0"),
        (rcp.load_model(FIXTURES / "model_version_2.json"), [], "one input and one output"),
    ],
)
def test_bad_input(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.pid(*arguments)


def test_the_plot_takes_names_as_plain_text():
    model = rcp.load_model(FIXTURES / "model_version_1.json")
    tuning = replace(model, input_name=r"$\bad$", time_unit="s").pid()
    figure = tuning.plot(datetime.timedelta(minutes=2))
    figure.canvas.draw()
    assert figure.axes[0].get_xlim()[1] == pytest.approx(120, rel=0.01)
    plt.close(figure)


def test_the_command_line(tmp_path, capsys):
    path, picture = FIXTURES / "model_version_1.json", tmp_path / "loop.png"
    tuning = rcp.load_model(path).pid("PID", 1.4)
    command = ["tune", str(path), "--kind", "PID", "--robustness", "1.4"]
    assert main([*command, "--plot", str(picture)]) == 0
    assert capsys.readouterr().out == f"{tuning}\n"
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["kd"], found["margins"]["phase"]) == (tuning.kd, tuning.margins.phase)
    assert main(["tune", str(FIXTURES / "model_version_2.json")]) == 2
    assert "one input" in capsys.readouterr().err
