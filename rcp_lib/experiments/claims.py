"""The paper's claims, each judged by the paper's own measure: mean residuals against iterations."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.experiments import intervals
from rcp_lib.experiments.configurations import EXPERIMENTS, Configuration
from rcp_lib.experiments.outcomes import Outcome, Study
from rcp_lib.experiments.relay import PAPER_PLANT
from rcp_lib.experiments.verdicts import Check, Claim, ClaimsTable
from rcp_lib.experiments.work import SMALL

__all__ = ["Check", "Claim", "ClaimsTable"]

MUCH = 10  # between residuals: the factor that the paper's κ also takes for an imbalance
CLEAR = 2  # the factor that makes a clear difference in iterations, in work, in a rate or in β
SLOW = 250  # half of the paper's iterations
ROUGH = 1e-4  # the early stage ends halfway to the tolerance, in decades
ROUNDING = 1e-20  # squared residuals level off near 1e-26, and rounding steers β well before
PREAMBLE = (
    "The setting is ours: the paper gives neither the taps, columns, rank, relay nor kernel. We "
    "tried several numbers of columns and made 7 the default since the paper's findings appear "
    "there. Each verdict goes by the paper's own measure, the mean squared residuals against "
    'iterations, with thresholds that are ours. "Residual" is the larger of the two means, at the '
    "last iteration, rescaled as if the data had the size of the paper's. To converge is to bring "
    f'it to {SMALL:g}, "slowly" is in more than {SLOW} iterations, and the early stage ends at '
    f'{ROUGH:g}. "Much" is a factor of {MUCH} between residuals, and of {CLEAR} between counts. '
    f"Residuals are compared at the last iteration before one falls to {ROUNDING:g}, near rounding "
    "level. Rates of descent, rises and the mean β are read only until convergence. Of several "
    "configurations, the one least kind to the claim counts. Beside a claim about speed stands our "
    'stricter test by "work", the median evaluations until a run is solved, which the paper does '
    "not claim. A run that ends short gives only a bound, and a bound that allows either answer "
    "decides nothing."
)
OTHER_PLANT = "The paper makes its claims for its own plant, and this is another."


class _Count(NamedTuple):
    """Bounds on iterations or evaluations. They differ if runs ended short of their goal."""

    least: float
    most: float


Measure = Callable[[Outcome], _Count]


@np.errstate(all="ignore")  # diverged runs give infinities, and their ratios NaN
def check_claims(study: Study, *, timed: bool = False) -> ClaimsTable:
    """Judge the claims of section IV of Liu et al. by a study.

    Parameters
    ----------
    study
        A claim whose configurations it did not run is "not tested".
    timed
        Also judge the one claim that depends on the machine.

    Returns
    -------
    ClaimsTable
        Each claim with its figures, its criteria and a verdict.
    """
    judge = _Judge(study)
    claims = [*_on_the_rivals(judge), *_on_the_papers_rule(judge)]
    if timed:
        tuned, _, adaptive, _ = EXPERIMENTS["comparison"]
        cost = np.divide(*judge.of(lambda outcome: outcome.seconds, adaptive, tuned))
        check = Check("time, self-adaptive / multiplicative", cost, "≤", CLEAR)
        claims.append(Claim("The slope of ΔL adds little to the cost of an iteration.", (check,)))
    own = tuple(_summary(study, each) for each in study.own_configurations)
    remarks = [] if study.setting.plant == PAPER_PLANT else [OTHER_PLANT]
    preamble = " ".join([PREAMBLE, *remarks, *study.warnings])
    return ClaimsTable(study.setting, tuple(claims), own, preamble)


class _Judge:
    """Measures a study's configurations. One that it did not run measures NaN."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def of(self, measure: Callable[[Outcome], float], *group: Configuration) -> Array:
        return np.array([measure(self.study[c]) if c in self.study else np.nan for c in group])

    def count(self, measure: Measure, each: Configuration) -> _Count:
        return measure(self.study[each]) if each in self.study else _Count(np.nan, np.nan)

    def unconverged(self, *group: Configuration) -> Check:
        finals = self.of(lambda outcome: _residual(outcome)[-1], *group)
        sources = self._sources(group[finals.argmin()])
        return Check("residual", finals.min(), ">", SMALL, sources=sources)

    def converged(self, *group: Configuration) -> Check:
        finals = self.of(lambda outcome: _residual(outcome)[-1], *group)
        sources = self._sources(group[finals.argmax()])
        return Check("residual", finals.max(), "≤", SMALL, sources=sources)

    def large_dual(self, *group: Configuration) -> tuple[Check, ...]:
        dual = self.of(lambda o: o.dual.mean[-1] * _rescaling(o), *group)
        excess = self.of(lambda o: o.dual.mean[-1] / o.primal.mean[-1], *group)
        large = Check("dual", dual.min(), ">", SMALL, sources=self._sources(group[dual.argmin()]))
        return large, Check("dual / primal", excess.min(), "≥", MUCH)

    def slow(self, statement: str, each: Configuration) -> Claim:
        checks = []
        for what, measure in ((f"iterations to {SMALL:g}", _iterations), ("work", _work)):
            least, most = self.count(measure, each)
            checks.append((Check(what, least, ">", SLOW, most),))
        return Claim(statement, *checks)

    def residual_ratio(self, what: str, *group: Configuration, spread: bool = False) -> Check:
        """Compare the first with the second, or with `spread` the highest with the lowest."""
        if not all(each in self.study for each in group):
            return Check(what, np.nan, "≥", MUCH)
        curves = np.array([_residual(self.study[each]) for each in group])
        rounded = np.flatnonzero(curves.min(axis=0) <= ROUNDING)
        count = rounded[0] if rounded.size else curves.shape[1]
        if not count:
            return Check(what, np.nan, "≥", MUCH)
        values = curves[:, count - 1]
        high, low = (values.argmax(), values.argmin()) if spread else (0, 1)
        sources = () if rounded.size else self._sources(group[high], group[low])
        what += f", at iteration {count}" if rounded.size else ""
        return Check(what, values[high] / values[low], "≥", MUCH, sources=sources)

    def count_ratio(self, what: str, measure: Measure, *pair: Configuration) -> Check:
        return _much_more(what, *(self.count(measure, each) for each in pair))

    def _sources(self, *group: Configuration) -> tuple[str, ...]:
        ran = [each for each in group if each in self.study]
        return tuple(f"the last mean residual of {each.simplest().label}" for each in ran)


