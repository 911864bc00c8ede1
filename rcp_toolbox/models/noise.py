"""An autoregressive model of the residuals, which keeps coloured noise from passing for plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage

from rcp_lib.checks import Array

MAX_ORDER = 12
COEFFICIENT_PENALTY = 3.5  # for each coefficient after the first: between AIC's 2 and BIC's log N
FLOOR = 1e-16  # of the output's variance: residuals below this are rounding


@dataclass(frozen=True)
class Noise:
    """Stationary autoregressive noise, by its reflection coefficients. White noise has none."""

    reflections: tuple[float, ...] = ()

    @property
    def order(self) -> int:
        """The number of coefficients."""
        return len(self.reflections)

    @cached_property
    def filters(self) -> Array:
        """The whitening filters: row t for a sample with t predecessors, the last for the rest."""
        rows = np.zeros((self.order + 1, self.order + 1))
        coefficients = np.ones(1)
        rows[0, 0] = 1
        for t, reflection in enumerate(self.reflections, 1):
            rows[:t] *= math.sqrt(1 - reflection**2)
            padded = np.append(coefficients, 0)
            coefficients = padded - reflection * padded[::-1]  # Levinson's recursion
            rows[t, : t + 1] = coefficients
        return rows

    @property
    def log_determinant(self) -> float:
        """The log determinant of a record's covariance, for innovations of unit variance."""
        return -sum(t * math.log1p(-(k**2)) for t, k in enumerate(self.reflections, 1))

    @property
    def memory(self) -> float:
        """The slowest time constant of the correlation, in samples."""
        radius = np.abs(np.roots(self.filters[-1])).max(initial=1e-9)
        return -1 / math.log(min(radius, 1 - 1e-12))

    def bic_penalty(self, samples: int) -> float:
        """Return the BIC penalty: log N for the first coefficient, and less for each other.

        The order of the noise is of no interest, and too low a one leaves the plant to mimic it.
        """
        if not self.order:
            return 0.0
        return math.log(samples) + COEFFICIENT_PENALTY * (self.order - 1)

    def whiten(self, x: Array, from_rest: bool = False) -> Array:
        """Filter the last axis so that this noise becomes its innovations.

        `from_rest` says that zeros precede x.
        """
        if not self.order:
            return x
        taps = self.filters[-1]
        white = ndimage.convolve1d(x, taps, mode="constant", origin=-(len(taps) // 2))
        for t in range(0 if from_rest else min(self.order, x.shape[-1])):
            white[..., t] = x[..., : t + 1] @ self.filters[t, t::-1]
        return white

    def transposed(self, rows: Array, inverse: bool = False) -> Array:
        """Multiply each row by the transpose of the whitening matrix, or by that one's inverse."""
        if not self.order:
            return rows
        band = np.asfortranarray(np.repeat(self.filters[-1][:, None], rows.shape[1], axis=1))
        for t in range(min(self.order, rows.shape[1])):
            lags = np.arange(t + 1)
            band[lags, t - lags] = self.filters[t, lags]
        apply = linalg.blas.dtbsv if inverse else linalg.blas.dtbmv
        return np.array([apply(self.order, band, row, lower=1, trans=1) for row in rows])


WHITE = Noise()


def unpredictable_share(samples: int) -> float:
    """Return the share of the residuals' energy that no noise model is credited with.

    It is less than a random walk leaves, but keeps the smooth misfit of a noise-free record from
    passing for perfectly predictable noise.
    """
    return min(1e-3, 100 / samples**2)


def persistence(residuals: Array) -> float:
    """Return for how many further samples a residual lasts: Σ of its squared autocorrelations."""
    power = np.abs(np.fft.rfft(residuals)) ** 2
    power /= power.mean() + 1e-300
    return max(float(np.mean(power**2)) / 2 - 1, 0)


def fit_noise(residuals: Sequence[Array], added: Sequence[Array] = ()) -> Noise:
    """Fit the records' residuals by Burg's method, choosing the order by BIC.

    Missing samples are closed up, which weighs the sample after a gap a little wrongly.
    The signals `added` bring their energy, and count for no samples.
    """
    samples = sum(len(part) for part in residuals)
    total = sum(float(part @ part) for part in residuals)
    if not FLOOR * samples < total < math.inf:
        return WHITE
    # Each signal's forward and backward prediction errors.
    pairs = [(part[1:], part[:-1]) for part in (*residuals, *added)]
    reflections: list[float] = []
    score, best, order = 0.0, 0.0, 0
    while len(reflections) < min(MAX_ORDER, samples // 15, order + 3):
        energy = sum(f.dot(f) + b.dot(b) for f, b in pairs)
        energy += 2 * unpredictable_share(samples) * total
        k = float(2 * sum(f.dot(b) for f, b in pairs) / energy)
        pairs = [((f - k * b)[1:], (b - k * f)[:-1]) for f, b in pairs]
        reflections.append(k)
        score += (samples - len(reflections)) * math.log1p(-(k**2))
        score += COEFFICIENT_PENALTY if len(reflections) > 1 else math.log(samples)
        if score < best:
            best, order = score, len(reflections)
    return Noise(tuple(reflections[:order]))
