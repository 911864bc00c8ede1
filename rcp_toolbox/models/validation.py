"""Residual analysis: test what a model's free run leaves unexplained."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.checks import Array
from rcp_toolbox.models.noise import fit_noise
from rcp_toolbox.models.noise_model import disturbance
from rcp_toolbox.records.record import Record, at_rest, check_time_units, rest_input
from rcp_toolbox.records.sensor import Faults, without

NORMAL_99 = 2.576  # standard deviations, beyond which chance goes 1 % of the time
MOST_SHIFT = 40  # samples, in the correlation tests


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A model's free run over a record, and two tests of its residuals.

    For a `MultiModel`, `prediction`, `fit` and `autocorrelation` gain a last axis of outputs, and
    `cross_correlation` is (lags, outputs, inputs).

    Attributes
    ----------
    record
        The record that was simulated.
    prediction
        The model's output from the input alone. It is NaN for the first dead time if those
        readings answer moves from before the record, which no model can know.
    fit
        100 (1 - ‖y - prediction‖ / ‖y - mean y‖) over the readings that were kept and predicted.
    autocorrelation
        Of the residuals, from lag 0. Beyond `bound` the noise is coloured, which the
        standard errors allow for.
    lags
        The shifts of `cross_correlation`, in samples.
    cross_correlation
        Between the whitened residuals and the input's moves `lags` samples earlier. Beyond
        `bound`, it shows missing dynamics at positive lags, and feedback at negative ones.
    bound
        The correlation that chance exceeds at 1 % of the lags.
    left_out
        A `Fault` for each reading, 0 for those that count.
    """

    record: Record
    prediction: Array
    fit: Any
    autocorrelation: Array
    lags: Array
    cross_correlation: Array
    bound: float
    left_out: Faults | None = None

    @cached_property
    def kept(self) -> Array:
        """The readings, with NaN for those that were left out."""
        return self.record.y if self.left_out is None else without(self.record, self.left_out).y

    @cached_property
    def disturbance(self) -> Array:
        """The slow part of the residuals, in the output's unit; zero where they have none."""
        return np.apply_along_axis(disturbance, 0, self.kept - self.prediction)

    def __repr__(self) -> str:
        return f"Validation(fit={percentages(self.fit)}, {self.record!r})"


def checked_for_validation(
    record: Record, time_unit: str, u0: ArrayLike | None, y0: ArrayLike | None
) -> Record:
    """Return the record with its operating point set, or refuse one that cannot be scored."""
    if not isinstance(record, Record):
        raise ValueError(f"Received a {type(record).__name__}. Pass Record(u, y, dt).")
    if np.any(np.nanmin(record.y, axis=0) == np.nanmax(record.y, axis=0)):
        raise ValueError("The output is constant, so it has no fit. Use a record that moves.")
    check_time_units([time_unit, record.time_unit])
    return at_rest(record, u0, y0)


def percentages(fit: ArrayLike) -> str:
    """Return one fit, or several, as text."""
    return ", ".join(f"{each:.1f} %" for each in np.ravel(fit))


def percent_fit(outputs: list[Array], predictions: list[Array]) -> Any:
    """Return 100 (1 - |y - prediction| / |y - mean y|) of each output, with each record's mean."""
    if outputs[0].ndim == 2:
        columns = range(outputs[0].shape[1])
        pairs = (([y[:, k] for y in outputs], [x[:, k] for x in predictions]) for k in columns)
        return np.array([percent_fit(*each) for each in pairs])
    error = spread = 0.0
    for y, prediction in zip(outputs, predictions, strict=True):
        seen = ~np.isnan(y - prediction)
        error += float(np.sum((y - prediction)[seen] ** 2))
        spread += float(np.sum((y[seen] - y[seen].mean()) ** 2))
    return 100 * (1 - math.sqrt(error / spread)) if spread else 0.0


def validate(record: Record, prediction: Array, left_out: Faults | None = None) -> Validation:
    """Return the fit and the residual tests of one channel's prediction."""
    kept = record.y if left_out is None else without(record, left_out).y
    residual = kept - prediction
    seen = ~np.isnan(residual)
    centred, white = np.zeros((2, len(record)))
    centred[seen] = _normalised(residual[seen] - residual[seen].mean())
    white[seen] = _normalised(fit_noise([centred[seen]]).whiten(centred[seen]))
    moves = _normalised(np.diff(record.u, prepend=rest_input(record)))
    longest = min(MOST_SHIFT, len(record) // 4)
    lags = np.arange(-longest, longest + 1, dtype=float)
    autocorrelation = np.correlate(np.pad(centred, (0, longest)), centred)
    cross_correlation = np.correlate(np.pad(white, longest), moves)
    fit = percent_fit([kept], [prediction])
    bound = NORMAL_99 / math.sqrt(seen.sum())
    return Validation(
        record, prediction, fit, autocorrelation, lags, cross_correlation, bound, left_out
    )


def _normalised(x: Array) -> Array:
    return x / (np.linalg.norm(x) or 1)
