"""The signals that have given poles: a basis, its derivatives, and a step of the poles.

A signal whose Hankel matrix has rank r is a sum of r exponentials pᵏ, or a limit of such sums.
For a real signal, an array of poles lists a conjugate pair once, by its member above the real axis.
The poles of a complex signal come singly, and lie anywhere.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from rcp_lib.checks import Array

Poles = NDArray[np.complex128]
CLOSE = 0.3  # the `distance` within which poles share a cluster
# The floor of that distance, times the samples. The wide one holds a noisy polynomial's poles
# together, which saves steps. It can also chain a dense spectrum into one ill-conditioned cluster.
WIDE, NARROW = 32, 4
CROWDED = 8  # poles: a larger cluster is linked by the narrow floor only
NEGLIGIBLE = 1e-100  # stands in for zero, as subnormal numbers are slow and 1 / 0 is no pole


def with_conjugates(poles: Poles) -> Poles:
    """Return all the poles, each complex one followed by its conjugate."""
    both = np.column_stack([poles, poles.conj()])
    listed = np.column_stack([np.ones(len(poles), dtype=bool), poles.imag != 0])
    return both[listed]


def order(poles: Poles) -> int:
    """Return the rank that the poles make: one for a real pole, and two for a pair."""
    return len(poles) + int(np.count_nonzero(poles.imag))


def distance(p: Poles, q: Poles, floor: float | Array) -> Array:
    """Return the pseudo-hyperbolic distance ‖p - q‖ / ‖1 - p q̄‖, with a floor added below.

    Exponentials at a small distance look alike. The floor, of the order of one over the number of
    samples, allows for the end of the record, which hides small differences near the unit circle.
    """
    return np.abs(p - q) / (np.abs(1 - p * q.conj()) + floor * np.maximum(1, np.abs(p * q)))


def reciprocal(poles: Poles) -> Poles:
    """Return 1 / p, the poles of the signal read backwards. All are finite."""
    return np.reciprocal(np.where(np.abs(poles) < NEGLIGIBLE, NEGLIGIBLE, poles))


@dataclass(frozen=True, eq=False)
class Cluster:
    """Poles p_1 … p_m so close together that their exponentials are nearly dependent.

    Their basis is the impulse responses of F_j = 1 / ((z - p_1) … (z - p_j)). These are the
    divided differences of pᵏ, which stay independent as poles meet. A step δ multiplies the
    polynomial of the poles by 1 - Σ δ_j F_j. So two real poles can pass smoothly into a pair.

    Attributes
    ----------
    poles
        The poles, or their reciprocals if `backwards`.
    real
        Whether the conjugates are among `poles`. If not, its amplitudes and steps are complex.
    paired
        Whether it stands for its conjugates too, as one off the axis does in a real signal.
    backwards
        Whether time runs from the last sample to the first, so that a growing mode decays.
    samples
        The length of the signal.
    members
        Where its poles stand in the array that was split.
    """

    poles: Poles
    real: bool
    paired: bool
    backwards: bool
    samples: int
    members: NDArray[np.intp]

    def basis(self) -> NDArray:
        """Return the impulse responses of F_1 … F_m, one a row."""
        pulse = np.zeros(self.samples + 1)
        pulse[-1 if self.backwards else 0] = 1
        responses = self.filtered(pulse)
        return responses[:, :-1] if self.backwards else responses[:, 1:]

    def filtered(self, x: NDArray, adjoint: bool = False) -> NDArray:
        """Return F_1 x … F_m x, one a row, or the same for the transposed filters."""
        direction = 1 if self.backwards == adjoint else -1
        x, rows = x[::direction], []
        for pole in self.poles if self.poles.imag.any() else self.poles.real:
            x = signal.lfilter([0, 1], [1, -pole], x + NEGLIGIBLE)
            rows.append(x.real if self.real else x)
        return np.array(rows)[:, ::direction]

    def real_rows(self, rows: NDArray) -> Array:
        """Return rows whose real combinations are the aᵀ rows, or if paired their real parts."""
        if self.paired:
            return np.concatenate([rows.real, -rows.imag])
        return rows if self.real else np.concatenate([rows, 1j * rows])

    def real_form(self, matrix: NDArray) -> Array:
        """Return the real matrix of the bilinear form Re(aᵀ matrix b)."""
        return matrix if self.real else self.real_rows(np.hstack([matrix, 1j * matrix])).real

    def coefficients(self, parts: Array) -> NDArray:
        """Return a, from the weights of `real_rows`."""
        count = len(self.poles)
        return parts if self.real else parts[:count] + 1j * parts[count:]

    def step_units(self) -> Array:
        """Return the size of each real part of δ that changes the signal by about its own size."""
        width = max(1 - np.abs(self.poles).max(), 0) + 1 / self.samples
        units = np.cumprod(np.full(len(self.poles), width), dtype=np.float64)
        return units if self.real else np.tile(units, 2)

    def moved(self, step: Array) -> Poles:
        """Return the poles after the step δ, given by its real parts."""
        delta = self.coefficients(step)
        if len(delta) == 1:
            poles = self.poles + delta
        else:
            # Close roots are lost in the rounding of a polynomial, unless it is centred on them.
            centre = self.poles.real.mean() if self.real else self.poles.mean()
            polynomial = np.ones(1)
            for pole, change in zip(self.poles - centre, delta, strict=True):
                polynomial = np.convolve(polynomial, [1, -pole])
                polynomial[-1] -= change
            poles = centre + np.roots(polynomial.real if self.real else polynomial)
        if self.real:
            poles = poles[poles.imag >= 0]
        elif self.paired:  # a pair must stay a pair, even if it lands on the real axis
            poles = poles.real + 1j * np.maximum(np.abs(poles.imag), NEGLIGIBLE)
        moved = np.asarray(poles, dtype=complex)
        if not self.backwards:
            return moved
        return reciprocal(moved).conj() if self.real or self.paired else reciprocal(moved)


def clusters(poles: Poles, samples: int, close: float, is_complex: bool) -> list[Cluster]:
    """Split the poles into clusters, linking any two whose distance is at most `close`."""
    floors = np.full(len(poles), WIDE / samples)
    labels = _components(distance(poles[:, None], poles, floors) <= close)
    crowded = np.bincount(labels)[labels] > CROWDED
    if crowded.any():
        floors[crowded] = NARROW / samples
        labels = _components(distance(poles[:, None], poles, floors) <= close)
    near_axis = distance(poles, poles.conj(), floors) <= close
    found = []
    for label in sorted(set(labels.tolist())):
        members = np.flatnonzero(labels == label)
        real = not is_complex and bool(near_axis[members].any())
        paired = not is_complex and not real
        own = with_conjugates(poles[members]) if real else poles[members]
        backwards = bool(np.abs(own).min() * np.abs(own).max() > 1)
        own = reciprocal(own) if backwards else own
        found.append(Cluster(own, real, paired, backwards, samples, members))
    return found


def _components(linked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Label the connected components of a graph. SciPy's routine is slow to call on small ones."""
    labels = np.arange(len(linked))
    for neighbours in linked[linked.sum(axis=1) > 1]:
        joined = labels[neighbours]
        labels[(labels[:, None] == joined).any(axis=1)] = joined.min()
    return labels
