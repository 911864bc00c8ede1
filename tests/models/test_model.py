import json
from dataclasses import fields, replace
from pathlib import Path

import control
import matplotlib
import numpy as np
import pytest
from known_plants import lags, record, resonance, respond, step, switching, true_impulse
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_equal

import rcp_lib as rcp
from rcp_toolbox.models.transfer import Transfer

matplotlib.use("agg")
DEN = np.polymul(lags(12), resonance(0.3, 0.3))
VERSION_1 = Path(__file__).parents[1] / "fixtures" / "model_version_1.json"


def simulated(seed):
    rng = np.random.default_rng(seed)
    u = switching(rng, 400, 6)
    return rcp.Record(
        u + 10, record(rng, DEN, 3.4, u, [-2]) + 50, 0.5, 10, None, "a$_$", "<b>$^", "s"
    )


@pytest.fixture(scope="module")
def model():
    return rcp.identify(simulated(0))


def transfer(num, den, delay, dt=0.5):
    size = len(num) + len(np.trim_zeros(den))
    return Transfer(np.array(num, float), np.array(den, float), delay, dt, np.eye(size))


SYSTEMS = [
    ([3, 1], DEN, 1.3),
    ([2], [4, 1, 0], 2.0),
    ([5, 1], [2, 1], 0),
    ([5, 1], [2, 1], 1.2),
    ([1], lags(*[150] * 6), 0),
]


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_impulse_response_and_python_control_match_the_truth(system):
    plant, u = transfer(*system), np.random.default_rng(0).standard_normal(900)
    truth = true_impulse(*system, 900, 0.5)
    assert_allclose(plant.impulse(899), truth[1:], atol=1e-9 * np.abs(truth).max())
    assert plant.to_control().dt == 0.5
    output = control.forced_response(plant.to_control(), U=u).outputs
    assert_allclose(output, respond(truth, u), atol=1e-8 * np.abs(output).max())


@pytest.mark.parametrize("system", SYSTEMS[:4])
def test_the_frequency_response_and_pade_match_the_formula(system):
    (num, den, delay), omega = system, np.geomspace(0.01, 1, 200)
    exact = np.polyval(num, 1j * omega) / np.polyval(den, 1j * omega) * np.exp(-1j * omega * delay)
    magnitude, phase = transfer(*system).frequency_response(omega)
    assert_allclose(magnitude.value, np.abs(exact))
    assert_allclose(phase.value, np.degrees(np.unwrap(np.angle(exact))))
    assert_allclose(transfer(*system).to_control(pade=6)(1j * omega), exact, rtol=1e-8)


def test_derived_errors_match_a_sample_from_the_covariance(model):
    mean = np.r_[model.num, model.den[:-1], model.delay]
    draws = np.random.default_rng(0).multivariate_normal(mean, model.covariance, 600)
    plants = [transfer(x[:1], np.r_[x[1:-1], 1], x[-1]) for x in draws]
    for name in ("time_constants", "natural_frequencies", "damping"):
        assert_allclose(np.std([getattr(p, name) for p in plants], 0), model.stderr[name], rtol=0.1)
    band = model.step_response(20)
    spread = np.std([p.respond(np.ones(501), 0.04) for p in plants], axis=0)
    assert_allclose(1.96 * spread[100:], (band.upper - band.value)[100:], rtol=0.1)


def test_fit_is_that_of_simulate(model):
    y = simulated(0).y
    error = y - model.simulate(simulated(0).u)
    assert model.fit == pytest.approx(
        100 * (1 - np.linalg.norm(error) / np.linalg.norm(y - y.mean()))
    )
    assert_allclose(model.simulate([10, 10]), 50, atol=0.02)


def test_a_model_is_scored_on_other_records(model):
    other = simulated(1)
    assert model.score(other) > 96
    assert model.score(rcp.Record(other.u[150:], other.y[150:] - 9, 0.5)) > 96
    assert model.score(other, y0=51) < 50
    assert model.score(replace(other, y=-other.y)) < 0
    tests = model.validate(other)
    assert np.mean(np.abs(tests.cross_correlation) > tests.bound) < 0.05
    late = replace(model, delay=model.delay + 0.5).validate(other)
    assert late.autocorrelation[1] > 0.5
    assert late.lags[np.argmax(np.abs(late.cross_correlation))] > 0


def exactly(model, num, den, delay):
    return replace(model, **vars(transfer(num, den, delay, 1.0)))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("num", "den"), [([2], lags(9)), ([3, 1], DEN), ([2], [4, 1, 0])])
