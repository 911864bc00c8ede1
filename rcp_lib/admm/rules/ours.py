"""The default rules of the ready-made solvers, which project onto a set."""

from dataclasses import dataclass

import numpy as np

from rcp_lib.admm.rules.protocol import PenaltyRule, moved
from rcp_lib.admm.step import Step
from rcp_lib.checks import Array, real


@dataclass(frozen=True)
class SpectralGap(PenaltyRule):
    """Raise β while σ_r+1 / σ_r of Ω is above a target.

    Near a solution that ratio is ‖Λ‖₂ / (β σ_r). Above about 1/2, the solution is unstable.

    Parameters
    ----------
    target
        The ratio to reach.
    rho
        The largest factor of one iteration.
    """

    target: float = 0.4
    rho: float = 1.3

    def __post_init__(self) -> None:
        real("target", self.target, above=0)
        real("rho", self.rho, least=1)

    def next_beta(self, step: Step) -> Array:
        return step.beta * np.clip(step.gap / self.target, 1, self.rho)


@dataclass(frozen=True)
class ScaledBalancing(PenaltyRule):
    """Raise β until the constraint is met more closely than θ still moves.

    This is the default rule of `solve_nonconvex`.

    Parameters
    ----------
    rho_inc
        Multiplies β when the ratio below is above `high`.
    rho_dec
        Divides β when it is below `low`.
    low, high
        The band in which β stays as it is.

    Notes
    -----
    It is residual balancing with the dual residual divided by β, so that the ratio has no unit::

        ratio = ‖w + Qθ + ỹ‖² / ‖Q Δθ‖²

    While the projection jumps between pieces of the set, the primal residual stays as large as
    the moves, and β grows until one piece holds. The slope of `SelfAdaptive` cannot see a jump.
    """

    rho_inc: float = 1.15
    rho_dec: float = 1.05
    low: float = 0.01
    high: float = 0.1

    def __post_init__(self) -> None:
        for name in ("rho_inc", "rho_dec"):
            real(name, getattr(self, name), least=1)
        real("high", self.high, least=real("low", self.low, least=0))

    def next_beta(self, step: Step) -> Array:
        move = step.dual / step.beta**2
        up, down = step.primal > self.high * move, step.primal < self.low * move
        return moved(step.beta, up, down, self.rho_inc, self.rho_dec)
