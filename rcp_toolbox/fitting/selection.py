"""Search every output's channels, and let a MIMO plant with shared modes compete with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rcp_lib.messages import Note
from rcp_toolbox.fitting import criterion
from rcp_toolbox.fitting.data import Data
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Fit
from rcp_toolbox.fitting.plain_fits import held_to_plain_fits
from rcp_toolbox.fitting.pool import THOROUGH
from rcp_toolbox.fitting.refine import refine
from rcp_toolbox.fitting.search import Search
from rcp_toolbox.fitting.shared.misfit import SharedFit, best
from rcp_toolbox.fitting.shared.refine import improve
from rcp_toolbox.fitting.shared.search import SharedSearch, with_best_start

FAR_BEHIND = 0.1  # of each output's variance: lags that leave so much more are no start for a plant
NO_MODEL = Note(
    "No model of the requested structure can be fitted to this record. Leave {ORDER}, {ZEROS} and "
    "{DELAY} open, or check that the output is recorded after the input moves."
)


@dataclass(eq=False)
class Selection:
    """The candidates of both kinds: channels with poles of their own, and shared modes."""

    pools: list[Search]  # one for each output
    limits: Limits
    shared: list[SharedFit] = field(default_factory=list)  # the best first
    strictness: float = 1.0  # BIC's penalties for a parameter of a MIMO plant's states
    better_run: Fit | None = None  # a plain fit that simulates clearly better than the winner

    @classmethod
    def empty(cls, outputs: Sequence[Data], limits: Limits) -> "Selection":
        """Return a selection without any candidates yet."""
        return cls([Search(each, limits.of(k)) for k, each in enumerate(outputs)], limits)

    @property
    def separate(self) -> list[Fit]:
        """Each output's best channels."""
        if not all(pool.ranking() for pool in self.pools):
            raise ValueError(NO_MODEL)
        return [pool.ranking()[0] for pool in self.pools]

    @property
    def separate_order(self) -> int:
        """The number of poles in all of those channels."""
        return sum(each.structure.order for fit in self.separate for each in fit.channels)

    def shared_excess(self) -> float:
        """Return the criterion of the best shared modes, less that of the separate channels."""
        if not self.shared:
            return math.inf
        if not all(pool.found for pool in self.pools):
            return -math.inf
        limits, order = self.limits, self.separate_order
        if limits.order not in (None, order) or order > (limits.order or limits.max_order):
            return -math.inf
        gaps = (self.separate_gap(output) for output in range(len(self.pools)))
        return self.shared_penalty() - sum(gaps)

    def shared_penalty(self) -> float:
        """Return what the best shared modes pay for their parameters."""
        fit = self.shared[0]
        # Of two plants that a record cannot tell apart, separate channels assume less.
        return fit.judged(self.strictness) - fit.deviance + fit.penalty

    def separate_gap(self, output: int) -> float:
        """Return the criterion of one output's channels, less the misfit of the shared modes."""
        pool, errors = self.pools[output], self.shared[0].outputs[output]
        fit, drift = pool.leader, pool.leader.noise_model.drift
        shown = criterion.Mismatch.shown_by(errors, errors, errors)
        floor = min(pool.mismatch.variance_floor, shown.variance_floor)
        fit = criterion.with_best_noise_model(fit, floor, drift)
        errors = criterion.with_best_noise_model(errors, floor, drift)
        own = criterion.criterion(fit, criterion.Mismatch(floor))
        of_states = criterion.parameters(fit) - len(fit.channels)
        prior = (self.strictness - 1) * self.shared[0].penalty * of_states
        return own + prior - criterion.misfit(errors, floor)

    def finished(self) -> list[Fit] | SharedFit:
        """Return the winner, refined to its optimum."""
        if self.shared_excess() >= 0:
            pairs = zip(self.separate, self.pools, strict=True)
            fits = [refine(fit, pool.limits, *THOROUGH) for fit, pool in pairs]
            if not self.limits.mimo:
                fits[0], self.better_run = held_to_plain_fits(fits[0], self.pools[0])
            return fits
        return improve(self.shared[0], self.limits, thorough=True)


def select(outputs: Sequence[Data], limits: Limits) -> Selection:
    """Search both kinds of plant."""
    selection = Selection.empty(outputs, limits)
    for pool in selection.pools:
        pool.pilot()
    if not all(pool.found for pool in selection.pools):
        return selection
    pilots = [pool.leader for pool in selection.pools]
    left = np.array([pool.closest[0].unexplained for pool in selection.pools])
    promising = not limits.mimo or left.max() < FAR_BEHIND
    if promising:
        for pool in selection.pools:
            pool.complete()
    if not limits.mimo:
        return selection

    search = SharedSearch(pilots, limits)
    if not _beats_shared_modes(selection, search):
        fits = search.run()
        selection.strictness = min(criterion.strictness(x) for x in (best(fits).outputs, pilots))
        first, *others = sorted(fits, key=lambda each: each.judged(selection.strictness))
        selection.shared = [with_best_start(first, limits), *others]
    behind = left - [each.unexplained for each in selection.shared[0].outputs]
    hopeless = behind.mean() > FAR_BEHIND and all(each.leaves_colour for each in pilots)
    lead = selection.shared_penalty()
    for output in [] if promising or hopeless else np.argsort(-behind):
        if lead > 0:  # else the remaining outputs cannot make up the loss
            selection.pools[output].complete()
            lead -= selection.separate_gap(output)
    return selection


def _beats_shared_modes(selection: Selection, search: SharedSearch) -> bool:
    """Say whether the channels leave white residuals, and beat as many shared parameters.

    Only fewer parameters can improve on white residuals. If so many fit worse, fewer will too.
    """
    limits, separate = selection.limits, selection.separate
    if limits.order or any(each.leaves_colour for each in separate):
        return False
    parameters = sum(each.size + 2 * len(each.channels) for each in separate)
    a_mode = sum(limits.least_delay.shape)  # parameters
    first = search.first_fit(max(parameters // a_mode, 1))
    selection.shared, selection.strictness = [with_best_start(first, limits)], criterion.LENIENT
    return 0 < selection.shared_excess() - a_mode * first.penalty < math.inf