def test_only_the_exact_model_scores_100_on_a_record_in_motion(model, num, den, seed):
    rng = np.random.default_rng(seed)
    u, delay = switching(rng, 600, 7), rng.uniform(10, 90)
    moving = rcp.Record(u[300:], record(rng, den, delay, u, num, level=0)[300:] + 5)
    tests = exactly(model, num, den, delay).validate(moving)
    assert tests.fit == pytest.approx(100, abs=1e-4)
    assert np.isnan(tests.prediction).sum() <= np.ceil(delay)
    assert exactly(model, 2 * np.array(num), den, delay).score(moving) < 90
    assert exactly(model, num, den, delay + 14).score(moving) < 90


def test_every_reading_counts_on_a_record_from_rest(model):
    u = switching(np.random.default_rng(0), 300, 7) * step(300)
    resting = rcp.Record(u, record(np.random.default_rng(1), lags(9), 40.5, u))
    assert np.isfinite(exactly(model, [1], lags(9), 40.5).validate(resting).prediction).all()


@pytest.mark.parametrize("delay", [30, 60, 99, 150, 195, 400])
@pytest.mark.parametrize("level", [0, 0.01])
def test_too_long_a_dead_time_does_not_hide_a_step_response(model, delay, level):
    u = step(200)
    y = record(np.random.default_rng(0), lags(20), 3, u, level=level)
    assert exactly(model, [1], lags(20), delay).score(rcp.Record(u, y)) < 80


def test_a_model_prints_as_an_engineer_writes_it(model):
    first = rcp.identify(step(90), record(np.random.default_rng(0), [8, 1], 2.5, step(90), [3], 0))
    assert str(first).splitlines()[0] == "u -> y:  G(s) = 3 exp(-2.5 s) / (8 s + 1)"
    assert r"\dfrac{3}{8 s + 1}\, e^{-2.5 s}" in first._repr_latex_()
    rows = [line[2:13].strip() for line in str(model).splitlines()[1:]]
    assert rows == ["gain", "lag", "resonance", "damping", "dead time", "fit"]


def test_text_from_a_file_stays_plain(model):
    latex = replace(model, time_unit=r"$\bad}<b>")._repr_latex_()
    assert latex.count("$") == 2 and "<" not in latex and r"\bad" not in latex
    figure = model.plot()
    figure.canvas.draw()  # raises if a label is read as mathematics
    assert len(figure.axes) == 7
    assert any("<b>$^ per a$_$" in axis.get_ylabel() for axis in figure.axes)
    plt.close(figure)


def test_a_saved_model_comes_back_whole(model, tmp_path):
    model = replace(model, warnings=("Poor fit: …",), stderr=model.stderr | {"delay": np.inf})
    model.save(tmp_path / "model.json")
    loaded = rcp.load_model(tmp_path / "model.json")
    for name in {field.name for field in fields(model)} - {"records", "left_out", "refit"}:
        assert_equal(getattr(loaded, name), getattr(model, name))
    figure = loaded.plot()
    assert len(figure.axes) == 3
    plt.close(figure)


def test_a_version_1_file_still_opens():
    model = rcp.load_model(VERSION_1)
    saved = json.loads(VERSION_1.read_text())
    assert (model.order, model.dt, model.u0, model.time_unit) == (3, 0.5, 10, "s")
    assert_allclose([model.gain, model.delay, model.y0], [-2, 1.7, 50], rtol=0.05)
    assert_allclose(model.impulse(99), true_impulse([-2], DEN, 3.4, 100)[1:], atol=0.003)
    assert model.stderr["gain"] == saved["stderr"]["gain"]
    assert [each._asdict() for each in model.candidates] == saved["candidates"]


@pytest.mark.parametrize(
    "change",
    [
        {"format": "other"},
        {"den": [1, 2]},
        {"num": []},
        {"num": "text"},
        {"delay": -1},
        {"dt": None},
        {"covariance": [[1]]},
        {"stderr": {}},
        {"candidates": [3]},
        {"warnings": [3]},
        {"format_version": "1"},
    ],
)
def test_a_damaged_file_is_refused(change, tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(ValueError, match="damaged"):
        rcp.load_model(tmp_path / "m.json")


def test_a_failed_save_leaves_the_earlier_file(model, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "m.json").write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ValueError, match="No space"):
        model.save(tmp_path / "m.json", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
