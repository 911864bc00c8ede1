"""From fits in normalised units to transfer functions, with their uncertainty, in the records'."""

from collections.abc import Sequence

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting.ambiguity import disagreement
from rcp_toolbox.fitting.data import Units
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Channel, Fit, nonlinear_places
from rcp_toolbox.fitting.pool import Pool
from rcp_toolbox.fitting.projection import slices
from rcp_toolbox.fitting.shared.misfit import SharedFit
from rcp_toolbox.fitting.shared.uncertainty import channel_factors
from rcp_toolbox.fitting.uncertainty import covariance, square_root
from rcp_toolbox.models.modes import Complex
from rcp_toolbox.models.transfer import Transfer
from rcp_toolbox.models.transfer_matrix import TransferMatrix


def transfer(fit: Fit, pool: Pool, units: Units, told_delay: float | None) -> Transfer:
    """Return a SISO plant, with a den that ends in 1. Its errors allow for the other candidates."""
    channel, conditions = fit.channel(), pool.limits.conditions
    dt, gain_unit = units.dt, units.gain[0, 0]
    count, free = len(channel.num), channel.structure.free_poles
    powers = dt ** np.arange(free, free - len(channel.den), -1.0) / channel.den[free]
    num, den = gain_unit * channel.num * powers[-count:], channel.den * powers
    den[free] = 1
    # Rows: the new parameters. Columns: num, all of den up to its last free coefficient, delay.
    change = np.diag(np.r_[gain_unit * powers[-count:], powers[: free + 1], dt])
    change[:-1, -2] -= np.r_[num, den[: free + 1]] / channel.den[free]
    change = np.delete(np.delete(change, -2, axis=0), count, axis=1)
    # What a restricted model leaves is no drift, unless the free one had one.
    may_drift = not conditions or bool(conditions.noise_model.drift)
    spread = change @ covariance(fit, told_delay is not None, may_drift) @ change.T
    if channel.structure.direct and told_delay is None and channel.delay > 0:
        spread[-1, -1] = dt**2 / 3  # the jump could lie anywhere between two samples
    of_gain, of_delay = disagreement(fit, pool)
    spread[count - 1, count - 1] += of_gain * (gain_unit / dt**channel.structure.integrating) ** 2
    spread[-1, -1] += of_delay * dt**2
    delay = channel.delay * dt if told_delay is None else told_delay
    return Transfer(num, den, float(delay), dt, spread)


def transfer_matrix(
    fit: Sequence[Fit] | SharedFit, limits: Limits, units: Units, together: np.ndarray
) -> TransferMatrix:
    """Return a MIMO plant, from each output's channels or from shared modes.

    Inputs that move `together` can trade their effects by a change of structure, which no
    covariance shows. So their channels' errors are infinite.
    """
    if isinstance(fit, SharedFit):
        poles, delay, direct = fit.modes.poles, fit.modes.delay, fit.modes.direct
        residues = fit.c.T[:, :, None] * fit.modes.b[:, None]
        factors = channel_factors(fit, limits)
    else:
        poles, residues, delay, direct, factors = _side_by_side(fit, limits)
    dt = units.dt
    for (output, input), gain in np.ndenumerate(units.gain):
        states = len(factors[output][input]) // 2 - 1
        factors[output][input] *= np.r_[np.repeat([1 / dt, gain / dt], states), dt, gain][:, None]
        if together[input]:
            factors[output][input][:] = np.inf
    parts = poles / dt, residues * units.gain / dt, delay * dt, direct * units.gain
    return TransferMatrix(*parts, dt, tuple(tuple(row) for row in factors), units.time)


def _side_by_side(
    fits: Sequence[Fit], limits: Limits
) -> tuple[Complex, Complex, Array, Array, list[list[Array]]]:
    """Return the modes of all channels, their residues, and the rest of a `TransferMatrix`."""
    shape = limits.least_delay.shape
    poles, residues, (delay, direct) = [], [], np.zeros((2, *shape))
    factors = [[np.zeros((2, 1)) for _ in row] for row in delay]
    for output, fit in enumerate(fits):
        factor = square_root(covariance(fit, limits.told_delay))
        nums = slices(len(each.num) for each in fit.channels)
        for each, num, rest in zip(fit.channels, nums, nonlinear_places(fit.channels), strict=True):
            own_poles, own_residues, derivatives = partial_fractions(each)
            place = output, each.input
            poles += list(own_poles)
            residues.append(np.zeros((len(own_poles), *shape), complex))
            residues[-1][:, *place] = own_residues
            delay[place], direct[place] = each.delay, each.num[0] if each.structure.direct else 0
            own_factor = np.vstack([factor[num], factor[nums[-1].stop :][rest]])
            triangle = np.asarray(np.linalg.qr(own_factor.T, mode="r"))
            factors[output][each.input] = derivatives @ triangle.T
    return np.array(poles), np.concatenate(residues), delay, direct, factors


def partial_fractions(channel: Channel) -> tuple[Complex, Complex, Array]:
    """Return a channel's modes and residues, and the derivatives of what `scatter` holds.

    Those are by num, the free coefficients of den, and the delay.
    """
    num, den, (order, _, integrating, _) = channel.num, channel.den, channel.structure
    poles = np.r_[np.zeros(int(integrating)), channel.modes[channel.modes.imag >= 0]]
    pairs, p = poles.imag > 0, poles[:, None]
    slope, curvature = (np.polyval(np.polyder(den, k), p) for k in (1, 2))
    residues = np.polyval(num, p) / slope
    powers = np.arange(order - 1, -1, -1)[: channel.structure.free_poles]
    poles_by_den = -(p**powers) / slope
    slope_by_den = powers * p ** np.maximum(powers - 1, 0) + curvature * poles_by_den
    residues_by_den = (
        np.polyval(np.polyder(num), p) * poles_by_den - residues * slope_by_den
    ) / slope
    by_poles = np.c_[np.zeros((len(p), len(num))), poles_by_den, 0 * p]
    weight = np.where(pairs, 2, 1)[:, None]  # a complex mode stands for its conjugate too
    by_residues = weight * np.c_[np.vander(poles, len(num)) / slope, residues_by_den, 0 * p]
    rows = [by_poles.real, by_poles.imag[pairs], by_residues.real, by_residues.imag[pairs]]
    first, *_, last = np.eye(by_poles.shape[1])
    derivatives = np.vstack([*rows, last, first if channel.structure.direct else 0 * first])
    return poles, (weight * residues)[:, 0].astype(complex), derivatives
