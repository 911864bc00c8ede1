"""Where a channel's refinement may start, given its fits in other structures."""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from rcp_lib.admm.problem import fir_regressors
from rcp_lib.checks import Array
from rcp_toolbox.fitting.block_hankel import continuous_poles
from rcp_toolbox.fitting.data import Experiment
from rcp_toolbox.fitting.misfit import Channel
from rcp_toolbox.fitting.refine import lag_polynomial
from rcp_toolbox.models.response import polynomial

SPACING = 4.0  # refinement finds a lag from a guess within about half this factor
SHORTEST = 0.3  # samples: a shorter new lag would have no gradient apart from the delay's
PREFILTERS = 5  # Steiglitz and McBride's iteration settles in two or three, if it does at all
SLACK = 4  # samples by which a model that lacks a resonance may have misplaced the delay


class Guess(NamedTuple):
    """A denominator and a delay from which to start a fit."""

    den: Array
    delay: float | None = None  # None: scan for it


def lag_bank(duration: float) -> Array:
    """Return lags from a sample to the whole record."""
    return np.geomspace(1, duration, round(math.log(duration, SPACING)) + 1)


def single_lags(duration: float) -> list[Guess]:
    """Return the bank of lags, and one pole that grows slowly."""
    return [Guess(np.array([1, 1 / lag])) for lag in (*lag_bank(duration), -duration / SPACING)]


def runaways(duration: float) -> list[Guess]:
    """Return unstable poles, as only a controller could have held them."""
    return [Guess(np.array([1, -1 / lag])) for lag in lag_bank(duration)[1:-1]]


def from_poles(found: list[np.ndarray]) -> list[Guess]:
    """Return these poles, with the unstable ones mirrored: noise often makes an estimate so."""
    return [Guess(polynomial(1j * poles.imag - abs(poles.real))) for poles in found]


def with_another_mode(channel: Channel, duration: float) -> list[Guess]:
    """Add a pole beyond the slowest, or beyond the fastest, for a new zero to go with."""
    pace = abs(channel.poles).clip(1 / duration)
    rates = pace[0] / SPACING, min(pace[-1] * SPACING, 1 / SHORTEST)
    return [Guess(np.convolve(channel.den, [1, rate])) for rate in rates]


def from_difference_equation(each: Experiment, order: int, delay: float) -> list[Guess]:
    """Fit a SISO record by Steiglitz and McBride's iteration, from a free state.

    The solver's taps end long before a sharp resonance dies away, so they show it too well damped.
    """
    y = np.interp(each.grid.times, each.clock.times, each.target)
    u = each.u[:, 0].take(np.arange(len(y)) - round(delay / each.step) + SLACK, mode="clip")
    poles: np.ndarray = np.zeros(order)
    for _ in range(PREFILTERS):
        prefilter = signal.zpk2sos(np.zeros(order), poles, 1)
        output, *others = signal.sosfilt(prefilter, [y, u, np.ones(len(y))])  # ones: the start
        pasts = (fir_regressors(x, order + 2 * SLACK) for x in others)
        columns = np.c_[-fir_regressors(output, order), *pasts, *others]
        poles = np.roots([1, *np.linalg.lstsq(columns, output)[0][:order]])
        poles = poles / np.maximum(abs(poles), 1) ** 2  # mirrored, for a stable filter
    return from_poles([continuous_poles(poles, each.step)])


def with_a_small_lag(channel: Channel, duration: float) -> list[Guess]:
    """Trade some of the delay, or of the fastest lag, for a new lag."""
    fastest = 1 / max(abs(channel.poles[-1]), 2 * SPACING / duration)
    longest = min(channel.delay / 2, fastest / 1.1)  # two equal lags could not move apart
    lags = {max(longest, SHORTEST), max(fastest / SPACING, SHORTEST)}
    return [Guess(np.convolve(channel.den, [1, 1 / lag]), channel.delay - lag) for lag in lags]


def without_a_mode(channel: Channel) -> list[Guess]:
    """Return starts that each drop one real pole, or one of a complex pair."""
    integrator = [0] * channel.structure.integrating
    dropped = np.flatnonzero(channel.modes.imag >= 0)
    return [Guess(polynomial([*np.delete(channel.modes, k), *integrator])) for k in dropped]


def as_lags(channel: Channel, duration: float) -> list[Guess]:
    """Put lags in place of resonances and unstable poles, a little apart so that both can move."""
    rates = np.abs(channel.modes).clip(1 / duration) * SPACING ** (np.sign(channel.modes.imag) / 8)
    den = lag_polynomial(rates, channel.structure.integrating)
    return [Guess(den), Guess(den, channel.delay)]


def as_integrator(channel: Channel) -> list[Guess]:
    """Return the start that replaces the slowest pole by an integrator."""
    return [Guess(polynomial([*channel.poles[1:], 0]), channel.delay)]
