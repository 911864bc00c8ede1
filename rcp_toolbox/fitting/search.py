"""Search the orders, zeros and delays of one output's channels. A SISO plant has one channel."""

from dataclasses import replace
from itertools import product

import numpy as np

from rcp_toolbox.fitting import guesses, taps
from rcp_toolbox.fitting.block_hankel import BlockHankel
from rcp_toolbox.fitting.criterion import (
    CLEARLY,
    CONTENDER,
    bic_penalty,
    structure_prior,
    weighting_for,
)
from rcp_toolbox.fitting.data import Data, Start
from rcp_toolbox.fitting.guesses import Guess
from rcp_toolbox.fitting.limits import PLAIN_FROM_REST, Limits
from rcp_toolbox.fitting.misfit import Channel, Fit, Structure, evaluate
from rcp_toolbox.fitting.pool import HOPELESS, Context, Pool
from rcp_toolbox.models.drift import Drift
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel

PLAIN_ORDER = 2  # most plants need no more poles
PATIENCE = 2  # orders that may bring nothing: a missing resonance takes two, and leaves colour
ASTRAY = 0.1  # of the variance: a pilot that leaves more may have been led astray
MOSTLY_RIGHT = 0.1  # of the variance: if a drift is all that is left, a third pole would chase it
DRIFTING = 10.0  # samples: residuals that pass sooner are no drift
HARDLY_SETTLED = 4.0  # lags in the whole record: with fewer, an integrator may fit as well


