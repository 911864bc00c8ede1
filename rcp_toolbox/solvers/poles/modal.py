"""`modes`: the poles, frequencies, damping and amplitudes of a signal of low rank."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from rcp_lib.checks import Array, duration, real_array, whole
from rcp_lib.messages import QUIET_SECONDS, progress
from rcp_toolbox.solvers.poles.exponentials import (
    CLOSE,
    NEGLIGIBLE,
    Cluster,
    Poles,
    clusters,
    reciprocal,
)
from rcp_toolbox.solvers.poles.gauss_newton import Fit, Misfit, check_size, refined
from rcp_toolbox.solvers.poles.pole_search import esprit, leading_subspace, search

ROUNDING = 1e-11  # a relative singular value, or a pole, that counts as zero
REPEATED = 1e-8  # poles count as one if making them equal changes θ by less than this share
OFF_RANK = 1e-5  # a relative misfit that deserves a warning; ADMM alone gives six digits


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """A signal as a sum of exponentials, with one entry for each pole. It prints as a table.

    Unless a pole is repeated, sample k = 0, 1, … of the signal is::

        θ[k] = Σ amplitudes * poles**k

    The entries rise in frequency. A complex pole is followed by its conjugate, and with a the
    first one's amplitude, the two make, at the time t = k dt::

        2 abs(a) exp(-damping t) cos(2π frequency t + angle(a))

    A complex signal has no such pairs. Its frequencies have a sign, and each entry makes::

        a exp(-damping t) exp(2πi frequency t)

    Attributes
    ----------
    poles
        The complex poles p, in discrete time.
    frequencies
        abs(angle(p)) / (2π dt), in cycles per unit of time: in hertz if dt is in seconds. A
        positive real pole has 0, and a negative one has the Nyquist frequency, 1 / (2 dt). For a
        complex signal it is angle(p) / (2π dt), from -1 / (2 dt) to 1 / (2 dt).
    damping
        The rate of decay -log(abs(p)) / dt, per unit of time. It is negative if the mode grows,
        and infinite for a pole at zero. The damping ratio is
        damping / hypot(damping, 2π frequency).
    amplitudes
        The complex amplitudes at the first sample, in the unit of θ.
    powers
        Zero, but m = 0, 1, … along the entries of a repeated pole. The term of such an entry is
        amplitude * comb(k, m) * pole**(k - m), so a straight line is a double pole at 1.
    log_amplitudes
        The logarithms of the amplitudes. They hold even for a mode that grows so much that its
        first sample underflows.
    samples
        The length of θ.
    notes
        What `modes` warned of.
    is_complex
        Whether θ is complex.
    """

    poles: Poles
    frequencies: Array
    damping: Array
    amplitudes: NDArray[np.complex128]
    powers: NDArray[np.intp]
    log_amplitudes: NDArray[np.complex128]
    samples: int
    notes: tuple[str, ...] = ()
    is_complex: bool = False

    def signal(self, samples: int | None = None) -> NDArray:
        """Return the sum of the modes.

        Parameters
        ----------
        samples
            How many to return; by default as many as θ has. More make a forecast.

        Returns
        -------
        ndarray
            The signal from sample 0 on. It is complex if θ is.
        """
        k = np.arange(self.samples if samples is None else whole("samples", samples, 1))
        total = np.zeros(len(k), dtype=complex)
        for pole, power, logarithm in zip(
            self.poles, self.powers, self.log_amplitudes, strict=True
        ):
            later = k[power:]
            exponential = np.exp(logarithm + (later - power) * np.log(pole or NEGLIGIBLE))
            total[power:] += special.binom(later, power) * exponential
        return total if self.is_complex else total.real.copy()

    def __repr__(self) -> str:
        lines = [f"{'pole':>22}{'frequency':>13}{'damping':>13}{'amplitude':>13}{'phase':>8}"]
        for index, (pole, amplitude) in enumerate(zip(self.poles, self.amplitudes, strict=True)):
            line = f"{pole:22.6g}" if pole.imag else f"{pole.real:22.6g}"
            line += f"{self.frequencies[index]:13.5g}{self.damping[index]:13.5g}"
            line += f"{abs(amplitude):13.5g}{np.angle(amplitude):8.3f}"
            lines.append(f"{line}  power {self.powers[index]}" if self.powers[index] else line)
        return "\n".join([*lines, *self.notes])


def modes(theta: ArrayLike, rank: int, dt: float = 1.0) -> Modes:
    """Return the poles, frequencies, damping and amplitudes of a signal of low Hankel rank.

    Parameters
    ----------
    theta
        The signal, without gaps: usually the `theta` of `solve_low_rank`. If its type is complex,
        the frequencies have a sign.
    rank
        The rank of its Hankel matrix, which is the number of poles. A real oscillation takes two,
        and a line of a complex signal takes one.
    dt
        The time between samples.

    Returns
    -------
    Modes
        One entry for each pole. `Modes` states the units, and how the entries add up to θ.

    Warns
    -----
    UserWarning
        If θ has a lower rank, and so fewer poles; if it has a higher one, and the modes are those
        of a signal near it; if a pole is repeated, or so nearly that the amplitudes lose their
        accuracy; or if an amplitude underflows.

    Examples
    --------
    >>> t = 0.01 * np.arange(200)
    >>> found = rcp.modes(3 * np.exp(-2 * t) * np.cos(2 * np.pi * 7 * t + 0.5), rank=2, dt=0.01)
    >>> found
                      pole    frequency      damping    amplitude   phase
         0.88691+0.417348j            7            2          1.5   0.500
         0.88691-0.417348j            7            2          1.5  -0.500
    >>> found.signal(3).round(3).tolist()
    [2.633, 1.735, 0.548]
    >>> lines = np.exp(-2j * np.pi * 12 * t) + 0.5 * np.exp(2j * np.pi * 5 * t)
    >>> rcp.modes(lines, rank=2, dt=0.01).frequencies.round(6).tolist()
    [-12.0, 5.0]
    """
    rank, dt = whole("rank", rank, 1), duration("dt", dt, above=0)
    if isinstance(theta, np.ndarray):
        check_size(theta.size, rank)  # before it is copied
    theta = _checked_signal(theta)
    is_complex = np.iscomplexobj(theta)
    if 2 * rank > len(theta):
        raise ValueError(
            f"rank is {rank}, and theta has {len(theta)} samples. Each pole needs two samples. "
            "Lower the rank."
        )
    check_size(len(theta), rank)
    size = np.abs(theta).max() or 1.0
    scaled = theta / size
    _, sigma = leading_subspace(scaled, rank)
    true_rank = int(np.count_nonzero(sigma > ROUNDING * sigma[0]))
    terms, cost = [], 0.0
    if true_rank:
        misfit = Misfit(np.ones(len(theta)), scaled)
        with progress("modes", delay=QUIET_SECONDS) as misfit.advance:
            fit, _, _ = search(misfit, [esprit(scaled, true_rank)])
            fit, _ = refined(fit)
        cost = fit.cost
        fit = Fit(fit.misfit, _merged(fit), close=0)
        for cluster, block in zip(fit.clusters, fit.blocks, strict=True):
            terms += _terms(cluster, cluster.coefficients(fit.amplitudes[block]))

    poles, powers, logarithms = np.array(terms, dtype=complex).reshape(-1, 3).T
    with np.errstate(divide="ignore"):
        damping = 0.0 - np.log(np.abs(poles)) / dt
    angles = np.angle(poles) if is_complex else np.abs(np.angle(poles))
    frequencies = angles / (2 * np.pi * dt)
    ranking = np.lexsort([-poles.imag, powers.real, damping, frequencies])
    logarithms = logarithms[ranking] + np.log(size)
    amplitudes = np.exp(logarithms)
    if not is_complex:
        amplitudes = np.where(poles[ranking].imag == 0, amplitudes.real, amplitudes)
    found = Modes(
        poles=poles[ranking],
        frequencies=frequencies[ranking],
        damping=damping[ranking],
        amplitudes=amplitudes,
        powers=powers[ranking].real.astype(np.intp),
        log_amplitudes=logarithms,
        samples=len(theta),
        is_complex=is_complex,
    )
    norm = float(np.linalg.norm(scaled)) or 1.0
    error = float(np.linalg.norm(scaled - found.signal() / size))
    notes = _notes(found, rank, math.sqrt(cost) / norm, error / norm)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return replace(found, notes=tuple(notes))


def _checked_signal(theta: Any) -> NDArray:
    """Return a copy of θ as a real or a complex vector."""
    try:
        is_complex = np.iscomplexobj(theta)
    except ValueError:  # it is no array at all, as `real_array` will say
        is_complex = False
    if not is_complex:
        return real_array("theta", theta)
    return real_array("theta", np.real(theta)) + 1j * real_array("theta", np.imag(theta))


def _merged(fit: Fit) -> Poles:
    """Return the poles, with those that rounding alone has split apart made equal again."""
    misfit, poles = fit.misfit, fit.poles
    allowed = fit.cost + REPEATED**2 * float(misfit.y @ misfit.y)
    # The widest clusters are tried first: rounding splits a pole of order m by its m-th root.
    for close in CLOSE * np.logspace(0, -8, 17):
        for cluster in clusters(fit.poles, misfit.samples, close, misfit.is_complex):
            own = fit.poles[cluster.members]
            if len(cluster.poles) == 1 or not np.isin(own, poles).all():
                continue
            centre = cluster.poles.real.mean() if cluster.real else cluster.poles.mean()
            equal = np.full(len(cluster.poles), centre, dtype=complex)
            equal = reciprocal(equal) if cluster.backwards else equal
            trial = np.r_[poles[~np.isin(poles, own)], equal]
            if Fit(misfit, trial).cost <= allowed:
                poles = trial
    return np.where(np.abs(poles) < ROUNDING, 0, poles)


def _terms(cluster: Cluster, weights: NDArray) -> list[tuple[complex, int, complex]]:
    """Return the pole, power and logarithm of the amplitude of each term of one repeated pole."""
    pole, last = cluster.poles[0], cluster.samples - 1
    forwards = 1 / pole if cluster.backwards else pole
    terms = []
    for power, weight in enumerate(weights):
        growth = 0
        if cluster.backwards:
            # Turn time forwards, by comb(n - k, j) = Σ (-1)^m comb(k, m) comb(n - m, j - m). The
            # large power of the pole stays a logarithm, since it may underflow.
            later = weights[power:]
            shares = [
                math.comb(last - power, j) * pole ** (len(later) - 1 - j) for j in range(len(later))
            ]
            weight = (-1) ** power * (later @ shares)
            growth = (last - len(later) + 1 - 2 * power) * np.log(pole)
        logarithm = np.log(complex(weight or NEGLIGIBLE)) + growth
        if cluster.real:
            terms.append((forwards.real, power, logarithm))
        elif not cluster.paired:
            terms.append((forwards, power, logarithm))
        else:
            half = logarithm - np.log(2)
            terms += [(forwards, power, half), (forwards.conjugate(), power, half.conjugate())]
    return terms


def _notes(found: Modes, rank: int, misfit: float, error: float) -> list[str]:
    """Return a sentence for each way in which θ is not a plain sum of `rank` exponentials.

    `misfit` is θ's relative distance from the rank, and `error` that from the sum of the modes.
    """
    notes = []
    if len(found.poles) < rank:
        notes.append(f"θ has a lower rank, {len(found.poles)}, and so fewer poles than {rank}.")
    if misfit > OFF_RANK:
        remedy = "Raise the rank, or pass the theta of solve_low_rank."
        if found.is_complex:  # which that solver does not take
            remedy = "If that is more than its noise, raise the rank."
        notes.append(
            f"θ does not have rank {rank}: these modes miss it by {misfit:.2g} of its norm. "
            f"{remedy}"
        )
    if error > misfit + OFF_RANK:
        notes.append(
            "Some poles are nearly repeated, so their amplitudes are large and cancel. The sum of "
            f"the modes misses θ by {error:.2g} of its norm."
        )
    if found.powers.any():
        notes.append(
            "θ has a repeated pole. Its terms are amplitude * comb(k, power) * pole**(k - power)."
        )
    if (np.abs(found.amplitudes[found.damping < 0]) < np.finfo(float).tiny).any():
        notes.append(
            "A mode grows so much that its amplitude at the first sample underflows. Use "
            "log_amplitudes, or signal()."
        )
    return notes
