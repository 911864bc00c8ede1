"""The study against single solves, and its figures and files."""

import csv
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt
from PIL import Image

import rcp_lib as rcp
from rcp_lib import plots
from rcp_lib.experiments import study as study_module
from rcp_lib.experiments import tasks
from rcp_lib.experiments.claims import check_claims
from rcp_lib.experiments.configurations import EXPERIMENTS, PAPER_CONFIGURATIONS, Configuration
from rcp_lib.experiments.study import run_study, solved
from rcp_lib.report import final_values, write_study

plt.switch_backend("agg")
QUIET = {"n_jobs": 1, "progress": False}
FULL = Configuration(rcp.SelfAdaptive(), 1, 5)


class Explode:
    """Ruins the first run of a batch, or all of them."""

    def __init__(self, runs=1):
        self.runs = runs

    def next_beta(self, step):
        doomed = (np.arange(len(step.beta)) < self.runs) & (len(step.beta) > 2)
        return np.where(doomed, np.inf, step.beta)


@pytest.fixture(scope="module")
def tiny():
    return run_study(1, iterations=10, **QUIET)


@pytest.mark.parametrize("balanced", [False, True])
def test_outcomes_match_single_solves_of_the_same_draws(balanced, monkeypatch):
    monkeypatch.setattr(tasks, "BATCH_RUNS", 4)
    chosen = [Configuration(rcp.Multiplicative(), 100), Configuration(rcp.SelfAdaptive(), 10, 3)]
    options = {"iterations": 40, "noise": 0.05, "seed": 3, "columns": 20, "balanced": balanced}
    study = run_study(11, configurations=chosen, **options, **QUIET)
    tests = [rcp.relay_test(noise=0.05, seed=np.random.default_rng([3, run])) for run in range(11)]
    problems = [rcp.Problem.from_signals(t.u, t.y, 60, 6, 20, 2) for t in tests]
    starts = [rcp.kernel_estimate(p.phi, p.y) for p in problems]

    def fits(thetas):
        return [rcp.impulse_fit(np.r_[np.zeros(6), each], tests[0].impulse(60)) for each in thetas]

    least = [np.linalg.pinv(p.phi) @ p.y for p in problems]
    assert study.baselines["least squares"] == pytest.approx(fits(least))
    assert study.baselines["kernel"] == pytest.approx(fits(starts))
    for each in chosen:
        results = [
            rcp.solve(
                p.balanced() if balanced else p, s, each.penalty, each.beta0, each.memory, 40, 0
            )
            for p, s in zip(problems, starts, strict=True)
        ]
        for name in ("primal", "dual", "beta", "evaluations"):
            values = np.array([getattr(result.history, name) for result in results])
            ranked = np.sort(values, axis=0)
            expected = values.sum(0) / 11, ranked[5], ranked[1], ranked[9], values[:, -1]
            for found, wanted in zip(getattr(study[each], name), expected, strict=True):
                np.testing.assert_allclose(found, wanted, rtol=1e-9)
        assert study[each].fit == pytest.approx(fits(result.theta for result in results))
        steps = [
            zip(r.history.evaluations, r.history.primal, r.history.dual, strict=True)
            for r in results
        ]
        small = study.setting.tolerance
        first = [next((n for n, p, d in run if max(p, d) <= small), np.inf) for run in steps]
        assert study[each].to_small.tolist() == first


def test_each_distinct_configuration_is_solved_once(monkeypatch):
    calls = []

    def spy(problems, starts, *options, **keywords):
        calls.append(options)
        return rcp.solve_many(problems, starts, *options, **keywords)

    monkeypatch.setattr(study_module, "solve_many", spy)
    study = run_study(1, iterations=1, **QUIET)
    assert [len(group) for group in EXPERIMENTS.values()] == [4, 6, 4, 4, 4, 4]
    assert len({each.configuration.label for each in study.outcomes}) == 23
    assert len(calls) == len(set(calls)) == 22
    assert all(each in study for each in PAPER_CONFIGURATIONS)
    assert len(check_claims(study, timed=True).claims) == 20


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("progress", [True, False])
def test_the_bar_goes_to_standard_error_if_that_is_a_terminal(
    progress, terminal, capsys, monkeypatch
):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    run_study(2, iterations=1, configurations=[FULL], n_jobs=1, progress=progress)
    out, err = capsys.readouterr()
    assert out == ""
    assert "2/2" in err if progress and terminal else err == ""


@pytest.mark.parametrize(
    "bad",
    [
        {"runs": 0},
        {"runs": 2.5},
        {"iterations": 0},
        {"noise": -1},
        {"seed": -1},
        {"columns": 2},
        {"n_jobs": 0},
        {"n_jobs": "2"},
        {"configurations": []},
        {"configurations": FULL},
        {"configurations": [rcp.Constant()]},
    ],
    ids=str,
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        run_study(**{"runs": 1, "iterations": 1, **QUIET, **bad})


def test_what_a_study_did_not_run_is_refused(tiny):
    with pytest.raises(KeyError, match="did not run"):
        tiny[Configuration(rcp.Constant(), 7)]
    with pytest.raises(ValueError, match="comparison"):
        plots.plot_study(tiny, "comparisn")


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning"
)
@pytest.mark.parametrize("ruined", [1, 3])
def test_diverged_runs_are_counted_and_not_averaged_away(ruined, tmp_path):
    doomed = Configuration(Explode(ruined))
    study = run_study(3, iterations=5, configurations=[doomed], **QUIET)
    outcome = study[doomed]
    assert outcome.diverged == np.isinf(outcome.primal.final).sum() == ruined
    assert outcome.primal.mean[-1] == np.inf
    assert np.isfinite(outcome.primal.median[-1]) == (ruined == 1)
    assert not np.isnan(outcome.primal[:4]).any()
    assert plots.small_png(plots.plot_study(study), dpi=30).startswith(b"\x89PNG")
    write_study(study, tmp_path)
    assert (
        f'"Explode(runs={ruined}), beta0 = 1",3,{ruined},inf'
        in (tmp_path / "final_values.csv").read_text()
    )
    assert {claim.verdict for claim in check_claims(study).claims} == {"not tested"}


