"""A matrix of transfer functions with delays, as a sum of modes, and its uncertainty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from rcp_lib import checks
from rcp_lib.checks import Array, real, real_array, whole
from rcp_toolbox.models.modes import SETTLING, Complex, Responses, unit_step
from rcp_toolbox.models.phase import factor_phase
from rcp_toolbox.models.transfer import Band, normal_band

AT_THE_ORIGIN = 1e-13  # of the fastest pole: rounding decides on which side a smaller zero falls


@dataclass(frozen=True, eq=False, repr=False)
class TransferMatrix:
    """G_ij(s) = exp(-delay_ij s) Σ_k residues_kij / (s - modes_k) + direct_ij, in the time of `dt`.

    A complex mode stands for itself and its conjugate, and only the real part of its term's
    impulse response counts. Each mode's residues have rank one, and no mode is unstable.

    `scatter[i][j]` is a matrix F, where F Fᵀ is the covariance of the channel's own parameters:
    Re p, Im p, Re r and Im r of the modes that it has (Im of the complex ones only), then its
    delay and its feedthrough. The product itself would lose close poles to rounding.
    """

    modes: Complex
    residues: Complex  # (modes, outputs, inputs)
    delay: Array
    direct: Array
    dt: float
    scatter: tuple[tuple[Array, ...], ...]
    time_unit: str

    @property
    def order(self) -> int:
        """The number of states, the dead times aside."""
        return len(self.poles)

    @property
    def poles(self) -> Complex:
        """The continuous-time poles, slowest first."""
        poles = np.r_[self.modes, self.modes[self.modes.imag > 0].conj()]
        return poles[np.lexsort((-poles.imag, -poles.real))]

    @property
    def time_constants(self) -> Array:
        """-1 / Re p for each pole but the integrators."""
        return -1 / self.poles[self.poles != 0].real

    @property
    def integrating(self) -> np.ndarray:
        """Whether each channel has a pole at zero: (outputs, inputs)."""
        return self.residues[self.modes == 0].any(axis=0)

    @property
    def gain(self) -> Array:
        """Each output's steady change per unit of each input, or its slope if it integrates."""
        settling = self.modes != 0
        steady = (
            self.direct - np.tensordot(1 / self.modes[settling], self.residues[settling], 1).real
        )
        return np.where(self.integrating, self.residues[~settling].real.sum(axis=0), steady)

    def impulse(self, count: int) -> Array:
        """Return the impulse responses at `dt`, the delays included.

        Parameters
        ----------
        count
            The number of samples, at least 1.

        Returns
        -------
        ndarray
            g_1 … g_count, as (count, outputs, inputs).
        """
        pulse = np.eye(whole("count", count, 1) + 1, 1) * np.ones(self.delay.shape[1])
        rows = [self.contributions(i, pulse, self.dt) for i in range(len(self.delay))]
        return np.array(rows).transpose(2, 0, 1)[1:]

    def respond(self, change: Array, dt: float) -> Array:
        """Return the response from rest to a change of the inputs.

        Parameters
        ----------
        change
            The inputs less their resting levels, held between samples: (samples, inputs).
        dt
            The sampling interval of `change`.

        Returns
        -------
        ndarray
            The outputs less their resting levels: (samples, outputs).
        """
        outputs = range(len(self.delay))
        return np.column_stack([self.contributions(i, change, dt).sum(axis=0) for i in outputs])

    def contributions(self, output: int, change: Array, dt: float) -> Array:
        """Return what each input adds to one output, from rest.

        Parameters
        ----------
        output
            The output's index, from 0.
        change, dt
            As for `respond`.

        Returns
        -------
        ndarray
            The contributions, as (inputs, samples).
        """
        total = self.direct[output, :, None] * change.T
        for pole, residues in zip(self.modes[:, None], self.residues[:, output], strict=True):
            linked = residues != 0
            if linked.any():
                rows = Responses(pole, linked[None], change, self.delay[output], dt).rows
                total[linked] += (residues[linked, None] * rows).real
        return total

    def step_response(self, duration: float | None = None, level: float = 0.95) -> Band:
        """Return each channel's response to a unit step, with its confidence band.

        Parameters
        ----------
        duration
            The last time, in the unit of `dt`. By default, the response has time to settle.
        level
            The probability of the pointwise confidence interval.

        Returns
        -------
        Band
            The changes of the outputs: (times, outputs, inputs).
        """
        if duration is None:
            settling = SETTLING * self.time_constants.max(initial=0)
            duration = self.delay.max() + max(settling, 10 * self.dt)
        end = checks.duration("duration", duration, self.time_unit, above=0)
        cycles = end * self.modes.imag.max() / (2 * np.pi)
        time = np.linspace(0, end, int(np.clip(20 * cycles, 500, 5000)) + 1)
        value, spread = np.zeros((2, len(time), *self.delay.shape))
        for i, j in np.ndindex(self.delay.shape):
            p, r = self._channel(i, j)
            age = np.maximum(time - self.delay[i, j], 0)
            decay, unit = np.exp(p * age), unit_step(p, age)
            by_delay = -(r * decay).sum(axis=0) * (age > 0)
            by_pole = r * (age * decay - unit) / np.where(p == 0, 1, p)  # an integrator is held
            derivatives = _derivatives(p, by_pole, unit, by_delay).real
            value[:, i, j] = (r * unit).real.sum(axis=0) + self.direct[i, j]
            spread[:, i, j] = self._error(i, j, derivatives)
        return normal_band(time, value, spread, level)

    def frequency_response(
        self, frequencies: ArrayLike | None = None, level: float = 0.95
    ) -> tuple[Band, Band]:
        """Return each channel's magnitude and phase, with their confidence bands.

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
            The magnitudes as ratios, and the phases in degrees: (frequencies, outputs, inputs).

        Notes
        -----
        The phase is continuous from zero frequency, where it is 0° for a positive gain and 180° for
        a negative one. Its value at one frequency does not depend on the others.
        """
        if frequencies is None:
            corners = self._corners(self.modes)
            top = min(np.pi / self.dt, 10 * corners.max())
            frequencies = np.geomspace(min(corners.min(), top) / 30, top, 400)
        omega = real_array("frequencies", np.atleast_1d(frequencies))
        real("The lowest frequency", float(omega.min()), above=0)
        log_magnitude, log_error, phase, phase_error = np.zeros((4, len(omega), *self.delay.shape))
        for i, j in np.ndindex(self.delay.shape):
            value, derivatives = self._spectrum(i, j, omega)
            relative = derivatives / (value + 1e-300)
            log_magnitude[:, i, j] = np.log(np.abs(value) + 1e-300)
            log_error[:, i, j] = self._error(i, j, relative.real)
            phase[:, i, j] = self._phase(i, j, omega, value) - omega * self.delay[i, j]
            phase_error[:, i, j] = self._error(i, j, relative.imag)
        log_band = normal_band(omega, log_magnitude, log_error, level)
        with np.errstate(over="ignore"):
            magnitude = Band(omega, *np.exp(log_band[1:]))
        return magnitude, normal_band(omega, np.degrees(phase), np.degrees(phase_error), level)

    def standard_errors(self) -> dict[str, Any]:
        """Return the standard errors of the gains and the delays, by the delta method.

        Returns
        -------
        dict
            Under "gain" and "delay", an array of (outputs, inputs).
        """
        gain, delay = np.zeros((2, *self.delay.shape))
        for i, j in np.ndindex(self.delay.shape):
            if self.integrating[i, j]:  # the slope is the integrator's residue
                p, _ = self._channel(i, j)
                gain_derivatives = _derivatives(p, 0 * p, (p == 0) + 0j, np.zeros(1, complex))
                gain_derivatives[-1] = 0
            else:
                _, gain_derivatives = self._spectrum(i, j, np.zeros(1))
            gain[i, j] = np.linalg.norm(self._error(i, j, gain_derivatives.real))
            delay[i, j] = np.linalg.norm(self.scatter[i][j][-2])
        return {"gain": gain, "delay": delay}

    def _error(self, output: int, input: int, derivatives: Array) -> Array:
        """Return the standard errors of values that have these derivatives by a channel."""
        factor = self.scatter[output][input]
        if np.isinf(factor).any():
            return np.full(derivatives.shape[1:], np.inf)
        return np.asarray(np.linalg.norm(factor.T @ derivatives, axis=0))

    def _corners(self, modes: Complex) -> Array:
        """Return the corner frequencies, or one in their place if there are only integrators."""
        return np.abs(modes[modes != 0]) if modes.any() else np.array([0.1 / self.dt])

    def _channel(self, output: int, input: int) -> tuple[Complex, Complex]:
        """Return the channel's modes and residues, as columns."""
        residues = self.residues[:, output, input]
        return self.modes[residues != 0, None], residues[residues != 0, None]

    def _spectrum(self, output: int, input: int, omega: Array) -> tuple[Complex, Complex]:
        """Return the channel at s = iω and its derivatives, all without the factor of its delay."""
        p, r = self._channel(output, input)
        s = 1j * np.r_[omega, -omega]
        fractions = 1 / (s - p)
        total = (r * fractions).sum(axis=0)
        derivatives = _derivatives(p, r * fractions**2, fractions, -s * total)
        return _mirrored(total) + self.direct[output, input], _mirrored(derivatives)

    def _phase(self, output: int, input: int, omega: Array, value: Complex) -> Array:
        """Return the angle of `value`, the undelayed channel at `omega`, continuous from ω = 0.

        The poles and zeros only choose the whole turn, since the zeros are less exact than `value`.
        """
        modes, residues = (column[:, 0] for column in self._channel(output, input))
        direct = self.direct[output, input]
        if not len(modes):
            return np.full(len(omega), np.pi if direct < 0 else 0.0)
        pairs = modes.imag > 0
        residues = np.where(pairs, residues / 2, residues.real)
        poles = np.r_[modes, modes[pairs].conj()]
        zeros = _zeros(poles, np.r_[residues, residues[pairs].conj()], direct)

        # The gain may be 0, so its sign is read at the corner where the channel is largest.
        corners = self._corners(modes)
        at_corners = self._spectrum(output, input, corners)[0]
        offsets = np.angle(at_corners) - factor_phase(zeros, poles, corners)
        negative = np.cos(offsets[np.abs(at_corners).argmax()]) < 0
        estimate = factor_phase(zeros, poles, omega) + (np.pi if negative else 0)
        angle = np.angle(value)
        return angle + 2 * np.pi * np.round((estimate - angle) / (2 * np.pi))


