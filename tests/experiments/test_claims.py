"""The paper's claims, against made-up outcomes and in other units."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot as plt

import rcp_lib as rcp
from rcp_lib import plots
from rcp_lib.experiments.claims import check_claims
from rcp_lib.experiments.configurations import EXPERIMENTS
from rcp_lib.experiments.critical import critical_penalties, expected_critical_penalty
from rcp_lib.experiments.setting import PAPER_SETTING
from rcp_lib.experiments.study import Curve, run_study

plt.switch_backend("agg")
QUIET = {"n_jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def tiny():
    return run_study(1, iterations=10, **QUIET)


STEPS = np.arange(1, 501)
EVALUATIONS = STEPS.astype(float)


def made_up(tiny, story):
    """Return a study whose curves are `story(configuration)`: log10 of primal, dual and β."""

    def curve(values):
        values = np.broadcast_to(values, len(STEPS)).astype(float)
        return Curve(values, values, values, values, values[-1:])

    def outcome(real):
        primal, dual, beta = (curve(10.0**each) for each in story(real.configuration))
        arrived = np.maximum(primal.mean, dual.mean) <= 1e-8
        work = np.array([min(EVALUATIONS[arrived], default=np.inf)])
        curves = {"primal": primal, "dual": dual, "beta": beta, "evaluations": curve(EVALUATIONS)}
        return replace(real, **curves, to_small=work)

    return replace(tiny, outcomes=tuple(map(outcome, tiny.outcomes)))


def descent(work, floor=-30):
    """Return log10 of a residual that falls steadily, and passes 1e-8 after this much work."""
    return np.maximum(-8.001 * EVALUATIONS / work, floor)


def as_the_paper_tells_it(each):
    if isinstance(each.penalty, rcp.SelfAdaptive):
        level = descent(50) if each.memory else descent(120) + STEPS % 2
        return level, level, 1
    growing = np.minimum(STEPS, 200)
    level = descent(150) if each.memory else -growing / (100 if each.beta0 < 1 else 40)
    return level - 2, level, growing / 100


def the_opposite(each):
    if isinstance(each.penalty, rcp.SelfAdaptive):
        level = STEPS % 2
        return level, level, STEPS * each.beta0 / 500
    return descent(100), descent(100), np.minimum(STEPS, 4)


@pytest.mark.parametrize(
    ("story", "verdict"), [(as_the_paper_tells_it, "holds"), (the_opposite, "fails")]
)
def test_every_claim_can_hold_and_can_fail(tiny, story, verdict):
    table = check_claims(made_up(tiny, story))
    assert [claim.verdict for claim in table.claims] == [verdict] * 19
    assert {check.verdict for each in table.claims for check in each.work} <= {
        verdict,
        "not tested",
    }
    for text in (str(table), table.markdown()):
        assert text.count(verdict) >= 19
        assert "tried several numbers of columns" in " ".join(text.split())
        assert all(str(check) in text for claim in table.claims for check in claim.checks)


def headline(tiny, multiplicative, adaptive):
    """Return claim 12, for two rules with these residuals, with Anderson or without."""

    def story(each):
        level = adaptive if isinstance(each.penalty, rcp.SelfAdaptive) else multiplicative
        return level, level, 0

    return check_claims(made_up(tiny, story)).claims[11]


@pytest.mark.parametrize(
    ("multiplicative", "adaptive", "measured", "verdict"),
    [
        (descent(300, floor=-30), descent(100, floor=-12), "3", "holds"),  # sooner, but ends higher
        (descent(100, floor=-12), descent(200, floor=-30), "0.5", "fails"),  # later, but ends lower
        (descent(150), descent(100), "1.5", "fails"),
        (descent(900), descent(200), "at least 2.5", "holds"),
        (descent(900), descent(400), "at least 1.25", "not tested"),
        (descent(400), descent(900), "at most 0.8", "fails"),
        (descent(9000), descent(900), "not measured", "not tested"),
        (np.inf, descent(400), "inf", "holds"),
        (descent(400), np.inf, "0", "fails"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rules_are_compared_by_what_is_known_of_their_work(
    tiny, multiplicative, adaptive, measured, verdict
):
    claim = headline(tiny, multiplicative, adaptive)
    assert {check.verdict for check in claim.work} == {verdict}
    assert all(str(check).endswith(f": {measured} (needs ≥ 2)") for check in claim.work)


@pytest.mark.parametrize(
    ("multiplicative", "adaptive", "ratio", "verdict"),
    [
        (descent(500), descent(400), 100, "holds"),  # though it saves only a fifth of the work
        (descent(500), descent(480), 2.15, "fails"),
        (descent(100, floor=-30), descent(50, floor=-25), 6e9, "holds"),  # whichever ends lower
        (descent(50, floor=-25), descent(100, floor=-30), 1.6e-10, "fails"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_verdict_goes_by_residuals_above_rounding(
    tiny, multiplicative, adaptive, ratio, verdict
):
    claim = headline(tiny, multiplicative, adaptive)
    assert claim.verdict == verdict
    assert claim.checks[0].value == pytest.approx(ratio, rel=0.4, abs=0)


def test_the_work_is_bounded_run_by_run(tiny):
    study = made_up(tiny, lambda each: (0, 0, 0))
    slow = study[EXPERIMENTS["multiplicative_rates"][0]]
    spent = slow.evaluations._replace(final=np.array([500, 500, 120, 700]))
    last = slow.primal._replace(final=np.ones(4))
    work = np.array([100, 200, np.inf, 600])
    slow = replace(slow, primal=last, dual=last, evaluations=spent, to_small=work)
    claim = check_claims(replace(study, outcomes=(slow,))).claims[3]
    assert str(claim.work[0]) == "work: 160 to 400 (needs > 250)"
    assert claim.work[0].verdict == "not tested"


def test_what_happens_at_rounding_level_changes_no_verdict(tiny):
    rng = np.random.default_rng(0)

    def with_rounding(each):
        primal, dual, beta = as_the_paper_tells_it(each)
        finished = np.maximum(primal, dual) < -21
        noise = rng.uniform(-30, -21, len(STEPS))
        drift = rng.uniform(0, 9, len(STEPS))
        return np.where(finished, [noise, noise, drift], np.broadcast_arrays(primal, dual, beta))

    table = check_claims(made_up(tiny, with_rounding))
    assert [claim.verdict for claim in table.claims] == ["holds"] * 19


def test_a_claim_that_fails_looks_different_from_one_that_holds(tiny):
    table = check_claims(made_up(tiny, lambda each: (np.inf, np.inf, 0)))
    failed = [n for n, claim in enumerate(table.claims, 1) if claim.verdict == "fails"]
    assert 0 < len(failed) < 19
    rows = [row for row in table.markdown().splitlines() if row.startswith("|")][2:]
    assert [n for n, row in enumerate(rows, 1) if "❌" in row] == failed
    assert [n for n, row in enumerate(rows, 1) if "**" in row] == failed
    figure = plots.plot_claims(table)
    plots.small_png(figure)
    assert [round(bar.get_center()[1]) for bar in figure.axes[0].patches] == failed
    assert figure.axes[0].get_title().startswith(f"{len(failed)} of 19 claims fail")


def test_a_rule_that_diverges_does_not_converge(tiny):
    table = check_claims(made_up(tiny, lambda each: (np.inf, np.inf, 0)))
    verdicts = {claim.statement: claim.verdict for claim in table.claims}
    assert verdicts["The self-adaptive rule brings both residuals down."] == "fails"
    assert verdicts["The self-adaptive rule is much faster early on."] == "not tested"


def test_claims_that_read_one_number_are_named(tiny):
    def story(each):
        level = -3 if each.simplest() == rcp.Configuration(rcp.Constant(), 100) else -1
        return level - 2, level, 0

    table = check_claims(made_up(tiny, story))
    sentence = "rest on one number: the last mean residual of constant, β0 = 100."
    assert f"Claims 2, 3, 8, 9 and 10 {sentence}" in table.shared
    assert all(each in str(table) and each in table.markdown() for each in table.shared)


def in_unit(unit, **options):
    plant = rcp.Plant((0.2 * unit, unit))
    return run_study(plant=plant, noise=0.1 * unit, **options, **QUIET)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_no_verdict_or_count_depends_on_the_unit_of_the_output():
    # Powers of two change no rounding, so even accelerated runs must agree exactly.
    usual, small = (in_unit(unit, runs=1) for unit in (1, 2.0**-14))
    assert usual.setting.tolerance == 1e-8
    assert small.setting.tolerance == pytest.approx(1e-8 * 2.0**-28, rel=1e-9, abs=0)
    for one, other in zip(usual.outcomes, small.outcomes, strict=True):
        assert one.solved == other.solved
        assert one.configuration.memory or one.to_small == other.to_small
    assert 0 < sum(each.solved[0] for each in small.outcomes) < 10
    verdicts = [[each.verdict for each in check_claims(s).claims] for s in (usual, small)]
    assert verdicts[0] == verdicts[1] and verdicts[0].count("holds") >= 15
    assert critical_penalties(small.setting) == pytest.approx(critical_penalties(usual.setting))


@pytest.mark.parametrize("change", [{"noise": 1e-4}, {"plant": rcp.Plant((2e-3, 1e-2))}])
def test_a_study_says_when_the_papers_penalties_do_not_suit(change):
    with pytest.warns(UserWarning, match="paper's values of β do not suit") as caught:
        study = run_study(1, iterations=2, **change, **QUIET)
    assert str(caught[0].message) in check_claims(study).markdown()


@pytest.mark.parametrize(
    "change", [{"noise": 0.03}, {"columns": 5}, {"columns": 20}, {"balanced": True}]
)
def test_the_critical_penalty_is_predicted(change):
    setting = replace(PAPER_SETTING, runs=3, **change)
    assert 0.5 < expected_critical_penalty(setting) / np.median(critical_penalties(setting)) < 2
