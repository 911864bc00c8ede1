"""Checks a student's answers to chapter 17, and says which part is wrong without giving it away."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

Update = Callable[[NDArray, float], NDArray]
PENALTIES = 1.0, 3.0  # a misplaced ρ does no harm at 1, so that trying both tells it apart
ITERATIONS = 3000  # several times what a right loop needs at either penalty
STIFFNESS = 12.0  # ρ ‖A‖², which decides the speed in whatever unit a student has chosen A
NEAR = 1e-4  # far above the error of a converged run, and far below that of a wrong formula
ROUNDING = 1e-9
MISPLACED = "It is right for ρ = 1 and wrong for ρ = 3, so look at where ρ stands in your formulas."


class Wrong(Exception):
    """What is wrong with one part of an answer, as a sentence for the student."""


def check_lasso(lasso: Callable, phi: NDArray, b: NDArray, weight: float) -> None:
    """Print whether `lasso(rho, iterations)` returns the minimiser of the lasso."""

    def at(rho: float) -> None:
        answer = _vector(lasso(rho, ITERATIONS), phi.shape[1])
        kept, pull = np.abs(answer) > NEAR, phi.T @ (b - phi @ answer)
        # At the minimum the pull of the data is the weight on a kept element, and less on a zero.
        error = np.where(kept, pull - weight * np.sign(answer), (np.abs(pull) - weight).clip(0))
        if not np.abs(error).max() < NEAR:
            raise Wrong(
                "It is not the minimiser. Check, in turn, that ρ is added only to the diagonal, "
                "that the threshold moves v towards zero by λ/ρ, that u has the recipe's signs "
                "and adds up the residuals, and that the return stands after the loop."
            )
        if np.count_nonzero(answer) > np.sum(np.abs(answer) > ROUNDING):
            raise Wrong("It is the minimiser but for rounding. Return z, whose zeros are exact.")

    _report("The lasso", lambda: _at_both_penalties(at))


def check_capstone(
    readings: NDArray,
    A: NDArray,
    f: Callable,
    g: Callable,
    x_update: Update,
    z_update: Update,
    loop: Callable,
    seed: int = 0,
) -> None:
    """Print a verdict on each part of an ADMM for the rising curve nearest to `readings`."""
    rng = np.random.default_rng(seed)
    if not _report("The splitting", lambda: _splitting(readings, A, f, g, rng)):
        return
    parts = [
        _report("The x-update", lambda: _minimises(x_update, f, A, "f", rng)),
        _report("The z-update", lambda: _minimises(z_update, g, np.eye(len(A)), "g", rng)),
        _report("The loop", lambda: _loop(loop, A, rng)),
    ]
    if all(parts):
        _report("The answer", lambda: _answer(readings, A, loop, x_update, z_update))


def _report(part: str, check: Callable[[], None]) -> bool:
    try:
        with np.errstate(all="ignore"):  # a wrong loop may well overflow
            check()
    except Wrong as wrong:
        print(f"{part} is not right yet. {wrong}")
    except Exception as error:
        print(f"{part} is not right yet. It raises {type(error).__name__}: {error}")
    else:
        print(f"{part} is right.")
        return True
    return False


def _vector(value: object, length: int) -> NDArray:
    if value is None:
        raise Wrong("It returns nothing: end the function with a return.")
    if isinstance(value, tuple) or np.shape(value) != (length,):
        raise Wrong(f"It must return one vector, of length {length}.")
    return np.asarray(value, dtype=float)


def _at_both_penalties(check: Callable[[float], None]) -> None:
    one, other = PENALTIES
    check(one)
    try:
        check(other)
    except Wrong:
        raise Wrong(MISPLACED) from None


def _splitting(
    readings: NDArray, A: NDArray, f: Callable, g: Callable, rng: np.random.Generator
) -> None:
    length = len(readings)
    if not isinstance(A, np.ndarray) or A.ndim != 2 or A.shape[1] != length:
        raise Wrong(f"A must be a two-dimensional array with {length} columns.")

    def cost(x: NDArray) -> float:
        parts = f(x.copy()), g(A @ x)
        if any(part is None or np.ndim(part) for part in parts):
            raise Wrong("f and g must each return one number.")
        return sum(parts)

    for rising in np.sort(rng.standard_normal((3, length))):
        if np.isinf(cost(rising)):
            raise Wrong("f(x) + g(Ax) is infinite for a curve that rises, which is allowed.")
        if not np.isclose(cost(rising), np.sum((rising - readings) ** 2) / 2):
            raise Wrong("For a curve that rises, f(x) + g(Ax) is not half the sum of squares.")
    for place in range(length - 1):
        dipping = rising.copy()
        dipping[[place, place + 1]] = rising[[place + 1, place]]
        if np.isfinite(cost(dipping)):
            raise Wrong(f"f(x) + g(Ax) must be np.inf if x falls, as from x[{place}] to the next.")
    if np.isinf(cost(np.zeros(length))):
        raise Wrong("f(x) + g(Ax) is infinite for a flat curve, which is allowed.")


def _minimises(
    update: Update, cost: Callable, A: NDArray, name: str, rng: np.random.Generator
) -> None:
    """Look for a nearby point that beats the update's. For a convex cost, there is none."""
    rows, length = A.shape

    def at(rho: float) -> None:
        v, other_v = rng.standard_normal((2, rows))
        point, other = (_vector(update(each.copy(), rho), length) for each in (v, other_v))

        def objective(trial: NDArray) -> float:
            return cost(trial) + rho / 2 * np.sum((A @ trial - v) ** 2)

        value = objective(point)
        if not np.isfinite(value):
            raise Wrong(f"It returns a point at which {name} is not finite.")
        # Single elements, and all from one element on, which keeps a rising curve rising.
        directions = np.vstack([np.eye(length), np.tri(length).T])
        moves = NEAR * np.vstack([directions, -directions, other - point])
        if min(objective(point + move) for move in moves) < value - ROUNDING:
            raise Wrong(
                f"It is not the minimiser of {name} plus the penalty: a nearby point is lower."
            )

    _at_both_penalties(at)


