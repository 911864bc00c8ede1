"""The one criterion that ranks the candidates. Lower is better:

    -2 log likelihood + (parameters + priors + log of the free run's error variance) · log N

The priors are counted in parameters.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import signal

from rcp_toolbox.fitting.data import Data, Start
from rcp_toolbox.fitting.misfit import Channel, Fit, OutputError, growth
from rcp_toolbox.models.drift import Drift
from rcp_toolbox.models.noise import fit_noise
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel, Residuals

CONTENDER = 6.0  # a candidate this far behind is still worth fitting well
TOLERANCE = 0.005  # of the response: no real plant is linear to better than about this
SLOW = 30.0  # samples: residuals that last so long are no sensor's noise
SLIGHT_DRIFT = 0.04  # of the output: so small a drift is more likely the model's own error
NEAR_REST = 0.04  # of the output: a start that gains less over rest may be making up for that too
GOOD_RUN = 0.02  # of the output: a free run that comes closer than this earns little more
CLEARLY = 3.0  # points of fit: the eye sees so large a difference in the plot
MUCH = 4.0  # of a variance: the error is at least halved
SWINGS = 4  # in the record: a mode with fewer can follow a drift
CERTAIN = 3.5  # standard deviations, which chance reaches in one record of 2,000

# The structure prior, in parameters: what is rarer than one or two lags costs more.
ZERO, UNSTABLE = 0.5, 2.0
INVERSE = 0.2  # a small zero, and its mirror image with a shorter delay, can give the same samples
FAINT_RINGING = 0.5  # noise makes half of all nearly equal lags a complex pair
OUTLASTING = 1.0  # a mode slower than the record, which an integrator would describe as well
HIDDEN = 2.0  # an integrator that a zero cancels for the whole record
# Where no candidate leaves white residuals, rare features may be mimicking what none of them has.
MIMICRY = 3.0  # times the first three
USUAL_SIZE = 2  # poles and zeros; each further one then counts twice
THIRD_POLE = 4.5  # beside a drift, which can bend to suit it
LATE_JUMP = 4.5  # feedthrough behind a delay, which a coarse sensor's first step looks like
NO_REST = 4.5  # for another start than rest, though the inputs stood still at first
# A MIMO plant's states cost from the first to the second times BIC's penalty.
LENIENT = 0.5  # about Hannan and Quinn's penalty, the least that still finds the order in the end
STRICT = 2.0

Errors = TypeVar("Errors", bound=OutputError)


class Mismatch(NamedTuple):
    """How inexact the record shows every linear plant to be. All candidates share it."""

    variance_floor: float = 0.0  # of white noise that the likelihood takes as added to the record
    coloured: bool = False  # even the closest fit leaves correlated residuals
    may_rest: bool = False  # a fit of one step from rest is only slightly worse than the closest

    @classmethod
    def shown_by(cls, closest: OutputError, plain: OutputError, resting: OutputError) -> "Mismatch":
        """Let the floor hide the slow errors of a plain fit, but no more than the tolerance.

        A pole, a zero or a drift then earns its penalty only by moving the response that much.
        """
        if closest.runs_away:  # in so tight a loop, any colour that is left biases the estimate
            return cls(0.0, closest.leaves_colour)
        slow = plain.persistence**2 / (plain.persistence**2 + SLOW**2)
        weakest = plain.weakest_share * plain.response_energy
        tolerated = TOLERANCE**2 * weakest / math.log(plain.data.readings)
        level = 4 * plain.persistence * plain.variance  # their spectral density at frequency 0
        nearly = resting.unexplained - closest.unexplained < NEAR_REST**2 * closest.weakest_share
        may_rest = nearly and resting.data.start == Start.REST and resting.data.one_step
        return cls(min(slow * level, tolerated), closest.leaves_colour, may_rest)

    def near(self, other: "Mismatch") -> bool:
        """Say whether both would rank alike: within a factor of two a floor decides nothing."""
        close = self.variance_floor / 2 <= other.variance_floor <= 2 * self.variance_floor
        return close and (self.coloured, self.may_rest) == (other.coloured, other.may_rest)


def criterion(fit: Fit, mismatch: Mismatch) -> float:
    """Return the criterion of one output's channels."""
    penalty = bic_penalty(fit.data, parameters(fit) + structure_prior(fit, mismatch.coloured))
    if mismatch.may_rest:  # a free start can take an early step's response, and leave any gain
        penalty += fit.data.readings * math.log1p(fit.start_share)
    return evidence(fit, mismatch.variance_floor) + penalty


def evidence(fit: Fit, variance_floor: float) -> float:
    """Return the criterion without the penalty for the plant's parameters and structure."""
    value = misfit(fit, variance_floor) + fit.data.readings * growth(fit.data, fit.channels)
    if any(_fed_back(fit, each) or _endless(fit, each) for each in fit.channels):
        value += fit.data.readings  # ruled out: as if its squared errors were e times as large
    return value


def misfit(errors: OutputError, variance_floor: float) -> float:
    """Return -2 log likelihood of all the readings, with the terms that any kind of plant has."""
    data = errors.data
    residuals = Residuals(errors.residuals, data.clocks, variance_floor)
    skipped = data.readings - data.samples
    deviance = residuals.deviance(errors.noise_model, data.readings)
    return deviance + skipped * math.log(data.readings) + free_run_term(errors)


