"""Minimise ‖y - Φθ‖² over the poles of θ, with its amplitudes projected out."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from rcp_lib.checks import Array
from rcp_toolbox.solvers.poles.exponentials import CLOSE, Poles, clusters

Advance = Callable[[int], None]  # moves a progress bar by so many steps
RIDGE = 1e-10  # the weight of what the data do not see, so that no mode overflows in a gap
DEPENDENT = 1e-10  # of the largest singular value: a direction of the basis that is left out
EXACT = (10 * RIDGE) ** 2  # of ‖y‖²: a cost that the ridge and rounding alone can explain
TOLERANCE = 1e-12  # of the cost: a step that promises less is not taken
STALLED = 1e-4  # of the cost: steps that end with more than this in sight have not converged
BLOW_UP = 10  # a ratio of sizes: see `Fit.blows_up`
MOST_STEPS = 300
DAMPINGS = np.logspace(-26, 0, 131)[:, None]  # those tried, as shares of the largest needed
MOST_SAMPLES = 1_000_000
MOST_ENTRIES = 5_000_000  # samples times rank: about twenty arrays of this size are held at once
LARGER = "For a larger problem, write its two updates for solve_split, which has no limit on size."


def check_size(samples: int, rank: int) -> None:
    """Refuse a signal that is too long, for its rank, to fit in about a gigabyte."""
    if samples > MOST_SAMPLES or samples * rank > MOST_ENTRIES:
        raise ValueError(
            f"The signal has {samples:,} samples, and rank is {rank}. The limits are "
            f"{MOST_SAMPLES:,} samples, and {MOST_ENTRIES:,} for samples times rank. {LARGER}"
        )


def triangular_factor(matrix: Array) -> Array:
    """Return R of the QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class Misfit:
    """The cost ‖y - Φθ‖² of a signal θ, with a ridge far below any noise.

    Parameters
    ----------
    phi
        The regressors, or as a vector the diagonal of a diagonal Φ, with 0 for a gap.
    y
        The outputs. They may be complex if Φ is diagonal, and θ is then complex too. Each counts
        as two real ones, so that all that is seen through Φ is real.
    """

    def __init__(self, phi: Array, y: Array) -> None:
        self.samples, self.is_complex = phi.shape[-1], np.iscomplexobj(y)
        sizes = np.abs(phi) if phi.ndim == 1 else np.linalg.norm(phi, axis=0)
        typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        ridge = RIDGE * np.where(sizes > 0, sizes, typical)
        if phi.ndim == 1:
            self.phi, self.y = np.where(sizes > 0, phi, ridge), y.view(float)
        else:  # a triangular factor has the same cost, in at most one row more than θ has
            stacked = np.block([[phi, y[:, None]], [np.diag(ridge), np.zeros((self.samples, 1))]])
            factor = triangular_factor(stacked)
            self.phi, self.y = factor[:, :-1].copy(), factor[:, -1].copy()
        self.seen = sizes > 0
        self.steps = 0  # the Gauss-Newton steps tried on it so far
        self.advance: Advance = lambda steps: None

    def apply(self, rows: Array) -> Array:
        """Return Φ times each row."""
        seen = rows * self.phi if self.phi.ndim == 1 else rows @ self.phi.T
        return np.ascontiguousarray(seen).view(float) if self.is_complex else seen

    def adjoint(self, rows: Array) -> Array:
        """Return Φᵀ times each row."""
        if self.is_complex:
            rows = np.ascontiguousarray(rows).view(complex)
        return rows * self.phi if self.phi.ndim == 1 else rows @ self.phi


class Fit:
    """The best signal with the given poles: θ = Bᵀa, where a minimises ‖y - ΦBᵀa‖²."""

    def __init__(self, misfit: Misfit, poles: Poles, close: float = CLOSE) -> None:
        self.misfit, self.poles = misfit, poles
        self.clusters = clusters(poles, misfit.samples, close, misfit.is_complex)
        self.bases = [cluster.basis() for cluster in self.clusters]
        rows = [each.real_rows(b) for each, b in zip(self.clusters, self.bases, strict=True)]
        ends = np.cumsum([len(each) for each in rows])
        self.blocks = [slice(end - len(each), end) for end, each in zip(ends, rows, strict=True)]
        seen = misfit.apply(np.concatenate(rows))
        sizes = np.sqrt(np.vecdot(seen, seen))
        seen /= sizes[:, None]
        left, sigma, right = linalg.svd(seen.T, full_matrices=False, lapack_driver="gesvd")
        kept = np.count_nonzero(sigma > DEPENDENT * sigma[0])
        self.span = left.T[:kept]  # orthonormal rows
        self.inverse = right[:kept].T / sigma[:kept] / sizes[:, None]  # amplitudes from the span
        coordinates = self.span @ misfit.y
        self.amplitudes = self.inverse @ coordinates
        self.residual = misfit.y - coordinates @ self.span
        self.cost = float(self.residual @ self.residual)
        self.exact = self.cost <= EXACT * float(misfit.y @ misfit.y)

    def parts(self) -> list[NDArray]:
        """Return each cluster's share of θ. Of a real signal's, only the real part counts."""
        return [
            cluster.coefficients(self.amplitudes[block]) @ basis
            for cluster, block, basis in zip(self.clusters, self.blocks, self.bases, strict=True)
        ]

    def theta(self) -> Array:
        """Return the signal."""
        total = np.sum(self.parts(), axis=0)
        return total if self.misfit.is_complex else total.real

    def blows_up(self) -> bool:
        """Say whether the signal is far larger in a gap than wherever the data see it."""
        sizes = np.abs(self.theta())
        return bool(sizes.max() > BLOW_UP * sizes[self.misfit.seen].max(initial=0))

    def moved(self, step: Array) -> "Fit":
        """Return the fit after a step of the poles."""
        poles = [each.moved(step[b]) for each, b in zip(self.clusters, self.blocks, strict=True)]
        return Fit(self.misfit, np.concatenate(poles))


