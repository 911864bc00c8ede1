"""Find how many modes the channels share, and which."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rcp_toolbox.fitting import taps
from rcp_toolbox.fitting.block_hankel import BlockHankel
from rcp_toolbox.fitting.criterion import bic_penalty, strictness
from rcp_toolbox.fitting.data import Data, Start
from rcp_toolbox.fitting.limits import MOST_STATES, Limits
from rcp_toolbox.fitting.misfit import Fit
from rcp_toolbox.fitting.search import PATIENCE
from rcp_toolbox.fitting.shared.misfit import Modes, SharedFit, best, evaluate
from rcp_toolbox.fitting.shared.refine import autoregressions, bounded, improve
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel

MOST_TAPS, MOST_ELEMENTS, SAMPLES_A_TAP = 100, 900, 10  # more taps cost more than they tell
LINKED = 1e-9  # keeps an entry of b from being exactly zero, which would hold it there


class SharedSearch:
    """The best fit found so far for each order."""

    def __init__(self, pilots: Sequence[Fit], limits: Limits) -> None:
        """`pilots` has a lag for every channel of each output."""
        self.limits = limits
        self.delay = np.array([[each.delay for each in fit.channels] for fit in pilots])
        pairs = zip(pilots, self.delay, strict=True)
        self.data = [fit.data.starting(Start.MOTION, delay.max() + 1) for fit, delay in pairs]
        rough = [replace(x, data=data) for x, data in zip(pilots, self.data, strict=True)]
        self.problems = _problems(rough, limits)  # each is posed only once it is needed
        self.widest = next(self.problems)
        self.found: dict[int, SharedFit] = {}

    @property
    def leader(self) -> SharedFit:
        """The best fit so far."""
        return best(self.found.values(), strictness(best(self.found.values()).outputs))

    def first_fit(self, order: int) -> SharedFit:
        """Return a fit of at most this order, from the one grid that spans the slow lags."""
        order = min(order, self.limits.max_order, self.widest.highest_order)
        return self.attempt(self.widest, order, self.widest.noises)

    def run(self) -> list[SharedFit]:
        """Search the orders of a plant with shared poles, and return its fits."""
        posed, limits = [self.widest, *self.problems], self.limits
        highest = min(limits.max_order, MOST_STATES, *(each.highest_order for each in posed))
        # Begin where the singular values of the kernel estimate sink towards the noise.
        finest = min(posed, key=lambda each: each.width)
        state = bic_penalty(self.data[0], 1) * sum(limits.least_delay.shape)
        order = limits.order or int(np.clip(np.sum(finest.evidence() > 2 * state), 1, highest))
        firsts = {x: self.attempt(x, order, finest.noises) for x in posed}
        problem, tried = min(posed, key=lambda each: firsts[each].score), {order}
        while limits.order is None:
            around = self.leader.modes.order + np.arange(-1, PATIENCE + 1)
            near = [k for k in around.tolist() if 0 < k <= highest and k not in tried]
            if not near:
                break
            tried.add(near[0])
            self.attempt(problem, near[0], self.leader.noises)
        return list(self.found.values())

    def attempt(self, problem: BlockHankel, order: int, noises: Sequence[NoiseModel]) -> SharedFit:
        """Refine the problem's solution of this order, with its own delays or the best known."""
        poles, b = problem.realised(order)
        poles, b = bounded(poles[poles.imag >= 0], self.data[0].duration), b[poles.imag >= 0]
        b /= np.take_along_axis(b, np.abs(b).argmax(axis=1)[:, None], axis=1) + 1e-300
        b.imag[poles.imag == 0] = 0
        delay = np.clip(problem.delay, self.limits.least_delay, self.limits.most_delay)
        known = self.leader.modes.delay if self.found else self.delay
        starts = (Modes(poles, b + LINKED, each, 0 * each) for each in (delay, known))
        fit = improve(best(evaluate(self.data, each, noises) for each in starts), self.limits)
        self.found[fit.modes.order] = best([self.found.get(fit.modes.order, fit), fit])
        self.limits.advance(1)
        return fit


def refitted(data: Sequence[Data], modes: Modes) -> SharedFit:
    """Return the fit of these modes to other data, with noise models of its own."""
    plain = evaluate(data, modes, [OUTPUT_ERROR] * len(data))
    return evaluate(data, modes, autoregressions(plain))


def with_best_start(fit: SharedFit, limits: Limits) -> SharedFit:
    """Return the fit from the initial conditions that suit it best. The search left them free."""
    pairs = zip(fit.data, fit.modes.delay, strict=True)
    options = zip(*(each.starts(delays.max()) for each, delays in pairs), strict=True)
    rest, *others = (evaluate(data, fit.modes, fit.noises) for data in dict.fromkeys(options))
    # Rest may lose only until the poles have followed it.
    starts = [rest, best(others)] if others else [rest]
    return best(improve(each, limits) for each in starts)


def _problems(rough: Sequence[Fit], limits: Limits) -> Iterator[BlockHankel]:
    """Yield the problems that rough fits, one for each output, suggest. The widest comes first."""
    outputs, inputs = limits.least_delay.shape
    samples = min(each.data.samples for each in rough) * outputs
    affordable = min(samples // SAMPLES_A_TAP, MOST_ELEMENTS) // (outputs * inputs)
    needed = ((limits.order or 0) + 2 * max(outputs, inputs)) * (1 / outputs + 1 / inputs)
    count = max(min(affordable, MOST_TAPS), taps.TAPS, math.ceil(needed))
    for grid in taps.grids(rough, tuple(range(inputs)), count, limits):
        parts = [taps.regression(fit, grid, limits.of(k)) for k, fit in enumerate(rough)]
        yield BlockHankel(parts, grid)
        # A first tap that happens to be small looks like a short delay. Only the rank can tell.
        silent = np.array([each.silent for each in parts])
        if grid.width == 1 and silent.any() and not silent.all():
            yield BlockHankel([each._replace(silent=0 * each.silent) for each in parts], grid)
