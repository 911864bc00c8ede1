"""PI and PID settings for a stated robustness, as an engineer uses them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rcp_lib import checks
from rcp_lib.checks import Array, Timedelta, real
from rcp_lib.messages import Note, plain
from rcp_toolbox.models.tuning.loop import FILTER_RATIO, Process, Spectrum
from rcp_toolbox.models.tuning.margins import Margins, margins
from rcp_toolbox.models.tuning.search import MOST_MS, Design, OutOfReach, Search
from rcp_toolbox.models.tuning.simulation import LoopResponse, simulate

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure

KINDS = ("PI", "PID")
LEAST_MS = 1.05  # 1 is no feedback at all, and near it the loop is too slow to be of use
WORTH_A_DERIVATIVE = 0.95  # of the PI's cost: a smaller saving does not pay for the noise
FINE_STEP, FINE_TURNS = 0.01, 30  # the margins are measured anew, far more finely than searched
LEAST_LOOP_GAIN = 0.2  # a loop gain below this hardly shapes a response
NOTABLE_HOLD_ANGLE = 0.3  # radians a sample at the crossover: 9°, a fifth of a usual margin
SETTLINGS_SHOWN = 1.25  # settling times, so that a curve is seen to stay where it settled


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """A PI or PID controller with its margins, as `Model.pid` returns it.

    The control signal is u = C(s) (set point - y), where C has two equal forms::

        standard   C = kp (1 + 1 / (ti s) + td s / (tf s + 1))
        parallel   C = kp + ki / s + kd s / (tf s + 1)

    Times are in the model's unit. The gains are negative for a stable plant of negative gain.

    Attributes
    ----------
    kind, robustness
        What was asked for.
    kp, ti, td
        The proportional gain, the integral time and the derivative time, which is 0 for a
        PI.
    margins
        The loop's `Margins`.
    dt
        The controller is taken to run at this interval.
    warnings
        The model's own, and those about these settings.
    input_name, output_name, time_unit
        The model's labels.

    Examples
    --------
    >>> time = np.arange(60.0)
    >>> y = 2 - 2 * np.exp(-np.maximum(time - 3.5, 0) / 8)
    >>> model = rcp.identify(np.ones(60), y, u0=0)
    >>> round(model.pid("PI", robustness=1.4).margins.ms, 2)
    1.4
    """

    kind: str
    robustness: float
    kp: float
    ti: float
    td: float
    margins: Margins
    dt: float
    warnings: tuple[str, ...]
    input_name: str
    output_name: str
    time_unit: str
    _process: Process = field(kw_only=True)
    _duration: float = field(kw_only=True)
    _fastest: float = field(kw_only=True)

    @property
    def ki(self) -> float:
        """The integral gain of the parallel form."""
        return self.kp / self.ti

    @property
    def kd(self) -> float:
        """The derivative gain of the parallel form."""
        return self.kp * self.td if self.td else 0.0  # never -0

    @property
    def tf(self) -> float:
        """The lag of the derivative's filter."""
        return self.td / FILTER_RATIO

    @cached_property
    def response(self) -> LoopResponse:
        """The loop's responses until they settle, as from `simulate()`."""
        return self.simulate()

    @property
    def overshoot(self) -> float:
        """The overshoot after a step of the set point, in per cent."""
        return _overshoot(self.response)

    @property
    def load_iae(self) -> float:
        """The integral of the absolute error after a unit load on the plant's input."""
        time, error = self.response.time, self.response.load_output
        step = time[1] - time[0]
        tail = 1 / self.ki - step * error.sum()  # the error's whole integral is 1 / ki
        return float(step * np.abs(error).sum() + abs(tail))

    def simulate(
        self, duration: float | Timedelta | None = None, weight: float = 1.0
    ) -> LoopResponse:
        """Simulate the loop after a set-point step, and after a load step.

        Parameters
        ----------
        duration
            The last time, in the model's unit or as a timedelta. By default, the loop has time
            to settle.
        weight
            The share of the set point that the proportional term sees. The derivative sees
            none.

        Returns
        -------
        LoopResponse
            The output and the control signal after each step.
        """
        if duration is None:
            duration = self._duration
        end = checks.duration("duration", duration, self.time_unit, above=0)
        settings = self.kp, self.ti, self.td
        return simulate(
            self._process, settings, real("weight", weight, least=0), end, self._fastest
        )

    def to_control(self) -> "control.TransferFunction":
        """Convert the controller to a python-control system.

        Returns
        -------
        control.TransferFunction
            The continuous C(s), with the derivative's filter.
        """
        import control

        num = [self.kp * self.tf + self.kd, self.kp + self.ki * self.tf, self.ki]
        return control.tf(num, [self.tf, 1, 0])

    def plot(self, duration: float | Timedelta | None = None) -> "Figure":
        """Draw the output and the control signal after a set-point step, and after a load step.

        Parameters
        ----------
        duration
            The last time, in the model's unit or as a timedelta. By default, the loop has time
            to settle.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which also shows the set-point step with a weight of 0.
        """
        from rcp_toolbox.tuning_plots import plot_loop

        names = self.input_name, self.output_name, self.time_unit
        title = f"{self.kind} at Ms = {self.margins.ms:.2f}: {self._standard()}"
        return plot_loop(self.simulate(duration), self.simulate(duration, weight=0), names, title)

    def __repr__(self) -> str:
        derivative = " + Td s / (Tf s + 1)" if self.td else ""
        law = f"Kp (1 + 1 / (Ti s){derivative})"
        parallel = f"Kp = {self.kp:.3g}, Ki = {self.ki:.3g} per {self.time_unit or 'time unit'}"
        rows = [("standard", self._standard())]
        if self.td:
            rows.append(("parallel", f"{parallel}, Kd = {self._time(self.kd)}"))
            rows.append(("filter", f"Tf = {self._time(self.tf)}, which is Td / {FILTER_RATIO}"))
        else:
            rows.append(("parallel", parallel))
        found = self.margins
        gentle = _overshoot(self.simulate(weight=0))
        lower = f" (and down to {found.lower_gain:.2g})" if found.lower_gain > 0 else ""
        others = f"phase {found.phase:.0f}°, delay {self._time(found.delay)}"
        rows += [
            ("robustness", f"Ms = {found.ms:.2f}, when run every {self._time(self.dt)}"),
            ("margins", f"gain {found.gain:.1f}{lower}, {others}"),
            ("overshoot", f"{self.overshoot:.0f} %, or {gentle:.0f} % with P on the measurement"),
            ("load IAE", f"{self.load_iae:.3g}"),
            *(("warning", each) for each in self.warnings),
        ]
        lines = [f"{self.kind} for {self.input_name} -> {self.output_name}:  C(s) = {law}"]
        lines += [f"  {name:<12}{value}" for name, value in rows]
        return "\n".join(plain(line) for line in lines)

    def _standard(self) -> str:
        derivative = f", Td = {self._time(self.td)}" if self.td else ""
        return f"Kp = {self.kp:.3g}, Ti = {self._time(self.ti)}{derivative}"

    def _time(self, value: float) -> str:
        return f"{float(f'{value:.3g}'):g} {self.time_unit}".strip()  # 1230, not 1.23e+03


