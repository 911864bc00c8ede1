"""Anderson acceleration of a fixed-point iteration ξ ← G(ξ), for a batch of runs."""

import numpy as np
from numpy.typing import NDArray

from rcp_lib.admm.paper_splitting import times
from rcp_lib.checks import Array

RIDGE = 1e-14  # on a unit diagonal: just enough to keep dependent columns solvable


class Anderson:
    """Remembers the last `memory` changes of G(ξ) and of η = G(ξ) - ξ, in rings."""

    def __init__(self, runs: int, size: int, memory: int) -> None:
        self.count = 0
        self.g, self.eta = np.zeros((2, runs, size))
        self.d_g, self.d_eta = np.zeros((2, runs, memory, size))
        self.gram = np.zeros((runs, memory, memory))

    def extrapolate(self, g: Array, eta: Array) -> Array:
        """Record g = G(ξ) and η, and return the next ξ by (36) and (37) of Liu et al.

        That is g - Σ α_j ΔG_j, with the α that minimise ‖η - Σ α_j Δη_j‖.
        """
        memory = self.gram.shape[-1]
        if self.count:
            slot = (self.count - 1) % memory
            np.subtract(g, self.g, out=self.d_g[:, slot])
            np.subtract(eta, self.eta, out=self.d_eta[:, slot])
            # Only the newest column of the normal equations changes.
            self.gram[:, slot] = self.gram[:, :, slot] = times(self.d_eta, self.d_eta[:, slot])
        self.g, self.eta = g, eta
        self.count += 1

        norms = np.sqrt(np.diagonal(self.gram, axis1=1, axis2=2))
        scale = 1 / np.where(norms > 0, norms, np.inf)  # an empty slot gets α = 0
        system = self.gram * scale[:, None] * scale[..., None] + RIDGE * np.eye(memory)
        right = scale * times(self.d_eta, eta)
        alpha = scale * np.linalg.solve(system, right[..., None])[..., 0]
        return g - times(self.d_g.mT, alpha)

    def keep(self, runs: NDArray[np.bool_]) -> None:
        """Forget all the other runs."""
        for name in ("g", "eta", "d_g", "d_eta", "gram"):
            setattr(self, name, getattr(self, name)[runs])
