"""The four penalty rules that the paper compares."""

from dataclasses import dataclass

import numpy as np

from rcp_lib.admm.rules.protocol import PenaltyRule, moved
from rcp_lib.admm.step import Step
from rcp_lib.checks import Array, real


@dataclass(frozen=True)
class Constant(PenaltyRule):
    """Keep β as it is."""

    def next_beta(self, step: Step) -> Array:
        return step.beta


@dataclass(frozen=True)
class Multiplicative(PenaltyRule):
    """Let β grow geometrically up to a ceiling. A β above the ceiling is never lowered.

    Parameters
    ----------
    rho
        The factor of each iteration.
    beta_max
        The ceiling. It may be infinite.
    """

    rho: float = 1.01
    beta_max: float = 100.0

    def __post_init__(self) -> None:
        real("rho", self.rho, least=1)
        if self.beta_max != np.inf:
            real("beta_max", self.beta_max, above=0)

    def next_beta(self, step: Step) -> Array:
        return np.maximum(step.beta, np.minimum(step.beta * self.rho, self.beta_max))


@dataclass(frozen=True)
class ResidualBalancing(PenaltyRule):
    """Keep the two residuals of like size, by equation (22) of Liu et al.

    Parameters
    ----------
    kappa
        β moves once one squared residual is more than this many times the other.
    rho_inc
        Multiplies β when the primal residual is the large one.
    rho_dec
        Divides β when the dual residual is.
    """

    kappa: float = 10.0
    rho_inc: float = 1.02
    rho_dec: float = 1.02

    def __post_init__(self) -> None:
        for name in ("kappa", "rho_inc", "rho_dec"):
            real(name, getattr(self, name), least=1)

    def next_beta(self, step: Step) -> Array:
        up = step.primal > self.kappa * step.dual
        down = step.dual > self.kappa * step.primal
        return moved(step.beta, up, down, self.rho_inc, self.rho_dec)


@dataclass(frozen=True)
class SelfAdaptive(PenaltyRule):
    """Move β the way that would have lowered the augmented Lagrangian more.

    This is the rule that Liu et al. propose, their equation (21).

    Parameters
    ----------
    rho_inc
        Multiplies β when dΔL/dβ is negative.
    rho_dec
        Divides β when dΔL/dβ is positive.
    """

    rho_inc: float = 1.05
    rho_dec: float = 1.02

    def __post_init__(self) -> None:
        for name in ("rho_inc", "rho_dec"):
            real(name, getattr(self, name), least=1)

    def next_beta(self, step: Step) -> Array:
        return moved(step.beta, step.slope < 0, step.slope > 0, self.rho_inc, self.rho_dec)
