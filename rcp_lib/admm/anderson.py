"""Anderson acceleration of a fixed-point iteration ξ ← G(ξ), and its safeguards in ADMM."""

import numpy as np
from numpy.typing import NDArray

from rcp_lib.admm.paper_splitting import times
from rcp_lib.admm.step import State, Step
from rcp_lib.checks import Array

# On a unit diagonal, to keep dependent columns solvable. It must exceed the rounding of their
# products, which grows with their length: the second is for vectors of any length.
RIDGE, SAFE_RIDGE = 1e-14, 1e-11
NEGLIGIBLE = 1e-140  # the products of shorter vectors lose their digits to underflow
LONGEST_MEMORY = 1000  # a system of this size is solved at every iteration of every run


class Anderson:
    """Remembers the last `memory` changes of G(ξ) and of its residual η, for a batch of runs."""

    def __init__(self, memory: int, ridge: float = SAFE_RIDGE) -> None:
        self.memory, self.count = memory, 0
        self.ridge = ridge * np.eye(memory)
        self.g = self.eta = self.d_g = self.d_eta = self.gram = np.empty(0)

    def extrapolate(self, g: Array, eta: Array) -> Array:
        """Record g = G(ξ) and η, and return the next ξ by (36) and (37) of Liu et al.

        That is g - Σ α_j ΔG_j, with the α that minimise ‖η - Σ α_j Δη_j‖. The first time, it is g.
        """
        last_g, last_eta = self.g, self.eta
        self.g, self.eta = g, eta
        self.count += 1
        if self.count == 1:
            self.gram = np.zeros((len(g), self.memory, self.memory))
            if not self.d_g.size:
                self.d_g = np.zeros((len(g), self.memory, g.shape[1]))
                self.d_eta = np.zeros((len(g), self.memory, eta.shape[1]))
            return g

        slot = (self.count - 2) % self.memory
        np.subtract(g, last_g, out=self.d_g[:, slot])
        np.subtract(eta, last_eta, out=self.d_eta[:, slot])
        # Only the newest column of the normal equations changes.
        self.gram[:, slot] = self.gram[:, :, slot] = times(self.d_eta, self.d_eta[:, slot])
        norms = np.sqrt(self.gram.diagonal(0, 1, 2))
        scale = 1 / np.where(norms > NEGLIGIBLE, norms, np.inf)  # an empty slot gets α = 0
        system = self.gram * scale[:, None] * scale[..., None] + self.ridge
        right = scale * times(self.d_eta, eta)
        alpha = scale * np.linalg.solve(system, right[..., None])[..., 0]
        return g - times(self.d_g.mT, alpha)

    def forget(self) -> None:
        """Start afresh."""
        self.count = 0

    def keep(self, runs: NDArray[np.bool_]) -> None:
        """Forget all the other runs."""
        for name in ("g", "eta", "d_g", "d_eta", "gram"):
            setattr(self, name, getattr(self, name)[runs])


class Accelerator:
    """The paper's: extrapolate (θ, μ), and reject a step that raises the combined residual (38)."""

    ridge = RIDGE

    def __init__(self, memory: int) -> None:
        self.anderson = Anderson(memory, self.ridge)
        self.to_beat = np.empty(0)

    def proposal(self, step: Step) -> State | None:
        """Return where the next step should start, or None to leave it to plain ADMM."""
        self.to_beat = self._merit(step)
        w, theta, mu = step.after
        xi = self.anderson.extrapolate(np.concatenate([theta, mu], axis=1), step.change)
        return State(w, xi[:, : theta.shape[1]], xi[:, theta.shape[1] :])

    def rejects(self, step: Step) -> NDArray[np.bool_]:
        """Say in which runs the step from the proposal must be taken back."""
        return ~(self._merit(step) < self.to_beat)

    def keep(self, runs: NDArray[np.bool_]) -> None:
        """Forget all the other runs."""
        self.to_beat = self.to_beat[runs]
        self.anderson.keep(runs)

    def _merit(self, step: Step) -> Array:
        return step.combined


class CautiousAccelerator(Accelerator):
    """For one run of a splitting of which nothing is known."""

    ridge = SAFE_RIDGE

    def proposal(self, step: Step) -> State | None:
        """Propose nothing that lies behind the step's start: that way leads to a saddle point."""
        state = super().proposal(step)
        if state is None or self.anderson.count == 1:
            return None
        moved = step.problem.offset(state.theta) - step.offset
        ahead = np.vdot(step.moved, moved)
        ahead += np.vdot(step.residual, step.before.mu - state.mu) / step.beta.item()
        return state if ahead > 0 else None

    def rejects(self, step: Step) -> NDArray[np.bool_]:
        """Also forget the past that led to a rejected step."""
        rejected = super().rejects(step)
        if rejected[0]:
            self.anderson.forget()
        return rejected

    def _merit(self, step: Step) -> Array:
        return step.primal + step.dual / step.beta**2  # a rise of β alone must not reject a step
