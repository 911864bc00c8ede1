"""What a model of several channels does, against SciPy, python-control and its formula."""

import json
from dataclasses import fields, replace
from pathlib import Path

import control
import matplotlib
import numpy as np
import pytest
from known_plants import lags, respond, true_impulse
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_equal

import rcp_lib as rcp
from rcp_toolbox.models.transfer_matrix import TransferMatrix

matplotlib.use("agg")
VERSION_2 = Path(__file__).parents[1] / "fixtures" / "model_version_2.json"
MODES = np.array([-0.2, -0.1 + 0.7j])
RESIDUES = np.array([np.outer([1, -2], [0.5, 1]), np.outer([1 + 1j, 0], [2, -1j])])
DIRECT = np.array([[0, 0], [0.3, 0]])
U = np.random.default_rng(0).standard_normal((200, 2))


def built(delay, x=(0,) * 8):
    """`x` moves the parameters of the first channel, in the order of `scatter`."""
    residues, first = RESIDUES.copy(), np.eye(4)[0].reshape(2, 2)
    residues[:, 0, 0] += x[3], x[4] + 1j * x[5]
    modes = MODES + np.array([x[0], x[1] + 1j * x[2]])
    scatter = (np.diag(np.arange(1, 9.0)), np.eye(8)), (np.eye(4), np.eye(4))
    matrix = TransferMatrix(
        modes, residues, delay + first * x[6], DIRECT + first * x[7], 0.5, scatter, "s"
    )
    names = {"input_name": ("a.b", "$x^$"), "output_name": ("T\x1b", "level")}
    return rcp.MultiModel(
        **vars(matrix),
        u0=np.ones(2),
        y0=np.zeros(2),
        fit=np.full(2, 90),
        candidates=(),
        warnings=(),
        **names,
    )


def polynomials(i, j):
    (p, q), (r, s) = MODES, RESIDUES[:, i, j]
    pair = np.poly([q, q.conjugate()]).real
    den = np.polymul([1, -p.real], pair)
    num = np.polyadd(r.real * pair, np.polymul([s.real, -(s * q.conjugate()).real], [1, -p.real]))
    return np.polyadd(num, DIRECT[i, j] * den), den


DELAYS = [np.zeros((2, 2)), np.array([[0, 1.3], [0, 1.3]]), np.array([[0.2, 2.0], [0, 3.7]])]


@pytest.mark.parametrize("delay", DELAYS)
def test_responses_and_python_control_match_scipy(delay):
    model, truth = built(delay), np.zeros((200, 2, 2))
    for i, j in np.ndindex(2, 2):
        num, den = polynomials(i, j)
        truth[:, i, j] = true_impulse(np.trim_zeros(num, "f"), den, delay[i, j], 200, 0.5)
    y = np.array([sum(map(respond, row, U.T)) for row in truth.transpose(1, 2, 0)]).T
    assert_allclose(model.impulse(199), truth[1:], atol=1e-10)
    assert_allclose(model.simulate(U + 1), y, atol=1e-9)
    assert_allclose(model.step_response(50).value[::5], truth.cumsum(axis=0)[:101], atol=1e-9)
    assert_allclose(model.gain, truth.sum(axis=0), atol=1e-3)
    system = model.to_control()
    assert_allclose(control.forced_response(system, U=U.T).outputs.T, y, atol=1e-9)
    assert (system.dt, system.input_labels) == (0.5, ["a_b", "$x^$"])


@pytest.mark.parametrize("delay", DELAYS)
def test_the_frequency_response_and_pade_match_the_formula(delay):
    model, omega = built(delay), np.geomspace(0.01, 1, 100)
    exact = np.zeros((100, 2, 2), dtype=complex)
    for i, j in np.ndindex(2, 2):
        num, den = (np.polyval(each, 1j * omega) for each in polynomials(i, j))
        exact[:, i, j] = num / den * np.exp(-1j * omega * delay[i, j])
    magnitude, phase = model.frequency_response(omega)
    assert_allclose(magnitude.value * np.exp(1j * np.radians(phase.value)), exact)
    assert_allclose(model.to_control(pade=7)(1j * omega).transpose(2, 0, 1), exact, rtol=1e-6)
    assert delay.any() or model.to_control(pade=7).nstates == model.order == 3


def test_bands_agree_with_central_differences():
    def curves(x):
        model = built(DELAYS[2], x)
        return model.step_response(7), *model.frequency_response([0.3, 0.8])

    def values(x):
        step, magnitude, phase = (each.value[:, 0, 0] for each in curves(x))
        return np.r_[step, np.log(magnitude), phase]

    slopes = [(values(h) - values(-h)) / 2e-6 for h in 1e-6 * np.eye(8)]
    step, magnitude, phase = (np.array(each[1:3])[:, :, 0, 0] for each in curves(np.zeros(8)))
    halves = np.hstack([step, np.log(magnitude), phase])
    spread = np.linalg.norm(np.arange(1, 9)[:, None] * slopes, axis=0)
    assert_allclose(halves[0] - halves[1], 1.959964 * spread, rtol=1e-4)