def _loop(loop: Callable, A: NDArray, rng: np.random.Generator) -> None:
    """Hand the loop updates that answer at random, and work out its u from what it asks them."""
    rho, iterations = PENALTIES[-1], 4
    calls: list[tuple[str, NDArray, NDArray]] = []

    def spy(name: str, length: int) -> Update:
        def update(v: NDArray, penalty: float) -> NDArray:
            if np.shape(v) != (len(A),) or penalty != rho:
                raise Wrong(f"Pass the {name}-update a vector of length {len(A)}, and then rho.")
            calls.append((name, np.array(v), rng.standard_normal(length)))
            return calls[-1][2].copy()

        return update

    returned = loop(spy("x", A.shape[1]), spy("z", len(A)), rho, iterations)
    if "".join(name for name, _, _ in calls) not in ("xz" * iterations, "zx" * iterations):
        raise Wrong("In each iteration it must call each of the two updates that it is given once.")

    implied, residuals = [], []  # u at each call after the first, and Ax - z after that call
    for (_, _, earlier), (name, v, answer) in pairwise(calls):
        implied.append(earlier - v if name == "x" else v - A @ earlier)
        residuals.append(A @ answer - earlier if name == "x" else A @ earlier - answer)
    old, new, new_again = implied[2:5]  # the second iteration's last call, and the third's two
    if np.allclose(new, -new_again) and not np.allclose(new, 0):
        raise Wrong("u must enter the two updates with opposite signs.")
    if not np.allclose(new, new_again):
        raise Wrong(
            "Each update must get the other's newest answer, shifted by u and nothing else."
        )
    residual = residuals[2]
    slips = {
        "u never changes, so nothing enforces the constraint.": old,
        "u moves the wrong way: check the sign of its update.": old - residual,
        "u is y/ρ, so its update has no factor ρ.": old + rho * residual,
        "u must add up the residuals, not be replaced by the last one.": residual,
    }
    if not np.allclose(new, old + residual):
        found = [hint for hint, slip in slips.items() if np.allclose(new, slip)]
        raise Wrong(found[0] if found else "u must change by the residual of the newest x and z.")
    last_x = [answer for name, _, answer in calls if name == "x"][-1]
    if not np.allclose(_vector(returned, A.shape[1]), last_x):
        raise Wrong("It must return the last x.")


def _answer(
    readings: NDArray, A: NDArray, loop: Callable, x_update: Update, z_update: Update
) -> None:
    curve = loop(x_update, z_update, STIFFNESS / np.linalg.norm(A, 2) ** 2, ITERATIONS)
    distance = np.abs(curve - isotonic_regression(readings).x).max()
    if not distance < NEAR:
        raise Wrong(f"It is {distance:.1g} from the best curve, so an update is not quite exact.")