class Quadratic:
    """The model  cost(δ) ≈ cost - 2 gᵀδ + δᵀHδ  of the cost around a fit, for a step of the poles.

    With J the Jacobian of Φθ, less its part in the span of the basis, g = Jᵀ(y - Φθ) and the
    Gauss-Newton method takes H = JᵀJ. That converges slowly for a mode no stronger than the
    residual, so the exact second-order terms are added wherever H stays positive definite.
    """

    def __init__(self, fit: Fit) -> None:
        self.units = np.concatenate([cluster.step_units() for cluster in fit.clusters])
        size = len(self.units)
        slopes = np.empty((size, fit.misfit.samples), complex if fit.misfit.is_complex else float)
        mixed, curvature = np.zeros((2, size, size))  # rᵀΦ times ∂²θ/∂δ∂a, and times ∂²θ/∂δ²
        pull = fit.misfit.adjoint(fit.residual).conj()
        pieces = zip(fit.clusters, fit.blocks, fit.bases, fit.parts(), strict=True)
        for cluster, block, basis, part in pieces:
            slope, pulled = cluster.filtered(part), cluster.filtered(pull, adjoint=True)
            slopes[block] = cluster.real_rows(slope)
            mixed[block, block] = cluster.real_form(pulled @ basis.T)
            curvature[block, block] = cluster.real_form(2 * pulled @ slope.T)

        jacobian = fit.misfit.apply(slopes)
        in_span = jacobian @ fit.span.T
        jacobian -= in_span @ fit.span
        self.jacobian = jacobian
        gradient = self.units * (jacobian @ fit.residual)
        root = triangular_factor(jacobian.T)  # H = rootᵀ root
        mixed = mixed @ fit.inverse
        second_order = mixed @ in_span.T + in_span @ mixed.T - mixed @ mixed.T - curvature
        with suppress(np.linalg.LinAlgError):
            root = np.linalg.cholesky(root.T @ root + second_order).T
        _, sigma, self.axes = linalg.svd(root * self.units, lapack_driver="gesvd")
        self.curvatures, self.gradient = sigma**2, self.axes @ gradient

    def step(self, radius: float) -> tuple[Array, float, float]:
        """Return the best step within about `radius`, its length, and the decrease it promises."""
        largest = self.curvatures[0] + np.linalg.norm(self.gradient) / radius
        steps = self.gradient / (self.curvatures + DAMPINGS * (largest or 1.0))
        lengths = np.sqrt(np.vecdot(steps, steps))
        least_damped = np.argmax(lengths <= 1.001 * radius)
        step = steps[least_damped]
        decrease = step @ (2 * self.gradient - self.curvatures * step)
        return self.units * (step @ self.axes), lengths[least_damped], decrease


def refined(
    fit: Fit, tolerance: float = TOLERANCE, most_steps: int = MOST_STEPS
) -> tuple[Fit, bool]:
    """Return the fit after trust-region Gauss-Newton steps, and whether it is stationary.

    The steps end when the next promises to save less than the share `tolerance` of the cost.
    """
    misfit, radius, model = fit.misfit, 1.0, None
    for _ in range(most_steps):
        model = model or Quadratic(fit)
        step, length, promised = model.step(radius)
        # What remains of an exact fit's cost is rounding, unless a step can save most of it.
        if promised <= (0.5 if fit.exact else tolerance) * fit.cost:
            # Failed steps also end here, by shrinking the radius. A full one tells the difference.
            _, _, promised = model.step(radius=1.0)
            rounding = RIDGE * np.linalg.norm(misfit.y) * np.sqrt(fit.cost)
            return fit, bool(fit.exact or promised <= STALLED * fit.cost + rounding)
        trial = fit.moved(step)
        misfit.steps += 1
        misfit.advance(1)
        saved = fit.cost - trial.cost
        if saved < 0.25 * promised:
            radius = length / 3
        elif saved > 0.75 * promised:
            radius = max(radius, 2 * length)
        if saved > 0:
            fit, model = trial, None
    return fit, False
