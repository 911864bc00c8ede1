"""The noise model: a slow disturbance (a drift), and autoregressive noise."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.models.drift import MOVES, SHORTEST_LAG, Clock, Drift
from rcp_toolbox.models.noise import COEFFICIENT_PENALTY, FLOOR, WHITE, Noise, fit_noise

MOST_BLOCKS = 5000  # a slow disturbance shows as well in so many averages as in every sample


class NoiseModel(NamedTuple):
    """A drift, if there is one, and an autoregression for the correlation that it leaves."""

    drift: Drift | None = None
    noise: Noise = WHITE

    @property
    def coloured(self) -> bool:
        """Whether the noise is correlated in time."""
        return bool(self.drift or self.noise.order)

    def whiten(self, x: Array, clock: Clock) -> Array:
        """Return the innovations of `x`, whose last axis has the times of `clock`."""
        if self.drift:
            x = clock.whitener(self.drift).whiten(x)
        return self.noise.whiten(x)

    def transposed(self, rows: Array, clock: Clock) -> Array:
        """Multiply each row by the transpose of the whitening matrix."""
        rows = self.noise.transposed(rows)
        return clock.whitener(self.drift).transposed(rows) if self.drift else rows

    def transposed_inverse(self, rows: Array, clock: Clock) -> Array:
        """Undo `transposed`."""
        if self.drift:
            rows = clock.whitener(self.drift).transposed_inverse(rows)
        return self.noise.transposed(rows, inverse=True)

    def log_determinant(self, clocks: Sequence[Clock]) -> float:
        """Return log det of the records' covariance, for innovations of unit variance."""
        of_drift = 0.0
        if self.drift:
            of_drift = sum(each.whitener(self.drift).log_determinant for each in clocks)
        return of_drift + len(clocks) * self.noise.log_determinant

    def bic_penalty(self, samples: int) -> float:
        """Return the BIC penalty. A drift counts as two coefficients of an autoregression."""
        of_drift = math.log(samples) + COEFFICIENT_PENALTY if self.drift else 0
        return of_drift + self.noise.bic_penalty(samples)


OUTPUT_ERROR = NoiseModel()  # white noise on the output, and no disturbance


class Residuals:
    """Residuals, as they would be on average with white noise of `variance_floor` added.

    Under any filter such noise brings the energy of one pulse, so a pulse stands in for it.
    """

    def __init__(
        self, residuals: Sequence[Array], clocks: Sequence[Clock], variance_floor: float = 0
    ) -> None:
        self.clocks = clocks
        self.samples = sum(len(each) for each in residuals)
        rows = 2 if variance_floor else 1  # the residuals, and the pulse
        self.parts = [np.zeros((rows, len(each))) for each in residuals]
        for part, residual in zip(self.parts, residuals, strict=True):
            part[0] = residual
            part[1:, len(residual) // 2] = math.sqrt(variance_floor * len(residual))

    def whitened(self, noise_model: NoiseModel) -> list[Array]:
        """Return each record's innovations under this noise model."""
        records = zip(self.parts, self.clocks, strict=True)
        return [noise_model.whiten(part, clock) for part, clock in records]

    def deviance(self, noise_model: NoiseModel, counted: int | None = None) -> float:
        """Return -2 log likelihood plus the BIC penalty, as if of `counted` samples."""
        counted = counted or self.samples
        energy = sum(float(np.vdot(white, white)) for white in self.whitened(noise_model))
        if not energy < math.inf:
            return math.inf
        misfit = counted * math.log(energy / self.samples + FLOOR)
        return misfit + noise_model.log_determinant(self.clocks) + noise_model.bic_penalty(counted)

    def best_noise_model(self, guess: Drift | None = None) -> NoiseModel:
        """Return the noise model of the lowest deviance, with a drift or without."""
        without_drift = NoiseModel(None, self._noise(None))
        if not without_drift.coloured:
            return without_drift
        drift = best_drift(lambda each: self.deviance(NoiseModel(each)), self.clocks, guess)
        if drift is None:
            return without_drift
        noise = self._noise(drift)
        if noise.order:  # a hum hides the drift until it is filtered out
            again = best_drift(lambda x: self.deviance(NoiseModel(x, noise)), self.clocks, drift)
            drift = again or drift
        return min(without_drift, NoiseModel(drift, noise), key=self.deviance)

    def _noise(self, drift: Drift | None) -> Noise:
        parts = self.whitened(NoiseModel(drift))
        residuals = [part[0] for part in parts]
        pulses = [row for part in parts for row in part[1:]]
        return fit_noise(residuals, pulses)


def best_drift(
    cost: Callable[[Drift | None], float], clocks: Sequence[Clock], guess: Drift | None = None
) -> Drift | None:
    """Minimise `cost` over the grid of drifts by local search; None if no drift lowers it."""
    cost = cache(cost)
    duration = max(each.duration for each in clocks)
    lag = max(duration / 8, SHORTEST_LAG)
    starts = [guess] if guess else [Drift.near(2, lag / x, lag) for x in (2, 8, 32)]
    starts.append(Drift.trend(duration))
    best = min((each for each in starts if each.suits(duration)), key=cost, default=None)
    if best is None or cost(best) > cost(None) + NoiseModel(best).bic_penalty(round(duration)):
        return None
    before = None
    while best != before:
        before = best
        for move in MOVES:
            neighbour = best.moved(move)
            while neighbour.suits(duration) and cost(neighbour) < cost(best):
                best = neighbour
                neighbour = best.moved(move)
    return best if cost(best) < cost(None) else None


def disturbance(residual: Array) -> Array:
    """Return the slow part of residuals, also where they are NaN. It is zero if they have none."""
    seen = np.flatnonzero(np.isfinite(residual))
    size = np.abs(residual[seen]).max(initial=0)
    if not size:
        return np.zeros(len(residual))
    block = math.ceil(len(seen) / MOST_BLOCKS)
    blocks = seen[: len(seen) // block * block].reshape(-1, block)
    times, means = blocks.mean(axis=1), residual[blocks].mean(axis=1)
    clock = Clock(times / block)
    scaled = Residuals([means / size], [clock])
    drift = best_drift(lambda each: scaled.deviance(NoiseModel(each)), [clock])
    if drift is None:
        return np.zeros(len(residual))
    return np.interp(np.arange(len(residual)), times, clock.whitener(drift).disturbance(means))
