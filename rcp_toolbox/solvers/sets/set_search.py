"""The starts of `solve_nonconvex`: where each begins, how it is finished, and which agree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcp_lib.admm.loop import Options, iterate
from rcp_lib.admm.result import Result
from rcp_lib.checks import Array
from rcp_toolbox.solvers.sets.polish import GridPolish, SupportPolish
from rcp_toolbox.solvers.sets.projection import Projection, length
from rcp_toolbox.solvers.sets.reduced import ROUNDING, Reduced
from rcp_toolbox.solvers.sets.set_step import SetForm

ENOUGH = 3  # starts that agree on the lowest cost
ENOUGH_UNPOLISHED = 5  # weaker evidence: Anderson acceleration converges to saddle points too
FEASIBLE = 1e-6  # of matrix θ: its distance from the set
AGREE = 1e-6  # of the misfit
EXACT = 1e-9  # of the data: misfits that differ by less do so by rounding
NUDGE = 1e-9  # of matrix θ: a point of a grid returns from such a move
# Of the squared residuals: seven digits of the data, or five of the misfit if that asks for more.
TOLERANCE, OF_MISFIT, FINEST = 1e-14, 1e-10, 1e-22
UNSETTLED = 1e-8  # a squared residual above this has met the tolerance only by an extreme β


class End(NamedTuple):
    """Where one start ended, in the caller's units."""

    run: Result
    theta: Array
    misfit: float  # ‖y - Φθ‖
    distance: float  # of matrix θ from the set
    feasible: bool
    polished: bool  # whether that lowered the cost


class Search:
    """One problem, and the ends of the starts that have been tried on it."""

    def __init__(
        self, phi: Array, y: Array, matrix: Array | None, project: Projection, seed: int
    ) -> None:
        self.phi, self.y, self.matrix, self.project = phi, y, matrix, project
        self.rng = np.random.default_rng(seed)
        self.problem = Reduced(phi, y, matrix)
        self.form = SetForm(self.problem, project)
        self.supports = SupportPolish(self.problem, project, self.rng)
        self.grid = GridPolish(self.problem, project, self.rng)
        self.ends: list[End] = []

    @property
    def trials(self) -> int:
        """How many points the polish has tried."""
        return self.supports.evaluations + self.grid.evaluations

    def coordinates(self, theta: Array) -> Array:
        """Return the form's x for a θ."""
        return self.form.adjoint(self.form.weights * self._constrained(theta))

    def next_start(self, beta: float) -> Array:
        """Return the ridge estimate at first, and then mostly random points around it.

        Those tend to share a basin. So where no polish explores, the third start is the end of
        the second with its sign reversed.
        """
        form = self.form
        ridge = 2 * form.b / (2 * form.g + beta)
        if not self.ends and ridge.any():
            return ridge
        if len(self.ends) == 2 and not self.trials and self.ends[-1].run.theta.any():
            return -self.ends[-1].run.theta
        direction = form.adjoint(self.rng.standard_normal(len(form.weights)))
        return ridge + direction / length(direction)

    def run(self, x: Array, options: Options, polish: bool) -> None:
        """Run ADMM from x, put its last iterate on the set, and record that end."""
        form, reachable = self.form, self.problem.span is None
        (run,) = iterate(form, x[None], replace(options, tolerance=self._tolerance()))
        if run.history.theta is not None:
            thetas = self.problem.theta(form.apply(run.history.theta) / form.weights)
            run = replace(run, history=replace(run.history, theta=thetas))

        z = form.apply(run.theta) / form.weights
        if reachable:
            z = self.project(-form.nearest(-form.weights * z) / form.weights)
        elif length(run.theta) < EXACT:  # a cone may meet the range of the matrix nowhere else
            z = np.zeros_like(z)
        theta, unpolished = self.problem.theta(z), self._misfit(self.problem.theta(z))
        if polish and reachable:
            theta = self.problem.theta(self._polished(z, options.max_iterations))
        misfit, (distance, feasible) = self._misfit(theta), self._distance(theta)
        polished = unpolished > self._no_worse_than(misfit)
        self.ends.append(End(_verified(run, feasible), theta, misfit, distance, feasible, polished))

    def agreeing(self) -> list[End]:
        """Return the feasible ends that share the lowest cost."""
        feasible = [end for end in self.ends if end.feasible]
        bound = self._no_worse_than(min((end.misfit for end in feasible), default=0))
        return [end for end in feasible if end.misfit <= bound]

    def best(self) -> End:
        """Return the first end of lowest cost, or the nearest to the set if none is feasible."""
        agreeing = self.agreeing()
        if not agreeing:
            return min(self.ends, key=lambda end: end.distance)
        ends = [end for end in agreeing if end.run.converged] or agreeing
        lowest = min(end.misfit for end in ends)
        return next(end for end in ends if end.misfit <= (1 + AGREE) * lowest)

    def is_convincing(self) -> bool:
        """Say whether enough starts agree, one of them from a run that converged."""
        agreeing, enough = self.agreeing(), ENOUGH if self.trials else ENOUGH_UNPOLISHED
        return len(agreeing) >= enough and any(end.run.converged for end in agreeing)

    def _polished(self, z: Array, most_evaluations: int) -> Array:
        """Search the neighbouring pieces of the set, if it is of a kind that has them."""
        if self.form.kind == "separable":
            nudge = NUDGE * (np.abs(z) + 1 / self.form.weights)
            if np.array_equal(self.project(z + nudge), self.project(z - nudge)):
                return self.grid.polished(z, most_evaluations)
        elif z.any() and not z.all():
            return self.supports.polished(z, most_evaluations)
        return z

    def _tolerance(self) -> float:
        if self.problem.span is not None:  # the run itself must reach the set
            return FINEST
        share = min((end.misfit / self.problem.size for end in self.ends), default=1.0)
        return float(np.clip(OF_MISFIT * min(share, 1) ** 2, FINEST, TOLERANCE))

    def _no_worse_than(self, misfit: float) -> float:
        return (1 + AGREE) * misfit + EXACT * self.problem.size + ROUNDING * float(length(self.y))

    def _constrained(self, theta: Array) -> Array:
        return theta if self.matrix is None else self.matrix @ theta

    def _misfit(self, theta: Array) -> float:
        return float(length(self.y - self.phi @ theta))

    def _distance(self, theta: Array) -> tuple[float, bool]:
        """Return how far matrix θ is from the set, and whether that counts as in it."""
        z = self._constrained(theta)
        distance = float(length(z - self.project(z)))
        terms = z if self.matrix is None else np.abs(self.matrix) @ np.abs(theta)
        return distance, bool(distance <= FEASIBLE * length(z) + ROUNDING * length(terms))


def _verified(run: Result, feasible: bool) -> Result:
    """Withdraw "converged" from a run that met the stopping test without having arrived."""
    past = run.history
    if not run.converged or (feasible and max(past.primal[-1], past.dual[-1]) <= UNSETTLED):
        return run
    message = (
        f"Diverged after {run.iterations} iterations: at β = {past.beta[-1]:.1e} the stopping test "
        "was met before θ had settled on the set. Bound β, or try another rule."
    )
    return replace(run, status="diverged", message=message)
