"""The prediction error of given poles and delays, with every linear parameter projected out.

One output is the sum of its channels, num(s) / den(s) · exp(-delay s), one from each input.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting.data import Data, Experiment, Start
from rcp_toolbox.fitting.descent import LeastSquares
from rcp_toolbox.fitting.projection import gauss_newton, normal_equations, slices
from rcp_toolbox.models.algebra import regular_inverse
from rcp_toolbox.models.noise import fit_noise, persistence
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel
from rcp_toolbox.models.response import GROWTH, responses, roots, shifts

# Of the variance. A channel with a seventh of the response, as (1/7)² ≈ 0.02, must still be right.
FAINTEST = 0.02
RIDGE = 1e-10  # channels with a pole in common, as integrators have, repeat a free response


class Structure(NamedTuple):
    """A channel's numbers of poles and zeros, and the constraints on its poles."""

    order: int
    zeros: int  # as many as the order means direct feedthrough
    integrating: bool = False  # one of the poles is held at zero
    lags: bool = False  # the others are held real and stable

    @property
    def direct(self) -> bool:
        """Whether there is direct feedthrough."""
        return self.zeros == self.order

    @property
    def size(self) -> int:
        """The number of poles and zeros."""
        return self.order + self.zeros

    @property
    def free_poles(self) -> int:
        """The number of poles that are estimated."""
        return self.order - self.integrating


@dataclass(eq=False)
class Channel:
    """The path from one input. `den` is monic, and highest powers come first."""

    input: int
    structure: Structure
    den: Array
    delay: float
    num: Array = field(default_factory=lambda: np.ones(1))  # until `evaluate` has fitted it

    @cached_property
    def poles(self) -> np.ndarray:
        """The roots of `den`, slowest first."""
        poles = roots(self.den)
        return poles[np.argsort(np.abs(poles))]

    @property
    def modes(self) -> np.ndarray:
        """The poles but for the integrator."""
        return self.poles[int(self.structure.integrating) :]

    @property
    def gain(self) -> float:
        """The steady-state gain; with an integrator, that of the slope."""
        return float(self.num[-1] / self.den[self.structure.free_poles])

    @property
    def stable(self) -> bool:
        """Whether no mode grows. An integrator does not."""
        return bool(self.poles.real.max() <= 0)

    @property
    def only_lags(self) -> bool:
        """Whether all poles are real and none is unstable."""
        return self.stable and not self.poles.imag.any()

    @property
    def nearly_lags(self) -> bool:
        """Whether no pole rings enough to overshoot by a sixth."""
        return bool((np.abs(self.poles.real) >= np.abs(self.poles) / 2).all())


@dataclass(eq=False)
class OutputError:
    """What the free run of a plant leaves of one output, and the noise model that describes it."""

    data: Data
    residuals: list[Array]  # not whitened; one array an experiment
    noise_model: NoiseModel

    @cached_property
    def energies(self) -> tuple[float, float]:
        """The sums of squares that the free run leaves at its best offset, and of the readings."""
        left, total = 0.0, 1e-300
        for each, part in zip(self.data.experiments, self.residuals, strict=True):
            left += len(part) * float(part.var() if each.offset else np.mean(part**2))
            total += len(part) * float(each.target.var())
        return left, total

    @property
    def unexplained(self) -> float:
        """The share of the variance that the free run leaves. It explains no skipped reading."""
        left, total = self.energies
        return (left + self.data.skipped_energy) / (total + self.data.skipped_energy)

    @property
    def percent(self) -> float:
        """The fit of the free run, in per cent, on the readings that it predicts."""
        left, total = self.energies
        return 100 * (1 - math.sqrt(left / total))

    @cached_property
    def variance(self) -> float:
        """The mean square of the residuals."""
        return sum(float(each @ each) for each in self.residuals) / self.data.samples + 1e-300

    @property
    def innovation_variance(self) -> float:
        """The mean square of what the noise model leaves of them."""
        white = map(self.noise_model.whiten, self.residuals, self.data.clocks)
        return sum(float(each @ each) for each in white) / self.data.samples

    @cached_property
    def persistence(self) -> float:
        """For how many further samples a residual lasts: its squared autocorrelations, summed."""
        return persistence(np.concatenate(self.residuals))

    @cached_property
    def leaves_colour(self) -> bool:
        """Whether the residuals are correlated in time."""
        return fit_noise(self.residuals).order > 0

    @cached_property
    def response_energy(self) -> float:
        """The sum of squares of the simulated outputs about their means."""
        pairs = zip(self.data.experiments, self.residuals, strict=True)
        return sum(len(left) * float(np.var(each.target - left)) for each, left in pairs)

    @property
    def weakest_share(self) -> float:
        """The least share of the output's variance that a channel has to be right about."""
        return 1.0 if self.data.inputs == 1 else FAINTEST

    @property
    def runs_away(self) -> bool:
        """Whether a pole grows too much over the record to be simulated forwards."""
        return False


