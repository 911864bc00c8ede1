"""The output error of given modes and delays, with every linear parameter projected out.

    G_ij(s) = exp(-delay_ij s) Σ_k c_ik b_kj / (s - p_k) + direct_ij

Each mode's residues c_ik b_kj form a matrix of rank one, so the order is the number of poles.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import Array
from rcp_toolbox.fitting.criterion import bic_penalty, misfit
from rcp_toolbox.fitting.data import Data, Experiment, Start
from rcp_toolbox.fitting.descent import LeastSquares
from rcp_toolbox.fitting.misfit import OutputError
from rcp_toolbox.models.algebra import regular_inverse
from rcp_toolbox.models.modes import SETTLING, Complex, Responses, real_parts, unforced
from rcp_toolbox.models.noise import FLOOR, unpredictable_share
from rcp_toolbox.models.noise_model import NoiseModel

Mask = NDArray[np.bool_]


class Parameters(NamedTuple):
    """A slice of the vector of nonlinear parameters for each kind."""

    decay: slice  # Re p
    frequency: slice  # Im p of the pairs
    real_b: slice
    imaginary_b: slice
    delay: slice
    direct: slice


@dataclass(frozen=True, eq=False)
class Modes:
    """All of a plant but c. A zero in `b`, `delay` or `direct` is no parameter."""

    poles: Complex  # one of each conjugate pair
    b: Complex  # (modes, inputs)
    delay: Array  # (outputs, inputs)
    direct: Array  # (outputs, inputs); only where there is no delay

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.poles) + int(np.count_nonzero(self.poles.imag))

    @cached_property
    def mixing(self) -> Complex:
        """The values that a row of c may take are the real combinations of these rows."""
        return real_parts(self.poles)

    @cached_property
    def loose(self) -> tuple[Mask, Mask]:
        """Which real and imaginary parts of b move. Its largest in a row would only rescale c."""
        loose = self.b != 0
        loose[np.arange(len(loose)), np.abs(self.b).argmax(axis=1)] = False
        return loose, loose & (self.poles.imag > 0)[:, None]

    @cached_property
    def places(self) -> Parameters:
        """Where each kind of parameter lies in the vector of nonlinear parameters."""
        sizes = [len(self.poles), self.order - len(self.poles), *map(np.count_nonzero, self.loose)]
        ends = np.cumsum([0, *sizes, self.delay.size, self.direct.size]).tolist()
        return Parameters(*map(slice, ends, ends[1:]))

    def responses(self, output: int, each: Experiment) -> tuple[Responses, Complex]:
        """Return the links' responses, and the weights that sum them up for each mode."""
        links = Responses(self.poles, self.b != 0, each.u, self.delay[output], each.step)
        return links, (links.mode == np.arange(len(self.b))[:, None]) * self.b[self.b != 0]


class Output(NamedTuple):
    """One output's fit. Its `rows` are the derivatives by its part of c, then by `columns`."""

    c: Complex
    residuals: list[Array]  # not whitened; one array an experiment
    rows: list[Array]  # with the residuals last, and the start projected out
    columns: NDArray[np.intp]
    initial_parameters: int  # offsets and starting states


@dataclass(eq=False)
class SharedFit(LeastSquares):
    """Modes on some outputs. `cost` is the geometric mean of their whitened residual energies."""

    data: Sequence[Data]
    modes: Modes
    noises: Sequence[NoiseModel]
    c: Complex  # (outputs, modes)
    residuals: list[list[Array]]
    initial_parameters: int

    @property
    def samples(self) -> int:
        """The number of readings that are fitted, over all outputs."""
        return sum(each.samples for each in self.data)

    @cached_property
    def outputs(self) -> list[OutputError]:
        """What the free run leaves of each output."""
        return [OutputError(*x) for x in zip(self.data, self.residuals, self.noises, strict=True)]

    @cached_property
    def deviance(self) -> float:
        """The misfit of all outputs. The floor keeps a smooth one from passing for noise."""
        return sum(
            misfit(x, unpredictable_share(x.data.samples) * x.variance) for x in self.outputs
        )

    @cached_property
    def penalty(self) -> float:
        """BIC's penalty for one more parameter."""
        return float(np.mean([bic_penalty(each, 1) for each in self.data]))

    @cached_property
    def size(self) -> int:
        """The parameters that come with the states: poles, b, c and the records' starts."""
        modes = self.modes
        return (
            modes.places.delay.start + len(self.data) * len(modes.mixing) + self.initial_parameters
        )

    @cached_property
    def score(self) -> float:
        """BIC: lower is better."""
        count = self.size + np.count_nonzero([self.modes.delay, self.modes.direct])
        score = self.deviance + sum(bic_penalty(x, count / len(self.data)) for x in self.data)
        return score if math.isfinite(score) else math.inf

    def judged(self, strictness: float) -> float:
        """Return the score by which plants with different states are compared.

        A state that hardly settles within the record can imitate any drift, so it counts twice.
        """
        modes = self.modes
        slow = -modes.poles.real * self.data[0].duration < SETTLING
        share = np.sum(slow * (1 + (modes.poles.imag > 0))) / modes.order
        return self.score + (strictness * (1 + share) - 1) * self.penalty * self.size


