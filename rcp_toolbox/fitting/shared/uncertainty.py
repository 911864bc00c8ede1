"""The uncertainty of shared modes, channel by channel."""

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.shared.misfit import SharedFit, fit_output
from rcp_toolbox.fitting.shared.refine import movable
from rcp_toolbox.fitting.uncertainty import sandwich, square_root
from rcp_toolbox.models.algebra import regular_inverse
from rcp_toolbox.models.noise import FLOOR, fit_noise
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel


def _factor(fit: SharedFit, limits: Limits) -> Array:
    """Return F, where F Fᵀ is the covariance of the nonlinear parameters and then of each row of c.

    The outputs' noises are taken as independent of each other.
    """
    free, linear = movable(fit, limits), len(fit.modes.mixing)
    size = len(free) + linear * len(fit.data)
    bread, filling = np.zeros((2, size, size))
    used = (free.sum() + fit.initial_parameters) / len(fit.data) + linear
    for index, errors in enumerate(fit.outputs):
        data, noise, variance = errors.data, errors.noise_model, errors.innovation_variance + FLOOR
        output = fit_output(fit.modes, index, data, noise, OUTPUT_ERROR)
        kept = np.r_[np.ones(linear, bool), free[output.columns]]
        places = np.r_[len(free) + index * linear + np.arange(linear), output.columns][kept]
        actual = noise if noise.drift else NoiseModel(None, fit_noise(output.residuals))
        jacobians = [rows[:-1][kept] for rows in output.rows]
        parts = sandwich(jacobians, output.residuals, data.clocks, noise, actual, used)
        bread[np.ix_(places, places)] += parts[0] / variance
        filling[np.ix_(places, places)] += parts[1] / variance**2
    return regular_inverse(bread) @ square_root(filling)


def channel_factors(fit: SharedFit, limits: Limits) -> list[list[Array]]:
    """Return each channel's factor, as `TransferMatrix.scatter` holds it."""
    modes, places, factor = fit.modes, fit.modes.places, _factor(fit, limits)
    pairs, (outputs, inputs) = modes.poles.imag > 0, modes.delay.shape
    poles, b = factor[places.decay] + 0j, np.zeros((*modes.b.shape, len(factor)), dtype=complex)
    poles[pairs] += 1j * factor[places.frequency]
    b[modes.loose[0]] += factor[places.real_b]
    b[modes.loose[1]] += 1j * factor[places.imaginary_b]
    c = modes.mixing.T @ factor[places.direct.stop :].reshape(outputs, -1, len(factor))

    def channel(i: int, j: int) -> Array:
        residues = c[i] * modes.b[:, j, None] + fit.c[i, :, None] * b[:, j]
        has = fit.c[i] * modes.b[:, j] != 0
        rows = [part for x in (poles, residues) for part in (x.real[has], x.imag[has & pairs])]
        rows += [factor[each][i * inputs + j] for each in (places.delay, places.direct)]
        return np.asarray(np.linalg.qr(np.vstack(rows).T, mode="r")).T

    return [[channel(i, j) for j in range(inputs)] for i in range(outputs)]