def test_it_validates_from_any_start_and_refuses_other_signals():
    model = built(DELAYS[2])
    record = rcp.Record(U[50:], model.simulate(U)[50:] + 7, 0.5)
    for each in (built(delay) for delay in DELAYS):
        moving = rcp.Record(U[50:], each.simulate(U)[50:] + 7, 0.5)
        assert_allclose([each.score(moving, y0=y0) for y0 in (None, 7)], 100, atol=1e-4)
    # Each output waits for its own longest dead time.
    assert np.isnan(model.validate(record).prediction).sum(axis=0).tolist() == [4, 8]
    assert (replace(model, residues=2 * RESIDUES).score(record) < 20).all()
    assert (model.score(record, u0=1, y0=0) < 50).all()
    assert model.validate(record).cross_correlation.shape[1:] == (2, 2)
    with pytest.raises(ValueError, match="order"):
        model.score(replace(record, input_name=model.input_name[::-1]))
    with pytest.raises(ValueError, match="1 outputs and 1 inputs"):
        model.score(record.channel(0, 0))


def test_it_prints_and_plots_names_as_plain_text():
    model = built(DELAYS[2])
    text = str(model)
    assert "\x1b" not in text and "lag 5 s" in text and "damping 0.141" in text and "90.0 %" in text
    figure = model.plot(rcp.Record(U, model.simulate(U), 0.5, input_name=model.input_name))
    figure.canvas.draw()  # raises if a label is read as mathematics
    assert len(figure.axes) == 3 + 4
    plt.close(figure)


def test_a_saved_model_comes_back_whole(tmp_path):
    model = replace(built(DELAYS[2]), warnings=("Poor fit: …",))
    model.save(tmp_path / "m.json")
    loaded = rcp.load_model(tmp_path / "m.json")
    for field in fields(model):
        assert_equal(getattr(loaded, field.name), getattr(model, field.name))


def test_a_version_2_file_still_opens():
    model = rcp.load_model(VERSION_2)
    assert (model.order, model.input_name, model.time_unit) == (4, ("steam", "reflux"), "s")
    assert_allclose(
        model.impulse(99)[:, 0, 1], true_impulse([-1], lags(20), 6.7, 100)[1:], atol=3e-3
    )
    assert_allclose(model.gain, [[2, -1], [0.8, 1.5]], rtol=0.03)
    assert (abs(model.delay - [[2.4, 6.7], [10.2, 0.5]]) < 3 * model.stderr["delay"]).all()


def test_an_integrating_channel_needs_version_3_and_still_opens(tmp_path):
    model = rcp.load_model(VERSION_2.with_name("model_version_3.json"))
    assert_equal(model.integrating, [[True], [False]])
    assert_allclose(model.gain, [[0.05], [2]], rtol=0.02)
    assert (abs(model.gain - [[0.05], [2]]) < 3 * model.stderr["gain"]).all()
    assert_allclose(model.time_constants, [9], rtol=0.02)
    assert "integrator" in str(model)

    ramp = model.step_response(20).value[-1, 0, 0]
    assert ramp == pytest.approx(model.gain[0, 0] * (20 - model.delay[0, 0]))
    magnitude, phase = (band.value[0, 0, 0] for band in model.frequency_response(0.01))
    assert magnitude == pytest.approx(model.gain[0, 0] / 0.01)
    assert phase == pytest.approx(-90 - np.degrees(0.01 * model.delay[0, 0]))
    simulated = control.forced_response(model.to_control(), U=U[:, 0]).outputs.T
    assert_allclose(simulated, model.respond(U[:, :1], model.dt), atol=1e-9)
    plt.close(model.plot())

    path = tmp_path / "m.json"
    for each, version in ((model, 3), (model, 3), (rcp.load_model(VERSION_2), 2)):
        each.save(path)
        assert json.loads(path.read_text())["format_version"] == version


@pytest.mark.parametrize(
    "change",
    [
        {"modes": [[1, 0]] * 4},
        {"modes": [[0, 0]] * 4},
        {"modes": [[-1, 0]] * 5000},
        {"modes": [[None, 0]] * 4},
        {"residues": []},
        {"delay": [[1e308, 0], [0, 0]]},
        {"scatter": [[[[1]]] * 2] * 2},
        {"input_name": [1, 2]},
        {"candidates": [3]},
    ],
)
def test_a_damaged_file_is_refused(change, tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(VERSION_2.read_text()) | change))
    with pytest.raises(ValueError, match="damaged"):
        rcp.load_model(tmp_path / "m.json")