def test_an_outcome_counts_the_runs_that_solved_accepts():
    rule = rcp.Configuration(rcp.Constant(), beta0=17)
    study = rcp.run_study(5, configurations=[rule], n_jobs=1, progress=False)
    problems = [study.setting.problem(t.u, t.y) for t in map(study.setting.test, range(5))]
    runs = rcp.solve_many(problems, None, rule.penalty, rule.beta0, memory=0, tolerance=0)
    assert list(study[rule].solved) == list(map(solved, runs))
    assert 0 < study[rule].solved.sum() < 5


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning"
)
def test_the_files_of_a_study_of_one_run(tiny, tmp_path):
    folder, figures = tmp_path / "new" / "figures", plt.get_fignums()
    paths = write_study(tiny, str(folder))
    pictures = {f"{name}.png" for name in [*EXPERIMENTS, "accuracy", "cost"]}
    assert {path.name for path in paths} == pictures | {"claims.md", "final_values.csv"}
    assert sorted(folder.iterdir()) == sorted(paths)
    assert plt.get_fignums() == figures
    for name in pictures:
        with Image.open(folder / name) as picture:
            assert np.asarray(picture.convert("L")).std() > 10
    (tmp_path / "ordinary").touch()
    assert {path.stat().st_mode for path in paths} == {(tmp_path / "ordinary").stat().st_mode}

    lines = (folder / "final_values.csv").read_text().splitlines()
    rows = {row["method"]: row for row in csv.DictReader(lines)}
    assert len(rows) == 25
    written = float(rows["self-adaptive + Anderson, beta0 = 1"]["dual_mean"])
    assert written == pytest.approx(tiny[FULL].dual.final[0], rel=1e-3)
    assert check_claims(tiny).markdown() in (folder / "claims.md").read_text(encoding="utf-8")


def test_every_table_counts_a_rippling_run_alike():
    rippling = Configuration(rcp.Multiplicative(), 10)
    study = run_study(6, configurations=[rippling], **QUIET)
    outcome = study[rippling]
    count = np.isfinite(outcome.to_small).sum()
    assert count > np.sum(outcome.residual <= 1e-8)
    assert outcome.solved.sum() == final_values(study)[0]["runs_reaching_1e-08"] == count
    assert check_claims(study).own[0][1].startswith(f"{count} of 6, or ")


class Run:
    def __init__(self, factor):
        self.factor = factor

    def next_beta(self, step):
        return self.factor * step.beta


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rule", [rcp.SpectralRadius(), Run(30), Run(1 / 30)], ids=["a", "b", "c"])
def test_a_runaway_leaves_the_other_curves_in_view(rule):
    study = run_study(2, iterations=250, configurations=[FULL, Configuration(rule)], **QUIET)
    problem = study.setting.problem(study.setting.test(0).u, study.setting.test(0).y)
    runs = {str(each): (each, rcp.solve(problem, None, each)) for each in (FULL.penalty, rule)}
    for figure in plots.plot_study(study, beta=True), plots.plot_cost(study), plots.plot_runs(runs):
        plots.small_png(figure, dpi=20)
        for axis in figure.axes:
            low, high = np.log10(axis.get_ylim())
            sound = np.log10(axis.lines[0].get_ydata())
            assert low <= sound.min() and sound.max() <= high < low + np.ptp(sound) + 10


def test_ctrl_c_between_the_renames_leaves_no_mixture(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "small_png", lambda figure: plt.close(figure) or b"%later")
    study = replace(tiny, outcomes=tiny.outcomes[:1])
    paths = write_study(study, tmp_path, results=True)
    wanted = [path.read_bytes() for path in paths]
    for path in paths:
        path.write_bytes(b"earlier")
    rename, calls = Path.replace, []

    def interrupted(draft, path):
        calls.append(path)
        if len(calls) == 2:
            raise KeyboardInterrupt
        rename(draft, path)
        if len(calls) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt, match="All the new files"):
        write_study(study, tmp_path, results=True, overwrite=True)
    assert [path.read_bytes() for path in paths] == wanted
    assert sorted(tmp_path.iterdir()) == sorted(paths)


@pytest.mark.parametrize(
    ("mishap", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, ValueError)]
)
def test_a_write_cut_short_leaves_the_earlier_files(tiny, tmp_path, monkeypatch, mishap, raised):
    for name in ("constant.png", "claims.md"):
        (tmp_path / name).write_bytes(b"earlier")
    written = []

    def cut_short(descriptor):
        written.append(descriptor)
        if len(written) == 4:
            raise mishap

    monkeypatch.setattr(plots, "small_png", lambda figure: plt.close(figure) or b"later")
    monkeypatch.setattr("os.fsync", cut_short)
    with pytest.raises(raised):
        write_study(replace(tiny, outcomes=tiny.outcomes[:1]), tmp_path, overwrite=True)
    assert sorted(os.listdir(tmp_path)) == ["claims.md", "constant.png"]
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {b"earlier"}
