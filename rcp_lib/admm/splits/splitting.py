"""A user's own splitting,  min f(x) + g(z)  with  z = Ax,  known only by its two updates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from rcp_lib.admm.splits.updates import Layout, Update, UpdateError, prox_of
from rcp_lib.admm.step import Splitting, State, Step
from rcp_lib.checks import Array, finite_array, inexact_array

NEARBY = 1e-6  # of β: the step of the difference that stands in for a derivative
GAP_HALVINGS = 6  # each costs a z-update, and a rule needs the gap only to about 0.01
JUMP = 1e-6  # of a point: an answer that moves less has stayed


class Split(Splitting):
    """The case w = z, θ = x and Qθ + ỹ = -Ax of the general step, as a batch of one run."""

    remedy = "Check beta0, that the cost is bounded below, and what the updates and apply return."
    unknown = "x"

    def __init__(self, x_step: Any, z_step: Any, x0: ArrayLike, apply: Any) -> None:
        if apply is not None and prox_of(x_step):
            raise ValueError(
                "x_step is a proximal operator, which knows nothing of apply. Pass a function that "
                "minimises f(x) + β ‖Ax - v‖² / 2, such as least_squares_step(phi, y, matrix)."
            )
        self.x0 = finite_array("x0", x0)
        if self.x0.size == 0:
            raise ValueError("x0 is empty. Pass a start with the shape of x.")
        self.map = None if apply is None else _as_function(apply, self.x0.shape)
        self.x = self.z = Layout(self.x0)
        if self.map is not None:
            self.z = Layout(finite_array("apply(x0)", self._mapped(self.x0.copy())))
        self.x_step = Update("x_step", x_step, self.z, self.x)
        self.z_step = Update("z_step", z_step, self.z, self.z)
        self.size = math.inf  # of z, once the search for the scale has found it
        self._last_offset = np.empty(0), np.empty(0)

    @property
    def evaluations(self) -> int:
        """The calls of the update that was called more often."""
        return max(self.x_step.calls, self.z_step.calls)

    def offset(self, theta: Array) -> Array:
        """Return -Ax. A step asks for that of the x at which the last one ended, so it is kept."""
        if theta is not self._last_offset[0]:
            if self.map is None:
                offset = -theta
            else:
                image = self._mapped(self.x.unpack(theta.copy()))
                offset = self.z.pack(image, "What apply returned", sign=-1.0)
            self._last_offset = theta, offset
        return self._last_offset[1]

    def apply(self, theta: Array) -> Array:
        """Return -Ax, without any constant that the caller's function adds."""
        return self.offset(theta) - self.offset(np.zeros_like(theta))

    def split(self, w: Array) -> tuple[Array, Array]:
        """Return z or μ in the caller's shape, and the paper's e, which is empty here."""
        return self.z.unpack(w)[None], w[:, :0]

    def _mapped(self, x: NDArray) -> object:
        try:
            return self.map(x)  # type: ignore[misc]
        except Exception as error:
            raise UpdateError(
                f"apply(x) raised {error!r}. It must take any x of shape {x.shape}, like x0."
            ) from error

    def _update_w(self, target: Array, beta: Array) -> tuple[Array, None, None]:
        return self.z_step(target, beta.item()), None, None

    def _update_theta(
        self, state: State, w: Array, target: Array, beta: Array
    ) -> tuple[Array, Array]:
        before = self.offset(state.theta)
        if not self.z_step.fault:
            v = state.mu / -beta
            v += w
            x = self.x_step(v, beta.item())
            if not self.x_step.fault:
                return x, self.offset(x) - before
        return state.theta, np.full_like(w, np.nan)  # the caller's functions are never given NaN

    def _cost(self, state: State) -> Array:
        raise ValueError(
            "solve_split knows the updates but not f and g, so a step has no increment. Let the "
            "rule read step.slope, step.primal or step.dual."
        )

    def _derivatives(self, step: Step) -> tuple[Array, Array]:
        """Take the step again at a nearby β."""
        h = NEARBY * step.beta
        nearby = self.step(step.before, step.beta + h)
        d_w = (nearby.after.w - step.after.w) / h
        return d_w, (nearby.residual - step.residual) / h - d_w

    def _gap(self, step: Step) -> Array:
        z, beta = step.after.w, step.beta.item()
        normal = step.before.mu / beta - step.offset - z
        stayed = JUMP * (np.linalg.norm(z) + np.linalg.norm(normal))
        low, high = 0.0, 1.0
        for _ in range(GAP_HALVINGS):
            gap = (low + high) / 2
            if np.linalg.norm(self.z_step(z + normal / gap, beta * gap) - z) <= stayed / gap:
                high = gap
            else:
                low = gap
        return np.array([low])

    def _change(self, step: Step) -> Array:
        """The moves of Ax and of μ/β, which have one unit whatever that of x."""
        return np.concatenate([step.moved, step.residual], axis=1)

    def _energy(self, state: State) -> Array:
        return np.vecdot(state.w, state.w) + (self.size**2 or math.inf)


def _as_function(apply: Any, shape: tuple[int, ...]) -> Callable[[NDArray], object]:
    """Return x ↦ Ax. A matrix or an operator acts on the columns of x, or else on all of it."""
    if hasattr(apply, "matvec"):
        apply = aslinearoperator(apply)
    elif callable(apply):
        return apply
    elif not sparse.issparse(apply):
        apply = inexact_array("apply", apply)
    if apply.ndim == 2 and len(shape) in (1, 2) and apply.shape[1] == shape[0]:
        return apply.__matmul__
    if apply.ndim == 2 and apply.shape[1] == math.prod(shape):
        return lambda x: apply @ x.ravel()
    raise ValueError(
        f"apply has shape {apply.shape} and x0 has {shape}. Pass a matrix with one column for "
        "each element of x0, or for each of its rows."
    )
