"""The covariance of a fit's parameters, valid under drift and coloured noise."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from rcp_lib.checks import Array
from rcp_toolbox.fitting.misfit import Fit, jacobians, nonlinear_places
from rcp_toolbox.models.algebra import regular_inverse
from rcp_toolbox.models.drift import Clock
from rcp_toolbox.models.noise import Noise, fit_noise
from rcp_toolbox.models.noise_model import NoiseModel, Residuals, best_drift

RESTRICTED_SAMPLES = 5000  # in longer records the fit absorbs too little noise to matter


def covariance(fit: Fit, held_delay: bool, may_drift: bool = True) -> Array:
    """Return the covariance of all nums, and then of each den's free coefficients and delay."""
    parts, clocks = jacobians(fit), fit.data.clocks
    nums = sum(len(each.num) for each in fit.channels)
    if held_delay:
        for jacobian in parts:
            for place in nonlinear_places(fit.channels):
                jacobian[nums + fit.initial_parameters + place.stop - 1] = 0
    actual = NoiseModel(None, fit_noise(fit.residuals))
    if may_drift:
        actual = Residuals(fit.residuals, clocks).best_noise_model(fit.noise_model.drift)
    bread, filling = sandwich(parts, fit.residuals, clocks, fit.weighting, actual, len(parts[0]))
    inverse = regular_inverse(bread)
    kept = np.delete(np.arange(len(bread)), nums + np.arange(fit.initial_parameters))
    return (inverse @ filling @ inverse)[np.ix_(kept, kept)]


def square_root(matrix: Array) -> Array:
    """Return F with F Fᵀ equal to a covariance, whose entries may differ hugely in size."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix / (np.outer(scale, scale) + 1e-300))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def sandwich(
    parts: list[Array],
    residuals: list[Array],
    clocks: Sequence[Clock],
    weighing: NoiseModel,
    actual: NoiseModel,
    parameters: float,
) -> tuple[Array, Array]:
    """Return JᵀWJ and JᵀW Σ W J for one output, from each experiment's J and residuals.

    W weighed the fit. Σ is the covariance of the `actual` noise model, with a level of its own in
    each experiment. The covariance is the second matrix between two inverses of the first.
    """
    samples = sum(map(len, residuals))
    if actual.coloured and samples <= RESTRICTED_SAMPLES:
        actual = _restricted(actual, parts, residuals, clocks)
    bread, filling = np.zeros((2, len(parts[0]), len(parts[0])))
    freedom = max(1 - (parameters + actual.noise.order) / samples, 1 / samples)
    for jacobian, residual, clock in zip(parts, residuals, clocks, strict=True):
        white = weighing.whiten(jacobian, clock)
        bread += white @ white.T
        coloured = actual.transposed_inverse(weighing.transposed(white, clock), clock)
        filling += np.mean(actual.whiten(residual, clock) ** 2) / freedom * coloured @ coloured.T
    # The noise's level is itself an estimate, from few samples if its memory is long. Widen the
    # errors as Student's t does at 95 %.
    memory = actual.noise.memory * bool(actual.noise.order)
    memory += actual.drift.reach if actual.drift else 0
    independent = max(freedom * samples / (1 + 4 * memory), 4)
    return bread, filling * (special.stdtrit(independent, 0.975) / special.ndtri(0.975)) ** 2


def _restricted(
    found: NoiseModel, derivatives: list[Array], residuals: list[Array], clocks: Sequence[Clock]
) -> NoiseModel:
    """Refit the drift, or else the noise, by restricted likelihood.

    A fit absorbs slow noise, so its residuals look whiter than the noise was and would give
    intervals that are too narrow. The determinant of the information matrix makes up for that.
    """
    samples = sum(map(len, residuals))
    # An orthonormal basis keeps the determinant well conditioned.
    rows = np.vstack([np.hstack(derivatives), np.concatenate(residuals)])
    basis = np.linalg.qr(rows[rows.any(axis=1)].T)[0].T
    parts = np.split(basis, np.cumsum([len(each) for each in residuals])[:-1], axis=1)
    if len(basis) >= samples:
        return found

    def deviance(trial: NoiseModel) -> float:
        white = np.hstack(list(map(trial.whiten, parts, clocks)))
        logs = np.log(np.abs(np.diagonal(np.linalg.qr(white.T, mode="r"))) + 1e-300)
        misfit = 2 * logs[:-1].sum() + 2 * (samples - len(basis) + 1) * logs[-1]
        return float(misfit + trial.log_determinant(clocks))

    if found.drift:
        drift = best_drift(lambda each: deviance(found._replace(drift=each)), clocks, found.drift)
        return found._replace(drift=drift)

    def steady(angles: Array) -> NoiseModel:
        return NoiseModel(None, Noise(tuple(np.tanh(angles).tolist())))

    start = np.arctanh(found.noise.reflections)
    limit = max(math.atanh(1 - 1 / samples), np.abs(start).max())
    best = optimize.minimize(
        lambda angles: deviance(steady(angles)) / samples,
        start,
        bounds=[(-limit, limit)] * len(start),
        tol=1e-6,
        options={"maxiter": 15},
    )
    return steady(best.x)
