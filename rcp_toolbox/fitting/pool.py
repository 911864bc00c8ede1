"""The best fit of each structure to one output, and how a guess becomes one."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from rcp_toolbox.fitting.criterion import (
    CLEARLY,
    CONTENDER,
    Mismatch,
    criterion,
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


class Context(NamedTuple):
    """What one channel is fitted beside: the start, the other channels and the noise model."""

    data: Data
    others: Sequence[Channel] = ()
    noise_model: NoiseModel = OUTPUT_ERROR
    weighting: NoiseModel = OUTPUT_ERROR


class Pool:
    """The best fit found so far for each structure."""

    def __init__(self, data: Data, limits: Limits) -> None:
        self.data, self.limits, self.mismatch = data, limits, Mismatch()
        self.found: dict[tuple, Fit] = {}
        self.plain: dict[tuple, Fit] = {}  # each structure's best free run without a noise model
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
        self, input: int, structure: Structure, guesses: Iterable[Guess], context: Context
    ) -> list[Channel]:
        """Return the guesses that have a delay, and the best of the others at its best delay."""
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
        data, others, _, weighting = context
        for group in groups:
            scanned += best_delays(data, group, others, weighting, (low, high))
        scanned.sort(key=lambda each: each[0])
        return [channel for _, channel in scanned[:1]] + timed

    def attempt(
        self, input: int, structure: Structure, guesses: Iterable[Guess], context: Context
    ) -> None:
        """Refine the best guess of one channel."""
        context, fits = self.permitted(context), []
        for channel in self.placed(input, structure, guesses, context):
            channels = sorted([channel, *context.others], key=lambda each: each.input)
            fits.append(evaluate(context.data, channels, context.noise_model, context.weighting))
        if fits:
            self.descend(min(fits, key=lambda each: each.cost))

    def descend(self, fit: Fit) -> None:
        """Refine the plant, and then its noise model and its start, until neither gains."""
        self.limits.advance(1)
        if fit.cost == math.inf:
            return
        for _ in range(ROUNDS):
            refined = refine(fit, self.limits, *ROUGH)
            self.keep(refined)
            stepping_stone = refined.channels[0].structure.order < (self.limits.order or 0)
            if self.limits.conditions or stepping_stone:
                return
            fit = self._with_best_start(self._with_best_noise_model(refined))
            self.keep(fit)
            if weighting_for(fit) != fit.weighting:
                fit = evaluate(fit.data, fit.channels, fit.noise_model, weighting_for(fit))
                self.keep(fit)
            elif fit.data is refined.data:
                return
            if self.score(fit) > self.score(refined) - WORTHWHILE:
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
        if not (fit.weighting.coloured or fit.data.skipped_time):
            self.plain[key] = min(self.plain.get(key, fit), fit, key=lambda each: each.unexplained)

    def _with_best_noise_model(self, fit: Fit) -> Fit:
        return with_best_noise_model(fit, self.mismatch.variance_floor, fit.noise_model.drift)

    def _with_best_start(self, fit: Fit) -> Fit:
        """Return the same poles and delays from the initial conditions that suit them best."""
        options, longest = [fit], max(each.delay for each in fit.channels)
        for data in dict.fromkeys(self.data.starts(longest)):
            if data is fit.data or (fit.runs_away and data.start < Start.MOTION):
                continue
            other = evaluate(data, fit.channels, fit.noise_model, weighting_for(fit))
            if other.percent > fit.percent + CLEARLY:  # what seemed a disturbance was the start
                other = self._with_best_noise_model(other)
            options.append(other)
        return min(options, key=self.score)