def free_run_term(errors: OutputError) -> float:
    """Return the penalty for a poor free run, which no noise model can predict away."""
    return math.log(errors.unexplained + GOOD_RUN**2) * math.log(errors.data.readings)


def with_best_noise_model(errors: Errors, variance_floor: float, guess: Drift | None) -> Errors:
    """Return the same residuals under the noise model that describes them best."""
    residuals = Residuals(errors.residuals, errors.data.clocks, variance_floor)
    return replace(errors, noise_model=residuals.best_noise_model(guess))


def weighting_for(errors: OutputError) -> NoiseModel:
    """Return what should weigh a fit: the noise model, unless its drift is slight."""
    if errors.noise_model.drift and errors.unexplained < SLIGHT_DRIFT**2 * errors.weakest_share:
        return OUTPUT_ERROR
    return errors.noise_model


def bic_penalty(data: Data, parameters: float) -> float:
    """Return BIC's penalty, raised as in AICc when the parameters use up much of a short record."""
    spare = max(data.samples - parameters - 1, 1e-3)
    return parameters * math.log(data.readings) * data.samples / spare


def parameters(fit: Fit) -> float:
    """Count the parameters. An integrator counts as a lag does, so it never wins by thrift."""
    return fit.size + 2 * len(fit.channels) + fit.initial_parameters


def structure_prior(fit: Fit, coloured: bool) -> float:
    """Return what the fit's unlikely features cost. `coloured` is that of the `Mismatch`."""
    prior = sum(_channel_prior(each, fit.data, coloured) for each in fit.channels)
    if coloured and fit.noise_model.drift:
        prior += THIRD_POLE * sum(each.structure.order > 2 for each in fit.channels)
    if coloured and fit.data.has_lead_in and fit.data.start != Start.REST:
        prior += NO_REST
    return prior


def strictness(outputs: Sequence[OutputError]) -> float:
    """Return what a MIMO plant's state should cost, in BIC's penalties, given these residuals.

    Under white noise BIC drops weak states that would have improved the response. Residuals that
    can be predicted mean disturbances and nonlinearity, which spare states would chase.
    """
    fresh = float(np.mean([each.innovation_variance / each.variance for each in outputs]))
    return LENIENT + (STRICT - LENIENT) * max(1 - fresh, 0)


def _channel_prior(channel: Channel, data: Data, coloured: bool) -> float:
    structure, num = channel.structure, channel.num
    prior = ZERO * structure.zeros
    if not channel.stable:
        prior += UNSTABLE
    if num.min() < 0 < num.max():
        prior += INVERSE
    if coloured:
        prior = MIMICRY * prior + max(structure.size - USUAL_SIZE, 0)
    if coloured and structure.direct and channel.delay > 0:
        prior += LATE_JUMP
    if channel.poles.imag.any() and channel.nearly_lags:
        prior += FAINT_RINGING
    hidden = structure.integrating and len(num) > 1 and abs(num[-1]) * data.duration < abs(num[-2])
    outlasts = (np.abs(channel.modes) * data.response_times[channel.input] < 1).any()
    return prior + OUTLASTING * bool(outlasts) + HIDDEN * bool(hidden)


def _endless(fit: Fit, channel: Channel) -> bool:
    """Say whether a spare mode never dies away, and makes a ramp or a hum of an unknown start."""
    # With several inputs, such a fit from an unseen step may be the only way to an integrator.
    unknown = fit.data.start >= (Start.STEP if fit.data.inputs == 1 else Start.MOTION)
    spare = unknown and (channel.poles.imag >= 0).sum() > 1
    undamped = channel.modes[np.abs(channel.modes.real) * fit.data.duration < 1]
    return bool(spare and not all(_driven(fit, channel, pole) for pole in undamped))


def _driven(fit: Fit, channel: Channel, pole: complex) -> bool:
    """Say whether a mode is a resonance, which the input moves by much more than the errors."""
    if abs(pole.imag) * fit.data.duration < 2 * math.pi * SWINGS:
        return False
    residue = np.polyval(channel.num, pole) / np.polyval(np.polyder(channel.den), pole)
    each = fit.data.leading([channel.input])[0]
    mode = signal.lfilter([each.step], [1, -np.exp(pole * each.step)], each.u[:, channel.input])
    return bool(np.var(2 * (residue * mode).real) > MUCH * fit.variance)


def _fed_back(fit: Fit, channel: Channel) -> bool:
    """Say whether feedthrough is a controller's: the error foretells the input's next move."""
    if not channel.structure.direct or channel.delay >= 1:
        return False
    products = []
    for each, residual in zip(fit.data.experiments, fit.residuals, strict=True):
        moves = np.diff(each.u[:, channel.input], append=each.u[-1, channel.input])[each.seen]
        # A smooth input foretells its own moves, and so does any flaw in the response to it.
        surprises = fit_noise([moves]).whiten(moves)
        products.append(fit.noise_model.whiten(residual, each.clock) * surprises)
    joint = np.concatenate(products)
    return bool(abs(joint.sum()) > CERTAIN * np.linalg.norm(joint))
