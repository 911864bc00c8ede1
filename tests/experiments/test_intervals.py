"""The intervals and verdicts of a race, against SciPy and against simulated races."""

import numpy as np
import pytest
from scipy import stats

from rcp_lib.experiments import intervals


@pytest.mark.parametrize(("count", "unsolved"), [(6, 0), (12, 3), (30, 30), (101, 40)])
def test_with_one_start_the_intervals_are_scipys(count, unsolved):
    work = np.random.default_rng(count).uniform(10, 500, count)
    work[:unsolved] = np.inf
    share = stats.binomtest(count - unsolved, count)
    assert intervals.share_solved(work[:, None]) == pytest.approx(
        (share.statistic, *share.proportion_ci())
    )
    median = stats.quantile_test(work).confidence_interval()
    assert intervals.median_work(work[:, None]) == (np.median(work), *median)


def test_repeating_the_starts_adds_no_evidence():
    work = np.r_[np.arange(1.0, 16), np.full(5, np.inf)][:, None]
    for estimate in (intervals.share_solved, intervals.median_work):
        assert estimate(np.tile(work, 4)) == pytest.approx(estimate(work))
    assert intervals.duel(np.tile(work, 4), np.tile(work + 1, 4)) == (15, 0, 5)


def test_five_problems_give_no_interval_and_no_verdict():
    work = np.arange(1.0, 6)[:, None]
    assert intervals.work_text(intervals.median_work(work)) == "3 (too few problems)"
    assert intervals.verdicts(np.array([work]), 100 * work) == ["cannot tell apart"]


def simulated(rng, rules, problems=25):
    """Return equally good rules, on problems of very different difficulty, from three starts."""
    work = np.exp(rng.normal(5, 1, (problems, 1)) + rng.normal(0, 0.3, (rules, problems, 1)))
    work = work * np.exp(rng.normal(0, 0.1, (rules, problems, 3)))
    return np.where(work < np.exp(6), work, np.inf)


def test_the_intervals_cover_and_noise_seldom_wins():
    rng = np.random.default_rng(0)
    true_share, true_median = stats.norm.cdf(1 / np.sqrt(1.1)), np.exp(5)
    misses = np.zeros(3)
    for _ in range(150):
        reference, *others = simulated(rng, rules=6)
        share, median = intervals.share_solved(reference), intervals.median_work(reference)
        misses[0] += not share.low <= true_share <= share.high
        misses[1] += not median.low <= true_median <= median.high
        misses[2] += set(intervals.verdicts(np.array(others), reference)) != {"cannot tell apart"}
    assert misses.max() <= 0.05 * 150


def test_speed_and_reliability_get_separate_verdicts():
    reference = np.full((60, 1), 100.0)
    reckless = np.where(np.arange(60)[:, None] < 15, np.inf, 50.0)
    works = np.array([reference / 2, reference * 2, reckless, reference * np.inf, reference])
    assert intervals.verdicts(works, reference) == [
        "ahead",
        "behind",
        "ahead, but solves fewer",
        "behind, and solves fewer",
        "cannot tell apart",
    ]
    assert intervals.verdicts(np.array([reference]), reckless) == ["behind, but solves more"]


def test_a_lone_failure_is_not_rounded_away():
    work = np.r_[np.ones(999), np.inf][:, None]
    assert intervals.share_text(intervals.share_solved(work)).startswith("99 %")