def tune(
    num: Array,
    den: Array,
    delay: float,
    dt: float,
    kind: Any,
    robustness: Any,
    names: tuple[str, str, str],
    doubts: tuple[str, ...],
) -> Tuning:
    """Return the settings for `Transfer.pid`.

    `names` are those of the input, the output and the unit of time.
    """
    if not isinstance(kind, str) or kind.upper() not in KINDS:
        raise ValueError(f"kind is {kind!r}. Pass 'PI' or 'PID'.")
    kind, robustness = kind.upper(), real("robustness", robustness)
    if not LEAST_MS <= robustness <= MOST_MS:
        raise ValueError(
            f"robustness is {robustness:g}. Pass a peak sensitivity from {LEAST_MS} to "
            f"{MOST_MS:g}: 1.4 is cautious, and 2 is bold."
        )
    if num[-1] == 0:
        raise ValueError(
            "The model's gain is 0, so no controller can hold its output at a set point. "
            "Identify it from a record in which the input moves the output."
        )
    process = Process(num, den, delay + dt / 2)  # a held signal is half a sample late on average
    design = _design(process, kind, robustness)
    spectrum = process.spectrum(FINE_STEP, FINE_TURNS)
    found = margins(spectrum, design.ki, design.ti, design.td)

    warnings = [f"The model is in doubt, and so are these settings. {each}" for each in doubts]
    if kind == "PID" and design.td == 0:
        warnings.append("No derivative: it would hardly help this plant, so these are PI settings.")
    if delay < dt and found.crossover * dt > NOTABLE_HOLD_ANGLE:
        warnings.append(
            Note(
                "Speed set by the sampling: the dead time is under one sample, so the gain is "
                "high. Check the control signal, and lower the {ROBUSTNESS:robustness value} for "
                "a gentler loop."
            )
        )
    return Tuning(
        kind,
        robustness,
        process.sign * design.ki * design.ti,
        design.ti,
        design.td,
        found,
        dt,
        tuple(warnings),
        *names,
        _process=process,
        _duration=SETTLINGS_SHOWN * design.settling,
        _fastest=_fastest(process, spectrum, design),
    )


def _design(process: Process, kind: str, robustness: float) -> Design:
    """Return the best design. For a PID the PI competes too.

    It is no limit of the PIDs, whose derivative has the filter's gain however short Td is.
    """
    search = Search(process)
    designs, least = [], math.inf
    for derivative in [False, True] if kind == "PID" else [False]:
        try:
            designs.append(search.best(derivative, robustness))
        except OutOfReach as refusal:
            least = min(least, refusal.least)
    if not designs:
        raise ValueError(_refusal(process, kind, robustness, least))
    return min(designs, key=lambda each: each.cost * (1 if each.td else WORTH_A_DERIVATIVE))


def _refusal(process: Process, kind: str, robustness: float, least: float) -> str:
    plant = "this unstable plant" if process.unstable else "this plant"
    other = "try a PID" if kind == "PI" else "shorten the dead time or the sampling interval"
    start = f"No {kind} controller holds {plant} " + "with a {ROBUSTNESS}"
    if least > MOST_MS:
        return Note(f"{start} of {MOST_MS:g} or less. Check the model, or {other}.")
    least = math.ceil(100 * least) / 100
    return Note(
        f"{start} of {robustness:g}. "
        f"The least within reach is {least:g}: ask for that or more, or {other}."
    )


def _fastest(process: Process, spectrum: Spectrum, design: Design) -> float:
    """Return the highest frequency at which the loop gain matters, or the plant resonates."""
    size = design.ki * np.abs(spectrum.loop(design.ti, design.td)[0])
    return float(np.r_[spectrum.omega[size > LEAST_LOOP_GAIN], process.poles.imag].max())


def _overshoot(response: LoopResponse) -> float:
    return 100 * max(float(response.set_point_output.max()) - 1, 0.0)