def _on_the_rivals(judge: _Judge) -> list[Claim]:
    constant, rates, starts, balancing, *_ = EXPERIMENTS.values()
    others = rates[1], rates[3], rates[4]  # neither the smallest ρ and ceiling, nor the largest
    stall = judge.of(_stall, *others).max()
    works = np.array([judge.count(_rough_work, each) for each in (*rates, *starts)])
    slowest, quickest = _Count(*works.max(axis=0)), _Count(*works.min(axis=0))
    return [
        Claim("A constant β of 10 or less does poorly.", (judge.unconverged(*constant[:2]),)),
        Claim(
            "A constant β of 100 or more leaves a large dual residual.",
            judge.large_dual(*constant[2:]),
        ),
        Claim(
            "None of the four constant β brings both residuals down.",
            (judge.unconverged(*constant),),
        ),
        judge.slow("Multiplicative: a small ρ and ceiling (1.01, 10) converge slowly.", rates[0]),
        Claim(
            "Multiplicative: a large ρ and ceiling (1.1, 1000) leave a large dual residual.",
            judge.large_dual(rates[-1]),
        ),
        Claim(
            "Multiplicative: the other settings stall once β reaches its ceiling.",
            (
                judge.unconverged(*others),
                Check("rate of descent, after / before", stall, "≤", 1 / CLEAR),
            ),
        ),
        judge.slow("Multiplicative: a small β0 (0.1) converges slowly, or diverges.", starts[0]),
        Claim(
            "Multiplicative: a large β0 (100) leaves a large dual residual.",
            judge.large_dual(starts[-1]),
        ),
        Claim(
            "Multiplicative: the result is sensitive to ρ, the ceiling and β0.",
            (judge.residual_ratio("residual, highest / lowest", *rates, *starts, spread=True),),
            (_much_more(f"work to {ROUGH:g}, slowest / quickest", slowest, quickest),),
        ),
        Claim(
            "Multiplicative: even tuned, it struggles to bring both residuals down.",
            (judge.unconverged(*rates, *starts),),
        ),
        Claim(
            "Residual balancing fails to converge from every β0.", (judge.unconverged(*balancing),)
        ),
    ]