@dataclass(eq=False)
class Fit(OutputError, LeastSquares):
    """The channels of one output, fitted to its data. `nonlinear_places` orders `descent`."""

    channels: list[Channel]
    weighting: NoiseModel  # whitens the residuals in `cost`: the noise model, or none
    initial_parameters: int  # offsets, earlier inputs and initial states
    start_energy: float  # the sum of squares of the response to the start, about its mean

    @cached_property
    def structures(self) -> dict[int, Structure]:
        """The structure of each input's channel."""
        return {each.input: each.structure for each in self.channels}

    @cached_property
    def size(self) -> int:
        """The number of poles and zeros."""
        return sum(each.structure.size for each in self.channels)

    @property
    def start_share(self) -> float:
        """The response to the start beside the whole response. Where they cancel, it exceeds 1."""
        return self.start_energy / (self.response_energy + 1e-300)

    @cached_property
    def runs_away(self) -> bool:
        """Whether a pole grows too much over the record to be simulated forwards."""
        return runs_away(self.data, self.channels)

    def channel(self, input: int = 0) -> Channel:
        """Return the channel of one input."""
        return next(each for each in self.channels if each.input == input)


class _Path(NamedTuple):
    """A signal that reaches the output through a channel's poles and a numerator of its own."""

    channel: Channel
    filtered: Array  # by s^j / den², one row for each j
    linear: slice  # that numerator among the linear parameters
    nonlinear: slice  # the channel's den and delay among the nonlinear ones
    delayed: bool


def nonlinear_places(channels: Sequence[Channel]) -> list[slice]:
    """Return where each channel's free coefficients of den, and then its delay, lie."""
    return slices(each.structure.free_poles + 1 for each in channels)


def evaluate(
    data: Data,
    channels: Sequence[Channel],
    noise_model: NoiseModel = OUTPUT_ERROR,
    weighting: NoiseModel | None = None,
) -> Fit:
    """Return the fit with these poles and delays. By default the noise model weighs it."""
    return linearise(data, channels, noise_model, weighting or noise_model)[0]


def linearise(
    data: Data, channels: Sequence[Channel], noise_model: NoiseModel, weighting: NoiseModel
) -> tuple[Fit, list[Array], Array]:
    """Fit the linear parameters, and set up Gauss-Newton's equations for the others.

    Also return each experiment's table, and the directions in which the linear parameters are free.
    """
    bounded = runs_away(data, channels)
    data = data.unrested if bounded else data.origin or data
    nums = slices(each.structure.zeros + 1 for each in channels)
    nonlinear = nonlinear_places(channels)[-1].stop

    ties: list[tuple[slice, slice]] = []
    parts, linear = [], nums[-1].stop
    for each in data.experiments:
        paths = _paths(each, channels, nums, linear + len(each.constant), bounded)
        if each.start == Start.STEP:  # an earlier step passes through the same numerator
            ties += zip((path.linear for path in paths[len(nums) :]), nums, strict=True)
        offset = slice(linear, linear + len(each.constant))
        linear = max(offset.stop, paths[-1].linear.stop)
        parts.append((each, paths, offset))

    tables = []
    for each, paths, offset in parts:
        rows = np.zeros((linear + nonlinear + 1, len(each.target)))
        rows[offset], rows[-1] = 1, each.target
        for path in paths:
            count = path.linear.stop - path.linear.start
            rows[path.linear] = shifts(path.channel.den, count, len(path.filtered)) @ path.filtered
        tables.append(rows)
    gram, projection = normal_equations(tables, linear, data, weighting)
    initial = slice(nums[-1].stop, linear)
    if len(channels) > 1:
        gram[initial, initial] *= 1 + RIDGE * np.eye(linear - initial.start)
    solution, inverse, tangent = _solve_linear(gram, projection, ties)

    start_energy = 0.0
    for (each, paths, _), rows in zip(parts, tables, strict=True):
        while paths:
            path = paths.pop()  # frees a long record's memory early
            rows[linear:][path.nonlinear] += _derivatives(path, solution[path.linear])
        rows[-1] -= solution @ rows[:linear]
        if each.start != Start.REST:
            start_energy += len(each.target) * float(np.var(solution[initial] @ rows[initial]))
    cost, hessian, descent = gauss_newton(tables, inverse, data, weighting)
    if growth(data, channels):
        factor = np.exp(growth(data, channels))
        descent = factor * (descent - cost * _growth_gradient(data, channels) / 2)
        cost, hessian = cost * factor, hessian * factor
    fit = Fit(
        data,
        [rows[-1].copy() for rows in tables],
        noise_model,
        [replace(each, num=solution[num]) for each, num in zip(channels, nums, strict=True)],
        weighting,
        tangent.shape[1] - nums[-1].stop,
        start_energy,
        cost=cost if math.isfinite(cost) else math.inf,
        hessian=hessian,
        descent=descent,
    )
    return fit, tables, tangent


