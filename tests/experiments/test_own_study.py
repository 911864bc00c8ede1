"""A study of one's own: another plant, and configurations that the paper does not have."""

import csv

import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import signal

import rcp_lib as rcp
from rcp_lib import plots
from rcp_lib.__main__ import main
from rcp_lib.experiments.configurations import EXPERIMENTS, PAPER_CONFIGURATIONS
from rcp_lib.experiments.study import Setting
from rcp_lib.report import write_study

plt.switch_backend("agg")
FULL = rcp.Configuration(rcp.SelfAdaptive(), 1, 5)
QUICK = {"iterations": 2, "configurations": [FULL], "n_jobs": 1}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("num", "den", "delay", "dt", "zeros", "free"),
    [
        ((1,), (4, 5, 1), 3, 0.5, 6, 0),
        ((1,), (4, 5, 1), 3.2, 0.5, 6, 1),
        ((-2,), (0.4, 1), 0.3, 0.1, 3, 0),  # 0.3 / 0.1 is just under 3
        ((1,), (0.5, 1), 0.56, 0.08, 7, 0),  # and 0.56 / 0.08 just over 7
        ((-1, 1), (1, 3, 3, 1), 0.1, 0.5, 0, 1),
    ],
)
def test_without_noise_any_plant_is_found(num, den, delay, dt, zeros, free):
    shape = {"dt": dt, "samples": 120, "taps": 130, "columns": 30, "rank": len(den) - 1}
    options = QUICK | {"iterations": 60, "noise": 0, "balanced": True}
    study = rcp.run_study(1, plant=rcp.Plant(num, den, delay), **shape, **options)
    assert (study.setting.delay_samples, study.setting.free_taps) == (zeros, free)
    assert study[FULL].fit[0] > 99.9

    test, fine = study.setting.test(0), 50
    late = np.r_[np.zeros(round(delay / dt * fine)), np.repeat(test.u, fine)][: 120 * fine]
    _, y, _ = signal.lsim((num, den), late, np.arange(120 * fine) * dt / fine, interp=False)
    assert_allclose(test.y, y[::fine], atol=1e-9)
    assert not test.y[: zeros + 1].any() and test.y[zeros + 1]


