"""The paper's Algorithm 1: the one solver loop, batched over runs, for any splitting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcp_lib.admm.anderson import Anderson
from rcp_lib.admm.result import History, Result, Status
from rcp_lib.admm.rules.protocol import PenaltyRule, check_state, watched
from rcp_lib.admm.step import Splitting, State, Step, initial_state
from rcp_lib.checks import Array

BLOW_UP = 1e30  # a squared primal residual this many times the data's energy has diverged


@dataclass(frozen=True)
class Options:
    """The settings of `solve`, once they have been checked."""

    penalty: PenaltyRule
    beta0: float
    memory: int
    max_iterations: int
    tolerance: float
    keep_iterates: bool


def iterate(batch: Splitting, theta0: Array, options: Options) -> list[Result]:
    """Run ADMM from each row of `theta0` until it converges, diverges or reaches the limit."""
    # An overflow is reported in the result of the run that had it.
    with np.errstate(all="ignore"), watched(options.penalty):
        return _iterate(batch, theta0, options)


def _iterate(batch: Splitting, theta0: Array, options: Options) -> list[Result]:
    """Take one accepted iteration a pass in every unfinished run."""
    log = _Log(theta0, options, batch.remedy)
    runs, taps = theta0.shape
    state = recorded = initial_state(batch, theta0)
    beta = np.full(runs, options.beta0)
    previous = np.full(runs, np.inf)
    ceiling = BLOW_UP * batch._energy(state)
    memory = min(options.memory, options.max_iterations)
    anderson = Anderson(runs, taps + state.mu.shape[1], memory)
    rule_state: dict[str, Any] = {}

    for k in range(options.max_iterations):
        step = batch.step(state, beta)
        was_extrapolated = memory > 0 and k > 0
        rejected = was_extrapolated & ~(step.combined < previous)
        if rejected.any():  # the safeguard: go back to the plain step, and accept what follows it
            again = batch[rejected].step(_rows(recorded, rejected), beta[rejected])
            _overwrite(step, rejected, again)
        state = recorded = step.after
        previous = step.combined
        sound = np.isfinite(previous) & (step.primal <= ceiling)
        log.add(step, rejected, sound)

        if memory:
            xi = anderson.extrapolate(np.hstack([state.theta, state.mu]), step.change)
            state = State(state.w, xi[:, :taps], xi[:, taps:])
        step.iteration, step.state = k, rule_state
        beta = _next_beta(options.penalty, step)
        rule_state = step.state

        converged = sound & (previous < options.tolerance)
        going = sound & ~converged & (beta > 0) & (beta < np.inf)
        if not going.all():
            log.finish(going, converged, sound, beta)
            if not going.any():
                break
            batch, state, recorded = batch[going], _rows(state, going), _rows(recorded, going)
            beta, previous, ceiling = beta[going], previous[going], ceiling[going]
            rule_state = {name: value[going] for name, value in rule_state.items()}
            anderson.keep(going)
    return log.results()


def _rows(state: State, runs: NDArray[np.bool_]) -> State:
    return State(*(part[runs] for part in state))


def _overwrite(step: Step, runs: NDArray[np.bool_], other: Step) -> None:
    def arrays(s: Step) -> tuple[Array, ...]:
        return (*s.before, *s.after, *s.singular, s.primal, s.dual, s.residual, s.offset, s.omega)

    for whole, part in zip(arrays(step), arrays(other), strict=True):
        whole[runs] = part


def _next_beta(penalty: PenaltyRule, step: Step) -> Array:
    try:
        beta = np.asarray(penalty.next_beta(step), dtype=float)
    except (ValueError, TypeError) as error:
        error.add_note("A step's quantities hold one entry a run: branch with np.where, not if.")
        raise
    if beta.shape not in ((), step.beta.shape):
        raise ValueError(
            f"next_beta returned shape {beta.shape}. Return one β a run: {step.beta.shape}."
        )
    check_state(step.state, len(step.beta))
    return np.full(step.beta.shape, beta)


class _Log:
    """The histories of a batch's runs, as some of them finish before the others."""

    def __init__(self, theta0: Array, options: Options, remedy: str) -> None:
        self.options, self.remedy = options, remedy
        self.active = np.arange(len(theta0))
        self.theta = theta0.copy()
        self.iterations, self.evaluations = np.zeros((2, len(theta0)), dtype=int)
        self.rows: list[Array] = []
        self.ends: dict[int, tuple[Status, str]] = {}

    def add(self, step: Step, rejected: NDArray[np.bool_], sound: NDArray[np.bool_]) -> None:
        self.evaluations[self.active] += np.where(rejected, 2, 1)
        self.iterations[self.active[sound]] += 1
        self.theta[self.active[sound]] = step.after.theta[sound]
        row = np.empty((4, len(self.theta)))
        row[:, self.active] = step.primal, step.dual, step.beta, self.evaluations[self.active]
        if self.options.keep_iterates:
            row = np.vstack([row, self.theta.T])
        self.rows.append(row)

    def finish(self, going: NDArray, converged: NDArray, sound: NDArray, beta: Array) -> None:
        for place in np.flatnonzero(~going):
            if converged[place]:
                why = f"the combined residual is below {self.options.tolerance:g}."
            elif sound[place]:
                why = (
                    f"the penalty rule gave β = {beta[place]:g}. Keep β positive and finite. "
                    "θ is the last finite iterate."
                )
            else:
                why = f"the residuals blew up. {self.remedy} θ is the last finite iterate."
            status: Status = "converged" if converged[place] else "diverged"
            self.ends[self.active[place]] = status, why
        self.active = self.active[going]

    def results(self) -> list[Result]:
        table, results = np.array(self.rows), []
        for run, count in enumerate(self.iterations):
            primal, dual, beta, evaluations = table[:count, :4, run].T.copy()
            thetas = table[:count, 4:, run].copy() if self.options.keep_iterates else None
            history = History(primal, dual, beta, evaluations, thetas)
            status: Status = "iteration limit"
            if run in self.ends:
                status, why = self.ends[run]
                message = f"{status.capitalize()} after {count} iterations: {why}"
            else:
                message = (
                    f"Stopped at the limit of {count} iterations, with a combined residual of "
                    f"{history.combined[-1]:.1e}. To go further, raise max_iterations."
                )
            results.append(
                Result(self.theta[run].copy(), status, message, int(self.evaluations[run]), history)
            )
        return results
