"""What a solve returns."""

from dataclasses import dataclass
from typing import Literal

from rcp_lib.checks import Array

Status = Literal["converged", "iteration limit", "diverged", "stopped"]


@dataclass(frozen=True, eq=False)
class History:
    """The course of a run, with one entry an accepted iteration.

    Attributes
    ----------
    primal, dual
        The squared norms of the two residuals.
    beta
        The penalty that the iteration used.
    evaluations
        The ADMM steps computed so far, the rejected ones included.
    theta
        One row an iteration, or None without `keep_iterates`.
    """

    primal: Array
    dual: Array
    beta: Array
    evaluations: Array
    theta: Array | None = None

    @property
    def combined(self) -> Array:
        """β primal + dual / β, which the stopping test reads: (38) of Liu et al."""
        return self.beta * self.primal + self.dual / self.beta


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The last accepted θ, and why the solver stopped there.

    Attributes
    ----------
    theta
        The estimate. A run that diverged keeps its last finite one.
    status
        One of "converged", "iteration limit" and "diverged". A callback adds "stopped".
    message
        The reason in words, with a remedy if one is needed.
    evaluations
        The work: how many ADMM steps were computed. Rejected ones count, and any that a rule tried.
    history
        The residuals and the penalty of each iteration.
    """

    theta: Array
    status: Status
    message: str
    evaluations: int
    history: History

    @property
    def converged(self) -> bool:
        """Whether the solver's stopping test was met."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """How many iterations were accepted."""
        return len(self.history.beta)

    def __repr__(self) -> str:
        return f"Result({self.message!r}, evaluations={self.evaluations})"
