"""Saved studies and comparisons. The files in `fixtures/` are never rewritten."""

import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt

import rcp_lib as rcp
from rcp_lib import plots
from rcp_lib.__main__ import main
from rcp_lib.experiments.setting import PAPER_SETTING
from rcp_lib.report import check_study_folder, final_values, write_comparison, write_study

plt.switch_backend("agg")
FIXTURES = Path(__file__).parents[1] / "fixtures"
LOADERS = {"study": rcp.load_study, "comparison": rcp.load_comparison}


class Grow:
    def __init__(self, factor):
        self.factor = factor

    def next_beta(self, step):
        return self.factor * step.beta


CHOSEN = [
    rcp.Configuration(rcp.SelfAdaptive(), memory=5),
    rcp.Configuration(rcp.Multiplicative(1.05, np.inf), memory=np.int64(2), label="no ceiling"),
    rcp.Configuration(Grow(1.02)),
    rcp.Configuration(Grow(1e40), label="wild"),
]


def a_study():
    options = {"iterations": 120, "columns": 20, "seed": np.int64(7), "n_jobs": 1}
    return rcp.run_study(3, configurations=CHOSEN, **options)


def a_comparison():
    problems = [replace(PAPER_SETTING, runs=6, columns=20), rcp.benchmark_problems(1, seed=4)[:2]]
    return rcp.compare(CHOSEN, problems, starts=[0.1, 1], against="no ceiling", n_jobs=1)


def test_a_study_comes_back_whole(tmp_path):
    study = a_study()
    study.save(tmp_path / "mine")
    loaded = rcp.load_study(tmp_path / "mine")
    assert (loaded.setting, loaded.version) == (study.setting, rcp.__version__)
    np.testing.assert_equal(loaded.baselines, study.baselines)
    for each in CHOSEN:
        without = {"configuration": None}
        np.testing.assert_equal(vars(loaded[each]) | without, vars(study[each]) | without)
    assert final_values(loaded) == final_values(study)
    assert str(rcp.check_claims(loaded)) == str(rcp.check_claims(study))
    pictures = [plots.small_png(plots.plot_cost(each), dpi=30) for each in (study, loaded)]
    assert pictures[0] == pictures[1]
    with pytest.raises(ValueError, match=r"only the name of Grow\(factor=1.02\)"):
        rcp.run_study(1, configurations=[loaded[CHOSEN[2]].configuration], n_jobs=1)


def test_a_comparison_comes_back_whole(tmp_path):
    comparison = a_comparison()
    comparison.save(tmp_path / "mine.npz")
    loaded = rcp.load_comparison(tmp_path / "mine.npz")
    assert loaded.runs().equals(comparison.runs()) and str(loaded) == str(comparison)
    assert loaded.sources == comparison.sources and loaded.version == rcp.__version__
    assert loaded.configurations[:2] == tuple(CHOSEN[:2])
    np.testing.assert_equal(loaded[CHOSEN[2]], comparison[CHOSEN[2]])


def test_the_files_of_format_1_open():
    study = rcp.load_study(FIXTURES / "study_version_1.npz")
    assert (study.setting.seed, study.setting.columns, study.version) == (7, 20, "0.4.0")
    assert study[CHOSEN[0]].to_small.tolist() == [61, 55, 59]
    assert study["wild"].diverged == 3 and study["no ceiling"].configuration == CHOSEN[1]
    assert study[CHOSEN[2]].beta.median[-1] == pytest.approx(1.02**119)
    comparison = rcp.load_comparison(FIXTURES / "comparison_version_1.npz")
    assert comparison.table()["work"].tolist() == [70.5, 150.5, 138.0, np.inf]
    assert comparison.sources[-1] == "benchmark_problems(each=1, seed=4)"
    assert (comparison.against, comparison.kinds[-1]) == ("no ceiling", "l0 regression")


def rewritten(kind, path, header=(), **arrays):
    with np.load(FIXTURES / f"{kind}_version_1.npz") as file:
        entries = dict(file)
    entries["header"] = json.dumps(json.loads(entries["header"].item()) | dict(header))
    np.savez(path, **{k: v for k, v in (entries | arrays).items() if v is not None})
    return path


