"""`steering`: a penalty rule for an ADMM loop that the caller runs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.admm.loop import next_beta
from rcp_lib.admm.rules.protocol import PenaltyRule, checked_rule
from rcp_lib.admm.splits.splitting import Split
from rcp_lib.admm.step import State, Step, initial_state
from rcp_lib.checks import real


def steering(
    penalty: PenaltyRule, x_step: Any, z_step: Any, x0: ArrayLike, apply: Any = None
) -> Callable[[ArrayLike, ArrayLike, ArrayLike, float], float]:
    """Lend a penalty rule to an ADMM loop of one's own.

    Parameters
    ----------
    penalty
        Any rule.
    x_step, z_step, x0, apply
        As in `solve_split`. The loop starts from `x0` and μ = 0, and takes the steps that are given
        there, z first. The updates are called here only if the rule reads `step.slope` or
        `step.gap`.

    Returns
    -------
    callable
        `steer(x, z, mu, beta)`. Call it after each iteration, with the new iterate and the β that
        led to it. It returns the next β.

    Examples
    --------
    >>> y = np.array([3.0, -1.0])
    >>> def x_step(v, beta):
    ...     return (y + beta * v) / (1 + beta)
    >>> def z_step(v, beta):
    ...     return np.maximum(v, 0)
    >>> x, mu, beta = np.zeros(2), np.zeros(2), 0.5
    >>> steer = steering(rcp.SelfAdaptive(), x_step, z_step, x)
    >>> for _ in range(50):
    ...     z = z_step(x + mu / beta, beta)
    ...     x = x_step(z - mu / beta, beta)
    ...     mu = mu - beta * (z - x)
    ...     beta = steer(x, z, mu, beta)
    >>> z.round(4).tolist()
    [3.0, 0.0]
    """
    penalty, split = checked_rule(penalty), Split(x_step, z_step, x0, apply)
    before = initial_state(split, split.x.pack(split.x0, "x0"))
    iteration, remembered = 0, dict[str, Any]()

    def steer(x: ArrayLike, z: ArrayLike, mu: ArrayLike, beta: float) -> float:
        nonlocal before, iteration, remembered
        after = State(split.z.pack(z, "z"), split.x.pack(x, "x"), split.z.pack(mu, "mu"))
        offset = split.offset(before.theta)
        moved = split.offset(after.theta) - offset
        used = np.array([real("beta", beta, above=0)])
        residual = after.w + offset + moved
        primal, dual = np.vecdot(residual, residual), used**2 * np.vecdot(moved, moved)
        step = Step(split, before, after, used, primal, dual, residual, offset, None, None)
        step.iteration, step.state = iteration, remembered
        chosen = next_beta(penalty, step).item()
        before, iteration, remembered = after, iteration + 1, step.state
        return chosen

    return steer
