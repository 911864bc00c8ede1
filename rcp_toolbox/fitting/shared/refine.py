"""Refine modes, delays and noise models, and decide which delays and feedthroughs there are."""

import math
from dataclasses import replace

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting.descent import Chart, levenberg_marquardt
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.pool import ROUNDS
from rcp_toolbox.fitting.refine import FASTEST, SLOWEST
from rcp_toolbox.fitting.shared.misfit import Modes, SharedFit, best, evaluate
from rcp_toolbox.models.algebra import regular_inverse
from rcp_toolbox.models.modes import Complex
from rcp_toolbox.models.noise import fit_noise
from rcp_toolbox.models.noise_model import NoiseModel

FASTEST_RINGING = 0.999 * math.pi
# A step on all outputs at once is dear, so these refinements stop sooner than those of channels:
# the tolerance in -2 log likelihood, for each thousand samples, and the limit of iterations.
SEARCHING, FINISHING = (0.5, 10), (0.02, 20)
SMALL = 1e-6  # the first value of a delay or a feedthrough that is set free


def bounded(poles: Complex, duration: float) -> Complex:
    """Return the nearest poles that are stable, and that the samples can show."""
    rate = np.clip(np.abs(poles.real), 1 / (SLOWEST * duration), FASTEST)
    return -rate + 1j * np.minimum(np.abs(poles.imag), FASTEST_RINGING)


def autoregressions(fit: SharedFit) -> list[NoiseModel]:
    """Return each output's noise model without a drift, which is enough for the search."""
    return [NoiseModel(None, fit_noise(each)) for each in fit.residuals]


def improve(fit: SharedFit, limits: Limits, thorough: bool = False) -> SharedFit:
    """Refine the plant, and revise its optional parameters and the noise models, in turn."""
    tolerance, limit = FINISHING if thorough else SEARCHING
    tolerance, kept = tolerance * max(fit.samples / 1000, 1), fit
    for _ in range(ROUNDS):
        fit = refine(fit, limits, tolerance, limit)
        kept = best([fit, kept])
        modes, noises = _revised(fit, limits), autoregressions(fit)
        refitted = replace(fit, noises=noises)
        if modes is fit.modes and refitted.score > fit.score - fit.penalty:
            return best([kept, refitted])
        fit = evaluate(fit.data, modes, noises)
    return best([kept, fit])


def refine(fit: SharedFit, limits: Limits, tolerance: float, limit: int) -> SharedFit:
    """Improve the fit by Levenberg-Marquardt, within the limits."""
    duration = fit.data[0].duration

    def chart(fit: SharedFit) -> Chart[SharedFit]:
        modes, places, scale = fit.modes, fit.modes.places, _scale(fit, limits)

        def move(step: Array) -> SharedFit:
            change, b, pairs = step * scale, modes.b.copy(), modes.poles.imag > 0
            poles = (modes.poles.real * np.exp(-step[places.decay])).astype(complex)
            frequency = modes.poles.imag[pairs]
            poles.imag[pairs] = frequency * np.exp(change[places.frequency] / frequency)
            b.real[modes.loose[0]] += change[places.real_b]
            b.imag[modes.loose[1]] += change[places.imaginary_b]
            delay = modes.delay + change[places.delay].reshape(modes.delay.shape)
            delay = np.clip(delay, limits.least_delay, limits.most_delay)
            direct = modes.direct + change[places.direct].reshape(delay.shape)
            moved = replace(modes, poles=bounded(poles, duration), b=b, delay=delay, direct=direct)
            return evaluate(fit.data, moved, fit.noises)

        return np.diag(scale), move

    return levenberg_marquardt(fit, chart, fit.samples, tolerance, limit)


def movable(fit: SharedFit, limits: Limits) -> np.ndarray:
    """Say which nonlinear parameters are estimated."""
    modes = fit.modes
    timed = (modes.delay > 0) & (limits.least_delay < limits.most_delay)
    return np.r_[np.ones(modes.places.delay.start, bool), timed.ravel(), modes.direct.ravel() != 0]


def _scale(fit: SharedFit, limits: Limits) -> Array:
    """Return each parameter's natural size, or 0 if it is held or pushes against a bound."""
    modes, scale = fit.modes, np.ones(len(fit.descent))
    places, rate, frequency = modes.places, -modes.poles.real, modes.poles.imag
    slower, slowest = fit.descent[places.decay] > 0, 1 / (SLOWEST * fit.data[0].duration)
    scale[places.decay] = rate * np.where(slower, rate > slowest, rate < FASTEST)
    rising = fit.descent[places.frequency] > 0
    scale[places.frequency] = np.minimum(frequency, 2 * rate)[frequency > 0]
    scale[places.frequency] *= ~rising | (frequency[frequency > 0] < FASTEST_RINGING)
    size = np.broadcast_to(np.abs(modes.b).max(axis=1, keepdims=True), modes.b.shape)
    scale[places.real_b], scale[places.imaginary_b] = (size[each] for each in modes.loose)
    pace = (np.abs(modes.poles)[:, None] * (modes.b != 0)).max(axis=0, initial=1e-3)
    room = (fit.descent[places.delay] < 0) | (modes.delay < limits.most_delay).ravel()
    scale[places.delay] = room * np.tile(np.maximum(0.3 / pace, 1), len(modes.delay))
    return scale * movable(fit, limits)


def _revised(fit: SharedFit, limits: Limits) -> Modes:
    """Drop the delays and feedthroughs that do not repay their penalty, and add those that would.

    The normal equations predict both, as in Wald's test and the score test.
    """
    modes, free = fit.modes, movable(fit, limits)
    first, worth = modes.places.delay.start, fit.penalty * fit.cost / fit.samples
    hessian, inverse = fit.hessian, np.zeros_like(fit.hessian)
    inverse[np.ix_(free, free)] = regular_inverse(hessian[np.ix_(free, free)])
    values = np.array([modes.delay, modes.direct])

    def table(vector: np.ndarray) -> np.ndarray:
        return vector[first:].reshape(values.shape)

    # A long delay stays: the cost is far from quadratic on the way to zero.
    dropped = table(free) & (values**2 < worth * table(inverse.diagonal()))
    dropped[0] &= modes.delay < 1 / np.abs(modes.poles).max() + 1
    slope = table(fit.descent - hessian @ inverse @ fit.descent)
    curvature = table(hessian.diagonal() - np.vecdot(hessian @ inverse, hessian))
    gain = slope**2 / (np.abs(curvature) + 1e-300) * ~table(free)
    gain[0] *= (slope[0] > 0) & (limits.least_delay < limits.most_delay) & (modes.direct == 0)
    gain[1] *= (modes.delay < 1) & (limits.least_delay == 0)
    added = (gain > worth) & (gain == gain.max(axis=0))  # a channel has one or the other
    if not (dropped.any() or added.any()):
        return modes
    delay, direct = np.where(added, SMALL, values * ~dropped)
    return replace(modes, delay=delay * (direct == 0), direct=direct)
