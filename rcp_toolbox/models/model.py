"""The identified model, as an engineer uses it."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from rcp_lib.checks import Array, real_array, whole
from rcp_lib.messages import Note
from rcp_lib.saving import settle, write_files
from rcp_toolbox.models import describe
from rcp_toolbox.models.candidates import Candidates
from rcp_toolbox.models.free_run import free_run
from rcp_toolbox.models.screening import faults_in
from rcp_toolbox.models.storage import ARRAYS, MODEL, NUMBERS, TEXTS, encode
from rcp_toolbox.models.transfer import ModelWarning, Transfer
from rcp_toolbox.models.validation import Validation, checked_for_validation, validate
from rcp_toolbox.records.record import Record, check_alike
from rcp_toolbox.records.sensor import Faults, without

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LAGS = 3  # more are no simple model


@dataclass(frozen=True, eq=False, repr=False)
class Model(Transfer):
    """A model of one input and one output (SISO), as `identify` returns it.

    About the operating point (`u0`, `y0`), it is::

        G(s) = num(s) / den(s) · exp(-delay s)

    Attributes
    ----------
    num, den
        The coefficients, highest power first. The last non-zero one of `den` is 1.
    delay
        The dead time, in the unit of `dt`.
    dt
        The sampling interval.
    covariance
        Of `num`, of the coefficients of `den` before that 1, and of the delay, in this
        order.
    u0, y0
        The input and the output at the operating point.
    fit
        100 (1 - ‖y - y_model‖ / ‖y - mean y‖) of a free run over the records.
    stderr
        Standard errors by name: gain, delay, time_constants, natural_frequencies, damping,
        num and den. Those of the gain and the delay include the doubt about the structure.
    candidates
        The structures that were compared, the chosen one first.
    warnings
        The text of every `ModelWarning` that `identify` raised.
    input_name, output_name, time_unit
        The labels of the record.
    records, left_out
        What the model was fitted to, and for each record the `Fault` of every reading, 0
        for those that were kept. They are not saved with it.
    fit_lost
        For a `simplified` model, the points of fit that it gives up.
    refit
        The search that `simplified` calls. A loaded model has none.

    Examples
    --------
    >>> import numpy as np
    >>> time = np.arange(60.0)
    >>> y = 2 - 2 * np.exp(-np.maximum(time - 3.5, 0) / 8)
    >>> model = rcp.identify(np.ones(60), y, u0=0)
    >>> model.time_constants.round(3)
    array([8.])
    >>> model.simulate(np.ones(6)).round(2)[-2:]
    array([0.12, 0.34])
    """

    u0: float
    y0: float
    fit: float
    stderr: dict[str, Any]
    candidates: Candidates
    warnings: tuple[str, ...]
    input_name: str
    output_name: str
    time_unit: str
    records: tuple[Record, ...] = ()
    left_out: tuple[Faults, ...] = ()
    fit_lost: float | None = None
    refit: "Callable[[Model, int], Model] | None" = None  # set by `identify`

    def simplified(self, order: int = 1) -> "Model":
        """Fit a few lags and a dead time to the same readings.

        Parameters
        ----------
        order
            The number of lags, from 1 to 3. An integrator stays, and counts as one.

        Returns
        -------
        Model
            The simple model. Its `fit_lost` says what it gives up.

        Raises
        ------
        ValueError
            If the model is unstable, or was loaded from a file.

        Warns
        -----
        ModelWarning
            For each doubt that the full model did not have.
        """
        order = whole("order", order, 1, MOST_LAGS)
        if not (self.records and self.refit):
            raise ValueError(
                "A saved model has no record to fit again. Call identify(record).simplified()."
            )
        if (self.poles.real > 0).any():
            template = (
                "The model is unstable, and lags are not. For a simpler one, identify the record "
                "with {ORDER_GIVEN} and {ZEROS_GIVEN}."
            )
            raise ValueError(Note(template, order=order, zeros=0))
        simple = self.refit(self, order)
        causes = {each.split(":")[0] for each in self.warnings}
        for doubt in simple.warnings:
            if doubt.split(":")[0] not in causes:
                warnings.warn(doubt, ModelWarning, stacklevel=2)
        return replace(simple, fit_lost=self.fit - simple.fit)

    def simulate(self, u: ArrayLike) -> Array:
        """Return the output for an input, from rest at the operating point.

        Parameters
        ----------
        u
            The input in the record's units, held for `dt` at each sample.

        Returns
        -------
        ndarray
            The output in the record's units.
        """
        return self.y0 + self.respond(real_array("u", u) - self.u0, self.dt)

    def validate(
        self,
        record: Record,
        u0: float | None = None,
        y0: float | None = None,
        *,
        keep_all: bool = False,
    ) -> Validation:
        """Simulate the model over a record, and test the residuals.

        The dynamics stay as they are. Initial conditions that are not given are estimated.

        Parameters
        ----------
        record
            A record of the same signals.
        u0, y0
            The operating point at which the plant rested before the record. By default it is
            the record's own, or else estimated.
        keep_all
            Use every reading. Otherwise false ones are left out, as by `identify`.

        Returns
        -------
        Validation
            The prediction, its fit and the residual tests.

        Raises
        ------
        ValueError
            If the record's signals or time unit are not the model's, or an output is constant.
        """
        checked = checked_for_validation(record, self.time_unit, u0, y0)
        check_alike(checked, (1, 1), self.input_name, self.output_name)
        known = dict(zip(self.records, self.left_out, strict=False))
        faults = faults_in(self, checked, known.get(record), keep_all)
        return validate(checked, free_run(self, without(checked, faults)).output, faults)

    def score(
        self,
        record: Record,
        u0: float | None = None,
        y0: float | None = None,
        *,
        keep_all: bool = False,
    ) -> float:
        """Return the fit on a record, as `validate` finds it.

        Parameters
        ----------
        record
            A record of the same signals.
        u0, y0
            The operating point at which the plant rested before the record. By default it is
            the record's own, or else estimated.
        keep_all
            Use every reading. Otherwise false ones are left out, as by `identify`.

        Returns
        -------
        float
            The fit in per cent: 100 is perfect, and 0 is no better than the mean. Readings
            that answer inputs from before the record do not count.
        """
        return self.validate(record, u0, y0, keep_all=keep_all).fit

    def plot(
        self,
        record: Record | None = None,
        u0: float | None = None,
        y0: float | None = None,
        *,
        keep_all: bool = False,
    ) -> "Figure":
        """Draw the fit, the residual tests, and the step and frequency responses.

        Parameters
        ----------
        record
            The record to compare with. By default, those that the model was fitted to.
        u0, y0
            The operating point at which the plant rested before the record. By default it is
            the record's own, or else estimated.
        keep_all
            Use every reading. Otherwise false ones are left out, as by `identify`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Without any record it has only the responses.
        """
        from rcp_toolbox.model_plots import plot_model

        records = self.records if record is None else [record]
        validations = [self.validate(each, u0, y0, keep_all=keep_all) for each in records]
        names = self.input_name, self.output_name, self.time_unit
        return plot_model(self.step_response(), *self.frequency_response(), validations, names)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model as JSON, which `load_model` reads.

        If the writing fails, the earlier file stays whole.

        Parameters
        ----------
        path
            The file to write. An earlier model there is replaced.
        overwrite
            Replace a file of any other kind too.

        Raises
        ------
        ValueError
            If the file may not be replaced, or cannot be written.
        """
        write_files({settle(path, MODEL, overwrite): self._json()})

    def _json(self) -> bytes:
        content = {name: getattr(self, name) for name in (*TEXTS, *NUMBERS, *ARRAYS)}
        content |= {"stderr": self.stderr, "warnings": self.warnings}
        content["candidates"] = [each._asdict() for each in self.candidates]
        return encode(content, version=1)

    def __repr__(self) -> str:
        return describe.text(self, (self.input_name, self.output_name), self._table())

    def _repr_latex_(self) -> str:
        return describe.latex(self, self._table())

    def _table(self) -> describe.Rows:
        fit = f"{self.fit:.1f} %"
        if self.fit_lost is not None:
            fit = f"{fit}, where the full model has {self.fit + self.fit_lost:.1f} %"
        return describe.table(self, self.stderr, self.time_unit, fit, self.warnings)
