"""`solve_nonconvex`: least squares on any set that has a projection, with nothing to tune."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike
from scipy import sparse

from rcp_lib.admm.anderson import LONGEST_MEMORY
from rcp_lib.admm.loop import Options
from rcp_lib.admm.result import Result
from rcp_lib.admm.rules.ours import ScaledBalancing
from rcp_lib.admm.rules.protocol import PenaltyRule, checked_rule
from rcp_lib.checks import Array, checked_regression, enough_memory, real, real_array, whole
from rcp_lib.messages import QUIET_SECONDS, progress, warn
from rcp_toolbox.solvers.sets.projection import Projection
from rcp_toolbox.solvers.sets.set_search import TOLERANCE, Search

MOST_ELEMENTS = 5000  # of θ, and rows of the matrix: the set-up takes the cube of this in time
# In turn. A small β explores, and a large one stays near its start or suits a rule that is slow.
BETA0 = 0.1, 0.03, 0.3, 0.01, 1.0, 0.003, 10.0
MOST_STARTS = 16  # by default: past this, a problem has too many minima for starts to agree
DEFAULT_RULE = ScaledBalancing()
NO_COST = (
    "phi is zero, so every θ has the same cost. Check how it was built, or use solve_split for a "
    "cost that is not a sum of squares."
)


@dataclass(frozen=True, eq=False, repr=False)
class NonconvexResult(Result):
    """The best of the starts of `solve_nonconvex`, and how many of them agreed.

    Attributes
    ----------
    theta
        The estimate.
    status, history
        Those of the ADMM run that led to it. A run that "converged" is always feasible.
    message
        All of this in words, with a remedy if one is needed.
    evaluations
        The work of all starts: their ADMM steps, rejected ones included, and the polish's trials.
    cost
        ‖y - Φθ‖².
    feasible
        Whether `matrix` θ lies in the set, to six digits.
    starts, agreed
        How many starts were tried, and how many ended feasible at this cost.
    projections
        Every call of `project`: one an evaluation, some to probe the set, and those of the rule.
    """

    cost: float
    feasible: bool
    starts: int
    agreed: int
    projections: int


@enough_memory("Use fewer elements of θ, or fewer rows of matrix.")
def solve_nonconvex(
    phi: ArrayLike,
    y: ArrayLike,
    project: Callable[[Array], ArrayLike],
    matrix: ArrayLike | None = None,
    *,
    theta0: ArrayLike | None = None,
    penalty: PenaltyRule = DEFAULT_RULE,
    beta0: float | None = None,
    memory: int = 20,
    max_iterations: int = 500,
    keep_iterates: bool = False,
    starts: int | None = None,
    polish: bool = True,
    seed: int = 0,
) -> NonconvexResult:
    """Minimise ‖y - Φθ‖², subject to `matrix` θ lying in a set that need not be convex.

    It is a heuristic. Even starts that agree may all have missed the global minimum.

    Parameters
    ----------
    phi, y
        The regressors and the outputs, in any units. Φ may be wide, or have dependent columns.
    project
        Takes any vector, and returns a nearest point of the set. It is also called on random
        vectors, to learn whether the set lets each element have a weight of its own, and the
        bounds and groups of a sparse one. A threshold is no projection: see `solve_split`.
    matrix
        Of any shape and rank, dense or sparse. None constrains θ itself.
    theta0
        For experiments: make one run from this start, with no other start and no polish.
    penalty, memory, max_iterations, keep_iterates
        As in `solve`, for each start. The residuals in the history have no unit.
    beta0
        The first β, on a scale where the cost's curvature is about 2. None takes 0.1 for the
        first start, and other values for the others.
    starts
        How many to try. None goes on until 3 polished or 5 unpolished ones agree on the lowest
        cost, or 16 have been tried.
    polish
        Finish each start with a local search, if it ends on a sparse vector or on a grid, such as
        bits or integers. That needs a `matrix` with independent rows.
    seed
        Of the random starts, and of the polish.

    Returns
    -------
    NonconvexResult
        The feasible result of lowest cost, or else the one nearest to the set.

    Raises
    ------
    ValueError
        If `project` raises, returns anything but a finite vector like its argument, or moves a
        point that it has itself returned. Also if Φ is zero and y is not.

    Warns
    -----
    UserWarning
        If `project` is seen to miss the nearest point, as a hard threshold does, or if Φ and y are
        both zero.

    Examples
    --------
    The nearest signal with one jump:

    >>> import numpy as np
    >>> def one_jump(differences):
    ...     largest = np.arange(len(differences)) == np.abs(differences).argmax()
    ...     return np.where(largest, differences, 0)
    >>> y, identity = [1.1, 0.9, 1.0, 3.2, 2.8], np.eye(5)
    >>> result = solve_nonconvex(identity, y, one_jump, np.diff(identity, axis=0))
    >>> result.theta.round(6).tolist(), result.agreed
    ([1.0, 1.0, 1.0, 3.0, 3.0], 3)
    """
    phi, y = checked_regression(_dense("phi", phi), y)
    elements = phi.shape[1]
    _check_size("θ", elements)
    if not phi.any():
        if y.any():  # with y zero too, the caller may want no more than a point of the set
            raise ValueError(NO_COST)
        warn(f"{NO_COST} The result is merely a point of the set.")
    matrix = None if matrix is None else _checked_matrix(matrix, elements)
    options = Options(
        checked_rule(penalty),
        BETA0[0] if beta0 is None else real("beta0", beta0, above=0),
        whole("memory", memory, 0, LONGEST_MEMORY),
        whole("max_iterations", max_iterations, 1),
        TOLERANCE,
        keep_iterates,
    )
    most = MOST_STARTS if starts is None else whole("starts", starts, 1)
    if theta0 is not None:
        theta0 = real_array("theta0", theta0)
        if len(theta0) != elements:
            raise ValueError(
                f"theta0 has {len(theta0)} elements. Pass {elements}, one a column of phi."
            )
        if starts not in (None, 1):
            raise ValueError(f"starts is {starts}, but theta0 asks for one run. Leave one out.")

    search = Search(phi, y, matrix, Projection(project), whole("seed", seed, 0))
    if theta0 is not None:
        search.run(search.coordinates(theta0), options, polish=False)
    else:
        with progress("solve_nonconvex", starts, unit="start", delay=QUIET_SECONDS) as advance:
            for number in range(most):
                if beta0 is None:
                    options = replace(options, beta0=BETA0[number % len(BETA0)])
                search.run(search.next_start(float(options.beta0)), options, polish)
                advance(1)
                if starts is None and search.is_convincing():
                    break
    return _summary(search)


def _dense(name: str, values: Any) -> ArrayLike:
    """Return a sparse matrix as an array, unless it has far too many columns for that."""
    if not sparse.issparse(values):
        return values
    _check_size(f"A row of {name}", values.shape[-1])
    return values.toarray()


def _check_size(name: str, elements: int) -> None:
    if elements > MOST_ELEMENTS:
        raise ValueError(
            f"{name} has {elements} elements, and the limit is {MOST_ELEMENTS}, because the "
            "algebra is dense. solve_split has no limit: pass it least_squares_step(phi, y, "
            "matrix) as x_step, lambda v, beta: project(v) as z_step, and matrix as apply."
        )


def _checked_matrix(given: ArrayLike, elements: int) -> Array:
    matrix = real_array("matrix", _dense("matrix", given), ndim=2)
    _check_size("matrix @ θ", len(matrix))
    if matrix.shape[1] != elements:
        raise ValueError(
            f"matrix has {matrix.shape[1]} columns and phi has {elements}. Give each of them one "
            "column an element of θ."
        )
    if not matrix.any():
        raise ValueError("matrix is zero, so it constrains nothing. Check how it was built.")
    return matrix


def _summary(search: Search) -> NonconvexResult:
    """Return the best end, with the work and the verdict of all the starts."""
    best, agreeing, starts = search.best(), search.agreeing(), len(search.ends)
    if agreeing:
        message = best.run.message
        if best.polished:
            message += " Polishing then lowered the cost."
        if starts > 1:
            message += f" {len(agreeing)} of {starts} starts agreed on the lowest cost."
        if len(agreeing) > 1:
            message += " They share one method and can share its mistake, so a lower one may exist."
        elif starts > 1:
            message += " A lower one may well exist: raise starts."
    else:
        message = (
            f"Not feasible: matrix @ θ is {best.distance:.2g} away from the set, and 0 of {starts} "
            f"starts reached it. Check that it can be reached. {best.run.message}"
        )
    return NonconvexResult(
        theta=best.theta,
        status=best.run.status,
        message=message,
        evaluations=sum(end.run.evaluations for end in search.ends) + search.trials,
        history=best.run.history,
        cost=best.misfit * best.misfit,
        feasible=best.feasible,
        starts=starts,
        agreed=len(agreeing),
        projections=search.project.calls,
    )
