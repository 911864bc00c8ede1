"""The default rule of `solve_split`: raise β until the augmented Lagrangian must descend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rcp_lib.admm.rules.protocol import PenaltyRule
from rcp_lib.admm.step import Step
from rcp_lib.checks import Array, real

DESCENT = 0.4  # of ‖m‖²: anything below 1/2 makes the Lagrangian descend
RECORD = 0.99  # of the lowest residual so far: a smaller gain may be a cycle that is settling
EXPLORING = 30.0  # times the first β. Up to there, waiting at each record only wastes steps.
PATIENCE, PATIENT_SHARE = 10, 0.2  # steps, and share of the run, that a plateau may last
CONCAVE = 0.05  # of β: less negative curvature does not unsettle a step, and may be rounding
FAR_OFF, MOST_HASTE = 3.0, 1.5  # above this ‖r‖²/‖m‖², β rises faster, by at most this factor
FIRST_REVIEW, REVIEW_GROWTH = 4.0, 1.3  # steps. Longer windows average over slower spirals.
LAST_REVIEW = 10_000  # the proof needs β to be lowered only finitely often
TRUST, MOST_REVISION = 0.75, 10.0  # the exponent and the bound that damp a review's estimate
# Of ‖w‖². Below the first, a failed test may be the error of an inexact update, which no β cures.
# Below the second, the residuals are rounding, and say nothing about β at all.
INEXACT, ROUNDING = 1e-12, 1e-26
CEILING = 1e30  # times the first β: an update whose error never shrinks must not overflow it


@dataclass(frozen=True)
class SufficientDescent(PenaltyRule):
    """Raise β where a nonconvex problem needs it, and otherwise balance it. It takes no derivative.

    This is the default rule of `solve_split`, which starts it from a tenth of the problem's scale.

    Parameters
    ----------
    rho
        The factor of a rise. A larger one is quicker, and ends in worse minima more often.

    Notes
    -----
    Let r be the primal residual of a step, and m the move of Ax. The step passes the **descent
    test** if ‖r‖² ≤ 0.4 ‖m‖². One that fails raises β by `rho`, or by up to 1.5 times that if it
    fails badly, unless it has one of two excuses:

    - ‖r‖² + ‖m‖² is 1 % below its last record.
    - f and g look convex between this step and the last, and the run is not on a long plateau. That
      is one with no record and no rise for ten steps and a fifth of the run.

    Once the problem has looked nonconvex, neither counts until β is 30 times its first value.

    β is also reviewed, at ever longer intervals up to iteration 10,000. If nonconvexity has not
    raised it since the last review, it moves towards the distance that μ has travelled since then,
    divided by that of Ax. That corrects a wrong scale in either direction.

    **What is proved**, for a convex f, any g, exact updates and no Anderson acceleration:

    1. A step changes the augmented Lagrangian by at most β (‖r‖² - ‖m‖²/2). So one that passes the
       test lowers it by at least 0.1 β ‖m‖².
    2. If f and g are bounded below and β is raised only finitely often, then ‖r‖² + ‖m‖² gets
       below any tolerance. For either it sets records for ever, or at last every step passes. The
       Lagrangian cannot fall without bound, because its terms μᵀr telescope, so m and r vanish.
    3. If A = I and the gradient of f has the Lipschitz constant L, then from the second step on
       the test holds whenever β ≥ 1.6 L. So β is raised only finitely often.

    The code has two guards that these proofs leave out: it does not raise β while the residuals are
    below 1e-6 of ‖z‖, or to over 1e30 times its first value. Nothing is proved about a limit of the
    iterates, or a global minimum, and (3) does not cover the paper's problem. The argument is of a
    known kind: see Li and Pong (2015), and Themelis and Patrinos (2020).

    Examples
    --------
    >>> test = rcp.relay_test()
    >>> problem = rcp.Problem.from_signals(test.u, test.y, 60, 6, columns=20)
    >>> rcp.solve(problem, penalty=SufficientDescent()).converged
    True
    """

    rho: float = 1.05

    def __post_init__(self) -> None:
        real("rho", self.rho, above=1)

    def next_beta(self, step: Step) -> Array:
        beta = np.array(step.beta, ndmin=1)
        runs: Sequence[Any] = range(len(beta)) if step.beta.ndim else [()]  # () for a lone step
        if "courses" not in step.state:
            step.state["courses"] = np.array([_Course(_Row(step, run)) for run in runs])
            return step.beta
        for place, course in enumerate(step.state["courses"]):
            beta[place] *= course.factor(_Row(step, runs[place]), self.rho)
        return beta.reshape(step.beta.shape)


class _Row:
    """One run's part of a step."""

    def __init__(self, step: Step, run: int | tuple[()]) -> None:
        self.step, self.run = step, run

    @cached_property
    def on_g(self) -> tuple[Array, Array]:
        """w, and the subgradient of g there that the w-update has found."""
        step, run = self.step, self.run
        w = step.after.w[run]
        return w, step.before.mu[run] - step.beta[run] * (w + step.offset[run])

    @cached_property
    def on_f(self) -> tuple[Array, Array]:
        """Qθ + ỹ, and μ. Qᵀμ is a subgradient of f."""
        step, run = self.step, self.run
        return step.residual[run] - step.after.w[run], step.after.mu[run]


