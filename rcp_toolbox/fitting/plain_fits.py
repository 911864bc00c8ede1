"""Hold the chosen SISO model against the plain output-error fits, which know no noise model."""

import numpy as np

from rcp_toolbox.fitting.criterion import (
    CLEARLY,
    MUCH,
    parameters,
    structure_prior,
    with_best_noise_model,
)
from rcp_toolbox.fitting.data import Start
from rcp_toolbox.fitting.limits import PLAIN_IN_MOTION
from rcp_toolbox.fitting.misfit import Fit, evaluate, jacobians
from rcp_toolbox.fitting.pool import HOPELESS, ROUGH, THOROUGH, Pool
from rcp_toolbox.fitting.refine import refine

# A disturbance gives a concentration of 1, give or take a tenth in a few hundred samples.
CONCENTRATED = 1.5


def held_to_plain_fits(chosen: Fit, pool: Pool) -> tuple[Fit, Fit | None]:
    """Return the winner, and the simplest plain fit that still simulates clearly better, if any."""
    limits, asked_for = pool.limits, pool.limits.conditions == PLAIN_IN_MOTION
    # Under white residuals, the criterion has judged the plain fits already.
    beatable = chosen.leaves_colour and (asked_for or chosen.percent < 100 - CLEARLY)
    if limits.lags or chosen.runs_away or not beatable:
        return chosen, None
    starts = dict.fromkeys([chosen.data, pool.data.starting(Start.MOTION)])
    own = [refine(evaluate(data, chosen.channels), limits, *ROUGH) for data in starts]
    plain = [x for x in (*own, *pool.plain.values()) if limits.allow(x) and x.channel().stable]
    independent = chosen.data.readings / (1 + 2 * own[-1].persistence)

    def bic(fit: Fit) -> float:
        """Judge a free run, whose errors are worth only so many independent readings."""
        count = parameters(fit) + structure_prior(fit, coloured=True)
        return float(independent * np.log(fit.unexplained) + count * np.log(independent + 1))

    best = min((each for each in plain if not _makes_a_ramp(each)), key=bic, default=chosen)
    # Feedback lets a plain fit gain a little, and significantly. It does not halve the error.
    halved = MUCH * best.unexplained < chosen.unexplained
    beyond_chance = halved and bic(best) < bic(chosen) - HOPELESS
    own_error = _clearly_better(plain, chosen) and _concentration(chosen) > CONCENTRATED
    if asked_for or beyond_chance or own_error:
        chosen = with_best_noise_model(refine(best, limits, *THOROUGH), 0, chosen.noise_model.drift)
    return chosen, _clearly_better(plain, chosen)


def _makes_a_ramp(fit: Fit) -> bool:
    """Say whether a start other than rest drives a spare pole that is slower than the record."""
    slow = abs(fit.channel().poles[0]) * fit.data.duration < np.pi  # half a swing, if it rings
    return slow and fit.size > 1 and fit.data.start != Start.REST


def _clearly_better(fits: list[Fit], chosen: Fit) -> Fit | None:
    better = [each for each in fits if each.percent > chosen.percent + CLEARLY]
    return min(better, key=lambda each: (each.size, each.unexplained), default=None)


def _concentration(fit: Fit) -> float:
    """Return the prediction errors' variance where the plant's parameters are read, over its mean.

    A disturbance does not know when the input moves, and a model's own error does. This is White's
    test for heteroscedasticity, with each reading weighted by its leverage.
    """
    whiten, clocks = fit.noise_model.whiten, fit.data.clocks
    errors = np.hstack([whiten(*each) for each in zip(fit.residuals, clocks, strict=True)])
    rows = np.hstack([whiten(*each) for each in zip(jacobians(fit), clocks, strict=True)])
    rows = np.delete(rows, len(fit.channel().num) + np.arange(fit.initial_parameters), axis=0)
    leverage = np.sum(np.linalg.qr(rows[rows.any(axis=1)].T)[0] ** 2, axis=1)
    return float(np.average(errors**2, weights=leverage) / np.mean(errors**2))
