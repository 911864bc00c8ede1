"""A continuous-time transfer function with a delay, and the uncertainty of what follows from it."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from rcp_lib import checks
from rcp_lib.checks import Array, real, real_array, whole
from rcp_toolbox.models.pade import useful_order, well_conditioned, with_delay
from rcp_toolbox.models.phase import factor_phase
from rcp_toolbox.models.response import companion, responses, shifts, split_delay
from rcp_toolbox.models.tuning.controller import Tuning, tune

if TYPE_CHECKING:
    import control

MAX_DELAY_STATES = 10_000


class ModelWarning(UserWarning):
    """The record does not support the model as well as it should, or rounding may spoil it."""


class Band(NamedTuple):
    """A curve with a pointwise confidence interval.

    Attributes
    ----------
    x
        The times or frequencies.
    value
        The curve: (points,), or (points, outputs, inputs) for a `MultiModel`.
    lower, upper
        The ends of the interval, in the shape of `value`.
    """

    x: Array
    value: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False, repr=False)
class Transfer:
    """The transfer function num(s) / den(s) · exp(-delay s), with its uncertainty.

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
    """

    num: Array
    den: Array
    delay: float
    dt: float
    covariance: Array

    @property
    def order(self) -> int:
        """The number of poles, an integrator included."""
        return len(self.den) - 1

    @property
    def integrating(self) -> bool:
        """Whether a pole lies at zero."""
        return bool(self.den[-1] == 0)

    @property
    def feedthrough(self) -> bool:
        """Whether the input reaches the output directly: there are as many zeros as poles."""
        return len(self.num) == len(self.den)

    @property
    def gain(self) -> float:
        """The steady change of the output per unit of input; if `integrating`, of its slope."""
        return float(self.num[-1])

    @property
    def poles(self) -> np.ndarray:
        """The continuous-time poles, slowest first."""
        poles = np.roots(self.den)
        return poles[np.argsort(np.abs(poles.real), kind="stable")]

    @property
    def zeros(self) -> np.ndarray:
        """The continuous-time zeros, slowest first."""
        zeros = np.roots(self.num)
        return zeros[np.argsort(np.abs(zeros), kind="stable")]

    @property
    def time_constants(self) -> Array:
        """-1 / Re p for each pole p but the integrator, slowest first. Negative if unstable."""
        return -1 / self.poles[int(self.integrating) :].real

    @property
    def natural_frequencies(self) -> Array:
        """The modulus of each pair of complex poles, in radians per unit of time."""
        return np.abs(self.poles[self.poles.imag > 0])

    @property
    def damping(self) -> Array:
        """The damping ratio of each pair of complex poles."""
        return -self.poles[self.poles.imag > 0].real / self.natural_frequencies

    def impulse(self, count: int) -> Array:
        """Return the impulse response at `dt`, the delay included.

        Parameters
        ----------
        count
            The number of samples, at least 1.

        Returns
        -------
        ndarray
            g_1 … g_count: the response to a unit input that is held for one sample.
        """
        pulse = np.eye(1, whole("count", count, 1) + 1)[0]
        return self.respond(pulse, self.dt)[1:]

    def respond(self, change: Array, dt: float, *, bounded: bool = False) -> Array:
        """Return the response from rest to a change of the input.

        Parameters
        ----------
        change
            The input less its resting level, held between samples.
        dt
            The sampling interval of `change`.
        bounded
            Start an unstable mode in the state that keeps it bounded, as a controller would
            have.

        Returns
        -------
        ndarray
            The output less its resting level.
        """
        return _filter(self.num, self.den, change, self.delay, dt, self.feedthrough, bounded)

    def step_response(self, duration: float | None = None, level: float = 0.95) -> Band:
        """Return the response to a unit step, with its confidence band.

        Parameters
        ----------
        duration
            The last time, in the unit of `dt`. By default, the response has time to settle.
        level
            The probability of the pointwise confidence interval.

        Returns
        -------
        Band
            The change of the output over time.
        """
        if duration is None:
            lags = self.time_constants
            span = min(5 * np.abs(lags).sum(), 3 * np.abs(lags[lags < 0]).min(initial=np.inf))
            duration = self.delay + max(span, self.delay, 10 * self.dt)
        unit = getattr(self, "time_unit", "")
        time = np.linspace(0, checks.duration("duration", duration, unit, above=0), 501)
        rows = self._numerators()
        squared = np.convolve(self.den, self.den)
        value, *derivatives = _filter(
            rows, squared, np.ones(len(time)), self.delay, time[1], self.feedthrough
        )
        return self._band(time, value, np.array(derivatives), level)

    def frequency_response(
        self, frequencies: ArrayLike | None = None, level: float = 0.95
    ) -> tuple[Band, Band]:
        """Return the magnitude and the phase, with their confidence bands.

        Parameters
        ----------
        frequencies
            Positive, in radians per unit of time, and in any order. By default they span the
            dynamics, up to the Nyquist frequency at most.
        level
            The probability of the pointwise confidence interval.

        Returns
        -------
        tuple of Band
            The magnitude as a ratio, and the phase in degrees.

        Notes
        -----
        The phase is continuous from zero frequency, where it is 0° for a positive gain and 180° for
        a negative one; an integrator takes 90° off. Its value at one frequency does not depend on
        the others.
        """
        if frequencies is None:
            corners = np.abs(np.r_[self.poles[self.poles != 0], 1 / max(self.delay, self.dt)])
            top = min(np.pi / self.dt, 10 * corners.max())
            frequencies = np.geomspace(min(corners.min(), top) / 30, top, 400)
        omega = real_array("frequencies", np.atleast_1d(frequencies))
        real("The lowest frequency", float(omega.min()), above=0)
        s = 1j * omega
        value, *derivatives = (np.polyval(row, s) for row in self._numerators())
        derivatives[-1] = -s * value
        relative = np.array(derivatives) / value
        phase = factor_phase(self.zeros, self.poles, omega) - omega * self.delay
        lowest_terms = np.trim_zeros(self.num, "b")
        if len(lowest_terms) and lowest_terms[-1] < 0:
            phase += np.pi
        log_magnitude = np.log(np.abs(value / np.polyval(self.den, s) ** 2))
        log_band = self._band(omega, log_magnitude, relative.real, level)
        with np.errstate(over="ignore"):
            magnitude = Band(omega, *np.exp(log_band[1:]))
        return magnitude, self._band(omega, np.degrees(phase), np.degrees(relative.imag), level)

    def to_control(
        self, pade: int | None = None
    ) -> "control.StateSpace | control.TransferFunction":
        """Convert the model to a python-control system.

        Parameters
        ----------
        pade
            The order of a Padé approximation of the dead time, which makes the system
            continuous. It is lowered where a higher one would add more rounding error than
            accuracy, and a dead time that is negligible in this sense is left out.

        Returns
        -------
        control.StateSpace or control.TransferFunction
            By default a discrete state-space system at `dt`, exact for a held input and a
            fractional delay. With `pade`, a continuous transfer function.

        Raises
        ------
        ValueError
            If a discrete delay needs more than 10,000 states.

        Warns
        -----
        ModelWarning
            If the transfer function is so badly conditioned that python-control may simulate
            it wrongly, as at a high order or in an extreme time unit.
        """
        import control

        if pade is not None:
            return self._with_pade(whole("pade", pade, 1))
        lag, ahead = split_delay(self.delay / self.dt, 1, self.feedthrough)
        if lag > MAX_DELAY_STATES:
            raise ValueError(f"The delay needs {lag} states at this dt. Use to_control(pade=5).")
        num, den = in_samples(self.num, self.den, self.dt)
        system, order = companion(den), self.order
        read = np.pad(num, (order + 1 - len(num), 0))
        read = (read[0] * system[1] + np.r_[0, read[1:]]) @ linalg.expm(system * ahead)
        # The signals are the input, its `lag` past values, and then the plant's states.
        update = np.eye(lag + order, lag + order + 1)
        update[lag:, lag:] = linalg.expm(system)[1:]
        output = np.pad(read, (lag, 0))[None]
        return control.ss(update[:, 1:], update[:, :1], output[:, 1:], output[:, :1], self.dt)

    def pid(self, kind: str = "PI", robustness: float = 1.6) -> Tuning:
        """Return PI or PID settings, with their margins and the simulated loop.

        Of the stable controllers whose peak sensitivity Ms is `robustness`, this is the one with
        the least area of error after a load step on the plant's input, where error past the set
        point counts threefold. It is taken to run every `dt`, which adds dt / 2 to the dead time.

        Parameters
        ----------
        kind
            "PI" or "PID".
        robustness
            Ms, from 1.05 to 20: 1.4 is cautious, and 2 is bold.

        Returns
        -------
        Tuning
            The settings, the margins and the loop's responses.

        Raises
        ------
        ValueError
            If the gain is 0, or no controller reaches this Ms. An unstable plant has a least
            Ms, which the message names.
        """
        u, y = getattr(self, "input_name", "u"), getattr(self, "output_name", "y")
        names = u, y, getattr(self, "time_unit", "")
        doubts = getattr(self, "warnings", ())
        return tune(self.num, self.den, self.delay, self.dt, kind, robustness, names, doubts)

    def standard_errors(self) -> dict[str, float | Array]:
        """Return the standard errors that the covariance implies, by the delta method.

        Returns
        -------
        dict
            Those of gain, delay, time_constants, natural_frequencies, damping, num and den.
        """
        count, free = len(self.num), self.order - self.integrating
        spread = np.sqrt(np.abs(self.covariance.diagonal()))
        p = self.poles[int(self.integrating) :].astype(complex)
        pole_derivatives = np.zeros((len(spread), free), dtype=complex)
        with np.errstate(all="ignore"):  # a repeated pole has no finite error of its own
            slope = np.polyval(np.polyder(self.den), p)
            pole_derivatives[count:-1] = -(p ** (self.order - np.arange(free)[:, None])) / slope
            pair = p[p.imag > 0]
            log_derivatives = (pole_derivatives / p)[:, p.imag > 0]
            return {
                "gain": float(spread[count - 1]),
                "delay": float(spread[-1]),
                "time_constants": self._standard_error(pole_derivatives.real / p.real**2),
                "natural_frequencies": self._standard_error(log_derivatives.real * np.abs(pair)),
                "damping": self._standard_error(log_derivatives.imag * pair.imag / np.abs(pair)),
                "num": spread[:count],
                "den": np.pad(spread[count:-1], (0, 1 + self.integrating)),
            }

    def _with_pade(self, order: int) -> "control.TransferFunction":
        useful = useful_order(self.delay, order, self.poles, self.dt)
        ratio = with_delay(self.num, self.den, self.delay, useful)
        if not well_conditioned(ratio, self.num, self.den, self.delay, self.dt):
            doubt = (
                f"Badly conditioned: with pade={order}, the coefficients differ so much in size "
                "that python-control may simulate this transfer function wrongly. Lower the "
                "order, count time in a unit near the plant's lags, or leave pade out for an "
                "exact discrete system."
            )
            warnings.warn(doubt, ModelWarning, stacklevel=3)
        return ratio

    def _numerators(self) -> Array:
        """Return, over den², the numerators of G and of its derivative by each parameter."""
        count, width = len(self.num), 2 * self.order + 1
        by_num = shifts(self.den, count, width)
        by_den = -shifts(self.num, self.order + 1, width)[: self.order - self.integrating]
        value = self.num @ by_num
        by_delay = np.zeros(width) if self.feedthrough else -np.append(value[1:], 0)
        return np.vstack([value, by_num, by_den, by_delay])

    def _standard_error(self, by_parameter: Array) -> Array:
        variance = np.einsum("ik,ij,jk->k", by_parameter, self.covariance, by_parameter)
        return np.sqrt(np.abs(np.where(np.isnan(variance), np.inf, variance)))

    def _band(self, x: Array, value: Array, by_parameter: Array, level: float) -> Band:
        return normal_band(x, value, self._standard_error(by_parameter), level)


def normal_band(x: Array, value: Array, spread: Array, level: float) -> Band:
    """Return the confidence band of a normal error whose standard deviation is `spread`."""
    if not 0 < real("level", level) < 1:
        raise ValueError(f"level is {level}. Pass a probability, such as 0.95.")
    half = special.ndtri((1 + level) / 2) * spread
    return Band(x, value, value - half, value + half)


def in_samples(num: Array, den: Array, dt: float) -> tuple[Array, Array]:
    """Return the same ratio with time counted in steps of `dt`, and `den` monic."""
    powers = float(dt) ** np.arange(len(den)) / den[0]
    scaled = den * powers
    scaled[0] = 1
    return num * powers[-num.shape[-1] :], scaled


def _filter(
    num: Array, den: Array, u: Array, delay: float, dt: float, direct: bool, bounded: bool = False
) -> Array:
    num, den = in_samples(num, den, dt)
    return num @ responses(den, u, delay / dt, direct=direct, bounded=bounded)[-num.shape[-1] :]