class _Course:
    """What the rule remembers of one run."""

    def __init__(self, first: _Row) -> None:
        self.last = self.reviewed = first
        self.first_beta = float(first.step.beta[first.run])
        self.record = math.inf
        self.last_event = 0  # the iteration of the last record or rise
        self.nonconvex = False
        self.raised_since_review = False
        self.window = self.next_review = FIRST_REVIEW

    def factor(self, now: _Row, rho: float) -> float:
        """Return the factor by which β changes after this step."""
        step, run = now.step, now.run
        beta, primal = float(step.beta[run]), float(step.primal[run])
        move = float(step.dual[run]) / beta / beta
        w = step.after.w[run]
        size = w.dot(w)
        if not primal + move > ROUNDING * size:
            return 1.0

        is_record = primal + move < RECORD * self.record
        if is_record:
            self.record, self.last_event = primal + move, step.iteration
        factor = 1.0
        may_rise = primal + move > INEXACT * size and beta < CEILING * self.first_beta
        if primal > DESCENT * move and may_rise:
            haste = (primal / (FAR_OFF * move)) ** 0.25 if move else MOST_HASTE
            if self._must_rise(now, beta, is_record):
                factor = rho * min(max(haste, 1), MOST_HASTE)
                self.nonconvex = self.raised_since_review = True
                self.last_event = step.iteration
            elif step.iteration - self.last_event > PATIENCE + PATIENT_SHARE * step.iteration:
                factor, self.last_event = rho, step.iteration
        if self.next_review <= step.iteration <= LAST_REVIEW:
            factor *= self._review(now, beta)
        self.last = now
        return factor

    def _must_rise(self, now: _Row, beta: float, is_record: bool) -> bool:
        if self.nonconvex and beta < EXPLORING * self.first_beta:
            return True
        if self.nonconvex and is_record:
            return False
        return self._looks_concave(now, beta)

    def _looks_concave(self, now: _Row, beta: float) -> bool:
        return _falls(now.on_g, self.last.on_g, beta) or _falls(now.on_f, self.last.on_f, beta)

    def _review(self, now: _Row, beta: float) -> float:
        """Return the factor that moves β towards ‖Δμ‖ / ‖Q Δθ‖, taken since the last review."""
        (offset, mu), (earlier_offset, earlier_mu) = now.on_f, self.reviewed.on_f
        raised, self.raised_since_review = self.raised_since_review, False
        self.reviewed = now
        self.window *= REVIEW_GROWTH
        self.next_review = now.step.iteration + self.window
        if raised:
            return 1.0
        if self._looks_concave(now, beta):
            self.nonconvex = True
            return 1.0
        dual_way = float(np.linalg.norm(mu - earlier_mu))
        primal_way = beta * float(np.linalg.norm(offset - earlier_offset))
        estimate = (dual_way / primal_way) ** TRUST if primal_way else MOST_REVISION
        return min(max(estimate, 1 / MOST_REVISION), MOST_REVISION)


def _falls(now: tuple[Array, Array], last: tuple[Array, Array], beta: float) -> bool:
    """Say whether a subgradient fell as its point advanced, which no convex function allows."""
    advance, rise = now[0] - last[0], now[1] - last[1]
    fall = -advance.dot(rise)
    return fall > 0 and fall > CONCAVE * (beta * advance.dot(advance) + rise.dot(rise) / beta)
