"""The output error of given poles at every whole-sample delay, for the price of a few FFTs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rcp_lib.checks import Array
from rcp_toolbox.fitting.data import Data, Experiment, Start
from rcp_toolbox.fitting.misfit import Channel, growth, other_regressors, runs_away
from rcp_toolbox.models.noise_model import NoiseModel
from rcp_toolbox.models.response import responses


def best_delays(
    data: Data,
    guesses: Sequence[Channel],
    others: Sequence[Channel],
    weighting: NoiseModel,
    delays: tuple[float, float],
) -> list[tuple[float, Channel]]:
    """Return each guess at its best delay between the given ones, with its cost.

    The guesses differ only in their poles. They share their free responses, and so the FFTs.
    """
    bounded = runs_away(data, guesses)
    data = data.unrested if bounded else data
    input, direct = guesses[0].input, guesses[0].structure.direct
    step, count = data.leading([input])[0].step, guesses[0].structure.zeros + 1
    # Halfway between two samples the cost is smooth, and feedthrough needs a whole number.
    fraction = 0.0 if direct else 0.5
    lags = np.arange(int(delays[0] / step), int(delays[1] / step) + 1)
    products = []
    for each in data.leading([input]):
        inputs, fixed = [each.u[:, input]], [other_regressors(each, others)]
        if data.start == Start.STEP:  # that step is delayed too, so it counts as a second input
            inputs.append(np.full(len(each.u), float(not each.rested)))
        else:
            fixed += [each.transients(guess.den, 0, direct, bounded)[1:] for guess in guesses]
        basis = [
            responses(guess.den, u, fraction * step, step, direct, bounded)[-count:]
            for guess in guesses
            for u in inputs
        ]
        rows, white = _whitened(each, np.vstack(basis), np.vstack([*fixed, each.y]), weighting)
        by_guess = rows.reshape(len(guesses), -1, len(each.u))
        products.append(_lagged_products(each, by_guess, white, lags))
    gram, cross, energy = (np.sum(parts, axis=0) for parts in zip(*products, strict=True))
    size_of = np.abs(gram).max(axis=0) * np.eye(cross.shape[-1])
    gram += 1e-10 * size_of + 1e-290 * np.eye(cross.shape[-1])
    table = energy - np.vecdot(np.linalg.solve(gram, cross[..., None])[..., 0], cross)
    table = np.nan_to_num(table * np.exp([growth(data, [x]) for x in guesses]), nan=np.inf)
    best = np.clip((lags[table.argmin(axis=0)] + fraction) * step, *delays)
    timed = (replace(x, delay=delay) for x, delay in zip(guesses, best.tolist(), strict=True))
    return list(zip(table.min(axis=0), timed, strict=True))


def _whitened(
    each: Experiment, basis: Array, fixed: Array, weighting: NoiseModel
) -> tuple[Array, Array]:
    """Filter all rows alike at every sample, so that a shift commutes with it. Gaps are bridged."""
    if not weighting.coloured:
        return basis, fixed[:, each.seen]
    count, times = len(each.y), each.grid.times
    if len(each.target) < count:
        fixed = np.array([np.interp(times, each.clock.times, row[each.seen]) for row in fixed])
    # The zeros before the record show the filter that the response starts from rest.
    basis = weighting.whiten(np.pad(basis, ((0, 0), (count, 0))), each.doubled)[:, count:]
    return basis, weighting.whiten(fixed, each.grid)[:, each.seen]


def _lagged_products(
    each: Experiment, basis: Array, fixed: Array, lags: NDArray[np.intp]
) -> tuple[Array, Array, float]:
    """Return BBᵀ and By at each lag, for the rows B of each guess, and yᵀy.

    The last row of `fixed` is y, and the others are projected out.
    """
    length = len(each.u)
    size = fft.next_fast_len(length + int(lags[-1]), real=True)
    free = np.linalg.qr(fixed[:-1].T)[0].T
    target = fixed[-1] - free @ fixed[-1] @ free
    against = np.zeros((len(free) + 2, length))
    against[:, each.seen] = np.vstack([np.ones(len(target)), target, free])
    spectra = fft.rfft(against, size)
    linear = fft.irfft(fft.rfft(basis, size).conj()[:, :, None] * spectra[1:], size)
    linear = np.moveaxis(linear[..., lags], -1, 0)  # lags, guesses, rows, and then y and the others
    products = basis[:, :, None] * basis[:, None]
    if len(target) == length:
        squares = np.cumsum(products, axis=-1)[..., np.maximum(length - 1 - lags, 0)]
    else:
        squares = fft.irfft(fft.rfft(products, size).conj() * spectra[0], size)[..., lags]
    gram = np.moveaxis(squares, -1, 0) - linear[..., 1:] @ linear[..., 1:].mT
    return gram, linear[..., 0], float(target @ target)
