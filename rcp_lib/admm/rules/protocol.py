"""What a penalty rule is, and where it may remember things."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.admm.step import Step
from rcp_lib.checks import Array
from rcp_lib.messages import warn


class PenaltyRule(Protocol):
    """Any object with a method `next_beta` is a rule.

    A rule steers a whole batch of runs at once. `step.beta`, `step.primal`, `step.dual` and the
    other quantities hold one entry a run, so branch with `np.where`, and never mix the entries.

    To remember something, put an array with one entry, or one row, a run into the dictionary
    `step.state`. It starts empty for every run, and the solver drops a run's entries when that
    run ends. A rule that changes its attributes gets a warning, since one object serves all runs.

    Examples
    --------
    >>> class RaiseWithoutProgress:
    ...     def next_beta(self, step):
    ...         best = step.state.get("best", np.inf)
    ...         step.state["best"] = np.minimum(best, step.primal)
    ...         return np.where(step.primal < best, step.beta, 1.05 * step.beta)
    >>> test = rcp.relay_test()
    >>> problem = rcp.Problem.from_signals(test.u, test.y, 60, 6, columns=20)
    >>> rcp.solve(problem, penalty=RaiseWithoutProgress()).converged
    True
    """

    def next_beta(self, step: Step) -> ArrayLike:
        """Choose the penalty of the next iteration.

        Parameters
        ----------
        step
            The iteration that was just accepted.

        Returns
        -------
        array_like
            A positive β for each run.
        """


def checked_rule(penalty: PenaltyRule) -> PenaltyRule:
    """Return `penalty`, if it is an instance with a method `next_beta`."""
    if isinstance(penalty, type) or not callable(getattr(penalty, "next_beta", None)):
        raise ValueError(
            f"penalty is {penalty!r}. Pass an object with next_beta(step), such as SelfAdaptive()."
        )
    return penalty


def moved(beta: Array, up: ArrayLike, down: ArrayLike, rho_inc: float, rho_dec: float) -> Array:
    """Return β, multiplied by `rho_inc` in the runs `up` and divided by `rho_dec` in `down`."""
    return np.where(up, beta * rho_inc, np.where(down, beta / rho_dec, beta))


def check_state(state: dict[str, Any], runs: int) -> None:
    """Give each run its own copy of a plain number, and refuse what cannot be split by run."""
    for name, value in state.items():
        if isinstance(value, np.ndarray) and value.shape[:1] == (runs,):
            continue
        if isinstance(value, int | float | np.generic | np.ndarray) and np.ndim(value) == 0:
            state[name] = np.full(runs, value)
            continue
        found = f"has shape {value.shape}" if isinstance(value, np.ndarray) else "is no array"
        raise ValueError(
            f"step.state[{name!r}] {found}. Keep a NumPy array whose first axis has one entry a "
            f"run, as step.beta has ({runs} here). For a history, add a column at each iteration."
        )


@contextmanager
def watched(rule: PenaltyRule) -> Iterator[None]:
    """Warn if the rule's attributes print differently after the block than before it."""
    before = _attributes(rule)
    advice = (
        f"The penalty rule {type(rule).__name__} keeps state outside step.state. One object "
        "serves all runs, so a β that depends on that state also depends on the batch, the "
        "workers and earlier calls. Count with step.iteration, and remember in step.state."
    )
    try:
        yield
    except (ValueError, IndexError) as error:  # what a batch that has shrunk does to such state
        if _attributes(rule) != before:
            raise ValueError(f"{advice} It failed with: {error}") from error
        raise
    if _attributes(rule) != before:
        warn(advice)


def _attributes(rule: PenaltyRule) -> str:
    names = [name for name in dir(rule) if not name.startswith("__")]
    return repr([(name, getattr(rule, name, None)) for name in names])
