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
from rcp_toolbox.fitting.projection import gauss_newton, normal_equations, slices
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
        sizes = [len(self.poles), self.order - len(self.poles), *(x.sum() for x in self.loose)]
        return Parameters(*slices([*sizes, self.delay.size, self.direct.size]))

    def columns(self, output: int) -> NDArray[np.intp]:
        """Return the places of the nonlinear parameters on which one output depends."""
        inputs, places = self.b.shape[1], self.places
        own = output * inputs + np.arange(inputs)
        return np.r_[: places.delay.start, places.delay.start + own, places.direct.start + own]

    def link_weights(self, links: Responses) -> Complex:
        """Return the weights that sum up each mode's links. A link is a mode and an input."""
        return (links.mode == np.arange(len(self.b))[:, None]) * self.b[self.b != 0]


class Output(NamedTuple):
    """One output's fit. Its linear parameters are its row of c, and then each record's start."""

    c: Complex
    tables: list[Array]  # as for variable projection, one an experiment
    inverse: Array  # of the normal equations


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
    size, samples = modes.places.direct.stop, sum(each.samples for each in data)
    hessian, descent, log_cost = np.zeros((size, size)), np.zeros(size), 0.0
    c, residuals, initial_parameters = [], [], 0
    for index, (each, noise) in enumerate(zip(data, noises, strict=True)):
        output, columns = fit_output(modes, index, each, noise), modes.columns(index)
        energy, own_hessian, own_descent = gauss_newton(output.tables, output.inverse, each, noise)
        energy, share = energy + FLOOR * each.samples, each.samples / samples
        hessian[np.ix_(columns, columns)] += share / energy * own_hessian
        descent[columns] += share / energy * own_descent
        log_cost += share * np.log(energy)
        c.append(output.c)
        residuals.append([table[-1].copy() for table in output.tables])
        initial_parameters += len(output.inverse) - len(modes.mixing)
    cost = float(np.exp(log_cost)) if np.isfinite(log_cost) else math.inf
    fields = data, modes, noises, np.array(c), residuals, initial_parameters
    return SharedFit(*fields, cost=cost, hessian=cost * hessian, descent=cost * descent)


def fit_output(modes: Modes, output: int, data: Data, noise: NoiseModel) -> Output:
    """Fit one output's row of c and its starts, and differentiate by the rest."""
    states, experiments = len(modes.mixing), data.experiments
    links = [
        Responses(modes.poles, modes.b != 0, x.u, modes.delay[output], x.step) for x in experiments
    ]
    sizes = (len(each.constant) + states * (each.start == Start.MOTION) for each in experiments)
    starts = slices(sizes, first=states)
    linear, tables = starts[-1].stop, []
    for each, own, start in zip(experiments, links, starts, strict=True):
        table = np.zeros((linear + len(modes.columns(output)) + 1, len(each.target)))
        table[:states] = (modes.mixing @ modes.link_weights(own) @ own.rows).real[:, each.seen]
        table[start] = 1  # the output's level; a free state follows it
        if each.start == Start.MOTION:
            table[start][1:] = (modes.mixing @ _free_responses(modes, each)).real
        table[-1] = each.target - each.u[each.seen] @ modes.direct[output]
        tables.append(table)
    gram, projection = normal_equations(tables, linear, data, noise)
    inverse = regular_inverse(gram)
    solution = inverse @ projection
    c = solution[:states] @ modes.mixing
    for each, own, start, table in zip(experiments, links, starts, tables, strict=True):
        table[linear:-1] = _derivatives(modes, each, own, c, solution[start][1:])
        table[-1] -= solution @ table[:linear]
    return Output(c, tables, inverse)


def _free_responses(modes: Modes, each: Experiment) -> Complex:
    return unforced(modes.poles, len(each.u), each.step, each.skip)[:, each.seen]


def _derivatives(
    modes: Modes, each: Experiment, links: Responses, c: Complex, state: Array
) -> Array:
    """Differentiate one output by its nonlinear parameters, in the order of `Parameters`."""
    weights = modes.link_weights(links)
    by_pole = c[:, None] * links.by_poles(weights)[:, each.seen]
    if each.start == Start.MOTION:
        age = each.clock.times - each.skip * each.step
        by_pole += (state @ modes.mixing)[:, None] * age * _free_responses(modes, each)
    real, imaginary = (loose[modes.b != 0] for loose in modes.loose)
    by_real_b = (c[links.mode[real], None] * links.rows[real]).real
    by_imaginary_b = -(c[links.mode[imaginary], None] * links.rows[imaginary]).imag
    of_input = links.input == np.arange(modes.b.shape[1])[:, None]
    by_delay = links.by_delays(of_input * (c @ weights)).real
    by_rest = np.vstack([by_real_b, by_imaginary_b, by_delay, each.u.T])[:, each.seen]
    return np.vstack([by_pole.real, -by_pole.imag[modes.poles.imag > 0], by_rest])
