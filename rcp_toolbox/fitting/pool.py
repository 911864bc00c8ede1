"""The best fit of each structure to one output, and how a guess becomes one."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from rcp_toolbox.fitting.criterion import (
    CONTENDER,
    Mismatch,
    criterion,
    slight,
    weighting_for,
    with_best_noise_model,
)
from rcp_toolbox.fitting.data import Data, Start
from rcp_toolbox.fitting.delays import best_delays
from rcp_toolbox.fitting.guesses import Guess
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Channel, Fit, Structure, evaluate
from rcp_toolbox.fitting.refine import admissible, refine
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel

ROUGH, THOROUGH = (0.25, 20), (1e-5, 100)  # a refinement's tolerance, and its most iterations
ROUNDS = 4  # of refining the plant, and then its start and noise model; two are usual
WORTHWHILE = 1.0  # of the criterion: a smaller gain does not pay for another round
HOPELESS = 5 * CONTENDER  # no further round makes up so much
NEARLY = 1.5  # times a slight error: what allowing for a drift may make of one
CLOSER = 0.8  # of the free run's error variance: a fit with less may need another noise model


class Context(NamedTuple):
    """What one channel is fitted beside: the start, the other channels and the noise model."""

    data: Data
    others: Sequence[Channel] = ()
    noise_model: NoiseModel = OUTPUT_ERROR
    weighting: NoiseModel = OUTPUT_ERROR
    longest_delay: float = math.inf  # that is worth scanning


class Pool:
    """The best fit found so far for each structure."""

    def __init__(self, data: Data, limits: Limits) -> None:
        self.data, self.limits, self.mismatch = data, limits, Mismatch()
        self.found: dict[tuple, Fit] = {}
        self.closest: list[Fit] = []  # the best free run of all, without zeros, and from rest
        self.score = cache(lambda fit: criterion(fit, self.mismatch))

    @property
    def leader(self) -> Fit:
        """The best of all, though it may be only a step towards the order that was asked for."""
        return min(self.found.values(), key=self.score)

    def ranking(self) -> list[Fit]:
        """Return the allowed fits, best first."""
        allowed = [each for each in self.found.values() if self.limits.allow(each)]
        return sorted(allowed, key=self.score)

    def permitted(self, context: Context) -> Context:
        """Return the context with the start and the noise model that the limits fix, if any."""
        if self.limits.conditions is None:
            return context
        start, skipped_time, noise_model, _ = self.limits.conditions
        data = self.data.starting(start, skipped_time)
        return context._replace(data=data, noise_model=noise_model, weighting=noise_model)

    def placed(
        self,
        input: int,
        structure: Structure,
        guesses: Iterable[Guess],
        context: Context,
        count: int = 1,
    ) -> list[Channel]:
        """Return the guesses that have a delay, and the `count` best delays for the others."""
        low, high = self.limits.delays(input, structure)
        timed: list[Channel] = []
        untimed, scanned = [], []
        for den, delay in guesses:
            channel = Channel(input, structure, den, min(max(delay or 0.0, low), high))
            if low > high or not admissible(channel, context.data, self.limits):
                continue
            if delay is None and (low < high or context.others):
                untimed.append(channel)
            else:
                timed.append(channel)
        # Beside other channels' free responses, those of the other guesses do no harm.
        groups = [untimed] if context.others and untimed else [[each] for each in untimed]
        window = low, max(min(high, context.longest_delay), low)
        for group in groups:
            scanned += best_delays(context.data, group, context.others, context.weighting, window)
        scanned.sort(key=lambda each: each[0])
        return [channel for _, channel in scanned[:count]] + timed

    def attempt(
        self,
        input: int,
        structure: Structure,
        guesses: Iterable[Guess],
        context: Context,
        count: int = 1,
    ) -> None:
        """Refine the `count` best guesses of one channel."""
        context, fits = self.permitted(context), []
        if self.limits.told_delay:
            count = min(count, structure.order)
        for channel in self.placed(input, structure, guesses, context, count):
            channels = sorted([channel, *context.others], key=lambda each: each.input)
            fits.append(evaluate(context.data, channels, context.noise_model, context.weighting))
        for fit in sorted(fits, key=lambda each: each.cost)[:count]:
            self.descend(fit)

    def descend(self, fit: Fit) -> None:
        """Refine the plant, and then its noise model and its start, until neither gains."""
        self.limits.advance(1)
        if fit.cost == math.inf:
            return
        for _ in range(ROUNDS):
            refined = self._refined(fit)
            final = self.limits.conditions or self._beaten(refined)
            self.keep(refined)
            if final:
                return
            fit = self._with_best_start(self._with_best_noise_model(refined))
            self.keep(fit)
            if weighting_for(fit) != fit.weighting:
                fit = evaluate(fit.data, fit.channels, fit.noise_model, weighting_for(fit))
                self.keep(fit)
            elif fit.data is refined.data:
                return
            needed = min(self.score(refined) - WORTHWHILE, self.score(self.leader) + HOPELESS)
            if self.score(fit) > needed:
                return

    def keep(self, fit: Fit) -> None:
        """Update the mismatch, and store the fit if it is the best of its structure."""
        fits = [*self.closest, fit]
        plain = [x for x in fits if not any(each.structure.zeros for each in x.channels)]
        resting = [each for each in fits if each.data.start == Start.REST]
        groups = fits, plain or fits, resting or fits
        self.closest = [min(group, key=lambda each: each.unexplained) for group in groups]
        shown = Mismatch.shown_by(*self.closest)
        if not self.mismatch.near(shown):
            self.mismatch = shown
            self.score.cache_clear()
        key = tuple(fit.structures.items())
        self.found[key] = min(self.found.get(key, fit), fit, key=self.score)

    def _refined(self, fit: Fit) -> Fit:
        """Refine a fit. Whether its drift is slight is for the plain fit beside it to show."""
        fit = refine(fit, self.limits, *ROUGH)
        if fit.weighting.drift and slight(fit, NEARLY) and not self.limits.conditions:
            plain = evaluate(fit.data, fit.channels, fit.noise_model, OUTPUT_ERROR)
            plain = refine(plain, self.limits, *ROUGH)
            if slight(plain):
                return plain
        return fit

    def _beaten(self, fit: Fit) -> bool:
        """Say whether a fit is only a stepping stone, or a simpler one does better on its terms."""
        if fit.channels[0].structure.order < (self.limits.order or 0):
            return True
        integrators = [each.integrating for each in fit.structures.values()]
        return any(
            other.size <= fit.size
            and [each.integrating for each in other.structures.values()] == integrators
            and other.data is fit.data
            and (other.noise_model, other.weighting) == (fit.noise_model, fit.weighting)
            and CLOSER * other.unexplained < fit.unexplained
            and self.score(other)
            < self.score(fit) - (CONTENDER if other.size < fit.size else HOPELESS)
            for other in self.found.values()
        )

    def _with_best_noise_model(self, fit: Fit) -> Fit:
        return with_best_noise_model(fit, self.mismatch.variance_floor, fit.noise_model.drift)

    def _with_best_start(self, fit: Fit) -> Fit:
        """Return the same poles and delays from the initial conditions that suit them best."""
        longest = max(each.delay for each in fit.channels)
        starts = [self.data.starting(start) for start in Start]
        starts.append(self.data.starting(Start.MOTION, longest))
        options = [fit]
        for data in dict.fromkeys(starts):
            if data is fit.data or (fit.runs_away and data.start < Start.MOTION):
                continue
            other = evaluate(data, fit.channels, fit.noise_model, weighting_for(fit))
            if other.unexplained < fit.unexplained / 2:  # what seemed a disturbance was the start
                other = self._with_best_noise_model(other)
                self.keep(other)
            options.append(other)
        return min(options, key=self.score)
