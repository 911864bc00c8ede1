"""Search the orders, zeros and delays of one output's channels. A SISO plant has one channel."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from rcp_toolbox.fitting import guesses, taps
from rcp_toolbox.fitting.block_hankel import BlockHankel
from rcp_toolbox.fitting.criterion import CONTENDER, bic_penalty, structure_prior, weighting_for
from rcp_toolbox.fitting.data import Data, Start
from rcp_toolbox.fitting.descent import promised_gain
from rcp_toolbox.fitting.guesses import Guess
from rcp_toolbox.fitting.limits import PLAIN_FROM_REST, Limits
from rcp_toolbox.fitting.misfit import Channel, Fit, Structure, evaluate, jacobians
from rcp_toolbox.fitting.pool import CLOSER, HOPELESS, Context, Pool
from rcp_toolbox.models.drift import Drift
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel

PLAIN_ORDER = 2  # up to here, every structure also gets a plain fit; beside a drift, one more
SURE_ORDER = 4  # below this, a poor fit may still be for want of poles
DISTURBED = 0.1  # of the variance: a pilot that leaves more may have been led astray
DRIFTING = 10.0  # samples: residuals that pass sooner are no drift
ONE_STEP = 0.5  # of the record: an input that is held for longer may show the gain only once
WINDOW = 30  # samples by which the next order's delay may exceed twice the leader's
HARDLY_SETTLED = 4.0  # lags in the whole record: with fewer, an integrator may fit as well


class Search(Pool):
    """The search over structures, one channel at a time. Every refinement moves all channels."""

    def __init__(self, data: Data, limits: Limits) -> None:
        super().__init__(data, limits)
        self.inputs, self.unfinished = range(data.inputs), cache(_unfinished)
        self.problems: dict[taps.Grid, BlockHankel] = {}
        self.tries = 1 if limits.mimo else 2  # of the best guesses, for a structure with many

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
        self._place_lags(lags, quiet, 2 if banks else 1, self.tries)
        # A higher order that was asked for has a free search to fall back on.
        backed = (self.limits.order or 1) > 1 and not self.limits.conditions
        if not self.found or backed:
            return
        poor, drifting = self.leader.unexplained > DISTURBED, self.leader.persistence > DRIFTING
        if drifting or (poor and not self.limits.mimo):  # a MIMO plant cannot be unstable
            drift = NoiseModel(Drift.near(1, duration**0.25, duration))
            disturbed = Context(self.data, self.leader.channels, drift, drift)
            self._place_lags(lags + guesses.runaways(duration), disturbed, 1, 1)

    def complete(self) -> None:
        """Go on from the pilot: raise the orders, try the neighbours, and drop idle channels."""
        if len(self.inputs) > 1 and self.limits.max_order > 1 and self.leader.leaves_colour:
            self._two_lags_each(Start.STEP)
            if self.data.has_lead_in and not self.data.rested:
                self._two_lags_each(Start.REST)
        before = self.leader.structures
        self._raise_orders()
        self._polish()
        if len(self.inputs) == 1:
            before = self.leader.structures
            self._add_plain_fits_from_rest()
        # A channel may have grown while the start, or the other channels, were still wrong.
        if self.leader.structures != before:
            self._raise_orders()
            self._polish()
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
        below = self._best_with(input, Structure(order - 1, order - 2))
        if below:
            grown = guesses.with_another_mode(below.channel(input), duration)
            self._fit(input, full, found + grown, self.tries)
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
        # A fractional delay mimics feedthrough, except where there is no delay to take a part of.
        undelayed = self.leader.channel(input).delay < 1
        if self.limits.zeros == order or undelayed or not self.leader.explains_most:
            found += guesses.single_lags(duration) if order == 1 else []
            self._fit(input, Structure(order, order), found + inherited)
        for zeros in range(order + 1):
            fit = self._best_with(input, Structure(order, zeros))
            if fit:
                self._constrain(input, fit)

    def _polish(self) -> None:
        """Try the neighbours of each channel's best structure until it stays the best."""
        for input in self.leader.structures:
            tried = set()
            while True:
                fit = (self.ranking() or [self.leader])[0]
                if input not in fit.structures or fit.structures[input] in tried:
                    break
                tried.add(fit.structures[input])
                if fit.structures[input].size > 1 or self._worth_growing(input, 1):
                    self._try_neighbours(fit.channel(input))
                self._constrain(input, fit)
        if not self.limits.conditions:
            self._revise_conditions()

    def _revise_conditions(self) -> None:
        """Look again at the noise models and the start, now that the poles are known."""
        for fit in self.ranking():  # its noise model may date from another variance floor
            if fit.size <= self.leader.size and fit.unexplained < CLOSER * self.leader.unexplained:
                self.descend(fit)

        if self.leader.noise_model.drift:  # which was only ever moved to a neighbour
            self.descend(replace(self.leader, noise_model=OUTPUT_ERROR))
        for start in Start:  # a simpler start may lose only until the poles have followed it
            leader, data = self.leader, self.data.starting(start)
            if start < leader.data.start and not leader.runs_away:
                other = evaluate(data, leader.channels, leader.noise_model, leader.weighting)
                if self.score(other) - promised_gain(other, data.samples) < self.score(leader):
                    self.descend(other)

    def _beside_leader(self, input: int) -> Context:
        """Return the leader's conditions and other channels, and how far to scan the delay."""
        leader, longest = self.leader, np.inf
        if leader.explains_most and input in leader.structures:
            own = leader.channel(input)
            longest = 2 * own.delay + WINDOW + 1 / (abs(own.poles[-1]) + 1e-12)
        others = [each for each in leader.channels if each.input != input]
        return Context(leader.data, others, leader.noise_model, weighting_for(leader), longest)

    def _fit(self, input: int, structure: Structure, guessed: list[Guess], count: int = 1) -> None:
        """Attempt a structure under the leader's conditions, and as a plain output-error fit."""
        leader, context = self.leader, self._beside_leader(input)
        self.attempt(input, structure, guessed, context, count)
        # What the leader calls noise may be plant or start, which its whitening would hide.
        highest = PLAIN_ORDER + 1 if leader.noise_model.drift else PLAIN_ORDER
        wanted = 1 < structure.order <= highest or not leader.explains_most
        if wanted and context.weighting.coloured and not self.limits.conditions:
            moving = self.data.starting(Start.MOTION, leader.data.skipped_time)
            plain = Context(moving, context.others, longest_delay=context.longest_delay)
            self.attempt(input, structure, guessed, plain)

    def _place_lags(self, lags: list[Guess], context: Context, sweeps: int, count: int) -> None:
        """Give each input in turn its best lag beside the others, and refine them together."""
        context, structure = self.permitted(context), Structure(1, 0)
        *earlier, last = [*self.inputs] * sweeps
        channels = list(context.others)
        for input in earlier:
            channels = [each for each in channels if each.input != input]
            channels += self.placed(input, structure, lags, context._replace(others=channels))
        others = [each for each in channels if each.input != last]
        self.attempt(last, structure, lags, context._replace(others=others), count)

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
        step_test = self.data.has_lead_in or self.data.longest_hold > ONE_STEP * self.data.duration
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

    def _worth_growing(self, input: int, order: int) -> bool:
        """Say whether a channel of this order could improve on the best so far."""
        leader = self.leader
        if self.limits.mimo:  # which has too many channels to try each on the off chance
            if order > PLAIN_ORDER and leader.noise_model.drift and leader.unexplained < DISTURBED:
                return False
            near = order - leader.structures[input].order in (0, 1)
            return near and (leader.leaves_colour or self.unfinished(leader, input))
        ranking = self.ranking()
        if not ranking or (order <= SURE_ORDER and not leader.explains_most):
            return True
        # A resonance needs two poles at once, and while it is missing it colours the residuals.
        patience = 2 if leader.leaves_colour else 1
        return order <= ranking[0].structures[input].order + patience

    def _try_neighbours(self, channel: Channel) -> None:
        """Try other delays, one pole less, and one zero more or less."""
        input, structure = channel.input, channel.structure
        order, zeros, integrating, _ = structure

        def attempt(other: Structure, guessed: Iterable[Guess], count: int = 1) -> None:
            self.attempt(input, other, guessed, self._beside_leader(input), count)

        if not self.limits.told_delay:
            attempt(structure, [Guess(channel.den)], self.tries)
            if order - zeros == 1 and not self.limits.mimo:
                for side in (-0.5, 1.5):  # the cost has a kink, and so a valley, at every sample
                    attempt(structure, [Guess(channel.den, channel.delay // 1 + side)])
        if order > 1 and self.limits.order is None:
            for fewer in {zeros, zeros - 1} & set(range(order)):
                attempt(Structure(order - 1, fewer, integrating), guesses.without_a_mode(channel))
        if self.limits.zeros is None:
            both = [Guess(channel.den), Guess(channel.den, channel.delay)]
            for other in {zeros - 1, zeros + 1} & set(range(order + 1)):
                attempt(Structure(order, other, integrating), both)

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
        leader = self.leader
        others = [each for each in leader.channels if each.input != input]
        if others:
            poorer = evaluate(leader.data, others, leader.noise_model, leader.weighting)
            if self.score(poorer) < self.score(leader) + HOPELESS:
                self.descend(poorer)

    def _best_with(self, input: int, structure: Structure) -> Fit | None:
        fits = [each for each in self.found.values() if each.structures[input] == structure]
        return min(fits, key=self.score, default=None)

    def _promising(self, input: int, structure: Structure, richer: Fit) -> bool:
        """Say whether a structure could contend, if it fitted as well as one that contains it."""
        saved = richer.structures[input].zeros - structure.zeros
        saved_penalty = bic_penalty(
            self.data, saved + structure_prior(richer, self.mismatch.coloured)
        )
        best = min((self.score(each) for each in self.ranking()), default=np.inf)
        told = self.limits.zeros == structure.zeros
        return told or self.score(richer) - saved_penalty < best + CONTENDER

    def _admm_poles(self, input: int, order: int) -> list[np.ndarray]:
        """Return starting poles of this order from rank-constrained FIR regressions."""
        if order == 1 or self.limits.order not in (None, order):  # the pilot tried every lag
            return []
        if self.leader.runs_away:
            return []
        grids = taps.grids([self.leader], (input,), taps.TAPS, self.limits)
        for grid in grids:
            if grid not in self.problems:
                regression = taps.regression(self.leader, grid, self.limits)
                self.problems[grid] = BlockHankel([regression], grid)
        return [self.problems[grid].realised(order)[0] for grid in grids]


def _unfinished(fit: Fit, input: int) -> bool:
    """Say whether the white residuals hold more of an input than chance would: a score test."""
    channel, parts = fit.channel(input), []
    lags = np.r_[guesses.lag_bank(fit.data.duration), 0.3 / (np.abs(channel.poles[-1]) + 1e-9)]
    bank = [
        Channel(input, Structure(1, 0), np.array([1, 1 / x]), 0.7 * channel.delay) for x in lags
    ]
    for each, jacobian in zip(fit.data.experiments, jacobians(fit), strict=True):
        rows = np.array([lag.filtered(each)[-1] for lag in bank])
        parts.append(np.vstack([jacobian, rows[:, each.seen]]))
    basis, error = np.hstack(parts).T, np.concatenate(fit.residuals)
    basis /= np.linalg.norm(basis, axis=0) + 1e-300
    explained = basis @ np.linalg.lstsq(basis, error, rcond=1e-7)[0]
    chance = len(bank) + bic_penalty(fit.data, 1)
    return bool(fit.data.samples * (explained @ explained) > chance * (error @ error))
