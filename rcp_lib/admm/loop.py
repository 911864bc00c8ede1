"""The paper's Algorithm 1: the one solver loop, batched over runs, for any splitting."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcp_lib.admm.anderson import LONGEST_MEMORY, Accelerator
from rcp_lib.admm.result import History, Result, Status
from rcp_lib.admm.rules.protocol import PenaltyRule, check_state, checked_rule, watched
from rcp_lib.admm.step import Splitting, State, Step, initial_state
from rcp_lib.checks import Array, real, whole

BLOW_UP = 1e30  # a squared primal residual this many times the data's energy has diverged
StoppingTest = Callable[[Step], bool | NDArray[np.bool_]]


@dataclass(frozen=True)
class Options:
    """The settings of `solve`, once they have been checked."""

    penalty: PenaltyRule
    beta0: float | Array  # or one a run
    memory: int
    max_iterations: int
    tolerance: float
    keep_iterates: bool
    least_beta: float = 0.0  # below which an update has no minimiser


def checked_options(
    penalty: PenaltyRule,
    beta0: float,
    memory: int,
    max_iterations: int,
    tolerance: float,
    keep_iterates: bool = False,
) -> Options:
    """Return the settings, or say which one is wrong."""
    options = Options(
        checked_rule(penalty),
        real("beta0", beta0, above=0),
        whole("memory", memory, 0),
        whole("max_iterations", max_iterations, 1),
        real("tolerance", tolerance, least=0),
        keep_iterates,
    )
    if options.max_iterations > LONGEST_MEMORY:  # no more is ever remembered than was iterated
        whole("memory", memory, 0, LONGEST_MEMORY)
    return options


def iterate(
    batch: Splitting,
    theta0: Array,
    options: Options,
    accelerator: type[Accelerator] = Accelerator,
    is_over: StoppingTest | None = None,
) -> list[Result]:
    """Run ADMM from each row of `theta0` until it converges, diverges or reaches the limit.

    `is_over` replaces the paper's stopping test. It sees each step that is sound in any run.
    """
    memory = min(options.memory, options.max_iterations)
    # An overflow is reported in the result of the run that had it.
    with np.errstate(all="ignore"), watched(options.penalty):
        return _iterate(batch, theta0, options, accelerator(memory) if memory else None, is_over)


def _iterate(
    batch: Splitting,
    theta0: Array,
    options: Options,
    accelerator: Accelerator | None,
    is_over: StoppingTest | None,
) -> list[Result]:
    """Take one accepted iteration a pass in every unfinished run."""
    log = _Log(theta0, options, batch)
    plain, proposal = initial_state(batch, theta0), None
    beta = np.full(len(theta0), options.beta0)
    ceiling = BLOW_UP * batch._energy(plain)
    rule_state: dict[str, Any] = {}
    trials = 0  # the steps that the rule took to choose β

    for k in range(options.max_iterations):
        step = batch.step(proposal or plain, beta)
        rejected = accelerator.rejects(step) if accelerator and proposal else np.zeros(len(beta))
        if np.count_nonzero(rejected):  # go back to the plain step, and accept what follows it
            step = _taken_again(step, plain, rejected)
        step.iteration, step.state = k, rule_state
        log.add(step, rejected + trials)
        combined = step.combined
        sound = np.isfinite(combined) & (step.primal <= ceiling)
        converged: bool | NDArray[np.bool_] = combined < options.tolerance

        last_theta, plain = plain.theta, step.after
        if np.count_nonzero(sound):
            converged = is_over(step) if is_over else converged
            proposal = accelerator.proposal(step) if accelerator else None
            steps = batch.steps
            beta = next_beta(options.penalty, step)
            trials = batch.steps - steps
            rule_state = step.state
            if options.least_beta:
                beta = np.maximum(beta, options.least_beta)

        going = sound & np.logical_not(converged) & (beta > 0) & np.isfinite(beta)
        if np.count_nonzero(going) < len(going):
            log.theta[log.active] = np.where(sound[:, None], plain.theta, last_theta)
            log.finish(going, sound & converged, sound, beta)
            if not going.any():
                break
            batch, plain = batch[going], _rows(plain, going)
            beta, ceiling = beta[going], ceiling[going]
            rule_state = {name: value[going] for name, value in rule_state.items()}
            if accelerator and proposal:
                proposal = _rows(proposal, going)
                accelerator.keep(going)
    else:
        log.theta[log.active] = plain.theta
    return log.results()


def _rows(state: State, runs: NDArray[np.bool_]) -> State:
    return State(*(part[runs] for part in state))


def _taken_again(step: Step, start: State, runs: NDArray) -> Step:
    """Return the step, with these runs' part taken from another start."""
    if runs.all():
        return step.problem.step(start, step.beta)

    def arrays(s: Step) -> tuple[Array, ...]:
        return (*s.before, *s.after, *s.singular, s.primal, s.dual, s.residual, s.offset, s.omega)

    again = step.problem[runs].step(_rows(start, runs), step.beta[runs])
    for all_runs, part in zip(arrays(step), arrays(again), strict=True):
        all_runs[runs] = part
    return step