def test_the_released_setting_means_the_papers_plant():
    setting = Setting(12, iterations=500, noise=0.1, seed=0, columns=7, rank=2, balanced=False)
    assert_allclose(setting.test(3).y, rcp.relay_test(seed=np.random.default_rng([0, 3])).y)
    assert "(0.2 s + 1) exp(-3 s) / (1.5 s^2 + 0.6 s + 1), 100 samples 0.5 s" in str(setting)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plant": rcp.Plant((1,), (1, 2, 1), 25)}, "cannot make .* oscillate"),
        ({"plant": rcp.Plant((1,), (1, -1), 3)}, "cannot make .* oscillate"),
        ({"plant": rcp.Plant((1,), (0.01, -1), 3)}, "runs away"),
        ({"plant": rcp.Plant(delay=30)}, "delay of 30 s leaves nothing of 60 taps"),
        ({"plant": ((1,), (1, 1), 2)}, "Pass a Plant"),
        ({"dt": 0}, "dt is 0"),
        ({"samples": 10**9}, "samples is"),
        ({"taps": 12}, "do not suit 6 taps"),
        ({"taps": 10**6}, "taps is"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_impossible_setting_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rcp.run_study(1, **QUICK | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plant": rcp.Plant((1,), (40, 41, 1), 2)}, "outlasts 60 taps"),
        ({"plant": rcp.Plant((1,), (1, 1, 0), 1)}, "outlasts 60 taps"),
        ({"taps": 25}, "outlasts 25 taps"),
        ({"plant": rcp.Plant((1,), (2, 1), 0), "rank": 1}, "chatters"),
        ({"plant": rcp.Plant((1,), (2, 1), 2)}, "order 1, and rank is 2"),
    ],
)
def test_a_misleading_setting_gets_one_warning(options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        rcp.run_study(1, **QUICK | options)
    assert [each.filename for each in caught] == [__file__]


@pytest.fixture
def drawn(monkeypatch):
    """Return the texts of each figure that is saved, in place of its pixels."""
    texts = []

    def note(figure):
        found = [*figure.texts, *figure.axes[0].get_yticklabels()]
        found += [text for legend in figure.legends for text in legend.texts]
        texts.append(" | ".join(text.get_text().replace("\n", " ") for text in found))
        plt.close(figure)
        return b"%PDF, which is quickly made"

    monkeypatch.setattr(plots, "small_png", note)
    return texts


class Grow:
    def __init__(self, factor):
        self.factor = factor

    def next_beta(self, step):
        return self.factor * step.beta


MINE = [rcp.Configuration(rule) for rule in (Grow(1.1), Grow(1.2), rcp.BarzilaiBorwein())]
LABELS = ["Grow(factor=1.1), β0 = 1", "Grow(factor=1.2), β0 = 1", "Barzilai-Borwein, β0 = 1"]


@pytest.mark.parametrize(
    ("beside", "figures"),
    [(PAPER_CONFIGURATIONS, 8), ([], 3), ([FULL, EXPERIMENTS["constant"][1]], 5)],
)
def test_own_configurations_and_the_setting_are_in_every_output(beside, figures, drawn, tmp_path):
    study = rcp.run_study(1, **QUICK | {"configurations": [*beside, *MINE], "noise": 0.03})
    write_study(study, tmp_path)
    labels = LABELS if figures == 8 else LABELS + [each.label for each in beside]
    claims = (tmp_path / "claims.md").read_text("utf-8")
    assert len(drawn) == figures
    for text in (*drawn, claims):
        assert all(label in text for label in labels) and str(study.setting) in text
    rows = list(csv.DictReader((tmp_path / "final_values.csv").read_text().splitlines()))
    assert {label.replace("β", "beta") for label in labels} <= {row["method"] for row in rows}
    assert {row["setting"] for row in rows} == {str(study.setting)}
    assert len(write_study(study, tmp_path)) == figures + 2  # they are recognised as ours


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "stated"),
    [
        ("--num -1 2 --den 1 3 3 1", "(-1 s + 2) exp(-1.1 s) / (1 s^3 + 3 s^2 + 3 s + 1)"),
        ("--num -1e-1 2 --den 1 3 3 1", "(-0.1 s + 2) exp(-1.1 s) / (1 s^3 + 3 s^2 + 3 s + 1)"),
        ("--num -.5,2 --den 1 3 3 1", "(-0.5 s + 2) exp(-1.1 s) / (1 s^3 + 3 s^2 + 3 s + 1)"),
        ("--den 1,3,3,1", "1 exp(-1.1 s) / (1 s^3 + 3 s^2 + 3 s + 1)"),
    ],
)
def test_the_command_has_a_flag_for_the_whole_setting(plant, stated, drawn, tmp_path, capsys):
    flags = "--delay 1.1 --dt 0.25 --samples 90 --taps 70 --noise 0.02 --rank 3 --columns 9"
    flags += " --balanced --runs 1 --iterations 2 --seed 4 --jobs 1"
    assert main(["study", *plant.split(), *flags.split(), "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    assert err == "" and "this is another" in " ".join(out.split())
    assert (
        f"of {stated}, 90 samples 0.25 s apart, with noise of standard deviation 0.02, seed 4; 70 "
        "taps, the first 4 zero, the next outside the Hankel matrix; 9 columns; rank 3; balanced"
    ) in " ".join(out.split())


def test_the_command_passes_on_the_sentences(drawn, tmp_path, capsys):
    words = ["study", "--runs=1", "--iterations=2", "--jobs=1", f"--out={tmp_path / 'new'}"]
    assert main([*words, "--delay", "25"]) == 2
    assert "cannot make" in capsys.readouterr().err and not list(tmp_path.iterdir())
    assert main([*words, "--taps", "25"]) == 0
    assert capsys.readouterr().err.startswith("warning: The response")
