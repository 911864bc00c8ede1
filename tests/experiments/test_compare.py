"""`compare` against single solves and counted calls, and its tables and figures."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_array_equal

import rcp_lib as rcp
from rcp_lib import plots
from rcp_lib.experiments.setting import PAPER_SETTING

plt.switch_backend("agg")
QUIET = {"n_jobs": 1, "progress": False}
WIDE = replace(PAPER_SETTING, runs=6, columns=20, seed=3)
FULL = rcp.Configuration(rcp.SelfAdaptive(), memory=5)
CONSTANT = rcp.Configuration(rcp.Constant())
DESCENT = rcp.Configuration(rcp.SufficientDescent(), memory=5)
Y = np.array([3.0, 0.2, -2.0, 0.1])


def l0_split(unit=1.0):
    return (
        lambda v, beta: (unit * Y + beta * v) / (unit + beta),
        lambda v, beta: np.where(v**2 > unit / beta, v, 0),
        np.zeros(4),
    )


def problems_of(setting):
    return [setting.problem(test.u, test.y) for test in map(setting.test, range(setting.runs))]


@pytest.fixture(scope="module")
def mixed():
    problems = {"relay": WIDE, "l0": [l0_split(unit) for unit in (1e-3, 1, 1e3)]}
    return rcp.compare([FULL, CONSTANT, DESCENT], problems, budget=200, **QUIET)


def test_a_setting_gets_the_work_that_a_study_finds():
    comparison = rcp.compare([FULL, CONSTANT], WIDE, beta0=[1, 10], budget=120, **QUIET)
    for each in (FULL, CONSTANT):
        for column, beta0 in enumerate((1, 10)):
            alone = replace(each, beta0=beta0)
            options = {"columns": 20, "seed": 3, "iterations": 120, "configurations": [alone]}
            found = rcp.run_study(6, **options, **QUIET)[alone].to_small
            assert_array_equal(comparison[each][:, column], np.where(found <= 120, found, np.inf))
    assert set(comparison.endings.ravel()) == {"solved", "budget spent"}


def test_every_rule_starts_from_the_same_multiples_of_the_scale():
    first = {}

    @dataclass(frozen=True)
    class Spy:
        name: str

        def next_beta(self, step):
            if step.iteration == 0:
                first.setdefault(self.name, []).extend(step.beta)
            return step.beta

    spies = [rcp.Configuration(Spy("a"), 3), rcp.Configuration(Spy("b"), 50)]
    problem = problems_of(WIDE)[0]
    louder = rcp.Problem(10 * problem.phi, 10 * problem.y, 20)
    with pytest.warns(UserWarning, match=r"own beta0 \(3\)"):
        comparison = rcp.compare(spies, [problem, louder, l0_split(1e3)], budget=20, **QUIET)
    curvature = 2 * np.mean(np.sum(problem.phi**2, axis=0)) / 20
    assert comparison.scales == pytest.approx([curvature, 100 * curvature, 1e3], rel=0.05)
    assert first["a"] == first["b"] == list(np.outer(comparison.scales, [0.1, 1, 10]).ravel())
    assert comparison.runs()["beta0"].tolist() == 2 * first["a"]


def test_the_unit_of_the_output_changes_no_work():
    problems = problems_of(WIDE)[:2]
    scaled = [each.with_outputs(unit * each.y) for unit in (1, 1e-5, 1e4) for each in problems]
    work = rcp.compare([CONSTANT], scaled, starts=[1, 2], **QUIET).work.reshape(3, -1)
    assert np.isfinite(work).all() and work.min() > 20 and (work == work[0]).all()


@pytest.mark.parametrize("rule", [rcp.SelfAdaptive(), rcp.SpectralGap(), rcp.SufficientDescent()])
def test_the_work_on_a_split_is_every_call_of_an_update(rule):
    lasso, calls = rcp.benchmark_problems(1)[0], []

    def counted(name):
        return lambda v, beta: calls.append(name) or getattr(lasso, name)(v, beta)

    split = replace(lasso, x_step=counted("x_step"), z_step=counted("z_step"))
    rcp.solve_split(split.x_step, split.z_step, split.start, max_iterations=1, memory=0)
    for_the_scale = [calls.count(name) for name in ("x_step", "z_step")]
    calls.clear()
    comparison = rcp.compare([rcp.Configuration(rule, memory=5)], split, starts=1, **QUIET)
    in_all = [calls.count(name) for name in ("x_step", "z_step")]
    assert comparison.work.item() == np.subtract(in_all, for_the_scale).max()


def test_a_rule_pays_for_the_steps_that_it_tries_on_the_papers_problem():
    class Trying:
        def next_beta(self, step):
            for factor in (0.5, 2):
                rcp.admm_step(step.problem, step.before, factor * step.beta)
            return step.beta

    work = rcp.compare([CONSTANT, rcp.Configuration(Trying())], WIDE, beta0=10, **QUIET).work
    assert np.isfinite(work).all()
    assert_array_equal(work[1], 3 * work[0] - 2)


def test_a_higher_minimum_is_not_solved():
    def cost(x):
        return np.sum((x - Y) ** 2) / 2 + np.sum(np.abs(x) > 1e-3) / 2

    judged = rcp.SplitProblem(*l0_split(), cost=cost, reference=1.025)
    comparison = rcp.compare([CONSTANT], [judged, l0_split()], beta0=[1, 30], **QUIET)
    assert comparison.endings[0].tolist() == [["solved", "higher minimum"], ["solved"] * 2]


def test_a_least_cost_of_zero_can_be_met():
    x_step, _, x0 = l0_split()
    exact = rcp.SplitProblem(x_step, lambda v, _: v, x0, None, lambda x: np.sum((x - Y) ** 2), 0)
    assert np.isfinite(rcp.compare([CONSTANT], exact, starts=1, **QUIET).work).all()


def test_a_run_that_breaks_down_costs_no_other():
    class Leap:
        def next_beta(self, step):
            return 1e60 * step.beta

    x_step, z_step, x0 = l0_split()

    def fragile(v, beta):
        return x_step(v, beta) if beta < 1e40 else 1 / 0

    with pytest.warns(UserWarning, match="1 runs ended in an error.*Leap on problem 1.*ZeroDiv"):
        problems = [problems_of(WIDE)[0], (fragile, z_step, x0)]
        comparison = rcp.compare([FULL, rcp.Configuration(Leap())], problems, starts=1, **QUIET)
    assert comparison.endings[..., 0].tolist() == [["solved"] * 2, ["diverged", "error"]]
    assert "0 % (0 to 84)" in str(comparison)


def test_workers_change_nothing(mixed):
    problems = {"relay": WIDE, "l0": [l0_split(unit) for unit in (1e-3, 1, 1e3)]}
    shared = rcp.compare(mixed.configurations, problems, budget=200, n_jobs=2)
    assert shared.runs().equals(mixed.runs())


def test_the_tables_agree_with_the_runs(mixed):
    runs, table = mixed.runs(), mixed.table("kind", against=CONSTANT)
    assert len(runs) == 3 * 9 * 3
    for (kind, label), part in runs.groupby(["kind", "configuration"]):
        row = table.loc[kind, label]
        assert row.solved == (part.ending == "solved").mean()
        assert row.work_low <= row.work == np.median(part.work) <= row.work_high
    lead = np.sign(np.nan_to_num(mixed["constant"]) - np.nan_to_num(mixed[FULL])).sum(axis=1)[:6]
    row = table.loc["relay", "self-adaptive + Anderson"]
    assert (row.wins, row.losses, row.ties) == (sum(lead > 0), sum(lead < 0), sum(lead == 0))
    assert mixed.table("start").loc[0.1].equals(mixed.only(start=0.1).table())
    assert "seed 3" not in str(mixed.only(kind="l0"))
    assert "seed 3" in str(mixed) and "9, of 2 kinds" in str(mixed)


def test_a_rule_cannot_be_told_from_itself():
    twins = [replace(FULL, label=name) for name in ("one", "_other")]
    comparison = rcp.compare(twins, WIDE, starts=1, **QUIET)
    assert "cannot tell apart" in str(comparison)
    figure = plots.plot_solved(comparison)
    plt.close(figure)
    assert len(figure.legends[0].texts) == 2


def test_the_curves_are_the_shares_that_they_claim(mixed):
    work = mixed.work.reshape(3, -1)
    for draw, bound in ((plots.plot_profiles, work.min(axis=0)), (plots.plot_solved, 1)):
        figure = draw(mixed)
        plots.small_png(figure, dpi=20)
        for line, own in zip(figure.axes[0].lines, work, strict=True):
            for x, y in zip(*line.get_data(), strict=True):
                within = np.isfinite(own) & (own <= x * bound * (1 + 1e-12))
                assert y == pytest.approx(100 * within.mean())
    figure = plots.plot_intervals(mixed)
    plots.small_png(figure, dpi=20)
    shares = mixed.only(start=10).table()["solved"]
    assert figure.axes[0].lines[2].get_xdata() == pytest.approx(100 * shares)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_a_race_that_nobody_finishes_can_be_shown():
    comparison = rcp.compare([FULL, CONSTANT], WIDE, budget=3, **QUIET)
    for draw in (plots.plot_intervals, plots.plot_profiles, plots.plot_solved):
        plots.small_png(draw(comparison), dpi=20)
    assert str(comparison).count("not reached") == 2 and "cannot tell" in str(comparison)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"problems": []}, "problems is empty"),
        ({"problems": ["lasso"]}, "problems holds a str"),
        ({"problems": [(len, len, [1.0])]}, "Problem 0 .* cannot be run: z_step"),
        ({"configurations": [rcp.Constant()]}, "list of at least one Configuration"),
        ({"starts": [1, 0]}, "starts is 0"),
        ({"beta0": []}, "beta0 is empty"),
        ({"beta0": 1, "starts": 1}, "only one"),
        ({"budget": 0}, "budget is 0"),
        ({"against": "mine"}, "'mine' is not in the comparison"),
    ],
)
def test_bad_arguments_are_named(bad, message):
    with pytest.raises(ValueError, match=message):
        rcp.compare(**{"configurations": [CONSTANT], "problems": [l0_split()], **QUIET, **bad})


def test_the_benchmark_problems_are_the_published_ones():
    problems = rcp.benchmark_problems(each=1, seed=0)
    references = [1.85192, 0.330613, 0.843348, 9.96542, 1.67311]
    references += [0.0265222, 0.113931, 42.7495, 0.156421, 0.292808]
    assert [each.reference for each in problems] == pytest.approx(references, rel=1e-5)
    assert rcp.benchmark_problems(each=2)[2].reference == problems[1].reference