class Search(Pool):
    """The search over structures, one channel at a time. Every refinement moves all channels."""

    def __init__(self, data: Data, limits: Limits) -> None:
        super().__init__(data, limits)
        self.inputs = range(data.inputs)
        self.problems: dict[taps.Grid, BlockHankel] = {}

    def pilot(self) -> None:
        """Try every lag at every delay: on a quiet record, and then on a disturbed one."""
        duration = self.data.duration
        lags, first_order = guesses.single_lags(duration), Structure(1, 0)
        # An input that has no lag yet gets all of them, or the others would explain its effect.
        banks = [
            Channel(input, first_order, den, self.limits.delays(input)[0])
            for input in self.inputs[1:]
            for den, _ in lags[:-1]
        ]
        quiet = Context(self.data.starting(Start.MOTION), banks)
        self._place_lags(lags, quiet, 2 if banks else 1)
        # A higher order that was asked for has a free search to fall back on.
        backed = (self.limits.order or 1) > 1 and not self.limits.conditions
        if not self.found or backed:
            return
        poor, drifting = self.leader.unexplained > ASTRAY, self.leader.persistence > DRIFTING
        if drifting or (poor and not self.limits.mimo):  # a MIMO plant cannot be unstable
            drift = NoiseModel(Drift.near(1, duration**0.25, duration))
            disturbed = Context(self.data, self.leader.channels, drift, drift)
            self._place_lags(lags + guesses.runaways(duration), disturbed, 1)

    def complete(self) -> None:
        """Go on from the pilot: raise the orders, try the neighbours, and drop idle channels."""
        if len(self.inputs) > 1 and self.limits.max_order > 1 and self.leader.leaves_colour:
            self._two_lags_each(Start.STEP)
            if self.data.has_lead_in and not self.data.rested:
                self._two_lags_each(Start.REST)
        self._raise_orders()
        if len(self.inputs) == 1:
            self._add_plain_fits_from_rest()
        for input in self.inputs:
            self._polish(input)
        self._revise_noise_models()
        for input in self.inputs:
            self._drop(input)

    def _raise_orders(self) -> None:
        """Give the channels one more pole in turn, for as long as that may help."""
        orders = range(1, (self.limits.order or self.limits.max_order) + 1)
        for order, input in product(orders, self.inputs):
            if self._worth_growing(input, order):
                self._grow(input, order)

    def _grow(self, input: int, order: int) -> None:
        """Fit every promising structure of this order, from the solver's poles and lower orders."""
        duration, full = self.data.duration, Structure(order, order - 1)
        found = guesses.from_poles(self._admm_poles(input, order))
        if order > PLAIN_ORDER and self.leader.leaves_colour and not self.limits.mimo:
            each, delay = self.data.leading([input])[0], self.leader.channel().delay
            found += guesses.from_difference_equation(each, order, delay)
        below = self._best_with(input, Structure(order - 1, order - 2))
        if below:
            grown = guesses.with_another_mode(below.channel(input), duration)
            self._fit(input, full, found + grown)
        richer = self._best_with(input, full)
        inherited = [Guess(richer.channel(input).den)] if richer else []
        for zeros in range(order - 1):
            structure = Structure(order, zeros)
            if zeros and not (richer and self._promising(input, structure, richer)):
                continue
            below = self._best_with(input, Structure(order - 1, zeros))
            smaller = guesses.with_a_small_lag(below.channel(input), duration) if below else []
            self._fit(input, structure, inherited + smaller)
        if order < (self.limits.order or 0):
            return
        # A fractional delay and a small lag mimic feedthrough, where there is a delay to take.
        undelayed = self.leader.channel(input).delay < 1
        if order in (1, self.limits.zeros) or undelayed:
            found += guesses.single_lags(duration) if order == 1 else []
            self._fit(input, Structure(order, order), found + inherited)
        for zeros in range(order + 1):
            fit = self._best_with(input, Structure(order, zeros))
            if fit:
                self._constrain(input, fit)

    def _polish(self, input: int) -> None:
        """Try the neighbours of a channel's best structure until it stays the best."""
        tried = set()
        while self.ranking() and self.ranking()[0].structures[input] not in tried:
            fit = self.ranking()[0]
            tried.add(fit.structures[input])
            if not self.limits.mimo:
                self._try_neighbours(fit.channel(input))
            self._constrain(input, fit)

    def _revise_noise_models(self) -> None:
        """Choose the close fits' noise models afresh: they were inherited, under another floor."""
        for fit in self.ranking():
            close = fit.size <= self.leader.size and fit.percent > self.leader.percent - CLEARLY
            if close and fit.leaves_colour and not self.limits.conditions:
                self.descend(replace(fit, noise_model=OUTPUT_ERROR))

    def _beside_leader(self, input: int) -> Context:
        """Return the leader's conditions, and its other channels."""
        leader = self.leader
        others = [each for each in leader.channels if each.input != input]
        return Context(leader.data, others, leader.noise_model, weighting_for(leader))

    def _fit(self, input: int, structure: Structure, guessed: list[Guess]) -> None:
        """Attempt a structure under the leader's conditions, and as a plain output-error fit."""
        leader, context = self.leader, self._beside_leader(input)
        self.attempt(input, structure, guessed, context)
        # What the leader calls noise may be plant or start, which its whitening would hide.
        if structure.order > 1 and context.weighting.coloured and not self.limits.conditions:
            moving = self.data.starting(Start.MOTION, leader.data.skipped_time)
            self.attempt(input, structure, guessed, Context(moving, context.others))

    def _place_lags(self, lags: list[Guess], context: Context, sweeps: int) -> None:
        """Give each input in turn its best lag beside the others, and refine them together."""
        context, structure = self.permitted(context), Structure(1, 0)
        *earlier, last = [*self.inputs] * sweeps
        channels = list(context.others)
        for input in earlier:
            channels = [each for each in channels if each.input != input]
            channels += self.placed(input, structure, lags, context._replace(others=channels))
        others = [each for each in channels if each.input != last]
        self.attempt(last, structure, lags, context._replace(others=others))

    def _two_lags_each(self, start: Start) -> None:
        """Make the plain fit of order 2 in all channels at once, from their least delays."""
        fits, least = [], list(enumerate(self.limits.least_delay[0]))
        for lag in guesses.lag_bank(self.data.duration):
            den = np.convolve([1, 1 / lag], [1, guesses.SPACING / lag])
            channels = [Channel(input, Structure(2, 0), den, delay) for input, delay in least]
            fits.append(evaluate(self.data.starting(start), channels))
        self.descend(min(fits, key=lambda each: each.cost))

    def _add_plain_fits_from_rest(self) -> None:
        """A free start can stand in for an early step, and no neighbour of such a fit shows it."""
        step_test = self.data.has_lead_in or self.data.one_step
        if self.leader.data.start == Start.REST or self.limits.conditions or not step_test:
            return
        highest = min(self.limits.order or self.limits.max_order, PLAIN_ORDER + 1)
        limits = replace(self.limits, order=None, max_order=highest, integrating=False)
        plain = Search(self.data, replace(limits, conditions=PLAIN_FROM_REST))
        plain.pilot()
        if plain.found:
            plain._raise_orders()
        for fit in plain.ranking()[:2]:
            self.descend(fit)
        if self.leader.data.start == Start.REST:  # so the orders grew from a wrong start
            self._raise_orders()

    def _worth_growing(self, input: int, order: int) -> bool:
        """Say whether a channel of this order could improve on the best so far."""
        leader = self.leader
        if self.limits.mimo:  # which has too many channels to try each on the off chance
            near = order - leader.structures[input].order in (0, 1)
            drifts = leader.noise_model.drift and leader.unexplained < MOSTLY_RIGHT
            return near and leader.leaves_colour and not (drifts and order > PLAIN_ORDER)
        ranking = self.ranking()
        if not ranking:
            return True
        patience = PATIENCE if leader.leaves_colour else 1
        return order <= ranking[0].structures[input].order + patience

    def _try_neighbours(self, channel: Channel) -> None:
        """Try another delay, one pole less, and one zero more or less."""
        input, (order, zeros, integrating, _) = channel.input, channel.structure
        scanned, kept = Guess(channel.den), Guess(channel.den, channel.delay)
        self.attempt(input, channel.structure, [scanned], self._beside_leader(input))
        if zeros == 1:  # its mirror image gives nearly the same samples, at another delay
            mirrored = Guess(channel.den, channel.delay - 2 * channel.num[0] / channel.num[1])
            self.attempt(input, channel.structure, [mirrored], self._beside_leader(input))
        if order > 1 and self.limits.order is None:
            poorer = Structure(order - 1, min(zeros, order - 1), integrating)
            self.attempt(input, poorer, guesses.without_a_mode(channel), self._beside_leader(input))
        for other in (zeros - 1, zeros + 1):
            if 0 <= other <= order and self.limits.zeros is None:
                structure = Structure(order, other, integrating)
                self.attempt(input, structure, [scanned, kept], self._beside_leader(input))

    def _constrain(self, input: int, fit: Fit) -> None:
        """Try an integrator for a pole that hardly settles, and lags for any other kind."""
        channel, told, duration = fit.channel(input), self.limits.integrating, self.data.duration
        structure = channel.structure
        promising = self._promising(input, structure, fit)
        slow = abs(channel.poles[0]) * duration < HARDLY_SETTLED
        if not structure.integrating and (told or (slow and promising and told is None)):
            integrating = structure._replace(integrating=True, lags=False)
            self._fit(input, integrating, guesses.as_integrator(channel))
        if not channel.only_lags and (self.limits.lags or (promising and channel.nearly_lags)):
            self._fit(input, structure._replace(lags=True), guesses.as_lags(channel, duration))

    def _drop(self, input: int) -> None:
        """Try the leader without any response to this input."""
        context = self._beside_leader(input)
        if context.others:
            poorer = evaluate(*context)
            if self.score(poorer) < self.score(self.leader) + HOPELESS:
                self.descend(poorer)

    def _best_with(self, input: int, structure: Structure) -> Fit | None:
        fits = [each for each in self.found.values() if each.structures[input] == structure]
        return min(fits, key=self.score, default=None)

    def _promising(self, input: int, structure: Structure, richer: Fit) -> bool:
        """Say whether a structure could contend, if it fitted as well as one that contains it."""
        saved: float = richer.structures[input].zeros - structure.zeros
        saved += structure_prior(richer, self.mismatch.coloured)
        best = min((self.score(each) for each in self.ranking()), default=np.inf)
        told = self.limits.zeros == structure.zeros
        return told or self.score(richer) - bic_penalty(self.data, saved) < best + CONTENDER

    def _admm_poles(self, input: int, order: int) -> list[np.ndarray]:
        """Return starting poles of this order from rank-constrained FIR regressions."""
        # At order 1 the pilot has tried every lag, and the taps of a runaway never end.
        if order == 1 or self.limits.order not in (None, order) or self.leader.runs_away:
            return []
        grids = taps.grids([self.leader], (input,), taps.TAPS, self.limits)
        for grid in grids:
            if grid not in self.problems:
                regression = taps.regression(self.leader, grid, self.limits)
                self.problems[grid] = BlockHankel([regression], grid)
        return [self.problems[grid].realised(order)[0] for grid in grids]
