"""The uncertainty of shared modes, channel by channel."""

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.shared.misfit import SharedFit, fit_output
from rcp_toolbox.fitting.shared.refine import movable
from rcp_toolbox.fitting.uncertainty import sandwich, square_root
from rcp_toolbox.models.algebra import regular_inverse
from rcp_toolbox.models.noise import FLOOR, fit_noise
from rcp_toolbox.models.noise_model import NoiseModel


def _factor(fit: SharedFit, limits: Limits) -> Array:
    """Return F, where F Fᵀ is the covariance of the nonlinear parameters and then of each row of c.

    The outputs' noises are taken as independent of each other.
    """
    free, states = movable(fit, limits), len(fit.modes.mixing)
    described = len(free) + states * len(fit.data)  # the starts come after these
    size, first_start = described + fit.initial_parameters, described
    bread, filling = np.zeros((2, size, size))
    used = (free.sum() + fit.initial_parameters) / len(fit.data) + states
    for index, errors in enumerate(fit.outputs):
        data, noise, variance = errors.data, errors.noise_model, errors.innovation_variance + FLOOR
        output, columns = fit_output(fit.modes, index, data, noise), fit.modes.columns(index)
        starts = first_start + np.arange(len(output.inverse) - states)
        first_start += len(starts)
        kept = np.r_[np.ones(len(output.inverse), bool), free[columns]]
        places = np.r_[len(free) + index * states + np.arange(states), starts, columns][kept]
        actual = noise if noise.drift else NoiseModel(None, fit_noise(errors.residuals))
        jacobians = [table[:-1][kept] for table in output.tables]
        parts = sandwich(jacobians, errors.residuals, data.clocks, noise, actual, used)
        bread[np.ix_(places, places)] += parts[0] / variance
        filling[np.ix_(places, places)] += parts[1] / variance**2
    return (regular_inverse(bread) @ square_root(filling))[:described]


def channel_factors(fit: SharedFit, limits: Limits) -> list[list[Array]]:
    """Return each channel's factor, as `TransferMatrix.scatter` holds it."""
    modes, places, factor = fit.modes, fit.modes.places, _factor(fit, limits)
    pairs, (outputs, inputs) = modes.poles.imag > 0, modes.delay.shape
    poles, b = factor[places.decay] + 0j, np.zeros((*modes.b.shape, factor.shape[1]), dtype=complex)
    poles[pairs] += 1j * factor[places.frequency]
    b[modes.loose[0]] += factor[places.real_b]
    b[modes.loose[1]] += 1j * factor[places.imaginary_b]
    c = modes.mixing.T @ factor[places.direct.stop :].reshape(outputs, -1, factor.shape[1])

    def channel(i: int, j: int) -> Array:
        residues = c[i] * modes.b[:, j, None] + fit.c[i, :, None] * b[:, j]
        has = fit.c[i] * modes.b[:, j] != 0
        rows = [part for x in (poles, residues) for part in (x.real[has], x.imag[has & pairs])]
        rows += [factor[each][i * inputs + j] for each in (places.delay, places.direct)]
        return np.asarray(np.linalg.qr(np.vstack(rows).T, mode="r")).T

    return [[channel(i, j) for j in range(inputs)] for i in range(outputs)]
