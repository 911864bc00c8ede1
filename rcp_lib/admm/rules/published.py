"""Three published penalty rules for convex ADMM, as rivals to the paper's.

Their authors write the constraint as Au + Bv = b, with u updated first and the multiplier λ.
Here Au is w, Bv is Qθ, b is -ỹ, and λ is μ.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rcp_lib.admm.rules.protocol import PenaltyRule, moved
from rcp_lib.admm.step import Step
from rcp_lib.checks import Array, real, whole


@dataclass(frozen=True)
class RelativeBalancing(PenaltyRule):
    """Balance the residuals, each relative to the size of what it compares.

    Parameters
    ----------
    ratio
        β moves once one relative residual is more than this many times the other.
    factor
        Multiplies or divides β.
    period
        β moves only after every so many iterations.

    Notes
    -----
    From B. Wohlberg, "ADMM penalty parameter selection by residual balancing", arXiv 1704.06209,
    with the defaults of his SPORCO. Unlike `ResidualBalancing`, it does not depend on the units::

        primal = ‖w + Qθ + ỹ‖ / max(‖w‖, ‖Qθ‖, ‖ỹ‖),    dual = ‖β Q Δθ‖ / ‖μ‖
    """

    ratio: float = 10.0
    factor: float = 2.0
    period: int = 10

    def __post_init__(self) -> None:
        real("ratio", self.ratio, least=1)
        real("factor", self.factor, least=1)
        whole("period", self.period, 1)

    def next_beta(self, step: Step) -> Array:
        if (step.iteration + 1) % self.period:
            return step.beta
        w, theta, mu = step.after
        q_theta = step.problem.apply(theta)
        y_tilde = step.residual - w - q_theta
        largest = np.max([_norm(w), _norm(q_theta), _norm(y_tilde)], axis=0)
        # Both are multiplied by both denominators, since either of those may be zero.
        primal = np.sqrt(step.primal) * _norm(mu)
        dual = np.sqrt(step.dual) * largest
        up, down = primal > self.ratio * dual, dual > self.ratio * primal
        return moved(step.beta, up, down, self.factor, self.factor)


@dataclass(frozen=True)
class BarzilaiBorwein(PenaltyRule):
    """Set β to the geometric mean of two curvatures, estimated from the iterates' changes.

    Parameters
    ----------
    correlation
        An estimate counts only if the changes behind it are more correlated than this.
    period
        β moves only after every so many iterations.

    Notes
    -----
    The spectral rule of Z. Xu, M. Figueiredo and T. Goldstein, "Adaptive ADMM with spectral
    penalty parameter selection", arXiv 1605.07246. One pair of changes (x, l) is that of w and of
    μ̂ = μ - β (w⁺ + Qθ + ỹ), and the other that of Qθ and of μ. For each::

        s = ⟨l, l⟩ / ⟨x, l⟩,    m = ⟨x, l⟩ / ⟨x, x⟩,    curvature = m if 2m > s, else s - m/2

    In the paper's splitting Qᵀμ = 0, so the second estimate never counts.
    """

    correlation: float = 0.2
    period: int = 2

    def __post_init__(self) -> None:
        real("correlation", self.correlation, least=0)
        whole("period", self.period, 1)

    def next_beta(self, step: Step) -> Array:
        if step.iteration > 0 and (step.iteration + 1) % self.period:
            return step.beta
        w, theta, mu = step.after
        mu_hat = step.before.mu - step.beta[..., None] * (w + step.offset)
        now = np.stack([w, mu_hat, step.problem.apply(theta), mu], axis=-2)
        change = now - step.state.get("at the last estimate", now)
        step.state["at the last estimate"] = now

        d_w, d_mu_hat, d_q_theta, d_mu = np.moveaxis(change, -2, 0)
        first, first_counts = self._curvature(d_w, d_mu_hat)
        second, second_counts = self._curvature(d_q_theta, d_mu)
        return np.select(
            [first_counts & second_counts, first_counts, second_counts],
            [np.sqrt(np.abs(first * second)), first, second],
            step.beta,
        )

    @np.errstate(divide="ignore", invalid="ignore")  # in runs whose estimate does not count
    def _curvature(self, d_primal: Array, d_dual: Array) -> tuple[Array, NDArray[np.bool_]]:
        product = np.vecdot(d_primal, d_dual)
        steepest_descent = np.vecdot(d_dual, d_dual) / product
        minimum_gradient = product / np.vecdot(d_primal, d_primal)
        hybrid = np.where(
            2 * minimum_gradient > steepest_descent,
            minimum_gradient,
            steepest_descent - minimum_gradient / 2,
        )
        return hybrid, product > self.correlation * _norm(d_primal) * _norm(d_dual)


@dataclass(frozen=True)
class SpectralRadius(PenaltyRule):
    """Set β to ‖Δμ‖ / ‖Q Δθ‖, which roughly minimises the spectral radius of the iteration.

    Parameters
    ----------
    factor
        Multiplies β if only θ stood still, and divides it if only μ did.
    period
        β moves only after every so many iterations.

    Notes
    -----
    From M. McCann and B. Wohlberg, "Robust and simple ADMM penalty parameter selection", 2024.
    Its authors appear to use a `period` of 5. The rule is made for convex problems. On the paper's,
    β runs away with either period, and a longer one only delays that.
    """

    factor: float = 10.0
    period: int = 1

    def __post_init__(self) -> None:
        real("factor", self.factor, least=1)
        whole("period", self.period, 1)

    def next_beta(self, step: Step) -> Array:
        if (step.iteration + 1) % self.period:
            return step.beta
        d_mu = step.beta * np.sqrt(step.primal)
        d_q_theta = np.sqrt(step.dual) / step.beta
        both_moved = (d_mu > 0) & (d_q_theta > 0)
        otherwise = moved(step.beta, d_mu > 0, d_q_theta > 0, self.factor, self.factor)
        return np.divide(d_mu, d_q_theta, out=otherwise, where=both_moved)


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))
