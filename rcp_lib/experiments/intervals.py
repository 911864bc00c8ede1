"""What a race shows, and what it leaves open: intervals, and paired tests against one rule.

Work comes with one row a problem and one column a start, and is infinite for an unsolved run. The
runs of one problem are alike, so only the problems count as independent evidence.
"""

from typing import NamedTuple

import numpy as np

from rcp_lib.checks import Array

RISK = 0.05  # that an interval misses, or that any verdict of a table is false
UNDECIDED = "cannot tell apart"
SPEED, REACH = {1: "ahead", 0: "", -1: "behind"}, {1: "solves more", 0: "", -1: "solves fewer"}


class Estimate(NamedTuple):
    """A value, and its interval."""

    value: float
    low: float
    high: float


class Duel(NamedTuple):
    """The problems on which a rule was ahead of its rival, behind it and level."""

    wins: int
    losses: int
    ties: int

    @property
    def p_value(self) -> float:
        """That of the two-sided sign test."""
        from scipy import stats  # which takes longer to import than the whole library

        decided = self.wins + self.losses
        return float(stats.binomtest(self.wins, decided).pvalue) if decided else 1.0


def share_solved(work: Array) -> Estimate:
    """Return the share of solved runs, with Clopper and Pearson's interval over the problems."""
    from scipy import stats

    count, share = len(work), float(np.isfinite(work).mean())
    solved, unsolved = count * share, count * (1 - share)
    low = stats.beta.ppf(RISK / 2, solved, unsolved + 1) if solved else 0.0
    high = stats.beta.isf(RISK / 2, solved + 1, unsolved) if unsolved else 1.0
    return Estimate(share, float(low), float(high))


def median_work(work: Array) -> Estimate:
    """Return the median of all runs, with an interval between two of them that suits any law."""
    from scipy import stats

    count, starts = work.shape
    ranked = np.sort(work, axis=None)
    outside = int(stats.binom.ppf(RISK / 2, count, 0.5)) - 1  # problems, on either side
    if outside < 0:  # five problems may all lie on one side of the median
        return Estimate(float(np.median(work)), 0.0, np.inf)
    return Estimate(float(np.median(work)), ranked[outside * starts], ranked[-1 - outside * starts])


def duel(costs: Array, rivals: Array) -> Duel:
    """Give each problem to the side that has the lower cost from more of the starts."""
    lead = np.sum(costs < rivals, axis=1) - np.sum(costs > rivals, axis=1)
    return Duel(int(np.sum(lead > 0)), int(np.sum(lead < 0)), int(np.sum(lead == 0)))


def verdicts(works: Array, reference: Array) -> list[str]:
    """Say what each rule's work proves against the reference, on speed and on solving at all."""
    duels = []
    for work in works:
        duels += [duel(work, reference), duel(np.isinf(work), np.isinf(reference))]
    signs = np.sign([each.wins - each.losses for each in duels])
    signs[~_significant(np.array([each.p_value for each in duels]))] = 0
    said = []
    for speed, reach in signs.reshape(-1, 2):
        parts = SPEED[speed], REACH[reach]
        link = ", but " if speed == -reach else ", and "
        said.append(link.join(part for part in parts if part) or UNDECIDED)
    return said


def share_text(share: Estimate) -> str:
    """Return a share and its interval in per cent. Only all and none print as 100 and 0."""
    value = 100 * share.value if share.value in (0, 1) else np.clip(100 * share.value, 1, 99)
    return f"{value:.0f} % ({100 * share.low:.0f} to {100 * share.high:.0f})"


def work_text(work: Estimate) -> str:
    """Return a median work and its interval."""
    value = f"{work.value:.0f}" if work.value < np.inf else "not reached"
    if work.low == 0:
        return f"{value} (too few problems)"
    if work.low == np.inf:
        return value
    upper = f"to {work.high:.0f}" if work.high < np.inf else "or more"
    return f"{value} ({work.low:.0f} {upper})"


def _significant(p_values: Array) -> np.ndarray:
    """Apply Holm's correction: among many tests, some would pass by luck."""
    order = np.argsort(p_values)
    passed = p_values[order] * np.arange(len(order), 0, -1) <= RISK
    return np.logical_and.accumulate(passed)[np.argsort(order)]