def best(fits: Iterable[SharedFit], strictness: float = 1) -> SharedFit:
    """Return the fit with the lowest score, and the first of equals."""
    return min(fits, key=lambda each: each.judged(strictness))


def evaluate(data: Sequence[Data], modes: Modes, noises: Sequence[NoiseModel]) -> SharedFit:
    """Fit c, and linearise. The likelihood weighs each output by its own residuals' energy."""
    size, linear = modes.places.direct.stop, len(modes.mixing)
    hessian, descent, logarithm = np.zeros((size, size)), np.zeros(size), 0.0
    samples, found = sum(each.samples for each in data), []
    for index, (each, noise) in enumerate(zip(data, noises, strict=True)):
        c, residuals, rows, columns, initial_parameters = fit_output(
            modes, index, each, noise, noise
        )
        gram = np.sum([white @ white.T for white in rows], axis=0)
        energy, share = gram[-1, -1] + FLOOR * each.samples, each.samples / samples
        # Kaufman's variable projection: keep what c cannot imitate.
        cross = gram[linear:, :linear]
        gram = gram[linear:, linear:] - cross @ regular_inverse(gram[:linear, :linear]) @ cross.T
        hessian[np.ix_(columns, columns)] += share / energy * gram[:-1, :-1]
        descent[columns] += share / energy * gram[-1, :-1]
        logarithm += share * np.log(energy)
        found.append((c, residuals, initial_parameters))
    cost = float(np.exp(logarithm)) if np.isfinite(logarithm) else math.inf
    rows_of_c, parts, counts = zip(*found, strict=True)
    fields = data, modes, noises, np.array(rows_of_c), list(parts), sum(counts)
    return SharedFit(*fields, cost=cost, hessian=cost * hessian, descent=cost * descent)


def fit_output(
    modes: Modes, index: int, data: Data, noise: NoiseModel, shown: NoiseModel
) -> Output:
    """Fit under `noise`, and return rows that are whitened for `shown`."""
    linear, inputs = len(modes.mixing), modes.b.shape[1]
    gram, parts, initial_parameters = np.zeros((linear + 1, linear + 1)), [], 0
    for each in data.experiments:
        links, weights = modes.responses(index, each)
        basis = (modes.mixing @ weights @ links.rows).real[:, each.seen]
        signals = np.vstack([basis, each.target - each.u[each.seen] @ modes.direct[index]])
        start, motion = each.constant[:, each.seen], None
        if each.start == Start.MOTION:
            motion = unforced(modes.poles, len(each.u), each.step, each.skip)[:, each.seen]
            start = np.vstack([start, (modes.mixing @ motion).real])
        white, white_start = noise.whiten(signals, each.clock), noise.whiten(start, each.clock)
        solver = white_start.T @ regular_inverse(white_start @ white_start.T)
        imitations = white @ solver
        signals, white = signals - imitations @ start, white - imitations @ white_start
        gram, initial_parameters = gram + white @ white.T, initial_parameters + len(start)
        parts.append((each, links, weights, signals, start, motion, solver, imitations))
    solution = regular_inverse(gram[:-1, :-1]) @ gram[:-1, -1]
    c, less = solution @ modes.mixing, np.append(-solution, 1)

    residuals, rows = [], []
    for each, links, weights, signals, start, motion, solver, imitations in parts:
        by_pole = c[:, None] * links.by_poles(weights)[:, each.seen]
        if motion is not None:
            state = (less @ imitations)[1:] @ modes.mixing
            age = (np.arange(len(each.u))[each.seen] - each.skip) * each.step
            by_pole += state[:, None] * age * motion
        by_b = [
            c[links.mode[k], None] * links.rows[k] for k in (x[modes.b != 0] for x in modes.loose)
        ]
        by_delay = links.by_delays((links.input == np.arange(inputs)[:, None]) * (c @ weights))
        others = np.vstack([by_b[0].real, -by_b[1].imag, by_delay.real, each.u.T])
        by = np.vstack([by_pole.real, -by_pole.imag[modes.poles.imag > 0], others[:, each.seen]])
        residuals.append(less @ signals)
        stack = np.vstack([signals[:-1], by, residuals[-1]])
        white = noise.whiten(stack, each.clock)
        imitated = white @ solver @ shown.whiten(start, each.clock)
        rows.append((white if shown is noise else shown.whiten(stack, each.clock)) - imitated)
    own, places = index * inputs + np.arange(inputs), modes.places
    columns = np.r_[: places.delay.start, places.delay.start + own, places.direct.start + own]
    return Output(c, residuals, rows, columns, initial_parameters)
