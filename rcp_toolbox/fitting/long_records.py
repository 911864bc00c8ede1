"""Search a long record in reduced forms, so that only the last fits see every sample."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rcp_toolbox.fitting.criterion import weighting_for, with_best_noise_model
from rcp_toolbox.fitting.data import Data
from rcp_toolbox.fitting.limits import SHORTEST_RESPONSE, Limits
from rcp_toolbox.fitting.misfit import Channel, Fit, evaluate
from rcp_toolbox.fitting.pool import Context, Pool
from rcp_toolbox.fitting.refine import admissible
from rcp_toolbox.fitting.selection import Selection, select
from rcp_toolbox.fitting.shared.misfit import SharedFit
from rcp_toolbox.fitting.shared.refine import bounded
from rcp_toolbox.fitting.shared.search import refitted
from rcp_toolbox.models.drift import Drift

# Samples: the window in which the candidates are found, and the length from which that saves time.
WINDOW, LONG = 2000, 6000
MIMO_WINDOW, MIMO_LONG = 6000, 12_000
RESOLUTIONS = 16  # the largest ratio between two of them


def select_at_any_length(outputs: Sequence[Data], limits: Limits) -> Selection:
    """Search a long record's window at several resolutions, then refit the best to every sample."""
    window, long = (MIMO_WINDOW, MIMO_LONG) if limits.mimo else (WINDOW, LONG)
    lengths = [len(each.u) for each in outputs[0].experiments]
    if max(lengths) <= long:
        return select(outputs, limits)
    coarsest = max(lengths) / window
    factors = np.geomspace(1, coarsest, math.ceil(math.log(coarsest, RESOLUTIONS)) + 1)
    whole, reduced = Selection.empty(outputs, limits), {}
    for factor in sorted({min(math.ceil(x), max(min(lengths) // 20, 1)) for x in factors}):
        small = [each.reduced(factor, window) for each in outputs]
        if not all(each.experiments for each in small):
            continue
        room = np.array([each.response_times for each in small]) - SHORTEST_RESPONSE
        least, most = limits.least_delay / factor, np.minimum(limits.most_delay / factor, room)
        if (least <= most).all():
            own = replace(limits, least_delay=least, most_delay=most, conditions=None)
            reduced[factor] = select(small, own)
    shared = {factor: each for factor, each in reduced.items() if each.shared_excess() < 0}
    if len(shared) < len(reduced):
        for output, pool in enumerate(whole.pools):
            for factor, each in reduced.items():
                for fit in each.pools[output].ranking()[:1]:
                    _enlarge(fit, factor, pool)
            if pool.found:  # the resolution that suits the whole record best
                pool.descend(pool.leader)
    # Shared modes take much memory, and white residuals leave them nothing to explain.
    if not all(pool.found and not pool.leader.leaves_colour for pool in whole.pools):
        for factor, each in shared.items():
            whole.shared.append(_enlarged_modes(each.shared[0], factor, outputs, limits))
            whole.strictness = each.strictness
    whole.shared.sort(key=lambda each: each.score)
    return whole


def _enlarge(fit: Fit, factor: int, pool: Pool) -> None:
    """Add a reduced record's fit to the pool of the whole record."""
    channels = []
    for each in fit.channels:
        den = each.den / float(factor) ** np.arange(len(each.den))
        delay = np.clip(each.delay * factor, *pool.limits.delays(each.input))
        channels.append(Channel(each.input, each.structure, den, float(delay)))
    if not all(admissible(each, pool.data, pool.limits) for each in channels):
        return
    data = pool.data.starting(fit.data.start, fit.data.skipped_time * factor)
    context = pool.permitted(Context(data))
    whole = evaluate(context.data, channels, context.noise_model)
    pool.keep(whole)  # which shows the mismatch
    if not pool.limits.conditions:
        drift = fit.noise_model.drift
        drift = drift and Drift.near(drift.smoothness, drift.reach * factor, drift.lag * factor)
        whole = with_best_noise_model(whole, pool.mismatch.variance_floor, drift)
        pool.keep(evaluate(context.data, channels, whole.noise_model, weighting_for(whole)))


def _enlarged_modes(
    fit: SharedFit, factor: int, outputs: Sequence[Data], limits: Limits
) -> SharedFit:
    delay = np.clip(fit.modes.delay * factor, limits.least_delay, limits.most_delay)
    poles = bounded(fit.modes.poles / factor, outputs[0].duration)
    direct = fit.modes.direct * (factor == 1)  # averaging makes any quick response look direct
    pairs = zip(outputs, fit.data, strict=True)
    data = [each.starting(small.start, small.skipped_time * factor) for each, small in pairs]
    return refitted(data, replace(fit.modes, poles=poles, delay=delay, direct=direct))