def next_beta(penalty: PenaltyRule, step: Step) -> Array:
    """Ask the rule, and return one β a run."""
    try:
        beta = np.array(penalty.next_beta(step), dtype=float)
    except (ValueError, TypeError) as error:
        error.add_note("A step's quantities hold one entry a run: branch with np.where, not if.")
        raise
    if beta.shape not in ((), step.beta.shape):
        raise ValueError(
            f"next_beta returned shape {beta.shape}. Return one β a run: {step.beta.shape}."
        )
    check_state(step.state, len(step.beta))
    return beta if beta.ndim else np.full(step.beta.shape, beta)


class _Log:
    """The histories of a batch's runs, as some of them finish before the others."""

    def __init__(self, theta0: Array, options: Options, batch: Splitting) -> None:
        self.options, self.remedy = options, batch.remedy
        self.kept = f"{batch.unknown} is the last finite iterate."
        self.active = np.arange(len(theta0))
        self.theta = theta0.copy()
        self.iterations = np.full(len(theta0), options.max_iterations)
        self.runs: list[NDArray] = []
        self.rows: list[Array] = []
        self.thetas: list[Array] = []
        self.ends: dict[int, tuple[Status, str]] = {}

    def add(self, step: Step, extra_steps: NDArray) -> None:
        self.runs.append(self.active)
        self.rows.append(np.array([step.primal, step.dual, step.beta, extra_steps]))
        if self.options.keep_iterates:
            self.thetas.append(step.after.theta)

    def finish(self, going: NDArray, converged: NDArray, sound: NDArray, beta: Array) -> None:
        for place in np.flatnonzero(~going):
            self.iterations[self.active[place]] = len(self.rows) - (0 if sound[place] else 1)
            if converged[place]:
                why = f"the combined residual is below {self.options.tolerance:g}."
            elif sound[place]:
                why = (
                    f"the penalty rule gave β = {beta[place]:g}. Keep β positive and finite. "
                    f"{self.kept}"
                )
            else:
                why = f"the residuals blew up. {self.remedy} {self.kept}"
            status: Status = "converged" if converged[place] else "diverged"
            self.ends[self.active[place]] = status, why
        self.active = self.active[going]

    def results(self) -> list[Result]:
        runs, results = np.concatenate(self.runs), []
        table = np.concatenate(self.rows, axis=1)
        all_thetas = np.concatenate(self.thetas) if self.thetas else None
        for run, count in enumerate(self.iterations):
            places = np.flatnonzero(runs == run)  # a run that blew up has one more than it accepted
            evaluations = np.cumsum(1 + table[3, places])
            primal, dual, beta = table[:3, places[:count]]
            thetas = None if all_thetas is None else all_thetas[places[:count]]
            history = History(primal, dual, beta, evaluations[:count], thetas)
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
                Result(self.theta[run].copy(), status, message, int(evaluations[-1]), history)
            )
        return results