def _on_the_papers_rule(judge: _Judge) -> list[Claim]:
    tuned, tuned_anderson, adaptive, full = EXPERIMENTS["comparison"]
    starts = EXPERIMENTS["self_adaptive_starts"]

    def better(statement: str, pairs: dict[str, tuple[Configuration, Configuration]]) -> Claim:
        residuals = [judge.residual_ratio(f"residual, {w}", *pair) for w, pair in pairs.items()]
        works = [judge.count_ratio(f"work, {w}", _work, *pair) for w, pair in pairs.items()]
        return Claim(statement, tuple(residuals), tuple(works))

    rules, early = "multiplicative / self-adaptive", partial(_iterations, level=ROUGH)
    rises = np.divide(*judge.of(_rises, full, adaptive))
    betas = judge.of(lambda outcome: _penalties(outcome)[-1], *starts)
    drift = judge.of(_drift, *starts).max()
    return [
        better(
            "The self-adaptive rule does much better than the multiplicative one.",
            {rules: (tuned, adaptive), f"{rules}, with Anderson": (tuned_anderson, full)},
        ),
        Claim(
            "The self-adaptive rule is much faster early on.",
            (judge.count_ratio(f"iterations to {ROUGH:g}, {rules}", early, tuned, adaptive),),
            (judge.count_ratio(f"work to {ROUGH:g}, {rules}", _rough_work, tuned, adaptive),),
        ),
        Claim("The self-adaptive rule brings both residuals down.", (judge.converged(adaptive),)),
        better(
            "Anderson acceleration gives both rules much smaller residuals.",
            {
                "multiplicative, without / with": (tuned, tuned_anderson),
                "self-adaptive, without / with": (adaptive, full),
            },
        ),
        Claim(
            "Anderson acceleration damps the self-adaptive rule's oscillation.",
            (Check("summed rises of the log residual, with / without", rises, "≤", 1 / CLEAR),),
        ),
        Claim("Self-adaptive with Anderson converges from every β0.", (judge.converged(*starts),)),
        Claim(
            "Its paths of β from different β0 come together.",
            (Check("β, largest / smallest", betas.max() / betas.min(), "≤", CLEAR),),
        ),
        Claim("Its β settles.", (Check("β over its last fifth, max / min", drift, "≤", CLEAR),)),
    ]


def _summary(study: Study, configuration: Configuration) -> tuple[str, ...]:
    outcome = study[configuration]
    work = outcome.to_small[:, None]
    share = intervals.share_text(intervals.share_solved(work))
    return (
        study.label(configuration),
        f"{outcome.solved.sum()} of {study.setting.runs}, or {share}",
        intervals.work_text(intervals.median_work(work)),
        f"{np.median(outcome.fit):.1f} %",
    )


def _much_more(what: str, more: _Count, less: _Count) -> Check:
    least, most = np.divide(more.least, less.most), np.divide(more.most, less.least)
    return Check(what, float(least), "≥", CLEAR, float(most))


def _work(outcome: Outcome) -> _Count:
    """Bound the median work. An unfinished run needs more than it spent; a diverged one, ∞."""
    spent = np.where(np.isinf(outcome.residual), np.inf, outcome.evaluations.final)
    least = np.median(np.minimum(outcome.to_small, spent))
    return _Count(float(least), float(np.median(outcome.to_small)))


def _rough_work(outcome: Outcome) -> _Count:
    """Bound the evaluations until both median residuals have left the early stage."""
    residual = np.maximum(outcome.primal.median, outcome.dual.median) * _rescaling(outcome)
    return _until(residual, ROUGH, outcome.evaluations.median)


def _iterations(outcome: Outcome, level: float = SMALL) -> _Count:
    """Bound the iterations until both mean residuals have come down to a level."""
    residual = _residual(outcome)
    return _until(residual, level, np.arange(1.0, len(residual) + 1))


def _until(residual: Array, level: float, spent: Array) -> _Count:
    needed = spent.min(where=residual <= level, initial=np.inf)
    if np.isfinite(needed) or np.isinf(residual[-1]):
        return _Count(needed, needed)
    return _Count(spent[-1], np.inf)


def _rescaling(outcome: Outcome) -> float:
    """Return the factor that makes squared residuals those of data of the paper's size."""
    return SMALL / outcome.tolerance


def _residual(outcome: Outcome) -> Array:
    return np.maximum(outcome.primal.mean, outcome.dual.mean) * _rescaling(outcome)


def _descent(outcome: Outcome) -> Array:
    """Return log10 of the residual, up to the iteration at which it reaches the tolerance."""
    residual = _residual(outcome)
    arrivals = np.flatnonzero(residual <= SMALL)
    end = arrivals[0] + 1 if arrivals.size else len(residual)
    return np.log10(residual[:end])


def _penalties(outcome: Outcome) -> Array:
    """Return the mean β during the descent. Later on, rounding may be what steers it."""
    return outcome.beta.mean[: len(_descent(outcome))]


def _stall(outcome: Outcome) -> float:
    """Return the decades lost an iteration after β stops growing, over those lost before."""
    level, turn = _descent(outcome), int(np.argmax(_penalties(outcome)))
    before = (level[0] - level[turn]) / turn
    return (level[turn] - level[-1]) / (len(level) - 1 - turn) / np.maximum(before, 0)


def _rises(outcome: Outcome) -> float:
    return np.maximum(np.diff(_descent(outcome)), 0).sum()


def _drift(outcome: Outcome) -> float:
    penalties = _penalties(outcome)
    late = penalties[len(penalties) * 4 // 5 :]
    return late.max() / late.min() if len(late) > 1 else np.nan