class Planted:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("kind", LOADERS)
def test_a_damaged_or_foreign_file_is_refused_in_words(kind, tmp_path):
    path, sound = tmp_path / "file.npz", (FIXTURES / f"{kind}_version_1.npz").read_bytes()
    other = next(each for each in LOADERS if each != kind)
    trap = Planted(tmp_path / "ran")
    unknown = [{"rule": {"class": "eval", "parameters": {}}, "beta0": 1, "memory": 0, "label": ""}]
    for spoil, message in [
        (lambda: None, "Cannot read"),
        (lambda: path.write_bytes(b""), "not a whole .npz"),
        (lambda: path.write_bytes(sound[:-30]), "not a whole .npz"),
        (lambda: path.write_bytes(sound[:300] + b"\0\0" + sound[302:]), "is damaged"),
        (lambda: path.write_bytes(pickle.dumps(trap)), "not a whole .npz"),
        (lambda: shutil.copy(FIXTURES / "model_version_1.json", path), "not a whole .npz"),
        (lambda: np.savez(path, x=1), "lacks 'header'"),
        (lambda: shutil.copy(FIXTURES / f"{other}_version_1.npz", path), f"Use rcp.load_{other}"),
        (lambda: rewritten(kind, path, {"format_version": 2}), "newer than this release"),
        (lambda: rewritten(kind, path, {"format": "other"}), '"format" is not'),
        (lambda: rewritten(kind, path, {"configurations": unknown}), "no rule 'eval'"),
        (lambda: rewritten(kind, path, beta=None), "lacks 'beta'"),
        (lambda: rewritten(kind, path, beta=np.ones(3)), "beta should hold numbers of shape"),
        (lambda: rewritten(kind, path, beta=np.array([trap])), "Object arrays"),
    ]:
        spoil()
        with pytest.raises(ValueError, match=message):
            LOADERS[kind](path)
    assert not trap.path.exists()


@pytest.mark.parametrize("kind", LOADERS)
def test_a_save_replaces_only_its_like(kind, tmp_path):
    result, path = LOADERS[kind](FIXTURES / f"{kind}_version_1.npz"), tmp_path / "file.npz"
    other = next(each for each in LOADERS if each != kind)
    for make in [
        lambda: path.write_text("my notes"),
        lambda: shutil.copy(FIXTURES / f"{other}_version_1.npz", path),
        lambda: rewritten(kind, path, notes=np.ones(2)),
        lambda: rewritten(kind, path, {"notes": "mine"}),
        lambda: rewritten(kind, path, {"format_version": 2}),
    ]:
        make()
        before = path.read_bytes()
        with pytest.raises(ValueError, match=f"is not a saved {kind}"):
            result.save(path)
        assert path.read_bytes() == before
    result.save(path, overwrite=True)
    result.save(path)
    assert LOADERS[kind](path).version == result.version


@pytest.mark.slow
def test_the_command_draws_a_saved_study_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FIXTURES / "study_version_1.npz", "saved.npz")
    monkeypatch.setattr("rcp_lib.experiments.command.run_study", None)
    monkeypatch.setattr("rcp_lib.report.critical_penalties", lambda setting: [4])
    assert main(["study", "--replot", "saved.npz", "--format", "svg"]) == 0
    assert "Grow(factor=1.02)" in capsys.readouterr().out
    assert b"<svg" in Path("figures/cost.svg").read_bytes() and not list(Path().rglob("*.png"))
    check_study_folder("figures", overwrite=False, formats=["svg"])
    assert rcp.load_study("figures/study.npz")[CHOSEN[0]].to_small.tolist() == [61, 55, 59]
    assert main(["study", "--replot", "saved.npz", "--runs", "100"]) == 2
    assert "Leave out --runs" in capsys.readouterr().err


def test_figures_that_another_study_left_are_pointed_out(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "small_png", lambda figure: plt.close(figure) or b"%")
    study = rcp.load_study(FIXTURES / "study_version_1.npz")
    write_study(replace(study, outcomes=study.outcomes[1:]), tmp_path, results=True)
    with pytest.warns(UserWarning, match="still holds study.npz from another study"):
        write_study(replace(study, outcomes=study.outcomes[2:]), tmp_path)


def test_a_comparison_is_drawn_for_print(tmp_path):
    comparison = rcp.load_comparison(FIXTURES / "comparison_version_1.npz")
    paths = write_comparison(comparison, tmp_path, formats="pdf")
    assert [path.name for path in paths] == ["intervals.pdf", "profiles.pdf", "solved.pdf"]
    assert all(path.read_bytes().startswith(b"%PDF") for path in paths)
    assert b"/Type3" not in paths[0].read_bytes()
    assert b"CreationDate" not in paths[0].read_bytes()
    with pytest.raises(ValueError, match="formats is 'jpg'"):
        write_comparison(comparison, tmp_path, formats="jpg")


def test_the_tables_of_the_last_release_may_be_replaced(tmp_path):
    shutil.copy(FIXTURES / "claims_6479d92.txt", tmp_path / "claims.md")
    assert check_study_folder(tmp_path, overwrite=False) == tmp_path