def _paths(
    each: Experiment, channels: Sequence[Channel], nums: list[slice], first: int, bounded: bool
) -> list[_Path]:
    """Return the inputs' paths, and then those of the start, whose parameters begin at `first`."""
    forced, initial = [], []
    for channel, num, place in zip(channels, nums, nonlinear_places(channels), strict=True):
        squared, direct = np.convolve(channel.den, channel.den), channel.structure.direct
        u = each.u[:, channel.input]
        rows = responses(squared, u, channel.delay, each.step, direct, bounded)
        forced.append(_Path(channel, rows[:, each.seen], num, place, True))
        if each.start == Start.REST:
            continue
        stepped = each.start == Start.STEP
        count = num.stop - num.start if stepped else channel.structure.order
        rows = each.transients(squared, channel.delay, direct, bounded)
        own = slice(first, first + count)
        initial.append(_Path(channel, rows[:, each.seen], own, place, stepped))
        first += count
    return forced + initial


def _derivatives(path: _Path, num: Array) -> Array:
    """Differentiate a path by den and the delay: ∂(num / den)/∂den_k = -s^k num / den²."""
    structure, width = path.channel.structure, len(path.filtered)
    weights = np.zeros((structure.free_poles + 1, width))
    weights[:-1] = shifts(num, structure.order, width)[: structure.free_poles]
    if path.delayed and not structure.direct:  # with feedthrough the cost jumps instead
        weights[-1] = num @ shifts(path.channel.den, len(num) + 1, width)[:-1]
    return -weights @ path.filtered


def runs_away(data: Data, channels: Sequence[Channel]) -> bool:
    """Say whether a pole grows too much over the record to be simulated forwards."""
    return any(each.poles.real.max() * data.duration > GROWTH for each in channels)


def growth(data: Data, channels: Sequence[Channel]) -> float:
    """Return the logarithm of how much larger the prediction errors are than the residuals.

    A free state cancels an unstable mode with hindsight. A predictor has none, and by Bode's
    integral it pays with this factor. Without it a closed loop would bias the pole.
    """
    if data.start != Start.MOTION:
        return 0.0
    return 2 * _interval(data) * sum(float(each.poles.real.clip(0).sum()) for each in channels)


def _growth_gradient(data: Data, channels: Sequence[Channel]) -> Array:
    gradient = []
    for each in channels:
        rising = each.poles[each.poles.real > 0]
        powers = np.vander(rising, each.structure.order)[:, : each.structure.free_poles]
        by_den = -powers.T / np.polyval(np.polyder(each.den), rising)
        gradient += [*by_den.real.sum(axis=1), 0]
    return 2 * _interval(data) * np.array(gradient)


def _interval(data: Data) -> float:
    return sum(each.duration for each in data.clocks) / data.samples


def other_regressors(each: Experiment, others: Sequence[Channel]) -> Array:
    """Return rows that span the output's level, and all that the other channels can do."""
    forced = (responses(x.den, each.u[:, x.input], x.delay, each.step)[1:] for x in others)
    initial = (each.transients(x.den, x.delay, direct=False)[1:] for x in others)
    return np.vstack([each.constant, *forced, *initial])


def jacobians(fit: Fit) -> list[Array]:
    """Return each experiment's derivatives by the nums, the start, and the nonlinear parameters."""
    _, parts, tangent = linearise(fit.data, fit.channels, fit.noise_model, fit.weighting)
    linear = len(tangent)
    return [np.vstack([tangent.T @ rows[:linear], rows[linear:-1]]) for rows in parts]


def _solve_linear(
    gram: Array, projection: Array, ties: list[tuple[slice, slice]]
) -> tuple[Array, Array, Array]:
    """Solve the normal equations, with the first numerator of each tie a multiple of the second.

    Also return the inverse on the directions that keep the ties, and those directions.
    """
    inverse, tangent = regular_inverse(gram), np.eye(len(gram))
    solution = inverse @ projection
    if not ties:
        return solution, inverse, tangent
    dropped = [k for tied, _ in ties for k in range(tied.start + 1, tied.stop)]
    for _ in range(3):  # Gauss-Newton from the untied solution, which is close
        directions = np.eye(len(gram))
        for tied, own in ties:
            num = solution[own]
            weighted = gram[tied, tied] @ num
            ratio = weighted @ solution[tied] / (weighted @ num + 1e-290)
            solution[tied] = ratio * num
            directions[tied, own] = ratio * np.eye(len(num))
            directions[tied, tied] = 0
            directions[tied, tied.start] = num
        tangent = np.delete(directions, dropped, axis=1)
        inverse = tangent @ regular_inverse(tangent.T @ gram @ tangent) @ tangent.T
        solution = solution + inverse @ (projection - gram @ solution)
    return solution, inverse, tangent