def _zeros(poles: Complex, residues: Complex, direct: float) -> Complex:
    """Return the finite zeros of Σ residue / (s - pole) + direct, from its Rosenbrock matrix."""
    fastest = np.abs(poles).max() or 1
    last_row = np.r_[residues / fastest, direct]
    rosenbrock = np.diag(np.r_[poles / fastest, 0])
    rosenbrock[:-1, -1] = 1
    rosenbrock[-1] = last_row / (np.abs(last_row).max() or 1)
    zeros = linalg.eigvals(rosenbrock, np.diag(np.r_[np.ones(len(poles)), 0]))
    zeros = zeros[np.isfinite(zeros)]
    return fastest * np.where(np.abs(zeros) < AT_THE_ORIGIN, 0, zeros)


def _mirrored(x: Complex) -> Complex:
    """Return the spectrum of a signal's real part, from its own at ω and then at -ω."""
    positive, negative = np.split(x, 2, axis=-1)
    return (positive + negative.conj()) / 2


def _derivatives(
    poles: Complex, by_pole: Complex, by_residue: Complex, by_delay: Complex
) -> Complex:
    """Return derivatives in the order of `scatter`, from those by the complex parameters."""
    pairs = poles[:, 0].imag > 0
    rows = [by_pole, 1j * by_pole[pairs], by_residue, 1j * by_residue[pairs], by_delay]
    return np.vstack([*rows, np.ones_like(by_delay)])
