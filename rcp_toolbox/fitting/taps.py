"""Regress an output on the taps of its inputs, on grids that rough fits suggest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from rcp_lib.admm.start import KernelFit, tune_kernel
from rcp_lib.checks import Array
from rcp_toolbox.fitting.data import Experiment
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Fit, other_regressors
from rcp_toolbox.models.noise import WHITE, Noise, fit_noise
from rcp_toolbox.models.response import responses

TAPS = 32  # of a channel: their Hankel matrix has room for the highest order
# A resonance or an inverse response lengthens the rough delay. So many taps before it are searched.
EARLY_TAPS = 16
SPAN = 3  # lags that the widest grid covers; the rough poles stand in for the last 5 %


class Grid(NamedTuple):
    """The inputs, the spacing, the number and the start of the taps of an FIR regression."""

    inputs: tuple[int, ...]
    step: float  # the sampling interval
    width: int  # samples a tap
    taps: int  # that follow the delay
    delayed: bool  # whether the taps start near the rough delays, or at the least one allowed


class Regression(NamedTuple):
    """One output, in units of its noise. θ holds one input's taps after another's."""

    gram: Array
    projection: Array
    theta: Array  # the kernel estimate
    lags: NDArray[np.intp]  # of each input's first tap
    silent: NDArray[np.intp]  # how many of its leading taps seem to be zero
    noise: Noise


def grids(rough: Sequence[Fit], inputs: tuple[int, ...], taps: int, limits: Limits) -> list[Grid]:
    """Return a grid that spans the slow lags of each output's rough fit, and finer ones."""
    data, channels = rough[0].data, [fit.channel(k) for fit in rough for k in inputs]
    step = data.leading(inputs)[0].step
    lags = [1 / (np.abs(each.poles.real).min() + 1e-12) for each in channels]
    ringing = max(each.poles.imag.max() for each in channels)  # a tap may span a radian of it
    span = min(SPAN * np.median(lags), data.duration / SPAN, taps / (ringing + 1e-12))
    widest = max(round(span / step / taps), 1)
    widths = sorted({widest, math.ceil(widest / 4), 1}, reverse=True)
    found = [Grid(inputs, step, width, taps, True) for width in widths]
    # A long rough delay may be real, or an echo of a resonance.
    late = np.array([each.delay for each in channels]) - limits.least_delay[:, inputs].ravel()
    long = [each for each in found if late.max() > EARLY_TAPS * each.width * step]
    return found + [each._replace(delayed=False) for each in long[:1]]


def regression(rough: Fit, grid: Grid, limits: Limits) -> Regression:
    """Return one output's FIR regression on this grid."""
    inputs, step, width = grid[:3]
    delays = np.array([rough.channel(input).delay for input in inputs])
    least, most = limits.least_delay[0, inputs], limits.most_delay[0, inputs]
    earliest = np.maximum(delays * grid.delayed - EARLY_TAPS * width * step, least)
    lags = (earliest / step).astype(int) + 1
    early = int(np.clip((delays / step - lags).max() / width + 3, 1, EARLY_TAPS + 2))
    taps = early + 1 + grid.taps
    edges = dict(zip(inputs, lags[:, None] + width * np.arange(taps + 1), strict=True))
    parts = [_rows(rough, each, edges) for each in rough.data.leading(inputs)]
    phi, y, kernel = _kernel(parts, WHITE, len(inputs))
    left = [(others.T, rows[-1] - kernel.theta @ rows[:-1]) for others, rows in parts]
    noise = fit_noise([error - x @ np.linalg.lstsq(x, error)[0] for x, error in left])
    if noise.order:
        phi, y, kernel = _kernel(parts, noise, len(inputs))
    variance = kernel.noise_variance + 1e-290
    gram, projection = phi.T @ phi / variance, phi.T @ y / variance

    prior = kernel.decay ** (1 + np.maximum.outer(np.arange(taps), np.arange(taps)))
    prior *= variance / kernel.gamma
    full = np.kron(np.eye(len(inputs)), prior)
    posterior = np.linalg.solve(np.eye(len(gram)) + full @ gram, full)
    silent = np.zeros(len(inputs), dtype=np.intp)
    for k in np.flatnonzero(least < most):
        own = slice(k * taps, k * taps + early)
        silent[k] = _silent_taps(kernel.theta[own], posterior[own, own], prior[:early, :early])
    return Regression(gram, projection, kernel.theta, lags, silent, noise)


def _rows(rough: Fit, each: Experiment, edges: dict[int, np.ndarray]) -> tuple[Array, Array]:
    """Return the regressors that are no taps; and those that are, above the output."""
    others = [other_regressors(each, [x for x in rough.channels if x.input not in edges])]
    taps = []
    for input, own in edges.items():
        channel, u = rough.channel(input), each.u[:, input]
        beyond = responses(channel.den, u, (own[-1] - 1) * each.step, each.step)[1:]
        others += [beyond, each.transients(channel.den, channel.delay, direct=False)[1:]]
        if own[0] == 1:  # without a delay there may be feedthrough
            others.append(u)
        taps.append(_block_means(u, own))
    return np.vstack(others)[:, each.seen], np.vstack([*taps, each.y])[:, each.seen]


def _block_means(u: Array, edges: np.ndarray) -> Array:
    """Return a row for each two neighbouring edges: the mean of u over the lags between them."""
    total = np.concatenate([np.zeros(edges[-1] + 1), np.cumsum(u)])
    ends = np.lib.stride_tricks.sliding_window_view(total, len(u))[edges[-1] + 1 - edges]
    return (ends[:-1] - ends[1:]) / np.diff(edges)[:, None]


def _kernel(
    parts: list[tuple[Array, Array]], noise: Noise, inputs: int
) -> tuple[Array, Array, KernelFit]:
    """Return Φ and y, compressed and with the other regressors projected out, and their fit."""
    triangles, samples = [], 0
    for others, rows in parts:
        triangle = np.asarray(np.linalg.qr(noise.whiten(np.vstack([others, rows])).T, mode="r"))
        triangles.append(triangle[len(others) :, len(others) :])
        samples += max(rows.shape[1] - len(others), 1)
    phi, y = np.vstack(triangles)[:, :-1], np.vstack(triangles)[:, -1]
    return phi, y, tune_kernel(phi, y, samples=samples, polish=False, channels=inputs)


def _silent_taps(mean: Array, posterior: np.ndarray, prior: Array) -> int:
    """Return how many leading taps are most probably zero, by the Savage-Dickey density ratio."""
    try:
        after, before = (np.linalg.cholesky(each) for each in (posterior, prior))
    except np.linalg.LinAlgError:  # without noise, or without any response
        return int(np.argmax(np.abs(mean) > 1e-3 * np.abs(mean).max()))
    surprise = linalg.solve_triangular(after, mean, lower=True) ** 2
    support = 2 * np.log(before.diagonal() / after.diagonal()) - surprise
    return int(np.argmax(np.cumsum(np.r_[0, support])))
