"""The identified model of a plant with several inputs or outputs (MIMO)."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike

from rcp_lib.checks import Array, real_array
from rcp_lib.saving import settle, write_files
from rcp_toolbox.models import describe_matrix, realisation
from rcp_toolbox.models.candidates import MultiCandidates
from rcp_toolbox.models.multi_validation import validate_several
from rcp_toolbox.models.screening import faults_in
from rcp_toolbox.models.storage import MODEL, encode
from rcp_toolbox.models.transfer_matrix import TransferMatrix
from rcp_toolbox.models.validation import Validation, checked_for_validation
from rcp_toolbox.records.record import Record, check_alike
from rcp_toolbox.records.sensor import Faults

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MultiModel(TransferMatrix):
    """A model of several inputs or outputs (MIMO), as `identify` returns it.

    About the operating point (`u0`, `y0`), the channel from input j to output i is::

        G_ij(s) = exp(-delay_ij s) Σ_k residues_kij / (s - modes_k) + direct_ij

    It has those names of `Model` that suit a matrix.

    Attributes
    ----------
    modes
        The continuous-time poles: stable, or 0 for an integrator. A complex one stands for a
        conjugate pair: its term is half the fraction plus half that of the conjugate mode and
        residue.
    residues
        Complex, as (modes, outputs, inputs). Each mode's matrix has rank one.
    delay, direct
        The dead times and the direct feedthroughs: (outputs, inputs).
    dt
        The sampling interval, whose unit is that of all times.
    scatter
        For each output and input, a factor F of the covariance F Fᵀ of that channel's
        parameters: the real and imaginary parts of its modes, those of its residues, its
        delay and its feedthrough.
    u0, y0
        The inputs and the outputs at the operating point.
    fit
        For each output, 100 (1 - ‖y - y_model‖ / ‖y - mean y‖) of a free run over the
        records.
    candidates
        The structures that were compared, the chosen one first.
    warnings
        The text of every `ModelWarning` that `identify` raised.
    input_name, output_name, time_unit
        The labels of the record.
    records, left_out
        What the model was fitted to, and for each record the `Fault` of every reading, 0
        for those that were kept. They are not saved with it.
    """

    u0: Array
    y0: Array
    fit: Array
    candidates: MultiCandidates
    warnings: tuple[str, ...]
    input_name: tuple[str, ...]
    output_name: tuple[str, ...]
    records: tuple[Record, ...] = ()
    left_out: tuple[Faults, ...] = ()

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """The standard errors of `gain` and `delay`, if the structure is right."""
        return self.standard_errors()

    def simulate(self, u: ArrayLike) -> Array:
        """Return the outputs for given inputs, from rest at the operating point.

        Parameters
        ----------
        u
            The inputs in the record's units, held for `dt`: (samples, inputs).

        Returns
        -------
        ndarray
            The outputs in the record's units: (samples, outputs).
        """
        inputs = len(self.u0)
        u = real_array("u", u)[:, None] if inputs == 1 else real_array("u", u, ndim=2)
        if u.shape[1] != inputs:
            raise ValueError(f"u has shape {u.shape}. Pass a column for each of {inputs} inputs.")
        return self.y0 + self.respond(u - self.u0, self.dt)

    def validate(
        self,
        record: Record,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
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
            The predictions, their fits and the residual tests.

        Raises
        ------
        ValueError
            If the record's signals or time unit are not the model's, or an output is constant.
        """
        checked = checked_for_validation(record, self.time_unit, u0, y0)
        check_alike(checked, self.delay.shape, self.input_name, self.output_name)
        known = dict(zip(self.records, self.left_out, strict=False))
        return validate_several(
            self, checked, faults_in(self, checked, known.get(record), keep_all)
        )

    def score(
        self,
        record: Record,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        *,
        keep_all: bool = False,
    ) -> Array:
        """Return each output's fit on a record, as `validate` finds it.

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
        ndarray
            The fits in per cent. Readings that answer inputs from before the record do not
            count.
        """
        return self.validate(record, u0, y0, keep_all=keep_all).fit

    def plot(
        self,
        record: Record | None = None,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        *,
        keep_all: bool = False,
    ) -> "Figure":
        """Draw the fit on a record, and the matrix of step responses.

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
        from rcp_toolbox.model_plots import plot_matrix

        records = self.records if record is None else [record]
        validations = [self.validate(each, u0, y0, keep_all=keep_all) for each in records]
        steps = self.step_response()
        return plot_matrix(steps, validations, self.input_name, self.output_name, self.time_unit)

    def to_control(self, pade: int | None = None) -> "control.StateSpace":
        """Convert the model to a python-control system that bears the signals' names.

        Parameters
        ----------
        pade
            The order of a Padé approximation of the dead time, which makes the system
            continuous. It is lowered where a higher one would add more rounding error than
            accuracy, and a dead time that is negligible in this sense is left out.

        Returns
        -------
        control.StateSpace
            By default it is discrete at `dt`, and exact for held inputs and fractional delays.

        Raises
        ------
        ValueError
            If the discrete delays need more than 10,000 states.
        """
        return realisation.to_control(self, pade, self.input_name, self.output_name)

    def simplified(self, order: int = 1) -> NoReturn:
        """Refuse, since only a SISO model can be simplified.

        Parameters
        ----------
        order
            As for `Model.simplified`.

        Returns
        -------
        NoReturn
            It never returns.

        Raises
        ------
        ValueError
            Always, with the way to a SISO model.
        """
        raise ValueError(
            "Only a model of one channel can be simplified. Identify one input and one output, "
            "such as record.channel(0, 0), from a part in which the other inputs rest."
        )

    def pid(self, kind: str = "PI", robustness: float = 1.6) -> NoReturn:
        """Refuse, since loops that are tuned one by one can be unstable together.

        Parameters
        ----------
        kind, robustness
            As for `Model.pid`.

        Returns
        -------
        NoReturn
            It never returns.

        Raises
        ------
        ValueError
            Always, with the way to a SISO model.
        """
        outputs, inputs = self.delay.shape
        raise ValueError(
            f"A PI or PID controller has one input and one output, and this model has {inputs} and "
            f"{outputs}. Identify the pair that the loop will join, from a record in which the "
            "other inputs stay still, and tune that model."
        )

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
        content = {name: getattr(self, name) for name in self.__dataclass_fields__}
        del content["records"], content["left_out"]
        content["candidates"] = [each._asdict() for each in self.candidates]
        return encode(content, version=3 if self.integrating.any() else 2)

    def __repr__(self) -> str:
        names = self.input_name, self.output_name
        return describe_matrix.text(self, self.stderr, *names, self.fit, self.warnings)
